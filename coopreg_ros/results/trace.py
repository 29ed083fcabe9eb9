"""A run's signals over time, and the metrics that sum them up."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.results.layout import Layout

BAND = 0.02
FLOOR = 1e-6
TAIL = 0.1


class Metrics(NamedTuple):
    """One agent's figures, each over all its channels. NaN marks what was never heard.

    ``settling_time`` is when |e| last left a band of 2% of its peak or of the reference's,
    whichever is smaller; it is None if that was in the last tenth of the run.
    ``steady_error`` is the largest |e| in that tenth.
    """

    settling_time: float | None
    steady_error: float
    final_error: float
    peak_input: float
    final_gain: float


class Trace:
    """The result of a run.

    ``t`` is the time and ``v`` the exosystem's state. ``x``, ``u``, ``y``, ``e`` and ``xi`` map
    each agent's name to an array with a row a sample, and ``gain`` to a flat one.
    """

    def __init__(
        self, title: str, layout: Layout, t: Array, rows: Array, peaks: Array, failure: str | None
    ) -> None:
        self.title, self.layout, self.failure, self._peaks = title, layout, failure, peaks
        self.t, self.v = t, rows[:, layout.span["v"]]
        self.x, self.u, self.y, self.e, self.xi = (
            {name: rows[:, layout.columns[key][name]] for name in layout.shapes}
            for key in ("x", "u", "y", "e", "xi")
        )
        self.gain = {name: rows[:, layout.columns["gain"][name].start] for name in layout.shapes}

    def error_envelope(self, name: str) -> Array:
        """Return, for each row, the agent's largest |e| since the row before."""
        return np.fmax.reduce(self._peaks[:, self.layout.columns["e"][name]], axis=1)

    @cached_property
    def metrics(self) -> dict[str, Metrics]:
        """Each agent's metrics."""
        return {name: self._metrics(name) for name in self.e} if len(self.t) else {}

    @property
    def unsettled(self) -> list[str]:
        """The agents whose error has not settled."""
        return [name for name, each in self.metrics.items() if each.settling_time is None]

    def _metrics(self, name: str) -> Metrics:
        t, error = self.t, self.error_envelope(name)
        with np.errstate(invalid="ignore"):
            reference = _peak(self.y[name] - self.e[name])
        band = max(FLOOR, BAND * np.fmin(_peak(error), reference if reference > FLOOR else np.nan))
        tail = t >= (1 - TAIL) * t[-1]
        outside = np.flatnonzero(error > band)
        heard = not np.isnan(error[-1])
        settled = heard and not (len(outside) and tail[outside[-1]])
        gains = self.gain[name][~np.isnan(self.gain[name])]
        return Metrics(
            settling_time=(float(t[outside[-1] + 1]) if len(outside) else 0.0) if settled else None,
            steady_error=_peak(error[tail]),
            final_error=_peak(self.e[name][-1]),
            peak_input=_peak(self._peaks[:, self.layout.columns["u"][name]]),
            final_gain=float(gains[-1]) if len(gains) else np.nan,
        )


def _peak(values: Array) -> float:
    return float(np.fmax.reduce(np.abs(values), axis=None))
