"""The time that a process's nodes share: the wall clock, or an outside simulator's."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rosgraph_msgs.msg import Clock as ClockMessage

from coopreg_ros.model.base import NANOSECONDS
from coopreg_ros.runtime.wire import hearing, read_time

_COARSEST = NANOSECONDS // 2


class Clock:
    """``now`` is in ns. Simulated time calls ``moved`` as it goes, with whether it went back.

    A simulator's /clock can be coarser than its sensors, so a stamp that is a little ahead of
    it moves time on as well.
    """

    def __init__(self, node: Any, moved: Callable[[bool], None]) -> None:
        self.simulated = bool(node.get_parameter("use_sim_time").value)
        self._moved, self._now = moved, 0
        self._told: int | None = None
        self._moved_at = time.monotonic()
        self.now: Callable[[], int] = (lambda: self._now) if self.simulated else time.time_ns
        if self.simulated:
            node.create_subscription(ClockMessage, "/clock", self._on_clock, hearing(False, 1))

    @property
    def idle(self) -> float:
        """For how many seconds of wall time the clock has stood still."""
        return time.monotonic() - self._moved_at if self.simulated else 0.0

    def observe(self, stamp: int) -> None:
        """Take note of a message's stamp."""
        if self._told is not None and self._now < stamp <= self._told + _COARSEST:
            self._set(stamp)

    def _on_clock(self, message: ClockMessage) -> None:
        before, self._told = self._told, read_time(message.clock)
        if before is None or self._told < before or self._told > self._now:
            self._set(self._told)

    def _set(self, now: int) -> None:
        back, self._now, self._moved_at = now < self._now, now, time.monotonic()
        self._moved(back)
