"""The time that a process's nodes share: the wall clock, or an outside simulator's."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rosgraph_msgs.msg import Clock as ClockMessage

from coopreg_ros.model.common_types import NANOSECONDS
from coopreg_ros.runtime.message_metadata import read_time
from coopreg_ros.runtime.qos import subscriber_qos
from coopreg_ros.safety.clock_jumps import SimulatedTime, WallTime

_MAX_READ_TIME = NANOSECONDS // 5000  # for both clocks: longer means that the process was preempted


class Clock:
    """The fleet's time, in ns.

    ``on_advance`` is called whenever simulated time changes, with the size of the jump or with 0.
    A jump of the wall clock takes effect only in ``sync``, and so never during a callback.
    """

    def __init__(self, node: Any, on_advance: Callable[[int], None]) -> None:
        self.simulated = bool(node.get_parameter("use_sim_time").value)
        self.name = "/clock" if self.simulated else "the wall clock"
        self._on_advance = on_advance
        self._health = node.health
        self._advanced_at = time.monotonic()
        self._sim_time = SimulatedTime()
        self._wall_time = WallTime(*_wall_and_steady())
        if self.simulated:
            node.create_subscription(
                ClockMessage, "/clock", self._on_clock, subscriber_qos(lockstep=False, depth=1)
            )

    def now(self) -> int:
        """Return the time in ns."""
        if self.simulated:
            return self._sim_time.now
        return time.monotonic_ns() + self._wall_time.offset

    def sync(self) -> int:
        """Follow the wall clock, and return by how many ns it jumped, or 0."""
        return self._wall_time.sync(*_wall_and_steady())

    @property
    def idle(self) -> float:
        """For how many seconds of wall time the clock has stood still."""
        return time.monotonic() - self._advanced_at if self.simulated else 0.0

    def observe(self, stamp: int) -> None:
        """Let a message's stamp advance simulated time, if it is a little ahead of /clock."""
        before = self._sim_time.now
        self._sim_time.observe(stamp)
        self._notify(before, jump=0)

    def _on_clock(self, message: ClockMessage) -> None:
        before = self._sim_time.now
        jump = self._sim_time.update(read_time(message.clock), time.monotonic_ns())
        if self._sim_time.two_publishers:
            self._health.warn(
                "two clocks",
                "/clock goes back and forth, as when it has two publishers or is bridged twice. "
                "The later time is followed",
            )
        self._notify(before, jump)

    def _notify(self, before: int, jump: int) -> None:
        if jump or self._sim_time.now != before:
            self._advanced_at = time.monotonic()
            self._on_advance(jump)


def _wall_and_steady() -> tuple[int, int]:
    """Return the wall clock and the steady one at the same instant, in ns."""
    while True:
        before = time.monotonic_ns()
        wall = time.time_ns()
        steady = time.monotonic_ns()
        if steady - before < _MAX_READ_TIME:
            return wall, steady
