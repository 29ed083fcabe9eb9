"""Detects jumps of the wall clock and of a simulator's ``/clock``.

Times are in ns. ``steady`` is the same instant on a monotonic clock, which is never set.
"""

from __future__ import annotations

from coopreg_ros.model.common_types import NANOSECONDS, NEVER

_MAX_DRIFT = NANOSECONDS // 1000  # The wall clock is followed once it is further off than this,
_MIN_WALL_JUMP = NANOSECONDS // 10  # and a change beyond this is a jump.
_MAX_CLOCK_PERIOD = NANOSECONDS // 2  # the longest that is expected between two /clock messages
# Between two messages, a simulator may advance by _MAX_SKIP, and by _MAX_REAL_TIME_FACTOR times
# the real time that has passed. Of that, at most _MAX_SKIP counts.
_MAX_SKIP = 5 * NANOSECONDS
_MAX_REAL_TIME_FACTOR = 100


def jump_text(clock: str, size: int) -> str:
    """Return the warning for a jump of this size."""
    jump = f"{'forward' if size > 0 else 'back'} by {abs(size) / NANOSECONDS:.4g} s"
    return f"{clock} jumped {jump}, and time goes on from where it was"


class WallTime:
    """The wall clock as an offset from the steady one, which changes only in ``sync``."""

    def __init__(self, wall: int, steady: int) -> None:
        self.offset = wall - steady

    def sync(self, wall: int, steady: int) -> int:
        """Follow the wall clock, and return by how much it jumped, or 0."""
        change = wall - steady - self.offset
        if abs(change) > _MAX_DRIFT:
            self.offset += change
        return change if abs(change) > _MIN_WALL_JUMP else 0


class SimulatedTime:
    """A simulator's time, ``now``, from the messages on ``/clock``.

    An earlier time may mean a reset of the simulator, or a second publisher that lags. So it is
    ignored until no later time has come for ``_MAX_CLOCK_PERIOD``. ``two_publishers`` says that the
    last message went on from the later time, after such an earlier one.
    """

    def __init__(self) -> None:
        self.now = 0
        self.two_publishers = False
        self._accepted = NEVER  # the time in the last message that was not ignored
        self._accepted_at = NEVER  # when that came, on the steady clock
        self._ignored_last = False

    def update(self, time: int, steady: int) -> int:
        """Take a message from /clock, and return by how much time jumped, or 0."""
        is_first = self._accepted == NEVER
        change = time - self._accepted
        waited = steady - self._accepted_at

        self.two_publishers = self._ignored_last and change >= 0
        self._ignored_last = change < 0 and waited < _MAX_CLOCK_PERIOD
        if self._ignored_last:
            return 0

        max_advance = _MAX_SKIP + _MAX_REAL_TIME_FACTOR * min(waited, _MAX_SKIP)
        jumped = change < 0 or change > max_advance
        self._accepted = time
        self._accepted_at = steady
        self.now = time if jumped else max(self.now, time)
        return change if jumped and not is_first else 0

    def observe(self, stamp: int) -> None:
        """Advance to a message's stamp, if that is a little ahead.

        A simulator may publish its sensors more often than ``/clock``.
        """
        if self.now < stamp <= self._accepted + _MAX_CLOCK_PERIOD:
            self.now = stamp
