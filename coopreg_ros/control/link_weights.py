"""The weights a_ij of some links, in a graph that may switch. A link of weight 0 is not there."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate

from coopreg_ros.model.common_types import NANOSECONDS, Array


class Weights:
    """A periodic schedule of weights. Its phases count from the clock's zero, so all nodes agree.

    Args:
        table: The weights, (phases, links).
        phases: How long each phase lasts, in s. It is empty for a graph that does not switch.
        period: The sampling period, in ns.
    """

    def __init__(self, table: Array, phases: Sequence[float], period: int) -> None:
        self.table = table
        self.phases = tuple(phases)
        self.zero = 0  # the clock's sample at step 0
        self._period = period
        durations = [max(1, round(seconds * NANOSECONDS)) for seconds in phases] or [1]
        self._ends = list(accumulate(durations))  # ns into the cycle

    def phase(self, step: int) -> int:
        """Return the phase of the period that begins at a sample."""
        cycle = self._ends[-1]
        return bisect_right(self._ends, (self.zero + step) * self._period % cycle)

    def at(self, step: int) -> Array:
        """Return the weights for that period, (links,)."""
        return self.table[self.phase(step)]
