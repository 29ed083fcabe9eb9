"""The ``plant`` node: simulates one agent's machine."""

from __future__ import annotations

from typing import Any

from coopreg_ros.control.agent.sample_pacing import PlantPace
from coopreg_ros.model.base import Array
from coopreg_ros.nodes.common.machine_node import MACHINE, MachineNode
from coopreg_ros.runtime import message_fields
from coopreg_ros.runtime.node_host import Host
from coopreg_ros.runtime.parameters import plug_in_table
from coopreg_ros.sim.plants import PlantSpec
from coopreg_ros.sim.robot_plants import MobilePlants, make_plants


class PlantNode(MachineNode):
    """Starts when it first hears v. An input counts from the sample that it answers."""

    PARAMETERS = {
        **MACHINE,
        "plant.type": ("", "The name of a plug-in. Default: the linear plant."),
        **plug_in_table("plant"),
        "others.faults": ("", "Of their beacons, a row each: delay, jitter, loss and noise."),
        "others.outages": ("", "A row each: the number of one of the names, start and end in s."),
        "others.seed": (0, "Seed of those faults."),
        "stated_delay": ("", "The delay that a robot allows for. Default: plant.delay."),
        "x0": ("", "Initial state. Default: zeros."),
    }
    INPUT_DEPTH = 100  # for all that comes during a stall

    def __init__(self, host: Host, **options: Any) -> None:
        super().__init__(host, "plant", **options)
        setup = self.setup
        self.x0, safe = self.settings.vector("x0", len(setup.plant.A)), setup.safety.command
        stated = self.settings.number("stated_delay", setup.plant.delay)
        body = PlantSpec(
            setup.plant,
            setup.robot,
            self.x0,
            setup.offset,
            setup.disturbances,
            safe,
            stated,
            *setup.orders(setup.simulated),
        )
        self.body = make_plants([body], setup.exosystem.S, self.h, batched=False)
        self.pace = PlantPace(self.period, self.setup.timeout)
        self._measurement: Any = None
        if setup.plant.Cm is not None:
            self._measurement = self.vector_publisher(
                "measurement", message_fields.labels("ym", setup.plant.sensed)
            )
        self.start_avoidance(self.on_v, simulated=True)

    def on_input(self, stamp: int | None) -> None:
        if stamp is not None:
            self.pace.on_input(stamp)
        if self.lockstep:
            self.on_v()
        elif self.pace.paced:
            self.tick(self.host.clock.now() // self.period)

    def on_v(self) -> None:
        if self.lockstep and self.v_samples:
            stamp = self.v_samples[-1][0]
            if not self.avoidance or self.avoidance.has_heard(stamp - 2 * self.period):
                self._advance(self.pace.in_lockstep(stamp))

    def tick(self, step: int) -> None:
        if self.v_samples:
            self._advance(self.pace.on_tick(step))

    def _advance(self, step: int | None) -> None:
        if step is None:
            return
        body, period = self.body, self.period
        for past in self.pace.begin(step):
            u = self.gate.through(past * period, bool(self.fault()))
            shortfall = self._move(past * period, u)
            if shortfall is not None and shortfall.any():
                self.gate.applied = (self.setup.safe_input if u is None else u) + shortfall
        if self.avoidance and isinstance(body, MobilePlants):
            self.avoidance.send_beacon(step * period, body.base, body.pose)
        if self._measurement:
            self._measurement.send(
                step * period, body.measurement(self.v_at(step * period)), applied=self.gate.applied
            )
        self.publish(step * period, *body.outputs(body.state, self.v_at(step * period)))

    def _move(self, time: int, u: Array | None) -> Array | None:
        """Advance one period under u or the safe command, and return what limits took from it."""
        body, v = self.body, self.v_at(time)
        if self.avoidance and isinstance(body, MobilePlants):
            twist, shortfall = self.avoidance.command(time, body.base, body.pose, u, self.to_goal)
            body.move(twist, v, u is None)
            return shortfall
        body.step(self.setup.safe_input if u is None else u, v, u is None)
        return body.shortfall

    def take_over(self, snapshot: Array, v: Array) -> dict[str, Array]:
        """Go on from a body's snapshot at the next sample, and return what is measured there."""
        self.body.restore(snapshot)
        self.gate.input = None
        self.pace.rewind()
        x, y, e = self.body.outputs(self.body.state, v)
        return {"state": x, "output": y, "error": e}

    def rewind(self) -> None:
        super().rewind()
        self.pace.rewind()

    def diagnose(self) -> dict[str, object]:
        if not self.v_samples and not self.young:
            self.health.warn("waiting", f"waiting for {self.source}")
        return super().diagnose()
