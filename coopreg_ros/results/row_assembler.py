"""Puts the messages of many topics back together into rows, live or from a bag."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from coopreg_ros.model.common_types import NANOSECONDS, Array
from coopreg_ros.model.topic_names import SIGNALS, V_TOPIC
from coopreg_ros.results.row_layout import Layout

_HOLD = NANOSECONDS  # A missing value is the topic's previous one for this long.
_START_SPREAD = NANOSECONDS // 4  # Nodes that start together are first heard this far apart.
_BEFORE_ANY_STEP = -(2**62)


def topic_columns(
    layout: Layout, signals: Collection[str] = tuple(SIGNALS), fleet: str = ""
) -> dict[str, slice]:
    """Return the columns that each topic of the fleet in this namespace fills."""
    return {fleet + V_TOPIC: layout.span["v"]} | {
        f"{fleet}/{name}/{SIGNALS[key]}": layout.columns[key][name]
        for name in layout.shapes
        for key in signals
        if name in layout.columns[key]
    }


class Assembler:
    """Calls ``emit(t, row)`` in order, when a row is complete or has waited ``wait`` ns.

    ``columns`` is each topic's place in a row of this ``width``. ``period`` is in ns, and t in s
    from the first row. A step is a stamp divided by the period.

    A missing value is the topic's previous one for up to a second, and NaN after that. Stamps
    far from the others are outliers and are ignored, unless most topics have one. Then the clock
    has jumped; if it went back, as when a simulator is reset, t goes on from where it was.
    """

    def __init__(
        self,
        columns: Mapping[str, slice | list[int]],
        width: int,
        period: int,
        emit: Callable[[float, Array], object],
        wait: int = NANOSECONDS,
    ) -> None:
        every = np.arange(width)
        self._columns = {topic: every[span] for topic, span in columns.items()}
        self._period = period
        self._emit = emit
        self._sizes = {topic: len(span) for topic, span in self._columns.items()}
        self._order = np.array([i for span in self._columns.values() for i in span], int)
        self._row = np.full(width, np.nan)
        self._wait_steps = max(2, wait // period)
        self._hold_steps = max(2, _HOLD // period)
        self._pending: dict[int, dict[str, Sequence[float]]] = {}  # by step, then by topic
        self._filled = dict.fromkeys(columns, 0)  # the step of each topic's value in the row
        self._heard: set[str] = set()
        self._outliers: dict[str, tuple[int, Sequence[float]]] = {}  # a step and its values
        self._shift = 0  # steps added to every stamp, which undo the clock's jumps
        self._first: int | None = None
        self._newest: int | None = None
        self._emitted = _BEFORE_ANY_STEP
        self.clock_jumped = False  # whether a jump forward is the clock's, and no gap in the run
        self.had_complete_row = False

    def add(self, topic: str, stamp: int, values: Sequence[float]) -> None:
        """Take a message with its stamp in ns. One of the wrong size is ignored."""
        if len(values) != self._sizes[topic]:
            return
        self._heard.add(topic)
        step = stamp // self._period + self._shift
        newest = self._newest
        if step == newest or newest is None or self._near(step, newest):
            self._outliers.clear()
            self._store(topic, step, values)
            return
        self._outliers[topic] = step, values
        if 2 * len(self._outliers) > len(self._heard):
            self._follow_jump(step, newest)

    def _follow_jump(self, step: int, newest: int) -> None:
        """Go on at the step to which most topics have jumped."""
        shift = newest + 1 - step if step < newest or self.clock_jumped else 0
        self.clock_jumped = False
        self._shift += shift
        outliers = self._outliers
        self._outliers = {}
        for topic, (own_step, values) in outliers.items():
            if abs(own_step - step) <= self._wait_steps:
                self._store(topic, own_step + shift, values)

    def _near(self, step: int, newest: int) -> bool:
        oldest = max(self._emitted - self._hold_steps // 2, newest - 2 * self._wait_steps)
        return oldest < step <= newest + self._wait_steps

    def _store(self, topic: str, step: int, values: Sequence[float]) -> None:
        if step <= self._emitted:
            return
        parts = self._pending.setdefault(step, {})
        parts[topic] = values
        if len(parts) == len(self._columns):
            if self._first is None and (step - min(self._pending)) * self._period <= _START_SPREAD:
                # The run begins with its first complete row.
                self._pending = {k: each for k, each in self._pending.items() if k >= step}
            self.had_complete_row = True
            self.flush(step)
        if self._newest is None or step > self._newest:
            self._newest = step
            self.flush(step - self._wait_steps)

    @property
    def unheard(self) -> list[str]:
        """The topics on which no message has come."""
        return [topic for topic in self._columns if topic not in self._heard]

    def missing(self, step: int) -> list[str]:
        """Return the topics that a row still waits for."""
        return [topic for topic in self._columns if topic not in self._pending.get(step, ())]

    def flush(self, last: int | None = None) -> None:
        """Emit the rows up to a step, or all."""
        for step in sorted(k for k in self._pending if last is None or k <= last):
            parts = self._pending.pop(step)
            self._emitted = step
            if len(parts) == len(self._columns):  # One assignment is several times quicker.
                self._row[self._order] = [each for topic in self._columns for each in parts[topic]]
                self._filled = dict.fromkeys(parts, step)
            else:
                self._fill(step, parts)
            if self._first is None:
                self._first = step
            self._emit((step - self._first) * self._period / NANOSECONDS, self._row.copy())

    def _fill(self, step: int, parts: dict[str, Sequence[float]]) -> None:
        for topic, span in self._columns.items():
            if topic in parts:
                self._row[span] = parts[topic]
                self._filled[topic] = step
            elif step - self._filled[topic] > self._hold_steps:
                self._row[span] = np.nan
