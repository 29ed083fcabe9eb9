"""A run's signals over time, and the metrics that sum them up."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.results.closest_approach import Approach
from coopreg_ros.results.row_layout import Layout

BAND = 0.02
TAIL = 0.1
_ROBOT = 0.25  # m


class _Fields(NamedTuple):
    settling_time: float | None
    steady_error: float
    final_error: float
    peak_input: float
    final_gain: float


class Metrics(_Fields):
    """One agent's figures, each over all its channels. NaN marks what was never heard.

    ``settling_time`` is when |e| last left its ``settling_band``. It is None if that was in the
    last tenth of the run, unless the error ``never_strayed``. ``steady_error`` is the largest |e|
    in that tenth. ``peak_error`` is no item of the tuple, which programs unpack as five.
    """

    peak_error = np.nan

    def _asdict(self) -> dict[str, Any]:
        return {**super()._asdict(), "peak_error": self.peak_error}

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, peak_error={self.peak_error!r})"


def settling_band(error: float, reference: float) -> float:
    """Return 2% of the error's peak or of the reference's, whichever is smaller.

    It is never so narrow that it asks for more than 1e-6, in a run of size 1 or more, or for
    more than rounding allows.
    """
    size = np.fmax(error, reference)
    floor = max(1e-6 * min(1.0, size), 1e-11 * size)
    return float(max(floor, BAND * np.fmin(error, reference if reference > floor else np.nan)))


def never_strayed(error: float, reference: Array, mobile: bool) -> bool:
    """Return whether a peak error is small beside the reference's swings, or a robot's size.

    Such an error has no transient to settle from. ``reference`` has a row a sample.
    """
    rise = reference - np.fmin.accumulate(reference)
    fall = np.fmax.accumulate(reference) - reference
    swing = _peak(np.fmin(np.fmax.reduce(rise), np.fmax.reduce(fall))) / 2
    return bool(error <= BAND * np.fmax(swing, _ROBOT * mobile))


class Trace:
    """The result of a run.

    ``t`` is the time and ``v`` the exosystem's state. ``x``, ``u``, ``y``, ``e`` and ``xi`` map
    each agent's name to an array with a row a sample, and ``gain`` to a flat one. ``body`` has
    the ``body`` topic of each robot that has a radius, and ``closest`` their closest
    approach to other ``robots`` and to the ``world``.
    """

    def __init__(
        self, title: str, layout: Layout, t: Array, rows: Array, peaks: Array, failure: str | None
    ) -> None:
        self.title, self.layout, self.failure, self._peaks = title, layout, failure, peaks
        self.causes: list[str] = []  # what the nodes or the robots reported
        self.t, self.v = t, rows[:, layout.span["v"]]
        self.x, self.u, self.y, self.e, self.xi = (
            {name: rows[:, layout.columns[key][name]] for name in layout.shapes}
            for key in ("x", "u", "y", "e", "xi")
        )
        self.gain = {name: rows[:, layout.columns["gain"][name].start] for name in layout.shapes}
        self.body = {name: rows[:, span] for name, span in layout.columns["body"].items()}
        self.closest: dict[str, Approach] = {}

    def error_envelope(self, name: str) -> Array:
        """Return, for each row, the agent's largest |e| since the row before."""
        return np.fmax.reduce(self._peaks[:, self.layout.columns["e"][name]], axis=1)

    def estimate_error(self, name: str) -> Array:
        """Return the agent's ``xi - v``, in the directions of v that observers can see."""
        miss, seen = self.xi[name] - self.v, self.layout.seen
        return miss if seen is None else miss @ seen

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
            reference = self.y[name] - self.e[name]
        band = settling_band(_peak(error), _peak(reference))
        tail = t >= (1 - TAIL) * t[-1]
        outside = np.flatnonzero(error > band)
        if tail[outside].any() and never_strayed(
            _peak(error), reference, self.layout.shapes[name].mobile
        ):
            outside = outside[:0]
        heard = not np.isnan(error[-1])
        settled = heard and not (len(outside) and tail[outside[-1]])
        gains = self.gain[name][~np.isnan(self.gain[name])]
        metrics = Metrics(
            settling_time=(float(t[outside[-1] + 1]) if len(outside) else 0.0) if settled else None,
            steady_error=_peak(error[tail]),
            final_error=_peak(self.e[name][-1]),
            peak_input=_peak(self._peaks[:, self.layout.columns["u"][name]]),
            final_gain=float(gains[-1]) if len(gains) else np.nan,
        )
        metrics.peak_error = _peak(error)
        return metrics


def _peak(values: Array) -> float:
    return float(np.fmax.reduce(np.abs(values), axis=None))
