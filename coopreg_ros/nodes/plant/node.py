"""The ``plant`` node: simulates one agent's machine."""

from __future__ import annotations

from typing import Any

from coopreg_ros.control.agent.sample_pacing import PlantPace
from coopreg_ros.model.common_types import Array
from coopreg_ros.nodes.common.machine_node import MACHINE, MachineNode
from coopreg_ros.runtime import message_metadata
from coopreg_ros.runtime.node_host import Host
from coopreg_ros.runtime.parameters import plug_in_table
from coopreg_ros.sim.plants import PlantSpec
from coopreg_ros.sim.robot_plants import MobilePlants, make_plants


class PlantNode(MachineNode):
    """Starts when it first hears v. An input applies from the sample that it was computed for."""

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
        self.x0 = self.settings.vector("x0", len(setup.plant.A))
        stated_delay = self.settings.number("stated_delay", setup.plant.delay)
        spec = PlantSpec(
            setup.plant,
            setup.robot,
            self.x0,
            setup.offset,
            setup.disturbances,
            setup.safety.command,
            stated_delay,
            *setup.plugin_specs(setup.simulated),
        )
        self.body = make_plants([spec], setup.exosystem.S, self.h, batched=False)
        self.pace = PlantPace(self.period, self.setup.timeout)
        self._measurement: Any = None
        if setup.plant.Cm is not None:
            self._measurement = self.vector_publisher(
                "measurement", message_metadata.labels("ym", setup.plant.sensed)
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
            stamp, _ = self.v_samples[-1]
            if not self.avoidance or self.avoidance.has_heard(stamp - 2 * self.period):
                self._advance(self.pace.in_lockstep(stamp))

    def tick(self, step: int) -> None:
        if self.v_samples:
            self._advance(self.pace.on_tick(step))

    def _advance(self, step: int | None) -> None:
        """Simulate up to this sample, and publish it. None means that no sample is due."""
        if step is None:
            return
        for past_step in self.pace.begin(step):
            time = past_step * self.period
            u = self.gate.through(time, bool(self.fault()))
            shortfall = self._move(time, u)
            if shortfall is not None and shortfall.any():
                self.gate.applied = (self.setup.safe_input if u is None else u) + shortfall
        self._publish_sample(step * self.period)

    def _publish_sample(self, time: int) -> None:
        body = self.body
        if self.avoidance and isinstance(body, MobilePlants):
            self.avoidance.send_beacon(time, body.base, body.pose)
        v = self.v_at(time)
        if self._measurement:
            self._measurement.send(time, body.measurement(v), applied=self.gate.applied)
        x, y, e = body.outputs(body.state, v)
        self.publish(time, x, y, e)

    def _move(self, time: int, u: Array | None) -> Array | None:
        """Advance one period from a time in ns, under u or, for None, the safe command.

        Return the input that the limits let through minus the one asked for, shape (m,), if any.
        """
        body = self.body
        v = self.v_at(time)
        if self.avoidance and isinstance(body, MobilePlants):
            twist, shortfall = self.avoidance.command(time, body.base, body.pose, u, self.to_goal)
            return body.move(twist, shortfall, v, u is None)
        body.step(self.setup.safe_input if u is None else u, v, u is None)
        return body.shortfall

    def take_over(self, snapshot: Array, v: Array) -> dict[str, Array]:
        """Continue from the batch executor's snapshot, and return x, y and e there by topic."""
        self.body.restore(snapshot)
        self.gate.input = None
        self.pace.rewind()
        x, y, e = self.body.outputs(self.body.state, v)
        return {"state": x, "output": y, "error": e}

    def rewind(self) -> None:
        super().rewind()
        self.pace.rewind()

    def diagnose(self) -> dict[str, object]:
        if not self.v_samples and not self.just_started:
            self.health.warn("waiting", f"waiting for {self.source}")
        return super().diagnose()
