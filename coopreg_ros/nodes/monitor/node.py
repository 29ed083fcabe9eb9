"""The ``monitor`` node: follows a run from outside, records it, and ends it."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import OccupancyGrid, Path
from rclpy.parameter import Parameter
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Bool
from visualization_msgs.msg import MarkerArray

from coopreg_ros.deploy.monitor_options import STARTED, MonitorOptions
from coopreg_ros.message_text import name_list
from coopreg_ros.model.common_types import Array, is_finite
from coopreg_ros.model.topic_names import ROUTE, STOPPED, V_TOPIC, fleet_frames
from coopreg_ros.nodes.monitor import rviz_markers
from coopreg_ros.nodes.monitor.bag_recorder import Recorder
from coopreg_ros.nodes.monitor.lockstep_clock import LockstepClock
from coopreg_ros.results.applied_inputs import AppliedInputs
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
_START_WAIT = 5.0  # s after which the run counts as started, even if some node is not heard
_END_WAIT = 2.0  # s past its end, after which a run is ended without its last row
_DRAW_PERIOD = 0.09  # s between RViz markers, at least
_DRAW_PERIOD_PER_AGENT = 0.005  # s


class TickCounts(NamedTuple):
    """How many of a controller's ticks were late."""

    late: int
    total: int


class MonitorNode(FleetNode):
    """Assembles the fleet's topics into rows, and records, draws and times the run.

    Attributes:
        t: How far the run has come, in s from when all nodes were heard.
        done: Whether the run has reached its end, or has failed.
        ticks: What each controller last reported, by node name.
    """

    def __init__(self, host: Host, options: MonitorOptions) -> None:
        deployment = options.deployment
        super().__init__(
            host,
            f"monitor_{os.getpid()}" if deployment.only else "monitor",
            cli_args=["--ros-args", "-r", f"__ns:={deployment.namespace}/coopreg"],
            parameter_overrides=_parameters(options),
        )
        self._layout = layout = options.layout()
        self._end = options.duration
        if not math.isinf(options.duration):
            self._end = last_step(options.duration, self.period) * self.h
        columns = self._followed_topics(options)
        topics = list(columns)
        self._measurements = set(topic_columns(layout, "exy", self.fleet)) & set(topics)
        self._measurements.discard(self.fleet + V_TOPIC)
        self._applied = AppliedInputs(layout, columns, self.period, self.fleet)
        self._assembler = Assembler(self._applied.columns, layout.width, self.period, self._on_row)
        self._lockstep_clock = (
            LockstepClock(self, topics, options.has_exosystem, options.ros2_bag)
            if self.lockstep
            else None
        )
        self._recorder = Recorder(self, options, topics) if options.outputs.record else None
        # After the recorder, since the CSV may lie in the bag's folder, which must be new.
        self.collector = Collector(layout, options.outputs.csv, REPORT_ROWS, gaps=True)
        self._outside: Vector | None = None  # the last message that came through DDS
        self._resolved = {topic: self._subscribe(topic) for topic in topics}  # after remapping
        qos = subscriber_qos(False, 100)
        self.create_subscription(
            DiagnosticArray, "/diagnostics", self._on_diagnostics, qos, raw=True
        )
        self._markers = self.create_publisher(MarkerArray, self.fleet + rviz_markers.TOPIC, 1)
        self._scenery = rviz_markers.world_markers(layout.world)
        if layout.world.map:
            frame, *_ = fleet_frames(layout.world.frame)
            self.create_publisher(
                OccupancyGrid, self.fleet + rviz_markers.MAP_TOPIC, LATCHED
            ).publish(rviz_markers.map_message(layout.world.map, frame))
        self._route: list[Any] = []
        if layout.steered:
            self.create_subscription(Path, self.fleet + ROUTE, self._on_route, LATCHED)
        self._stopped = self.create_publisher(Bool, self.fleet + STOPPED, LATCHED)
        self._was_stopped: bool | None = None
        self._causes = Causes()
        self._row: Array | None = None  # the newest
        self._drawn_at = 0.0
        self._step: int | None = None
        self._start: float | None = None  # the rows' time at which the run started
        self._elapsed = 0.0  # s by the clock. The first complete row sets it to _START_WAIT.
        self.t = 0.0
        self.done = False
        self.ticks: dict[str, TickCounts] = {}

    def _followed_topics(self, options: MonitorOptions) -> dict[str, slice]:
        """Return the topics to read, each with its columns in a row."""
        outputs = options.outputs
        wants_results = outputs.out or outputs.csv or (outputs.record and not options.ros2_bag)
        if wants_results or self.lockstep or len(self._layout.shapes) <= _FEW:
            return topic_columns(self._layout, fleet=self.fleet)
        has_robots = any(agent.robot for agent in options.scenario.agents.values())
        return topic_columns(self._layout, ["e", "x", "body"] if has_robots else ["e"], self.fleet)

    def _subscribe(self, topic: str) -> str:
        return self.hear(
            topic,
            partial(self._on_vector, topic),
            subscriber_qos(self.lockstep, 200),
            partial(self._from_outside, topic, VectorReader().read),
        )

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
        if self.lockstep or is_finite(message.values):
            stamp = message.stamp if self.lockstep else self.instant(message.stamp)
            values = self._applied.values(topic, stamp, message.values, message.effort)
            self._assembler.add(topic, stamp, values)

    def _on_route(self, route: Path) -> None:
        self._route = [rviz_markers.route_marker(route)]

    def _on_row(self, t: float, row: Array) -> None:
        if self.done:
            return
        if self._start is None and self._assembler.had_complete_row:
            self._start = t
            self._elapsed = _START_WAIT
            self.get_logger().info(f"{STARTED}.")
        self._row = row
        self.t = t - (self._start or 0.0)
        diverged = not self.collector.add(t, row)
        self.done = diverged or (self._start is not None and self.t > self._end - self.h / 2)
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
            late, total = values.get("late ticks", ""), values.get("ticks", "")
            if status.hardware_id in self._layout.shapes and late.isdecimal() and total.isdecimal():
                self.ticks[status.name] = TickCounts(int(late), int(total))

    def tick(self, step: int) -> None:
        """End a run by the clock if its rows do not, as when a node is never heard."""
        if self._step is not None:
            self._elapsed += (step - self._step) * self.h
        self._step = step
        if self._elapsed > _START_WAIT and self._start is None:
            self._start = self.t
            self.get_logger().warning(
                f"{STARTED}, but nothing is heard yet on {name_list(self._assembler.unheard)}."
            )
        if self._elapsed > _START_WAIT + self._end + _END_WAIT:
            self._assembler.flush()
            self.done = True

    def rewind(self) -> None:
        self._step = None
        self._assembler.clock_jumped = True

    def trace(self, title: str) -> Trace:
        """Return the run, with what the nodes reported. One that heard no machine has failed."""
        trace = self.collector.trace(title)
        trace.causes = self._causes.sentences()
        none_heard = self._measurements and self._measurements <= set(self._assembler.unheard)
        if none_heard and not trace.failure and (self.done or self._elapsed > _START_WAIT):
            reported = ["The nodes reported:", *trace.causes] if trace.causes else []
            silent = name_list(list(self._layout.shapes))
            trace.failure = " ".join([f"nothing was measured of {silent}.", *reported])
        return trace

    def watch(self) -> None:
        self._publish_stop_state()
        if self._lockstep_clock and not self.done:
            self._supervise(self._lockstep_clock)
        if self._recorder:
            self._recorder.flush()
        self._draw_if_due()

    def _publish_stop_state(self) -> None:
        if self._was_stopped != self.host.stop.active:
            self._was_stopped = self.host.stop.active
            message = Bool(data=self._was_stopped)
            self._stopped.publish(message)
            if self._recorder:
                self._recorder.write(self.fleet + STOPPED, serialize_message(message))

    def _supervise(self, lockstep_clock: LockstepClock) -> None:
        """Start the first sample when it may start, and fail the run at a standstill."""
        if lockstep_clock.step < 0 and lockstep_clock.ready():
            self._begin(lockstep_clock)
        missing = self._assembler.missing(lockstep_clock.step)
        self.collector.failure = lockstep_clock.standstill(missing)
        self.done = self.collector.failure is not None

    def _draw_if_due(self) -> None:
        period = max(_DRAW_PERIOD, _DRAW_PERIOD_PER_AGENT * len(self._layout.shapes))
        due = time.monotonic() - self._drawn_at > period
        if due and self._row is not None and self._markers.get_subscription_count():
            self._drawn_at = time.monotonic()
            fleet = rviz_markers.fleet_markers(self._layout, self._row)
            markers = [*fleet, *self._scenery, *self._route]
            frame, *_ = fleet_frames(self._layout.world.frame)
            for marker in markers:
                marker.header.frame_id = frame
            self._markers.publish(MarkerArray(markers=markers))

    def finish(self) -> None:
        self.collector.close()
        if self._recorder:
            self._recorder.close()


def _parameters(options: MonitorOptions) -> list[Parameter]:
    deployment = options.deployment
    given = {
        "rate": options.scenario.rate,
        "lockstep": deployment.lockstep,
        "fleet": deployment.namespace,
    }
    if deployment.use_sim_time:
        given["use_sim_time"] = True
    return [Parameter(name, value=value) for name, value in given.items()]
