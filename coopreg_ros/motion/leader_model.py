"""Fills the gaps between a slow leader's samples of ``F v``, by the user's own model v' = S v.

An observer's gains suit a sample each period. Given one a second, it would pass on all their noise,
take many seconds to join, and count its link as lost in between.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from coopreg_ros.control.link_samples import Flow
from coopreg_ros.design.eigenmodes import seen_part
from coopreg_ros.model.common_types import NANOSECONDS, Array
from coopreg_ros.model.linear_systems import Exosystem
from coopreg_ros.motion.leader_samples import (
    NOISE_MEMORY,
    WINDOWS,
    SampleHistory,
    fit_cost,
    noise_variance,
)

_WELL_CONDITIONED = 1e-4  # least ratio of the singular values, for samples that determine v
_LEAST_VARIANCE = 1e-18  # keeps exact samples from dividing by zero


class _Fit(NamedTuple):
    v: Array  # (q,), at the last stamp
    residual: float  # the sum of squares
    freedom: int  # the number of values, less that of unknowns


class LeaderModel:
    """Fits v to the last samples by least squares. Times are in s."""

    def __init__(self, exosystem: Exosystem) -> None:
        self._flow = Flow(exosystem.S)
        self._F = exosystem.F
        self._rank = seen_part(exosystem.S, exosystem.F).shape[1]
        # Where one sample shows all of v, a longer window would only lag behind a moved goal.
        self._windows = (1,) if np.linalg.matrix_rank(self._F) >= self._rank else WINDOWS
        self.forget()

    def forget(self) -> None:
        """Drop every sample, as when the clock has jumped."""
        self._history = SampleHistory()
        self._variances: deque[float] = deque(maxlen=NOISE_MEMORY)
        self._fresh = False  # The fit lacks a sample.
        self._v: Array | None = None

    @property
    def filling(self) -> bool:
        """Whether its predictions stand in for the samples."""
        return self._history.cadence.interval is not None and self._v is not None

    def take(self, stamp: float, values: Array, arrival: float) -> None:
        """Take the ``F v``, (l,), that held at a stamp."""
        self._fresh |= self._history.add(stamp, values, arrival)

    def at(self, time: float) -> Array | None:
        """Return ``F v``, unless the leader is fast or silent, or v is not yet determined."""
        cadence = self._history.cadence
        if cadence.interval is None:
            self._v = None
        elif self._fresh:
            self._v = self._best_fit(*self._history.spaced())
            self._fresh = False
        if self._v is None or time > cadence.silent_at:
            return None
        return self._output_after(time - self._history.samples[-1].stamp) @ self._v

    def _output_after(self, seconds: float) -> Array:
        """Return ``F exp(S t)``, (l, q)."""
        return self._F @ self._flow.over(round(seconds * NANOSECONDS))

    def _best_fit(self, stamps: Array, values: Array) -> Array | None:
        rows = [self._output_after(stamp - stamps[-1]) for stamp in stamps]
        counts = sorted({min(count, len(stamps)) for count in self._windows})
        fits = [
            fit for n in counts if (fit := self._fit(np.vstack(rows[-n:]), values[-n:].ravel()))
        ]
        if short := next((fit for fit in fits if fit.freedom), None):
            self._variances.append(short.residual / short.freedom)
        if not fits:
            return None
        variance = max(noise_variance(self._variances or [0.0]), _LEAST_VARIANCE)
        return min(fits, key=lambda fit: fit_cost(fit.residual, fit.freedom, variance)).v

    def _fit(self, rows: Array, values: Array) -> _Fit | None:
        """Solve ``rows v = values``, if they determine all that can be seen of v."""
        if not np.isfinite(rows).all():  # A mode that decays fast overflows backwards in time.
            return None
        v, _, rank, _ = np.linalg.lstsq(rows, values, rcond=_WELL_CONDITIONED)
        if rank < self._rank:
            return None
        return _Fit(v, float(np.sum((rows @ v - values) ** 2)), len(values) - int(rank))
