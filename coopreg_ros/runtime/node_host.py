"""A process's nodes, with the one clock, stop and diagnostics publisher that they share.

Sharing keeps discovery, which grows with the square of a topic's users, small in large fleets.
"""

from __future__ import annotations

import gc
import inspect
import math
import sys
import time
from collections.abc import Callable, Container, Sequence
from typing import Any, Protocol, TypeVar, cast

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.signals import SignalHandlerOptions

from coopreg_ros.errors import InputError
from coopreg_ros.model.common_types import NANOSECONDS
from coopreg_ros.model.roster import Report
from coopreg_ros.runtime.agent_reports import ReportPublisher
from coopreg_ros.runtime.clock import Clock
from coopreg_ros.runtime.diagnostics import Health
from coopreg_ros.runtime.intra_process import Bus
from coopreg_ros.runtime.liveness import Liveness, refuse_duplicates
from coopreg_ros.runtime.message_metadata import write_time
from coopreg_ros.runtime.spinning import IdleNodes, make_executor, spin_for
from coopreg_ros.runtime.stop_topic import Stop
from coopreg_ros.runtime.topic_types import TopicTypes
from coopreg_ros.runtime.watchdog_client import WatchdogClient
from coopreg_ros.safety.clock_jumps import jump_text

_HOUSEKEEPING_RATE = 20  # Hz
_CLOCK_TIMEOUT = 3.0  # s without /clock, before a warning
_NODES_PER_SECOND = 20  # With n nodes, the whole graph is queried at most every n / 20 s.
# On exit the safe commands are repeated, since any one message may be lost.
_FINAL_COMMANDS = 10
_FINAL_COMMAND_GAP = 0.025  # s
# The bounds of the time that callbacks get when the next tick is already due.
_MIN_SPIN = 1e-4  # s
_MAX_OVERLOAD_SPIN = 0.2  # s


class HostedNode(Protocol):
    """What a host asks of an rclpy node. ``FleetNode`` says what each part means."""

    period: int
    lockstep: bool
    fleet: str
    health: Health

    def tick(self, step: int) -> None: ...
    def rewind(self) -> None: ...
    def watch(self) -> None: ...
    def on_shutdown(self) -> None: ...
    def finish(self) -> None: ...
    def reports(self) -> list[Report]: ...
    def get_fully_qualified_name(self) -> str: ...
    def status(self, mixed: Container[str]) -> Any: ...
    def destroy_node(self) -> Any: ...


class BatchStepper(Protocol):
    """Steps some of a host's nodes together, in place of their own ticks and callbacks."""

    members: set[Any]  # the nodes that it steps at present

    def before_tick(self, jumped: bool) -> None: ...
    def before_status(self, node: Any) -> None: ...
    def release(self) -> None: ...


NodeT = TypeVar("NodeT", bound=HostedNode)


