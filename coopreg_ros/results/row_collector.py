"""Takes a run's rows one by one: streams the CSV, watches for divergence, keeps a trace."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import TextIO

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.results.closest_approach import Approaches
from coopreg_ros.results.input_limits import beyond_recovery, has_limits, steady_excesses
from coopreg_ros.results.row_layout import Layout
from coopreg_ros.results.trace import Trace

REPORT_ROWS = 8192  # more than a figure can show
MEMORY = 128 * 2**20  # bytes
DIVERGED = 1e9  # times the size of the initial state and of v
_OVERFLOW = 1e90  # Any value beyond this counts as diverged, whatever its unit.
_FULL_CHECK = 16  # rows. The errors are checked in every row, and all columns once in so many.
_FEWEST_ROWS = 16
_FLOAT_BYTES = 8


def row_capacity(layout: Layout) -> int:
    """Return how many rows fit the memory that a run may use."""
    peak_columns = layout.span["applied"].stop
    return MEMORY // (_FLOAT_BYTES * (layout.width + peak_columns))


class Collector:
    """Keeps at most ``most_rows`` rows, by dropping every second one whenever it is full.

    With each kept row goes the largest errors and inputs since the one before, so that the metrics
    miss no peak. With ``gaps``, NaN means a sample that was not heard, and not a divergence.
    With ``judges`` false, divergence is not looked for.
    """

    def __init__(
        self,
        layout: Layout,
        csv_path: Path | None,
        most_rows: int,
        gaps: bool = False,
        judges: bool = True,
    ) -> None:
        self._checks_divergence = judges
        self._layout = layout
        self._largest = np.fmax if gaps else np.maximum  # Only the second passes NaN on.
        peak_columns = layout.span["applied"].stop  # A row starts with all errors and inputs.
        rows = max(_FEWEST_ROWS, min(most_rows, row_capacity(layout)))
        self._capacity = rows + rows % 2
        self._t = np.empty(self._capacity + 1)
        self._rows = np.empty((self._capacity + 1, layout.width))
        self._peaks = np.empty((self._capacity + 1, peak_columns))
        self._peak = np.full(peak_columns, np.nan)  # since the last kept row
        self._size = np.empty(peak_columns)  # a buffer for their sizes in one row
        self._kept = 0
        self._count = 0  # rows taken
        self._stride = 1  # One row in so many is kept.
        self._scale = 1.0  # the size of the first row, or of v if that has grown larger
        self._last: tuple[float, Array] | None = None  # the newest row, unless it was kept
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
        """Take the row, shape (layout.width,), at time ``t`` in s. Return False if it diverged.

        The caller must leave the row as it is until the next call.
        """
        if self._csv:
            self._csv.write(",".join(map(repr, [t, *row[self._order].tolist()])) + "\n")
        if self._approaches:
            self._approaches.add(t, row)
        size = np.abs(row[: len(self._size)], out=self._size)
        np.fmax(self._peak, size, out=self._peak)
        if not self._count:
            self._scale = float(np.fmax.reduce(np.abs(row), initial=1.0))
        if self._checks_divergence and not self.failure:
            self.failure = self._divergence(t, size[self._layout.span["e"]], row)
        self._last = t, row
        if self._count % self._stride == 0:
            self._keep(t, row)
        self._count += 1
        return self.failure is None

    def extend(self, times: Array, rows: Array) -> bool:
        """Do what ``add`` does for several rows, shape (len(times), layout.width), but quicker."""
        sizes = np.abs(rows[:, : len(self._size)])
        if self._csv or self._approaches or not (self._count and self._bounded(sizes, rows[-1:])):
            return all(map(self.add, times.tolist(), rows))
        while len(rows):
            skip = -self._count % self._stride  # rows before the next that is kept
            # Whole strides go together, up to the row that fills the trace.
            strides = min(len(rows) // self._stride, self._capacity - self._kept)
            if strides and skip == self._stride - 1:
                count = self._take_strides(times, rows, sizes, strides)
            else:
                count = self._take_to_next_kept(times, rows, sizes, skip)
            self._count += count
            times, rows, sizes = times[count:], rows[count:], sizes[count:]
        return self.failure is None

    def _take_strides(self, times: Array, rows: Array, sizes: Array, strides: int) -> int:
        """Keep the last row of each of so many strides. Return how many rows were taken."""
        first = self._kept
        count = strides * self._stride
        source = slice(self._stride - 1, count, self._stride)
        target = slice(first, first + strides)
        self._t[target] = times[source]
        self._rows[target] = rows[source]
        by_stride = sizes[:count].reshape(strides, self._stride, -1)
        np.fmax.reduce(by_stride, axis=1, out=self._peaks[target])
        np.fmax(self._peak, self._peaks[first], out=self._peaks[first])
        self._peak[:] = np.nan
        self._kept += strides
        self._last = None
        return count

    def _take_to_next_kept(self, times: Array, rows: Array, sizes: Array, skip: int) -> int:
        """Pass ``skip`` rows and keep the next, if there is one. Return how many were taken."""
        count = min(skip + 1, len(rows))
        np.fmax(self._peak, np.fmax.reduce(sizes[:count]), out=self._peak)
        self._last = float(times[count - 1]), rows[count - 1]
        if count > skip:
            self._keep(*self._last)
        return count

    def _bounded(self, sizes: Array, last: Array) -> bool:
        errors = sizes[:, self._layout.span["e"]]
        return not self._checks_divergence or bool(
            errors.max(initial=0.0) <= DIVERGED * self._scale
            and np.abs(last).max(initial=0.0) <= _OVERFLOW
        )

    def _divergence(self, t: float, errors: Array, row: Array) -> str | None:
        """Say what has diverged, if anything has.

        Errors are compared with the run's scale. The rest, whose units are free, must overflow.
        """
        largest = self._largest.reduce
        v_columns = self._layout.span["v"]
        if largest(errors, initial=0.0) <= DIVERGED * self._scale:
            if self._count % _FULL_CHECK or largest(np.abs(row), initial=0.0) <= _OVERFLOW:
                return None
            sizes = np.abs(row)
            bound = _OVERFLOW
        else:
            self._scale = float(np.fmax.reduce(np.abs(row[v_columns]), initial=self._scale))
            sizes = errors
            bound = DIVERGED * self._scale
        if np.abs(row[v_columns]).max(initial=0.0) > _OVERFLOW / DIVERGED:
            return f"the exosystem's state grew beyond all range at t = {t:g} s. Shorten the run."
        worst = largest(sizes)
        if worst <= bound:
            return None
        name = self._layout.owner(int(np.argmax(sizes) if np.isnan(worst) else np.nanargmax(sizes)))
        return f"agent {name!r} diverged at t = {t:g} s{self._advice(name, t)}."

    def _advice(self, name: str | None, t: float) -> str:
        scenario = self._layout.scenario
        agent = scenario.agents.get(name or "") if scenario else None
        if scenario and agent:
            excesses = (each.text for each in steady_excesses(scenario, agent, t) if each.lasting)
            if cause := beyond_recovery(scenario, agent) or next(excesses, None):
                return f": {cause}"
        advice = ". 'coopreg check' shows how much delay and uncertainty its loop tolerates"
        limited = agent and has_limits(agent)
        return f"{advice}. Its limits can also lose an unstable plant" if limited else advice

    def _keep(self, t: float, row: Array) -> None:
        kept = self._kept
        self._t[kept] = t
        self._rows[kept] = row
        self._peaks[kept] = self._peak
        self._peak[:] = np.nan
        self._kept = kept + 1
        self._last = None
        if kept == self._capacity:
            self._drop_every_second_row()

    def _drop_every_second_row(self) -> None:
        half = self._capacity // 2
        for i in range(1, half + 1):  # row by row, as a slice would need a copy of all
            self._t[i] = self._t[2 * i]
            self._rows[i] = self._rows[2 * i]
            np.fmax(self._peaks[2 * i - 1], self._peaks[2 * i], out=self._peaks[i])
        self._kept = half + 1
        self._stride *= 2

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
