"""Judges a live leader's poses. Times are in s."""

from __future__ import annotations

import math
from collections.abc import Sequence

from coopreg_ros.model.base import is_finite

_FASTEST = 10.0  # m/s, beyond twice the leader's last speed
_DOUBT = 1.0  # s


class LeaderValidator:
    """Doubts zeros and jumps.

    A jump that lasts is a new reference, as a goal that someone moves is. One to zero never is.
    """

    def __init__(self, max_jump: float) -> None:
        self._max_jump = max_jump
        self._good: Sequence[float] | None = None
        self._good_at = self._speed = 0.0
        self._doubted_at = math.inf

    def doubt(
        self, now: float, position: Sequence[float], quaternion: Sequence[float]
    ) -> str | None:
        """Return why a pose cannot be true, if it cannot."""
        if not is_finite(position):
            return "it is not finite"
        if not any(position) and not any(quaternion):
            return "it is all zeros, as when motion capture has lost its body"
        if self._good is not None:
            passed, step = max(now - self._good_at, 1e-3), math.dist(position, self._good)
            # The reach does not grow while the leader is in doubt.
            sure = min(passed, self._doubted_at - self._good_at)
            reach = self._max_jump + (_FASTEST + 2 * self._speed) * sure
            if not any(position) and step > self._max_jump / 4 + 2 * self._speed * sure:
                self._doubted_at = min(self._doubted_at, now)
                return f"it jumped by {step:.3g} m to exactly zero, as when its body is lost"
            if step > reach:
                self._doubted_at = min(self._doubted_at, now)
                if now - self._doubted_at < _DOUBT:
                    return f"it jumped by {step:.3g} m"
                step = 0.0
            self._speed = step / max(passed, 0.02)
        self._good, self._good_at, self._doubted_at = position, now, math.inf
        return None