def start_ros(arguments: Sequence[str]) -> None:
    """Start rclpy without its signal handlers, which would end it before the safe commands go."""
    try:
        rclpy.init(args=list(arguments), signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS 2 did not start: {error}") from None


class Host:
    """Ticks its nodes at each sample, and spins in between. Use it as a context manager."""

    clock: Clock
    stop: Stop

    def __init__(self, arguments: Sequence[str] = ()) -> None:
        start_ros(arguments)
        np.seterr(all="ignore")  # The nodes report what is not finite themselves.
        self.nodes: list[HostedNode] = []
        self._executor = make_executor()
        self._idle_nodes = IdleNodes(self._executor)
        self._step: int | None = None  # the last sample that was ticked
        self._round = 0  # of housekeeping, counted anew each second
        self._mixed_topics: set[str] = set()  # those with more than one message type
        self._types_queried_at = -math.inf
        self.arguments = list(arguments)
        self.watchdog = WatchdogClient()
        self.shared: dict[str, Any] = {}  # what several nodes hear through one subscription
        self.bus = Bus()
        self.topic_types = TopicTypes()
        self.batch_executor: BatchStepper | None = None
        self._liveness: Liveness | None = None  # from the first spin on

    def __enter__(self) -> Host:
        return self

    def __exit__(self, *_error: object) -> None:
        try:
            if self._liveness:  # A host that never ran publishes nothing.
                self._send_final_commands()
            self.watchdog.dismiss()
            for node in self.nodes:
                node.finish()
        finally:
            self._idle_nodes.restore()
            self._executor.shutdown()
            self.topic_types.close()
            for node in self.nodes:
                node.destroy_node()
            rclpy.shutdown()

    def _send_final_commands(self) -> None:
        for _ in range(_FINAL_COMMANDS):
            for node in self.nodes:
                node.on_shutdown()
            self.bus.queue.clear()
            time.sleep(_FINAL_COMMAND_GAP)

    def add(self, node: NodeT) -> NodeT:
        """Take a node. The first carries the shared topics, and sets the rate and the clock."""
        if not self.nodes:
            self._first = cast(Any, node)
            self._discovery_began = time.monotonic()
            self.clock = Clock(node, self._advance)
            self.stop = Stop(node, node.fleet, self._watch)
            self._diagnostics = self._first.create_publisher(DiagnosticArray, "/diagnostics", 100)
            self._reports = ReportPublisher(node, node.fleet)
        self.nodes.append(node)
        return node

    def wake(self, node: HostedNode) -> None:
        """End batch stepping if it covers this node, for which an outside message has come."""
        if self.batch_executor and node in self.batch_executor.members:
            self.batch_executor.release()

    def _deliver(self) -> bool:
        """Deliver messages within the process, and return whether some are still queued."""
        if self.bus.queue:
            self.bus.deliver()
        return bool(self.bus.queue)

    def refuse_duplicates(self) -> None:
        """Raise InputError if any of these nodes already runs. None of them has published yet."""
        if self.nodes:
            refuse_duplicates(self.nodes[0].fleet, self._names(), self._discovery_began)

    def _names(self) -> list[str]:
        return [node.get_fully_qualified_name() for node in self.nodes]

    def spin(self, go_on: Callable[[], bool]) -> None:
        """Tick, do the housekeeping and run callbacks, for as long as ``go_on()``."""
        self._prepare_to_spin()
        period = self.nodes[0].period
        # Otherwise messages drive the ticks: those on /clock, or those of the previous sample.
        on_wall_clock = not (self.clock.simulated or self.nodes[0].lockstep)
        if self.batch_executor and on_wall_clock:
            spin_for(self._executor, 0.01)  # What piled up during the start should delay no tick.
        housekeeping_due = 0.0
        while go_on():
            start = time.monotonic()
            if on_wall_clock:
                jump = self.clock.sync()
                next_tick = (self.clock.now() // period + 1) * period
                self._advance(jump)
            backlog = self._deliver()
            tick_duration = time.monotonic() - start

            if start >= housekeeping_due:
                housekeeping_due = start + 1 / _HOUSEKEEPING_RATE
                self._housekeeping()
            if self.batch_executor:
                members = self.batch_executor.members
                self._idle_nodes.poll(node for node in self.nodes[1:] if node in members)

            wait = housekeeping_due - time.monotonic()
            if on_wall_clock:
                until_tick = (next_tick - self.clock.now()) / NANOSECONDS
                # At a high rate, housekeeping can wait for the next tick.
                high_rate = period < NANOSECONDS / _HOUSEKEEPING_RATE / 2
                wait = until_tick if high_rate else min(wait, until_tick)
            if backlog or self.bus.queue:
                wait = 0.0
            elif wait <= 0:
                wait = self._overload_spin(tick_duration)
            spin_for(self._executor, wait, self._deliver)

    def _prepare_to_spin(self) -> None:
        for node in self.nodes:
            self._executor.add_node(node)
        inspect.getmodule(sys._getframe())  # Fills a cache, or the first log line would take 50 ms.
        gc.freeze()  # A full collection over everything imported would make a tick late.
        self.stop.listen()
        self._liveness = self._liveness or Liveness(self._first, self.nodes[0].fleet, self._names())

    def _overload_spin(self, tick_duration: float) -> float:
        """Return how many s callbacks get though a tick is due, so that they are not starved."""
        if self.batch_executor and self.batch_executor.members:
            return _MIN_SPIN
        return max(_MIN_SPIN, min(tick_duration, _MAX_OVERLOAD_SPIN))

    def _advance(self, jump: int) -> None:
        """Tick the nodes if a new sample has begun, or the clock has jumped by ``jump`` ns."""
        step = self.clock.now() // self.nodes[0].period
        if jump:
            for node in self.nodes:
                node.health.warn("clock", jump_text(self.clock.name, jump))
                node.rewind()
        if jump or self._step is None or step > self._step:
            self._step = step
            if self.batch_executor:
                self.batch_executor.before_tick(bool(jump))
            members = self.batch_executor.members if self.batch_executor else ()
            for node in self.nodes:
                if node not in members:
                    node.tick(step)

    def _watch(self) -> None:
        for node in self.nodes:
            node.watch()

    def _housekeeping(self) -> None:
        """Do one round of the work that goes by wall time, whatever the fleet's clock does."""
        self.watchdog.heartbeat(self.nodes[0].fleet, self.clock.now())
        self.stop.watch()
        self.topic_types.poll(self._first)
        self._watch()
        for publisher in self.bus.latched:
            publisher.catch_up()
        if self._liveness and self._round % 2:  # at 10 Hz
            self._liveness.report({ns: topic.standing for ns, topic in self.stop.topics.items()})
        self._round = (self._round + 1) % _HOUSEKEEPING_RATE
        if self.clock.idle > _CLOCK_TIMEOUT:
            self.nodes[0].health.warn(
                "no clock", "use_sim_time is set, but /clock is silent or paused"
            )
        if self._liveness and self._round % 5 == 0:  # at 4 Hz
            self._liveness.refuse_late_duplicates()
        if self._round % 4 == 1 and self._reports.wanted:  # at 5 Hz
            self._publish_reports()
        if self._round == 0:
            self._find_mixed_topics()
        self._publish_diagnostics()

    def _find_mixed_topics(self) -> None:
        """Query once for all nodes, and seldom in a large fleet, since it walks the whole graph."""
        interval = len(self.nodes) / _NODES_PER_SECOND
        if time.monotonic() > self._types_queried_at + interval:
            self._types_queried_at = time.monotonic()
            topics = self._first.get_topic_names_and_types()
            self._mixed_topics = {topic for topic, types in topics if len(types) > 1}

    def _publish_reports(self) -> None:
        if self.batch_executor:
            for node in self.nodes:
                self.batch_executor.before_status(node)
        reports = [report for node in self.nodes for report in node.reports()]
        self._reports.publish(self.clock.now(), reports)

    def _publish_diagnostics(self) -> None:
        """Each node reports once a second, a few in each round so that no tick is held up."""
        due = self.nodes[self._round :: _HOUSEKEEPING_RATE]
        if self.batch_executor:
            for node in due:
                self.batch_executor.before_status(node)
        statuses = [node.status(self._mixed_topics) for node in due]
        if statuses:
            message = DiagnosticArray(status=statuses)
            write_time(message.header.stamp, self.clock.now())
            self._diagnostics.publish(message)
