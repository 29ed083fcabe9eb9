"""One agent's controller from sample to sample: it catches up, holds, and fades back in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from coopreg_ros.control.agent.bumpless_start import StartUp
from coopreg_ros.control.agent.measurements import Measurements
from coopreg_ros.control.agent.reference_estimator import Estimator
from coopreg_ros.control.agent.sample_pacing import ControllerPace
from coopreg_ros.control.laws.controller_base import ControllerBase
from coopreg_ros.control.laws.regulator import Regulator
from coopreg_ros.design.observers import ObserverGains
from coopreg_ros.model.common_types import Array, is_finite
from coopreg_ros.model.settings import ControllerSettings, ObserverSettings
from coopreg_ros.safety.fade_in import Fade
from coopreg_ros.safety.hold_conditions import Hold


class ControlOutput(NamedTuple):
    """The input for one sample."""

    time: int  # ns
    u: Array  # (m,)
    holding: str | None  # why u is the safe input, if it is


class LoopState(NamedTuple):
    """What a loop with the built-in laws carries from one sample to the next."""

    xi: Array  # (q,), the estimate of v
    gain: Array  # scalar, the observer's adaptive gain
    regulator: Array  # its snapshot, a vector
    u: Array  # (m,), the last input
    source_stamp: int  # ns, of the newest y_v behind xi
    joined: bool
    engaged: bool  # the start-up is over


class BuiltInLaws(NamedTuple):
    """What the built-in observer and regulator were made from."""

    observer: ObserverSettings
    controller: ControllerSettings
    gains: ObserverGains


@dataclass
class Loop:
    """A controller node's work at each sample, without ROS.

    Its twin for batches is ``sim.sampled_fleet.Stepper``, with ``sim.batch_start.BatchStart``.
    ``test/sim/test_node_and_batch.py`` holds the two equal.
    """

    period: int  # ns
    estimator: Estimator
    measurements: Measurements
    regulator: ControllerBase
    start_up: StartUp
    pace: ControllerPace
    hold: Hold
    fade: Fade
    safe_input: Array  # (m,)
    origin: int | None = None  # the step from which simulated faults are timed, once it is known
    sends_goal: bool = False  # as a robot needs that is real, or avoids collisions
    built_in_laws: BuiltInLaws | None = None  # None with a plug-in
    goal_vector: Sequence[float] = ()  # m, from the robot to its place, if it sends that
    holding: str | None = None  # why the last input was the safe one, if it was

    def advance(self, step: int, stopped: bool, wall: float) -> list[ControlOutput]:
        """Catch up to a sample, and return the inputs to send. The last is that sample's own."""
        estimator = self.estimator
        first = self.pace.step is None
        if self.origin is None:
            self.origin = step
        gap = self.pace.begin(step)
        if gap.coast:
            estimator.coast(gap.coast)
            self.fade.hold()
        outputs = []
        for past in gap.replay:
            output = self._control(past, estimator.step(past), stopped, wall)
            if not self.hold.hardware and output.time >= self.measurements.oldest:
                outputs.append(output)  # A simulated plant may still want it.
        xi = estimator.observer.xi if first else estimator.step(step)
        return [*outputs, self._control(step, xi, stopped, wall)]

    def _control(self, step: int, xi: Array, stopped: bool, wall: float) -> ControlOutput:
        time = step * self.period
        measurements = self.measurements
        self.holding = self.hold.reason(
            stopped=stopped,
            age=time - measurements.oldest if measurements.ever_complete else None,
            joined=self.estimator.joined,
            wall=wall,
            doubtful=self.estimator.doubtful,
        )
        if measurements.ever_complete:
            self._step_regulator(step, xi)
        else:
            if self.hold.hardware:
                self.fade.hold()
            self.regulator.u = self.safe_input
        return ControlOutput(time, self.regulator.u, self.holding)

    def _step_regulator(self, step: int, xi: Array) -> None:
        time = step * self.period
        regulator = self.regulator
        if self.measurements.applied is not None:
            regulator.unwind(self.measurements.applied - regulator.u)
        share = self.share(time)
        x, y = self.measurements.read(time, xi, step - (self.origin or 0))
        if not self.start_up.over:
            xi = self.start_up.prepare(x, y, xi, self.estimator.joined, share)
            self.estimator.observer.xi = xi
        if self.sends_goal:
            self.goal_vector = regulator.to_goal(x, y, xi).tolist()
        u = regulator.step(x, y, xi, share, self.safe_input)
        if not is_finite(u.tolist()):
            self.holding = "the input is not finite"
            regulator.reset()
            regulator.u = self.safe_input
            self.fade.hold()
            self.start_up.restart()

    def share(self, time: int) -> float:
        """Return the law's share in the input: 0 while ``holding``, and then rising to 1."""
        if self.holding:
            self.fade.hold()
            return 0.0
        return self.fade.share(time)

    @property
    def linear(self) -> Regulator:
        """The regulator, which must be the built-in one."""
        assert isinstance(self.regulator, Regulator)
        return self.regulator

    def hand_over(self) -> LoopState:
        """Return the state after the last sample."""
        return LoopState(
            xi=self.estimator.observer.xi,
            gain=self.estimator.observer.gain,
            regulator=self.linear.snapshot(),
            u=self.linear.u,
            source_stamp=self.estimator.source_stamp,
            joined=self.estimator.joined,
            engaged=self.start_up.over,
        )

    def take_over(self, state: LoopState, origin: int) -> None:
        """Go on from a state whose estimate is for the next sample."""
        estimator = self.estimator
        estimator.forget()
        estimator.observer.xi = state.xi
        estimator.observer.gain = state.gain
        estimator.source_stamp = state.source_stamp
        estimator.joined = state.joined
        self.linear.restore(state.regulator)
        self.linear.u = state.u
        self.start_up.resume(state.engaged)
        self.pace.step = None
        self.origin = origin

    def rewind(self) -> None:
        """Forget all stamps, since the clock has jumped back."""
        self.pace.step = None
        self.origin = None
        self.estimator.forget()
        self.measurements.forget()
