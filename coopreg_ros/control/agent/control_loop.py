"""One agent's controller from sample to sample: it catches up, holds, and fades back in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from coopreg_ros.control.agent.measurements import Measurements
from coopreg_ros.control.agent.reference_estimator import Estimator
from coopreg_ros.control.agent.sample_pacing import ControllerPace
from coopreg_ros.control.laws.controller_base import ControllerBase
from coopreg_ros.control.laws.regulator import Regulator
from coopreg_ros.design.observers import ObserverGains
from coopreg_ros.model.base import Array, is_finite
from coopreg_ros.model.settings import ControllerSettings, ObserverSettings
from coopreg_ros.safety.fade_in import Fade
from coopreg_ros.safety.hold_conditions import Hold


class ControlOutput(NamedTuple):
    """The input for the sample at ``time``, and why it is the safe one, if it is."""

    time: int
    u: Array
    holding: str | None


class LoopState(NamedTuple):
    """What a loop with the built-in laws carries from one sample to the next.

    ``news`` is a stamp in ns, and ``engaged`` says that the start is over.
    """

    xi: Array
    gain: Array
    z: Array
    u: Array
    news: int
    joined: bool
    engaged: bool


class Recipe(NamedTuple):
    """What the built-in laws were made from."""

    observer: ObserverSettings
    controller: ControllerSettings
    gains: ObserverGains


@dataclass
class Loop:
    """``origin`` is the step from which simulated faults are timed, and None before the first.

    One that ``guesses`` takes its plant's first state for the reference until it has joined.
    One that ``keeps_apart`` also gives the ``way`` to its place.
    """

    period: int
    estimator: Estimator
    measurements: Measurements
    regulator: ControllerBase
    pace: ControllerPace
    hold: Hold
    fade: Fade
    safe_input: Array
    origin: int | None = None
    guesses: bool = False
    keeps_apart: bool = False
    recipe: Recipe | None = None  # unless it has a plug-in
    way: Sequence[float] = ()
    holding: str | None = None
    _measured: bool = False
    _engaged: bool = False

    def advance(self, step: int, stopped: bool, wall: float) -> list[ControlOutput]:
        """Catch up to a sample, and return the inputs to send. The last is its own."""
        estimator, first, answers = self.estimator, self.pace.step is None, []
        if self.origin is None:
            self.origin = step
        gap = self.pace.begin(step)
        if gap.coast:
            estimator.coast(gap.coast)
            self.fade.hold()
        for past in gap.replay:
            answer = self._control(past, estimator.step(past), stopped, wall)
            if not self.hold.hardware and answer.time >= self.measurements.oldest:
                answers.append(answer)  # A simulated plant may still want it.
        xi = estimator.observer.xi if first else estimator.step(step)
        return [*answers, self._control(step, xi, stopped, wall)]

    def _control(self, step: int, xi: Array, stopped: bool, wall: float) -> ControlOutput:
        time, measured, regulator = step * self.period, self.measurements, self.regulator
        age = time - measured.oldest if measured.ever else None
        self.holding = self.hold.reason(
            stopped=stopped,
            age=age,
            joined=self.estimator.joined,
            wall=wall,
            doubtful=self.estimator.doubtful,
        )
        if not measured.ever:
            if self.hold.hardware:
                self.fade.hold()
            regulator.u = self.safe_input
            return ControlOutput(time, self.safe_input, self.holding)
        if measured.applied is not None:
            regulator.unwind(measured.applied - regulator.u)
        share = self.share(time)
        x, y = measured.read(time, xi, step - (self.origin or 0))
        if not self._engaged:
            xi = self._begin(x, y, xi, share)
        if self.keeps_apart:
            self.way = regulator.way(x, y, xi).tolist()
        if not is_finite(regulator.step(x, y, xi, share, self.safe_input).tolist()):
            self.holding = "the input is not finite"
            regulator.reset()
            regulator.u = self.safe_input
            self.fade.hold()
            self._measured = self._engaged = False
        return ControlOutput(time, regulator.u, self.holding)

    def share(self, time: int) -> float:
        """Return the law's share in the input: none while it is ``holding``, then ever more."""
        if self.holding:
            self.fade.hold()
        return 0.0 if self.holding else self.fade.share(time)

    def _begin(self, x: Array, y: Array, xi: Array, share: float) -> Array:
        """Aim the regulator at its first measurement, and anew until it first has its way."""
        first, joined = not self._measured, self.estimator.joined
        if first and self.guesses and not joined:
            xi = self.estimator.observer.xi = self.regulator.guess(0, x, y)
        self._measured, self._engaged = True, joined and share == 1
        if first or joined:
            self.regulator.aim(x, y, xi, first)
        return xi

    @property
    def linear(self) -> Regulator:
        """The regulator, which must be the built-in one."""
        assert isinstance(self.regulator, Regulator)
        return self.regulator

    def hand_over(self) -> LoopState:
        """Return the state after the last sample."""
        estimator, observer, law = self.estimator, self.estimator.observer, self.linear
        told = estimator.news, estimator.joined, self._engaged
        return LoopState(observer.xi, observer.gain, law.z, law.u, *told)

    def take_over(self, state: LoopState, origin: int) -> None:
        """Go on from a state whose estimate is for the next sample."""
        estimator, law = self.estimator, self.linear
        estimator.forget()
        estimator.observer.xi, estimator.observer.gain = state.xi, state.gain
        estimator.news, estimator.joined = state.news, state.joined
        law.z, law.u = state.z, state.u
        self.pace.step, self.origin = None, origin
        self._measured, self._engaged = True, state.engaged

    def rewind(self) -> None:
        """Forget all stamps, since the clock has jumped back."""
        self.pace.step = self.origin = None
        self.estimator.forget()
        self.measurements.forget()
