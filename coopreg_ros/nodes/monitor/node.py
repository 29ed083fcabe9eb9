"""The ``monitor`` node: follows a run from outside, records it, and ends it."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Path
from rclpy.parameter import Parameter
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Bool
from visualization_msgs.msg import MarkerArray

from coopreg_ros.deploy.monitor_options import STARTED, MonitorOptions
from coopreg_ros.message_text import name_list
from coopreg_ros.model.base import Array, is_finite
from coopreg_ros.model.topic_names import ROUTE, STOPPED, V_TOPIC
from coopreg_ros.nodes.monitor import rviz_markers
from coopreg_ros.nodes.monitor.bag_recorder import Recorder
from coopreg_ros.nodes.monitor.lockstep_clock import LockstepClock
from coopreg_ros.results.failure_causes import Causes
from coopreg_ros.results.row_assembler import Assembler, topic_columns
from coopreg_ros.results.row_collector import REPORT_ROWS, Collector
from coopreg_ros.results.trace import Trace
from coopreg_ros.runtime.base_node import FleetNode
from coopreg_ros.runtime.node_host import Host
from coopreg_ros.runtime.qos import LATCHED, subscriber_qos
from coopreg_ros.runtime.vector_serialization import Vector, VectorReader
from coopreg_ros.sim.run import last_step

_FEW = 20  # Of more agents only the errors are read in real time, unless results are asked for.
_START_WAIT = 5.0  # s


class MonitorNode(FleetNode):
    """``t`` is how far the run has come. It counts from when all nodes are heard."""

    def __init__(self, host: Host, watch: MonitorOptions) -> None:
        deployment, outputs = watch.deployment, watch.outputs
        given = {
            "rate": watch.scenario.rate,
            "lockstep": deployment.lockstep,
            "fleet": deployment.namespace,
        }
        given |= {"use_sim_time": True} if deployment.use_sim_time else {}
        super().__init__(
            host,
            f"monitor_{os.getpid()}" if deployment.only else "monitor",
            cli_args=["--ros-args", "-r", f"__ns:={deployment.namespace}/coopreg"],
            parameter_overrides=[Parameter(name, value=value) for name, value in given.items()],
        )
        self._layout = layout = watch.layout()
        self._end = (
            watch.duration
            if math.isinf(watch.duration)
            else last_step(watch.duration, self.period) * self.h
        )
        wanted = outputs.out or outputs.csv or (outputs.record and not watch.ros2_bag)
        columns = topic_columns(layout, fleet=self.fleet)
        if not (wanted or self.lockstep or len(layout.shapes) <= _FEW):
            robots = any(agent.robot for agent in watch.scenario.agents.values())
            columns = topic_columns(layout, ["e", "x", "body"] if robots else ["e"], self.fleet)
        self._measurements = set(topic_columns(layout, "exy", self.fleet)) & set(columns)
        self._measurements.discard(self.fleet + V_TOPIC)
        self._assembler = Assembler(columns, layout.width, self.period, self._on_row)
        self._lockstep_clock = (
            LockstepClock(self, list(columns), watch.leads, watch.ros2_bag)
            if self.lockstep
            else None
        )
        self._recorder = Recorder(self, watch, list(columns)) if outputs.record else None
        # After the recorder, since the CSV may lie in the bag's folder, which must be new.
        self.collector = Collector(layout, outputs.csv, REPORT_ROWS, gaps=True)
        self._resolved: dict[str, str] = {}
        self._outside: Vector | None = None  # the last message that came through DDS
        for topic in columns:
            qos, read = subscriber_qos(self.lockstep, 200), VectorReader().read
            self._resolved[topic] = self.hear(
                topic,
                partial(self._on_vector, topic),
                qos,
                partial(self._from_outside, topic, read),
            )
        qos = subscriber_qos(False, 100)
        self.create_subscription(
            DiagnosticArray, "/diagnostics", self._on_diagnostics, qos, raw=True
        )
        self._markers = self.create_publisher(MarkerArray, self.fleet + rviz_markers.TOPIC, 1)
        self._scenery = rviz_markers.world_markers(layout.world)
        self._route: list[Any] = []
        if layout.steered:
            self.create_subscription(Path, self.fleet + ROUTE, self._on_route, LATCHED)
        self._stopped = self.create_publisher(Bool, self.fleet + STOPPED, LATCHED)
        self._was_stopped: bool | None = None
        self._causes = Causes()
        self._row: Array | None = None
        self._drawn_at = 0.0
        self._step: int | None = None
        self._start: float | None = None
        self._elapsed = self.t = 0.0
        self.done = False
        self.ticks: dict[str, tuple[int, int]] = {}  # each controller's late and total ticks

    def _from_outside(self, topic: str, read: Callable[[bytes], Vector], data: bytes) -> Vector:
        if self._recorder:
            self._recorder.write(topic, data)
        self._outside = read(data)
        return self._outside

    def _on_vector(self, topic: str, message: Vector, _number: int | None) -> None:
        if self._recorder and message is not self._outside:
            own = self.host.bus.topic(self._resolved[topic]).publishers[0]
            self._recorder.write(topic, own.write(message))
        if self.done:
            return
        if self.lockstep:
            self._assembler.add(topic, message.stamp, message.values)
        elif is_finite(message.values):
            self._assembler.add(topic, self.instant(message.stamp), message.values)

    def _on_route(self, route: Path) -> None:
        self._route = [rviz_markers.route_marker(route)]

    def _on_row(self, t: float, row: Array) -> None:
        if self.done:
            return
        if self._start is None and self._assembler.whole:
            self._start, self._elapsed = t, _START_WAIT
            self.get_logger().info(f"{STARTED}.")
        self._row, self.t = row, t - (self._start or 0.0)
        sound = self.collector.add(t, row)
        self.done = not sound or (self._start is not None and self.t > self._end - self.h / 2)
        if self._lockstep_clock and not self.done:
            self._begin(self._lockstep_clock)

    def _begin(self, lockstep_clock: LockstepClock) -> None:
        message = lockstep_clock.begin(lockstep_clock.step + 1)
        if self._recorder:
            self._recorder.write_clock(message)

    def _on_diagnostics(self, data: bytes) -> None:
        if self._recorder:
            self._recorder.write("/diagnostics", data)
        for status in deserialize_message(data, DiagnosticArray).status:
            if status.name.rsplit("/", 2)[0] != self.fleet:
                continue
            if not self.done:
                self._causes.add(status.name, status.level[0], status.message)
            values = {pair.key: pair.value for pair in status.values}
            counts = values.get("late ticks", ""), values.get("ticks", "")
            if status.hardware_id in self._layout.shapes and all(map(str.isdecimal, counts)):
                self.ticks[status.name] = int(counts[0]), int(counts[1])

    def tick(self, step: int) -> None:
        """End a run by the clock if its rows do not, as when a node is never heard."""
        self._elapsed += 0 if self._step is None else (step - self._step) * self.h
        self._step = step
        if self._elapsed > _START_WAIT and self._start is None:
            self._start = self.t
            self.get_logger().warning(
                f"{STARTED}, but nothing is heard yet on {name_list(self._assembler.unheard)}."
            )
        if self._elapsed > _START_WAIT + self._end + 2:
            self._assembler.flush()
            self.done = True

    def rewind(self) -> None:
        self._step, self._assembler.stepped = None, True

    def trace(self, title: str) -> Trace:
        """Return the run, with what the nodes reported. One that heard no machine has failed."""
        trace = self.collector.trace(title)
        trace.causes = self._causes.sentences()
        deaf = self._measurements and self._measurements <= set(self._assembler.unheard)
        if deaf and not trace.failure and (self.done or self._elapsed > _START_WAIT):
            reported = ["The nodes reported:", *trace.causes] if trace.causes else []
            silent = name_list(list(self._layout.shapes))
            trace.failure = " ".join([f"nothing was measured of {silent}.", *reported])
        return trace

    def watch(self) -> None:
        if self._was_stopped != self.host.stop.active:
            self._was_stopped = self.host.stop.active
            message = Bool(data=self._was_stopped)
            self._stopped.publish(message)
            if self._recorder:
                self._recorder.write(self.fleet + STOPPED, serialize_message(message))
        lockstep_clock = self._lockstep_clock
        if lockstep_clock and not self.done:
            if lockstep_clock.step < 0 and lockstep_clock.ready():
                self._begin(lockstep_clock)
            self.collector.failure = lockstep_clock.standstill(
                self._assembler.missing(lockstep_clock.step)
            )
            self.done = self.collector.failure is not None
        if self._recorder:
            self._recorder.watch()
        due = time.monotonic() - self._drawn_at > max(0.09, 0.005 * len(self._layout.shapes))
        if due and self._row is not None and self._markers.get_subscription_count():
            self._drawn_at = time.monotonic()
            fleet = rviz_markers.fleet_markers(self._layout, self._row)
            self._markers.publish(MarkerArray(markers=[*fleet, *self._scenery, *self._route]))

    def finish(self) -> None:
        self.collector.close()
        if self._recorder:
            self._recorder.close()
