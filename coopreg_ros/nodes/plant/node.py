"""The ``plant`` node: simulates one agent's machine."""

from __future__ import annotations

from typing import Any

from coopreg_ros.control.samples import OLDEST
from coopreg_ros.model.base import Array
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.nodes.common.agent import AGENT
from coopreg_ros.nodes.common.machine import MachineNode
from coopreg_ros.runtime.host import Host
from coopreg_ros.runtime.parameters import table_of
from coopreg_ros.runtime.vectors import Vector
from coopreg_ros.sim.world import MobileBodies, make_bodies


class PlantNode(MachineNode):
    """Starts when it first hears v. An input counts from the sample that it answers.

    In real time it waits a little for a controller that has been answering every sample, and then
    catches up, so that a stall of the computer does not pass for a disturbance of the machine.
    """

    PARAMETERS = {
        **AGENT,
        **table_of("robot", RobotSettings),
        "x0": ("", "Initial state. Default: zeros."),
    }
    INPUT_DEPTH = 100  # for all that comes during a stall

    def __init__(self, host: Host, **options: Any) -> None:
        super().__init__(host, "plant", **options)
        x0 = self.settings.vector("x0", len(self.plant.A))
        self._body = make_bodies(
            [self.plant], [self.robot], [x0], [self.offset], self.exosystem.S, self.h, batched=False
        )
        self._step: int | None = None
        self._paced = False

    def on_input(self, stamp: int, u: Array, message: Vector) -> None:
        self._paced = stamp == self.input_stamp + self.period
        super().on_input(stamp, u, message)

    def arrived(self, is_input: bool) -> None:
        if self.lockstep and self.v_samples:
            step = self.v_samples[-1][0] // self.period
            if self._step is None or (
                step > self._step and self.input_stamp >= self._step * self.period
            ):
                self._advance(step)
        elif is_input and self._paced:
            self.tick(self.host.clock.now() // self.period)

    def tick(self, step: int) -> None:
        if self._paced and step * self.period - self.input_stamp <= self.timeout // 2:
            step = min(step, self.input_stamp // self.period + 1)
        if self.v_samples and (self._step is None or step > self._step):
            self._advance(step)

    def _advance(self, step: int) -> None:
        body, period = self._body, self.period
        start = step if self._step is None else max(self._step, step - OLDEST // period - 1)
        for past in range(start, step):
            u = self.gated_input(past * period)
            if u is None and isinstance(body, MobileBodies):
                body.drive(body.base.safe_twist(self.safety.command))
                continue
            u = self.safe_input if u is None else u
            body.step(u, self.v_at(past * period))
            if body.shortfall is not None and body.shortfall.any():
                self.applied = u + body.shortfall
        self._step = step
        self.publish(step * period, body.x, *body.outputs(body.x, self.v_at(step * period)))

    def rewind(self) -> None:
        super().rewind()
        self._step, self._paced = None, False

    def diagnose(self) -> dict[str, object]:
        if not self.v_samples and not self.young:
            self.health.warn("waiting", "waiting for /exosystem/state")
        return super().diagnose()
