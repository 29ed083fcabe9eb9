"""Rejects implausible poses of a live leader. Times are in s, and positions in m."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from coopreg_ros.model.common_types import is_finite
from coopreg_ros.safety.leader_cadence import SHORTEST_GAP

# Between two poses, a leader may move at _SPEED_FACTOR times its last speed, plus _SPEED_MARGIN.
_SPEED_FACTOR = 2
_SPEED_MARGIN = 10.0  # m/s
_ORIGIN_JUMP_FRACTION = 0.25  # of max_jump, for a jump to exactly the origin
_NEW_REFERENCE_TIME = 1.0  # s after which a jump that lasts is accepted
_MIN_INTERVAL = 1e-3  # s, for stamps that are equal or out of order
_MIN_SPEED_INTERVAL = 0.02  # s: poses that come close together must not imply a huge speed
_BURST_TIME = 0.05  # s after a gap, within which poses may have been held up together


class _Accepted(NamedTuple):
    """A plausible position."""

    position: Sequence[float]
    time: float
    speed: float  # m/s


class LeaderValidator:
    """Rejects poses that are not finite, are all zeros, or jump by more than ``max_jump``.

    A jump that lasts is accepted as a new reference, since someone may have moved a goal. A jump to
    exactly the origin never is, since motion capture may report that for a body that it has lost.
    """

    def __init__(self, max_jump: float) -> None:
        self._max_jump = max_jump
        self._last: _Accepted | None = None
        self._before_gap: _Accepted | None = None  # the last before a gap
        self._gap_ended_at = -math.inf
        self._jumped_at = math.inf  # when the first jump since the last came

    def doubt(
        self, now: float, position: Sequence[float], quaternion: Sequence[float]
    ) -> str | None:
        """Take a pose. Return why it is implausible, or None if it is accepted."""
        if not is_finite(position):
            return "it is not finite"
        at_origin = not any(position)
        if at_origin and not any(quaternion):
            return "it is all zeros, as when motion capture has lost its body"

        speed = 0.0
        if last := self._reference(now):
            step = math.dist(position, last.position)
            max_step, max_step_to_origin = self._step_limits(last, now)
            if at_origin and step > max_step_to_origin:
                self._jumped_at = min(self._jumped_at, now)
                return f"it jumped by {step:.3g} m to exactly zero, as when its body is lost"
            if step <= max_step:
                speed = step / max(now - last.time, _MIN_SPEED_INTERVAL)
            else:  # A jump is no motion, even once it is accepted.
                self._jumped_at = min(self._jumped_at, now)
                if now - self._jumped_at < _NEW_REFERENCE_TIME:
                    return f"it jumped by {step:.3g} m"

        if self._last and now - self._last.time >= SHORTEST_GAP:
            # A gap that rejected poses have filled held up none.
            self._before_gap = self._last if self._jumped_at == math.inf else None
            self._gap_ended_at = now
        self._last = _Accepted(position, now, speed)
        self._jumped_at = math.inf
        return None

    def _reference(self, now: float) -> _Accepted | None:
        """Return what a pose is compared with.

        Poses without stamps that come in a burst were taken during the gap before it.
        """
        in_burst = 0 <= now - self._gap_ended_at < _BURST_TIME
        return self._before_gap if in_burst and self._before_gap else self._last

    def _step_limits(self, last: _Accepted, now: float) -> tuple[float, float]:
        """Return the largest plausible step to anywhere, and that to exactly the origin."""
        # The limits stop growing at a jump. Otherwise any jump would become plausible in time.
        duration = min(max(now - last.time, _MIN_INTERVAL), self._jumped_at - last.time)
        speed = _SPEED_FACTOR * last.speed
        return (
            self._max_jump + (_SPEED_MARGIN + speed) * duration,
            _ORIGIN_JUMP_FRACTION * self._max_jump + speed * duration,
        )
