"""The time that nodes go by, kept whole when its source steps or stutters.

Times are in ns. ``steady`` is the same instant on a clock that is never set.
"""

from __future__ import annotations

from coopreg_ros.model.base import NANOSECONDS, NEVER

_DRIFT, _STEP = NANOSECONDS // 1000, NANOSECONDS // 10
_COARSEST = NANOSECONDS // 2
_LEAP, _FASTEST = 5 * NANOSECONDS, 100  # what a simulator may skip, and more for each second


def jump_text(clock: str, size: int) -> str:
    """Name a jump for people."""
    jump = f"{'forward' if size > 0 else 'back'} by {abs(size) / NANOSECONDS:.4g} s"
    return f"{clock} jumped {jump}, and time goes on from where it was"


class WallTime:
    """The wall clock as an offset from the steady one, which changes only in ``sync``."""

    def __init__(self, wall: int, steady: int) -> None:
        self.offset = wall - steady

    def sync(self, wall: int, steady: int) -> int:
        """Follow the wall clock, and return by how much it was stepped, or 0."""
        change = wall - steady - self.offset
        if abs(change) > _DRIFT:
            self.offset += change
        return change if abs(change) > _STEP else 0


class ToldTime:
    """A simulator's time. It goes back only once the later time has stopped being told.

    A simulator's /clock can be coarser than its sensors, so a stamp that is a little ahead of it
    moves time on as well.
    """

    def __init__(self) -> None:
        self.now, self._told, self._told_at = 0, NEVER, NEVER
        self._behind = False
        self.doubled = False  # whether the last message showed that two sources take turns

    def tell(self, time: int, steady: int) -> int:
        """Take a message from /clock, and return by how much time jumped, or 0."""
        change, waited, first = time - self._told, steady - self._told_at, self._told == NEVER
        self.doubled = self._behind and change >= 0
        self._behind = change < 0 and waited < _COARSEST
        if self._behind:
            return 0
        jumped = change < 0 or change > _LEAP + _FASTEST * min(waited, _LEAP)
        self._told, self._told_at = time, steady
        self.now = time if jumped else max(self.now, time)
        return change if jumped and not first else 0

    def observe(self, stamp: int) -> None:
        """Take note of a message's stamp."""
        if self.now < stamp <= self._told + _COARSEST:
            self.now = stamp
