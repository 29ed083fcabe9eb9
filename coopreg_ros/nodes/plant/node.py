"""The ``plant`` node: simulates one agent's machine."""

from __future__ import annotations

from typing import Any

from coopreg_ros.control.pacing import PlantPace
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.nodes.common.agent import AGENT
from coopreg_ros.nodes.common.machine import MachineNode
from coopreg_ros.runtime.host import Host
from coopreg_ros.runtime.parameters import table_of
from coopreg_ros.sim.world import MobileBodies, make_bodies


class PlantNode(MachineNode):
    """Starts when it first hears v. An input counts from the sample that it answers."""

    PARAMETERS = {
        **AGENT,
        **table_of("robot", RobotSettings),
        "x0": ("", "Initial state. Default: zeros."),
    }
    INPUT_DEPTH = 100  # for all that comes during a stall

    def __init__(self, host: Host, **options: Any) -> None:
        super().__init__(host, "plant", **options)
        x0 = self.settings.vector("x0", len(self.setup.plant.A))
        self._body = make_bodies(
            [self.setup.plant],
            [self.setup.robot],
            [x0],
            [self.setup.offset],
            self.setup.exosystem.S,
            self.h,
            batched=False,
        )
        self._pace = PlantPace(self.period, self.setup.timeout)

    def on_input(self, stamp: int | None) -> None:
        if stamp is not None:
            self._pace.on_input(stamp)
        if self.lockstep:
            self.on_v()
        elif self._pace.paced:
            self.tick(self.host.clock.now() // self.period)

    def on_v(self) -> None:
        if self.lockstep and self.v_samples:
            self._advance(self._pace.in_lockstep(self.v_samples[-1][0]))

    def tick(self, step: int) -> None:
        if self.v_samples:
            self._advance(self._pace.on_tick(step))

    def _advance(self, step: int | None) -> None:
        if step is None:
            return
        body, period = self._body, self.period
        for past in self._pace.begin(step):
            u = self.gate.through(past * period, bool(self.fault()))
            if u is None and isinstance(body, MobileBodies):
                body.drive(body.base.safe_twist(self.setup.safety.command))
                continue
            u = self.setup.safe_input if u is None else u
            body.step(u, self.v_at(past * period))
            if body.shortfall is not None and body.shortfall.any():
                self.gate.applied = u + body.shortfall
        self.publish(step * period, body.x, *body.outputs(body.x, self.v_at(step * period)))

    def rewind(self) -> None:
        super().rewind()
        self._pace.rewind()

    def diagnose(self) -> dict[str, object]:
        if not self.v_samples and not self.young:
            self.health.warn("waiting", "waiting for /exosystem/state")
        return super().diagnose()
