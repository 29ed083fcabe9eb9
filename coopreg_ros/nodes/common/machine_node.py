"""An agent's machine as its controller sees it, whether simulated or real."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from coopreg_ros.control.link_samples import OLDEST, Flow
from coopreg_ros.model.common_types import Array, is_finite
from coopreg_ros.model.path_and_world import World
from coopreg_ros.model.roster import MachineReport, Report
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.model.topic_names import V_TOPIC
from coopreg_ros.nodes.common.agent_node import AGENT, AgentNode
from coopreg_ros.robots import MOBILE
from coopreg_ros.runtime import message_metadata
from coopreg_ros.runtime.node_host import Host
from coopreg_ros.runtime.parameters import Table, table_of
from coopreg_ros.runtime.qos import DEPTH, subscriber_qos
from coopreg_ros.runtime.vector_serialization import Vector
from coopreg_ros.safety.hold_conditions import Gate

if TYPE_CHECKING:
    from coopreg_ros.nodes.common.collision_avoidance import RobotAvoidance


MACHINE: Table = {
    **AGENT,
    **table_of("robot", RobotSettings),
    **table_of("world", World),
    "others.names": ("", "The other robots with a radius. It waits until it has heard them all."),
}


class MachineNode(AgentNode):
    """Publishes x, y and e, and lets the input through only while that is safe."""

    INPUT_DEPTH = DEPTH

    def __init__(self, host: Host, name: str, **options: Any) -> None:
        super().__init__(host, name, **options)
        n, m, p = self.setup.plant.sizes
        base = MOBILE.get(self.setup.robot.type) if self.setup.robot else None
        self._limits_input = bool(base or (self.setup.robot and self.setup.robot.interface))
        self._state = self.vector_publisher(
            "state", base.labels if base else message_metadata.labels("x", n)
        )
        self._output = self.vector_publisher("output", message_metadata.labels("y", p))
        self._error = self.vector_publisher("error", message_metadata.labels("e", p))
        self.outlets = self._error, self._output, self._state
        self._flow = Flow(self.setup.exosystem.S)
        qos = subscriber_qos(self.lockstep, self.INPUT_DEPTH)
        # The topics on which a second publisher holds the machine.
        self.vital = [self.listen_to_vector("input", m, self._on_input, self._on_bad_input, qos)]
        self.source = self.listen_to_vector(
            self.fleet + V_TOPIC, len(self.setup.exosystem.S), self._on_v
        )
        self.v_samples: list[tuple[int, Array]] = []  # the newest two, with their stamps
        timeout = None if self.lockstep else self.setup.timeout
        self.gate = Gate(self.setup.safe_input, timeout, self.setup.safety.resume_time)
        self.to_goal: Array | None = None  # m, to the robot's place, as the last input gave it
        self.avoidance: RobotAvoidance | None = None
        self.measured: tuple[int, Sequence[float] | Array] = 0, ()  # the last y, after its stamp

    def start_avoidance(self, heard: Callable[[], None], simulated: bool) -> None:
        """Set up ``avoidance``, if the machine is a robot with a radius."""
        if self.setup.robot and self.setup.robot.radius:
            # Imported here, so that no other node pays for loading it.
            from coopreg_ros.nodes.common.collision_avoidance import RobotAvoidance

            self.avoidance = RobotAvoidance(self, self.setup.robot, heard, simulated)

    def on_input(self, stamp: int | None) -> None:
        """React to a new input, whose stamp is None if it is not valid."""

    def on_v(self) -> None:
        """React to a new v."""

    def _on_input(self, stamp: int, u: Array, message: Vector) -> None:
        if self.plausible("input", stamp, self.setup.timeout, self.setup.timeout):
            self.gate.put(u, message.status == message_metadata.HOLD, self.host.clock.now())
            if self.setup.mobile:
                valid = len(message.velocity) == len(u) and is_finite(message.velocity)
                self.to_goal = np.array(message.velocity) if valid else None
            self.on_input(stamp)

    def _on_bad_input(self) -> None:
        self.gate.input = None
        self.on_input(None)

    def _on_v(self, stamp: int, v: Array, _message: Vector) -> None:
        if self.plausible(self.source, stamp, self.setup.timeout, OLDEST):
            self.v_samples = [*self.v_samples[-1:], (stamp, v)]
            self.on_v()

    def v_at(self, time: int) -> Array:
        """Return v at a time, from the newest sample that is not later."""
        stamp, v = self.v_samples[-1]
        if stamp > time:
            stamp, v = self.v_samples[0]
        return v if stamp == time else self._flow.over(time - stamp).dot(v)

    def fault(self) -> str | None:
        """Return why the input may not pass, if it may not."""
        fault = self.gate.fault(self.host.stop.active, self.host.clock.now())
        return fault or self.clash(self.vital)

    def publish(self, time: int, x: Array, y: Array, e: Array | None) -> None:
        """Publish one sample. The state goes last, since the controller acts on it."""
        self.measured = time, y
        if e is not None:
            unchanged = self.gate.input if self._limits_input else None
            self._error.send(time, e, applied=self.gate.applied, unchanged=unchanged)
        self._output.send(time, y, applied=self.gate.applied)
        self._state.send(time, x, applied=self.gate.applied)

    def rewind(self) -> None:
        self.v_samples = []
        self.gate.input = None
        self.gate.fade.hold()
        if self.avoidance:
            self.avoidance.rewind()

    def watch(self) -> None:
        if self.avoidance:
            self.avoidance.watch()

    def reports(self) -> list[Report]:
        stamp, y = self.measured
        report = MachineReport(self.setup.name, stamp, list(map(float, y)), self.fault() or "")
        if self.avoidance:
            hindrance = self.avoidance.hindrance or ""
            report = report._replace(hindrance=hindrance, parked=self.avoidance.parked)
        return [report]

    def diagnose(self) -> dict[str, object]:
        fault = self.fault()
        if fault and not (self.just_started or (self.lockstep and self.gate.input is None)):
            self.health.warn(fault, f"safe command: {fault}")
        return self.avoidance.diagnose() if self.avoidance else {}
