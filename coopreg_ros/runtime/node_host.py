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
from coopreg_ros.model.base import NANOSECONDS
from coopreg_ros.runtime.clock import Clock
from coopreg_ros.runtime.diagnostics import Health
from coopreg_ros.runtime.intra_process import Bus
from coopreg_ros.runtime.liveness import Liveness, refuse_duplicates
from coopreg_ros.runtime.message_fields import write_time
from coopreg_ros.runtime.spinning import Sleepers, make_executor, spin_for
from coopreg_ros.runtime.stop_topic import Stop
from coopreg_ros.runtime.topic_types import TopicTypes
from coopreg_ros.runtime.watchdog_client import WatchdogClient
from coopreg_ros.safety.clock_jumps import jump_text

_CHORES = 20  # a second
_NO_CLOCK = 3.0  # s
_NODES_A_SECOND = 20
_FAREWELLS, _FAREWELL_GAP = 10, 0.025  # s: any one message may be lost


class HostedNode(Protocol):
    """What a host asks of an rclpy node. ``FleetNode`` says what each part means."""

    period: int
    lockstep: bool
    fleet: str
    health: Health

    def tick(self, step: int) -> None: ...
    def rewind(self) -> None: ...
    def watch(self) -> None: ...
    def farewell(self) -> None: ...
    def finish(self) -> None: ...
    def get_fully_qualified_name(self) -> str: ...
    def status(self, mixed: Container[str]) -> Any: ...
    def destroy_node(self) -> Any: ...


class BatchStepper(Protocol):
    """Steps some of a host's nodes together, in place of their own ticks and callbacks."""

    members: set[Any]  # for now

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
        self._sleepers = Sleepers(self._executor)
        self._step: int | None = None
        self._chore = 0
        self._mixed: set[str] = set()
        self._queried = -math.inf
        self.arguments, self.watchdog = list(arguments), WatchdogClient()
        self.shared: dict[str, Any] = {}  # what several nodes hear through one subscription
        self.bus = Bus()
        self.topic_types = TopicTypes()
        self.batch_executor: BatchStepper | None = None
        self._liveness: Liveness | None = None

    def __enter__(self) -> Host:
        return self

    def __exit__(self, *_error: object) -> None:
        try:
            for _ in range(_FAREWELLS if self._liveness else 0):  # One that never ran says nothing.
                for node in self.nodes:
                    node.farewell()
                self.bus.queue.clear()
                time.sleep(_FAREWELL_GAP)
            self.watchdog.dismiss()
            for node in self.nodes:
                node.finish()
        finally:
            self._sleepers.wake()
            self._executor.shutdown()
            self.topic_types.close()
            for node in self.nodes:
                node.destroy_node()
            rclpy.shutdown()

    def add(self, node: NodeT) -> NodeT:
        """Take a node. The first carries the shared topics, and sets the rate and the clock."""
        if not self.nodes:
            self._first, self._since = cast(Any, node), time.monotonic()
            self.clock = Clock(node, self._advance)
            self.stop = Stop(node, node.fleet, self._watch)
            self._diagnostics = self._first.create_publisher(DiagnosticArray, "/diagnostics", 100)
        self.nodes.append(node)
        return node

    def disturb(self, node: HostedNode) -> None:
        """Let a node act for itself, since something from outside has come for it."""
        if self.batch_executor and node in self.batch_executor.members:
            self.batch_executor.release()

    def _deliver(self) -> bool:
        if self.bus.queue:
            self.bus.deliver()
        return bool(self.bus.queue)

    def refuse_duplicates(self) -> None:
        """Raise InputError if any of these nodes already runs. None of them has published yet."""
        if self.nodes:
            refuse_duplicates(self.nodes[0].fleet, self._names(), self._since)

    def _names(self) -> list[str]:
        return [node.get_fully_qualified_name() for node in self.nodes]

    def spin(self, go_on: Callable[[], bool]) -> None:
        """Run for as long as ``go_on()``."""
        for node in self.nodes:
            self._executor.add_node(node)
        inspect.getmodule(sys._getframe())  # The first log line would take 50 ms over this.
        gc.freeze()  # A full collection over everything imported would make a tick late.
        self.stop.listen()
        self._liveness = self._liveness or Liveness(self._first, self.nodes[0].fleet, self._names())
        period = self.nodes[0].period
        timed = not (self.clock.simulated or self.nodes[0].lockstep)
        chores_due = 0.0
        if (
            self.batch_executor and timed
        ):  # What has piled up during the start should delay no tick.
            spin_for(self._executor, 0.01)
        while go_on():
            start = time.monotonic()
            if timed:
                jump = self.clock.sync()
                now = self.clock.now()
                self._advance(jump)
            busy, ticking = self._deliver(), time.monotonic() - start
            if start >= chores_due:
                chores_due = start + 1 / _CHORES
                self._chores()
            if self.batch_executor:
                members = self.batch_executor.members
                self._sleepers.look_after(node for node in self.nodes[1:] if node in members)
            wait = chores_due - time.monotonic()
            if timed:  # At a high rate, chores can wait for the next tick.
                tick = ((now // period + 1) * period - self.clock.now()) / NANOSECONDS
                wait = tick if period < NANOSECONDS / _CHORES / 2 else min(wait, tick)
            # Under overload, what comes from outside must still be taken before the next tick.
            overload = (
                1e-4
                if self.batch_executor and self.batch_executor.members
                else max(1e-4, min(ticking, 0.2))
            )
            wait = 0.0 if busy or self.bus.queue else wait if wait > 0 else overload
            spin_for(self._executor, wait, self._deliver)

    def _advance(self, jump: int) -> None:
        step = self.clock.now() // self.nodes[0].period
        for node in self.nodes if jump else ():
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

    def _chores(self) -> None:
        """Each node reports once a second, a few at a time so that no tick is held up."""
        self.watchdog.beat(self.nodes[0].fleet, self.clock.now())
        self.stop.watch()
        self.topic_types.look(self._first)
        self._watch()
        for publisher in self.bus.latched:
            publisher.catch_up()
        if self._liveness and self._chore % 2:
            self._liveness.answer({ns: topic.standing for ns, topic in self.stop.topics.items()})
        self._chore = (self._chore + 1) % _CHORES
        if self.clock.idle > _NO_CLOCK:
            self.nodes[0].health.warn(
                "no clock", "use_sim_time is set, but /clock is silent or paused"
            )
        if self._liveness and self._chore % 5 == 0:
            self._liveness.give_way()
        # Once for all nodes, and in a large fleet seldom, since a query walks the whole graph.
        if (
            self._chore == 0
            and time.monotonic() > self._queried + len(self.nodes) / _NODES_A_SECOND
        ):
            self._queried = time.monotonic()
            topics = self._first.get_topic_names_and_types()
            self._mixed = {topic for topic, types in topics if len(types) > 1}
        due = self.nodes[self._chore :: _CHORES]
        if self.batch_executor:
            for node in due:
                self.batch_executor.before_status(node)
        statuses = [node.status(self._mixed) for node in due]
        if statuses:
            message = DiagnosticArray(status=statuses)
            write_time(message.header.stamp, self.clock.now())
            self._diagnostics.publish(message)
