"""The time that a process's nodes share: the wall clock, or an outside simulator's."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rosgraph_msgs.msg import Clock as ClockMessage

from coopreg_ros.model.base import NANOSECONDS
from coopreg_ros.runtime.message_fields import read_time
from coopreg_ros.runtime.qos import subscriber_qos
from coopreg_ros.safety.clock_jumps import ToldTime, WallTime


class Clock:
    """``now`` is in ns. ``moved`` is called as simulated time goes, and for any jump with its size.

    The wall clock's steps show only in ``sync``, so that no callback sees time tear.
    """

    def __init__(self, node: Any, moved: Callable[[int], None]) -> None:
        self.simulated = bool(node.get_parameter("use_sim_time").value)
        self.name = "/clock" if self.simulated else "the wall clock"
        self._moved, self._health, self._moved_at = moved, node.health, time.monotonic()
        self._told, self._wall = ToldTime(), WallTime(*_instant())
        if self.simulated:
            node.create_subscription(
                ClockMessage, "/clock", self._on_clock, subscriber_qos(False, 1)
            )

    def now(self) -> int:
        """Return the time."""
        return self._told.now if self.simulated else time.monotonic_ns() + self._wall.offset

    def sync(self) -> int:
        """Follow the wall clock, and return by how much it was stepped, or 0."""
        return self._wall.sync(*_instant())

    @property
    def idle(self) -> float:
        """For how many seconds of wall time the clock has stood still."""
        return time.monotonic() - self._moved_at if self.simulated else 0.0

    def observe(self, stamp: int) -> None:
        """Take note of a message's stamp."""
        before = self._told.now
        self._told.observe(stamp)
        self._announce(before, 0)

    def _on_clock(self, message: ClockMessage) -> None:
        before = self._told.now
        jump = self._told.tell(read_time(message.clock), time.monotonic_ns())
        if self._told.doubled:
            self._health.warn(
                "two clocks",
                "/clock goes back and forth, as when it has two publishers or is bridged twice. "
                "The later time is followed",
            )
        self._announce(before, jump)

    def _announce(self, before: int, jump: int) -> None:
        if jump or self._told.now != before:
            self._moved_at = time.monotonic()
            self._moved(jump)


def _instant() -> tuple[int, int]:
    """Return the wall clock and the steady one, read with nothing in between."""
    while True:
        before, wall, steady = time.monotonic_ns(), time.time_ns(), time.monotonic_ns()
        if steady - before < NANOSECONDS // 5000:
            return wall, steady
