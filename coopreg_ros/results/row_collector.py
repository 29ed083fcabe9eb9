"""Takes a run's rows one by one: streams the CSV, watches for divergence, keeps a trace."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import TextIO

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.results.closest_approach import Approaches
from coopreg_ros.results.row_layout import Layout
from coopreg_ros.results.trace import Trace

REPORT_ROWS = 8192  # more than a figure can show
MEMORY = 128 * 2**20  # bytes
DIVERGED = 1e9  # times the size of the initial state and of v
_OVERFLOW = 1e90
_FULL_CHECK = 16  # Every row's errors are checked, and all of every so-manieth row.


def row_capacity(layout: Layout) -> int:
    """Return how many rows fit the memory that a run may use."""
    return MEMORY // (8 * (layout.width + layout.span["u"].stop))


class Collector:
    """Keeps at most ``most_rows`` rows, by dropping every second one whenever it is full.

    With each kept row goes the largest |e| and |u| since the one before, so that the metrics
    miss no peak. With ``gaps``, NaN means a sample that was not heard, and not a divergence.
    Unless it ``judges``, it looks for none.
    """

    def __init__(
        self,
        layout: Layout,
        csv_path: Path | None,
        most_rows: int,
        gaps: bool = False,
        judges: bool = True,
    ) -> None:
        self._judges = judges
        self._layout, self._largest = layout, np.fmax if gaps else np.maximum
        watched = layout.span["u"].stop
        rows = max(16, min(most_rows, row_capacity(layout)))
        self._capacity = rows + rows % 2
        self._t = np.empty(self._capacity + 1)
        self._rows = np.empty((self._capacity + 1, layout.width))
        self._peaks = np.empty((self._capacity + 1, watched))
        self._peak, self._size = np.full(watched, np.nan), np.empty(watched)
        self._kept = self._count = 0
        self._stride, self._scale = 1, 1.0
        self._last: tuple[float, Array] | None = None
        self.failure: str | None = None
        self._approaches = Approaches(layout) if layout.columns["body"] else None
        self._csv: TextIO | None = None
        if csv_path is not None:
            headings, self._order = layout.csv_columns()
            csv_path.parent.mkdir(parents=True, exist_ok=True)
            self._csv = csv_path.open("w", newline="", encoding="utf-8")
            csv.writer(self._csv, lineterminator="\n").writerow(["t", *map(_as_text, headings)])

    def close(self) -> None:
        """Close the CSV."""
        if self._csv:
            self._csv.close()

    def add(self, t: float, row: Array) -> bool:
        """Take the next row, which must stay as it is until the next. False if it diverged."""
        if self._csv:
            self._csv.write(",".join(map(repr, [t, *row[self._order].tolist()])) + "\n")
        if self._approaches:
            self._approaches.add(t, row)
        size = np.abs(row[: len(self._size)], out=self._size)
        np.fmax(self._peak, size, out=self._peak)
        if not self._count:
            self._scale = float(np.fmax.reduce(np.abs(row), initial=1.0))
        if self._judges and not self.failure:
            self.failure = self._divergence(t, size[self._layout.span["e"]], row)
        self._last = t, row
        if self._count % self._stride == 0:
            self._keep(t, row)
        self._count += 1
        return self.failure is None

    def extend(self, times: Array, rows: Array) -> bool:
        """Do the same for several rows, if possible at once."""
        sizes = np.abs(rows[:, : len(self._size)])
        if self._csv or self._approaches or not (self._count and self._sound(sizes, rows[-1:])):
            return all(map(self.add, times.tolist(), rows))
        while len(rows):
            stride, kept = self._stride, self._kept
            skip = -self._count % stride  # rows before the next that is kept
            # Whole strides go together, up to the row that fills the trace.
            whole = min(len(rows) // stride, self._capacity - kept) * (skip + 1 == stride)
            count = whole * stride or min(skip + 1, len(rows))
            if whole:
                places, own = slice(kept, kept + whole), slice(skip, count, stride)
                self._t[places], self._rows[places] = times[own], rows[own]
                strides = sizes[:count].reshape(whole, stride, -1)
                np.fmax.reduce(strides, axis=1, out=self._peaks[places])
                np.fmax(self._peak, self._peaks[kept], out=self._peaks[kept])
                self._peak[:], self._kept, self._last = np.nan, kept + whole, None
            else:
                np.fmax(self._peak, np.fmax.reduce(sizes[:count]), out=self._peak)
                self._last = float(times[count - 1]), rows[count - 1]
                if count > skip:
                    self._keep(*self._last)
            self._count += count
            times, rows, sizes = times[count:], rows[count:], sizes[count:]
        return self.failure is None

    def _sound(self, sizes: Array, last: Array) -> bool:
        errors = sizes[:, self._layout.span["e"]]
        return not self._judges or bool(
            errors.max(initial=0.0) <= DIVERGED * self._scale
            and np.abs(last).max(initial=0.0) <= _OVERFLOW
        )

    def _divergence(self, t: float, errors: Array, row: Array) -> str | None:
        """Judge errors by the run's scale, and the rest, whose units are free, by overflow."""
        span, largest = self._layout.span, self._largest.reduce
        if largest(errors, initial=0.0) <= DIVERGED * self._scale:
            if self._count % _FULL_CHECK or largest(np.abs(row), initial=0.0) <= _OVERFLOW:
                return None
            sizes, bound = np.abs(row), _OVERFLOW
        else:
            self._scale = float(np.fmax.reduce(np.abs(row[span["v"]]), initial=self._scale))
            sizes, bound = errors, DIVERGED * self._scale
        if np.abs(row[span["v"]]).max(initial=0.0) > _OVERFLOW / DIVERGED:
            return f"the exosystem's state grew beyond all range at t = {t:g} s. Shorten the run."
        worst = largest(sizes)
        if worst <= bound:
            return None
        name = self._layout.owner(int(np.argmax(sizes) if np.isnan(worst) else np.nanargmax(sizes)))
        return (
            f"agent {name!r} diverged at t = {t:g} s. "
            "'coopreg check' shows how much delay and uncertainty its loop tolerates."
        )

    def _keep(self, t: float, row: Array) -> None:
        kept = self._kept
        self._t[kept], self._rows[kept], self._peaks[kept] = t, row, self._peak
        self._peak[:], self._kept, self._last = np.nan, kept + 1, None
        if kept == self._capacity:
            for i in range(1, kept // 2 + 1):  # row by row, as a slice would need a copy of all
                self._t[i], self._rows[i] = self._t[2 * i], self._rows[2 * i]
                np.fmax(self._peaks[2 * i - 1], self._peaks[2 * i], out=self._peaks[i])
            self._kept, self._stride = kept // 2 + 1, 2 * self._stride

    def trace(self, title: str) -> Trace:
        """End the run, and return what was kept of it, with the last row."""
        if self._last is not None:
            self._keep(*self._last)
        kept = slice(self._kept)
        trace = Trace(
            title, self._layout, self._t[kept], self._rows[kept], self._peaks[kept], self.failure
        )
        trace.closest = self._approaches.closest() if self._approaches else {}
        return trace


def _as_text(heading: str) -> str:
    """Keep a spreadsheet from taking a name in a foreign bag for a formula."""
    return f"'{heading}" if heading[0] in "=+-@\t\r" else heading
