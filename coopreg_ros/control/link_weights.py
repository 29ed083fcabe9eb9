"""The weights of some links, which may switch. A link of weight 0 is not there."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate

from coopreg_ros.model.base import NANOSECONDS, Array


class Weights:
    """``table`` has a row a phase. Phases count from the clock's zero, so all nodes agree."""

    def __init__(self, table: Array, phases: Sequence[float], period: int) -> None:
        self.table, self.phases, self._period = table, tuple(phases), period
        self.zero = 0  # the clock's sample at step 0
        self._ends = list(accumulate(max(1, round(each * NANOSECONDS)) for each in phases)) or [1]

    def phase(self, step: int) -> int:
        """Return the phase of the period that begins at a sample."""
        return bisect_right(self._ends, (self.zero + step) * self._period % self._ends[-1])

    def at(self, step: int) -> Array:
        """Return the weights for that period."""
        return self.table[self.phase(step)]
