"""The ``plant`` node: simulates one agent's machine."""

from __future__ import annotations

from typing import Any

from coopreg_ros.control.pacing import PlantPace
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.nodes.common.agent import AGENT
from coopreg_ros.nodes.common.machine import MachineNode
from coopreg_ros.runtime.host import Host
from coopreg_ros.runtime.parameters import table_of
from coopreg_ros.sim.world import Body, make_bodies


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
        setup = self.setup
        x0, safe = self.settings.vector("x0", len(setup.plant.A)), setup.safety.command
        body = Body(setup.plant, setup.robot, x0, setup.offset, setup.disturbances, safe)
        self._body = make_bodies([body], setup.exosystem.S, self.h, batched=False)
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
            held, u = u is None, self.setup.safe_input if u is None else u
            body.step(u, self.v_at(past * period), held)
            if body.shortfall is not None and body.shortfall.any():
                self.gate.applied = u + body.shortfall
        self.publish(step * period, *body.outputs(body.state, self.v_at(step * period)))

    def rewind(self) -> None:
        super().rewind()
        self._pace.rewind()

    def diagnose(self) -> dict[str, object]:
        if not self.v_samples and not self.young:
            self.health.warn("waiting", f"waiting for {self._source}")
        return super().diagnose()
