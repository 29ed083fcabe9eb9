"""The ``plant`` node: simulates one agent's machine."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from coopreg_ros.control.samples import OLDEST
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.nodes.agent import AGENT
from coopreg_ros.nodes.machine import MachineNode
from coopreg_ros.nodes.parameters import table_of
from coopreg_ros.sim.world import MobileBodies, make_bodies

if TYPE_CHECKING:
    from coopreg_ros.nodes.host import Host


class PlantNode(MachineNode):
    """Starts when it first hears v. An input counts from the sample that it answers."""

    PARAMETERS = {
        **AGENT,
        **table_of("robot", RobotSettings),
        "x0": ("", "Initial state. Default: zeros."),
    }

    def __init__(self, host: Host, **options: Any) -> None:
        super().__init__(host, "plant", **options)
        x0 = self.settings.vector("x0", len(self.plant.A))
        self._body = make_bodies(
            [self.plant], [self.robot], [x0], [self.offset], self.exosystem.S, self.h, batched=False
        )
        self._step: int | None = None

    def arrived(self, is_input: bool) -> None:
        if self.lockstep and self.v_samples:
            step = self.v_samples[-1][0] // self.period
            if self._step is None or (
                step > self._step and self.input_stamp >= self._step * self.period
            ):
                self.tick(step)

    def tick(self, step: int) -> None:
        if not self.v_samples:
            return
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
        self._step = None

    def diagnose(self) -> dict[str, object]:
        if not self.v_samples and not self.young:
            self.health.warn("waiting", "waiting for /exosystem/state")
        return super().diagnose()
