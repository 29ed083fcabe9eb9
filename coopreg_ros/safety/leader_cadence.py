"""Learns how often a live leader is heard, and so when it counts as silent. Times are in s."""

from __future__ import annotations

import math
from collections import deque
from itertools import pairwise
from statistics import median

FAST_TIMEOUT = 0.5  # of a fast leader, and the least of any
SHORTEST_GAP = 0.15  # Samples that come sooner after each other are a stream, or one burst.
LONGEST_INTERVAL = 4.5  # Poses that come more rarely are goals, and not samples of a motion.

# A leader is fast once a second has had this many samples and no longer gap.
_FAST_SAMPLES = 8
_FAST_GAP = 0.45
_SLOW_AFTER = 1.5  # the time that its gaps must then fill before it is slow again
_GAPS = 9  # that are remembered
_MOST_INTERVALS = 3  # A longer gap was an outage, and says nothing about the next.
_MOST_JITTER = 1.4  # intervals: a longer gap has lost a sample
_SPARE_INTERVALS = 1.25  # beyond the longest gap: one more lost sample, and some jitter


class Cadence:
    """Follows the times at which samples arrive.

    Attributes:
        interval: The usual time between a slow leader's samples, or between its bursts. It is None
            for a fast leader, for goals, and until the third sample.
        timeout: How long after its last sample the leader is silent.
        heard_at: When that sample came.
    """

    def __init__(self) -> None:
        self.interval: float | None = None
        self.timeout = FAST_TIMEOUT
        self.heard_at = -math.inf
        self._count = 0
        self._gaps: deque[float] = deque(maxlen=_GAPS)  # since it was last fast
        self._arrivals: deque[float] = deque(maxlen=_FAST_SAMPLES)
        self._unbroken_since = -math.inf

    @property
    def silent_at(self) -> float:
        """When the leader is silent, unless another sample comes."""
        return self.heard_at + self.timeout

    @property
    def patience(self) -> float:
        """The silence that is worth a warning. The first samples may be those of any slow rate."""
        return LONGEST_INTERVAL if self._count < 3 else self.timeout

    def take(self, now: float) -> None:
        """Note that a sample has come."""
        gap = now - self.heard_at
        self.heard_at = now
        self._count += 1
        self._arrivals.append(now)
        if not 0 <= gap <= _FAST_GAP:
            self._unbroken_since = now
        if now - self._unbroken_since >= 1 and self._dense:
            self._gaps.clear()
        elif SHORTEST_GAP <= gap < math.inf:
            self._add(gap)
        self._estimate()

    @property
    def _dense(self) -> bool:
        """Whether the last samples came as a stream. One that is fast already may lose more."""
        gaps = [later - earlier for earlier, later in pairwise(self._arrivals)]
        if len(gaps) < _FAST_SAMPLES - 1:
            return False
        return sum(gaps) <= 1 or (self.interval is None and median(gaps) < SHORTEST_GAP)

    def _add(self, gap: float) -> None:
        if self.interval and min(gap, self._gaps[-1]) > _MOST_INTERVALS * self.interval:
            # Twice in a row is no loss: the rate has dropped.
            self._gaps = deque([self._gaps[-1]], maxlen=_GAPS)
        self._gaps.append(gap)

    def _estimate(self) -> None:
        was_slow = self.interval is not None
        self.interval = None
        self.timeout = FAST_TIMEOUT
        gaps = sorted(self._gaps)
        if len(gaps) < 2:
            return
        usual = gaps[len(gaps) // 3]  # below the median, since losses only lengthen gaps
        slow = was_slow or len(gaps) == _GAPS or len(gaps) * usual >= _SLOW_AFTER
        if slow and usual <= LONGEST_INTERVAL:
            self.interval = usual
            longest = min(gaps[-1], _MOST_INTERVALS * usual)
            jittered = max(gap for gap in gaps if gap <= _MOST_JITTER * usual)
            self.timeout = max(FAST_TIMEOUT, longest + _SPARE_INTERVALS * jittered)
