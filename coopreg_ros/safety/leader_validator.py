"""Rejects implausible poses of a live leader. Times are in s, and positions in m."""

from __future__ import annotations

import math
from collections.abc import Sequence

from coopreg_ros.model.common_types import is_finite

# Between two poses, a leader may move at _SPEED_FACTOR times its last speed, plus _SPEED_MARGIN.
_SPEED_FACTOR = 2
_SPEED_MARGIN = 10.0  # m/s
_ORIGIN_JUMP_FRACTION = 0.25  # of max_jump, for a jump to exactly the origin
_NEW_REFERENCE_TIME = 1.0  # s after which a jump that lasts is accepted
_MIN_INTERVAL = 1e-3  # s, for stamps that are equal or out of order
_MIN_SPEED_INTERVAL = 0.02  # s: poses that come close together must not imply a huge speed


class LeaderValidator:
    """Rejects poses that are not finite, are all zeros, or jump by more than ``max_jump``.

    A jump that lasts is accepted as a new reference, since someone may have moved a goal. A jump to
    exactly the origin never is, since motion capture may report that for a body that it has lost.
    """

    def __init__(self, max_jump: float) -> None:
        self._max_jump = max_jump
        self._accepted: Sequence[float] | None = None  # the last plausible position
        self._accepted_at = 0.0
        self._speed = 0.0  # m/s, at that position
        self._jumped_at = math.inf  # when the first jump since then came

    def doubt(
        self, now: float, position: Sequence[float], quaternion: Sequence[float]
    ) -> str | None:
        """Take a pose. Return why it is implausible, or None if it is accepted."""
        if not is_finite(position):
            return "it is not finite"
        at_origin = not any(position)
        if at_origin and not any(quaternion):
            return "it is all zeros, as when motion capture has lost its body"

        if self._accepted is not None:
            step = math.dist(position, self._accepted)
            elapsed = max(now - self._accepted_at, _MIN_INTERVAL)
            max_step, max_step_to_origin = self._step_limits(elapsed)
            if at_origin and step > max_step_to_origin:
                self._jumped_at = min(self._jumped_at, now)
                return f"it jumped by {step:.3g} m to exactly zero, as when its body is lost"
            if step > max_step:
                self._jumped_at = min(self._jumped_at, now)
                if now - self._jumped_at < _NEW_REFERENCE_TIME:
                    return f"it jumped by {step:.3g} m"
                self._speed = 0.0  # The jump was no motion.
            else:
                self._speed = step / max(elapsed, _MIN_SPEED_INTERVAL)

        self._accepted = position
        self._accepted_at = now
        self._jumped_at = math.inf
        return None

    def _step_limits(self, elapsed: float) -> tuple[float, float]:
        """Return the largest plausible step to anywhere, and that to exactly the origin."""
        # The limits stop growing at a jump. Otherwise any jump would become plausible in time.
        duration = min(elapsed, self._jumped_at - self._accepted_at)
        speed = _SPEED_FACTOR * self._speed
        return (
            self._max_jump + (_SPEED_MARGIN + speed) * duration,
            _ORIGIN_JUMP_FRACTION * self._max_jump + speed * duration,
        )
