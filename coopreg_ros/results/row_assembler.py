"""Puts the messages of many topics back together into rows, live or from a bag."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence

import numpy as np

from coopreg_ros.model.base import NANOSECONDS, Array
from coopreg_ros.model.topic_names import SIGNALS, V_TOPIC
from coopreg_ros.results.row_layout import Layout

_HOLD = NANOSECONDS
_START = NANOSECONDS // 4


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

    A missing value is the topic's previous one for up to a second, and NaN after that. Stamps
    far from the others are passed over, unless most topics go with them. Then the clock has
    jumped; if it went back, as when a simulator is reset, t goes on from where it was.
    """

    def __init__(
        self,
        columns: dict[str, slice],
        width: int,
        period: int,
        emit: Callable[[float, Array], object],
        wait: int = NANOSECONDS,
    ) -> None:
        self._columns, self._period, self._emit = columns, period, emit
        self._sizes = {topic: len(range(width)[span]) for topic, span in columns.items()}
        self._order = np.array([i for span in columns.values() for i in range(width)[span]], int)
        self._row = np.full(width, np.nan)
        self._wait, self._hold = max(2, wait // period), max(2, _HOLD // period)
        self._pending: dict[int, dict[str, Sequence[float]]] = {}
        self._filled = dict.fromkeys(columns, 0)
        self._speakers: set[str] = set()
        self._strays: dict[str, tuple[int, Sequence[float]]] = {}
        self._shift = 0
        self._first: int | None = None
        self._newest: int | None = None
        self._done = -(2**62)
        self.stepped = False  # whether a jump forward is the clock's, and no gap in the run
        self.whole = False  # whether any row was complete

    def add(self, topic: str, stamp: int, values: Sequence[float]) -> None:
        """Take a message; one of the wrong size is passed over."""
        if len(values) != self._sizes[topic]:
            return
        self._speakers.add(topic)
        step, newest = stamp // self._period + self._shift, self._newest
        if step == newest or newest is None or self._near(step, newest):
            self._strays.clear()
            self._file(topic, step, values)
            return
        self._strays[topic] = step, values
        if 2 * len(self._strays) > len(self._speakers):
            shift = newest + 1 - step if step < newest or self.stepped else 0
            self.stepped = False
            strays, self._strays, self._shift = self._strays, {}, self._shift + shift
            for name, (own, each) in strays.items():
                if abs(own - step) <= self._wait:
                    self._file(name, own + shift, each)

    def _near(self, step: int, newest: int) -> bool:
        oldest = max(self._done - self._hold // 2, newest - 2 * self._wait)
        return oldest < step <= newest + self._wait

    def _file(self, topic: str, step: int, values: Sequence[float]) -> None:
        if step <= self._done:
            return
        parts = self._pending.setdefault(step, {})
        parts[topic] = values
        if len(parts) == len(self._columns):
            if self._first is None and (step - min(self._pending)) * self._period <= _START:
                # Nodes that start together are heard a few samples apart.
                self._pending = {k: each for k, each in self._pending.items() if k >= step}
            self.whole = True
            self.flush(step)
        if self._newest is None or step > self._newest:
            self._newest = step
            self.flush(step - self._wait)

    @property
    def unheard(self) -> list[str]:
        """The topics that have never spoken."""
        return [topic for topic in self._columns if topic not in self._speakers]

    def missing(self, step: int) -> list[str]:
        """Return the topics that a row still waits for."""
        return [topic for topic in self._columns if topic not in self._pending.get(step, ())]

    def flush(self, last: int | None = None) -> None:
        """Emit the rows up to a step, or all."""
        for step in sorted(k for k in self._pending if last is None or k <= last):
            parts, self._done = self._pending.pop(step), step
            if len(parts) == len(self._columns):  # One assignment is several times quicker.
                self._row[self._order] = [each for topic in self._columns for each in parts[topic]]
                self._filled = dict.fromkeys(parts, step)
            else:
                self._fill(step, parts)
            self._first = step if self._first is None else self._first
            self._emit((step - self._first) * self._period / NANOSECONDS, self._row.copy())

    def _fill(self, step: int, parts: dict[str, Sequence[float]]) -> None:
        for topic, span in self._columns.items():
            if topic in parts:
                self._row[span], self._filled[topic] = parts[topic], step
            elif step - self._filled[topic] > self._hold:
                self._row[span] = np.nan
