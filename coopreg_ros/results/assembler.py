"""Puts the messages of many topics back together into rows, live or from a bag."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence

import numpy as np

from coopreg_ros.model.base import EXOSYSTEM, NANOSECONDS, Array
from coopreg_ros.results.layout import TOPICS, Layout

V_TOPIC = f"/{EXOSYSTEM}/state"
_WAIT = NANOSECONDS  # for a row's last message, and for a value to count as current
_START = NANOSECONDS // 4


def topic_columns(layout: Layout, signals: Collection[str] = tuple(TOPICS)) -> dict[str, slice]:
    """Return the columns that each topic fills."""
    return {V_TOPIC: layout.span["v"]} | {
        f"/{name}/{TOPICS[key]}": layout.columns[key][name]
        for name in layout.shapes
        for key in signals
    }


class Assembler:
    """Calls ``emit(t, row)`` in order, when a row is complete or has waited long enough.

    A missing value is the topic's previous one for up to a second, and NaN after that. If the
    stamps jump back, as when a simulator is reset, t goes on from where it was.
    """

    def __init__(
        self,
        columns: dict[str, slice],
        width: int,
        period: int,
        emit: Callable[[float, Array], object],
    ) -> None:
        self._columns, self._period, self._emit = columns, period, emit
        self._sizes = {topic: len(range(width)[span]) for topic, span in columns.items()}
        self._row, self._wait = np.full(width, np.nan), max(2, _WAIT // period)
        self._pending: dict[int, dict[str, Sequence[float]]] = {}
        self._filled = dict.fromkeys(columns, 0)
        self._seen: dict[str, tuple[int, int]] = {}  # each topic's last step and number of jumps
        self._shifts = [0]
        self._first: int | None = None
        self._done = self._newest = -(2**62)
        self.whole = False  # whether any row was complete

    def add(self, topic: str, stamp: int, values: Sequence[float]) -> None:
        """Take a message; one of the wrong size is passed over."""
        if len(values) != self._sizes[topic]:
            return
        step = stamp // self._period
        before, jumps = self._seen.get(topic, (step, len(self._shifts) - 1))
        if step < before - self._wait // 2:
            jumps += 1
            if jumps == len(self._shifts):
                self._shifts.append(self._newest + 1 - step)
        self._seen[topic] = step, jumps
        step += self._shifts[jumps]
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
        elif step > self._newest:
            self.flush(step - self._wait)
        self._newest = max(self._newest, step)

    def missing(self, step: int) -> list[str]:
        """Return the topics that a row still waits for."""
        return [topic for topic in self._columns if topic not in self._pending.get(step, ())]

    def flush(self, last: int | None = None) -> None:
        """Emit the rows up to a step, or all."""
        for step in sorted(k for k in self._pending if last is None or k <= last):
            parts, self._done = self._pending.pop(step), step
            for topic, values in parts.items():
                self._row[self._columns[topic]], self._filled[topic] = values, step
            for topic in self._columns if len(parts) < len(self._columns) else ():
                if step - self._filled[topic] > self._wait:
                    self._row[self._columns[topic]] = np.nan
            self._first = step if self._first is None else self._first
            self._emit((step - self._first) * self._period / NANOSECONDS, self._row.copy())
