"""How a newcomer to a running fleet finds v before anyone relies on it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from coopreg_ros.control.link_samples import Flow
from coopreg_ros.design.eigenmodes import seen_part
from coopreg_ros.model.common_types import NANOSECONDS, Array, remembered

STARTING_TIME = 5 * NANOSECONDS  # A node that starts later after its senders is a newcomer.
# Noisy samples are gathered for the shorter of these two. Both are tuned.
_WINDOW = NANOSECONDS
_WINDOW_PERIODS = 1000
_SPARE_SAMPLES = 4  # beyond twice as many as v needs, so that noise shows in the residual; tuned
_MOST_FITTED = 128  # samples; more are thinned out, to bound the cost of a fit
_EXACT = 1e-12  # A smaller relative residual is rounding, and not noise.
_WELL_CONDITIONED = 1e-5  # least ratio of the singular values for a fit with no damping; tuned
_LEAST_DAMPING = 1e-20  # keeps a singular value of zero from dividing by zero


class StampedValue(NamedTuple):
    """A sample of ``F v``."""

    stamp: int  # ns
    value: Array  # (rows of F,)


class Joining:
    """Fits v to samples of ``F v``, for a node or for one agent of a batch.

    That takes one sample if F shows all that can be known of v, a few if they are exact, and a
    window if they are noisy.
    """

    def __init__(self, flow: Flow, F: Array, period: int) -> None:
        self._flow = flow
        self._F = F
        self._window = min(_WINDOW, _WINDOW_PERIODS * period)
        self._rank, self._inverse = _observability(flow.S, F)
        needed = math.ceil(self._rank / len(F))
        self._fewest = max(self._rank + 1, 2 * needed + _SPARE_SAMPLES)
        self._next_try = self._fewest  # the number of samples at which to fit again
        self._samples: list[StampedValue] = []

    def fit(self, arrivals: Iterable[StampedValue], now: int) -> Array | None:
        """Add new samples. Return v at ``now`` in ns, with shape (q,), once they suffice."""
        samples = self._samples
        samples.extend(arrivals)
        if samples and self._inverse is not None:
            return self._mean(self._inverse, now)
        if len(samples) < self._fewest:
            return None
        window_full = samples[-1].stamp - samples[0].stamp >= self._window
        if not window_full and len(samples) < self._next_try:
            return None
        self._next_try = 2 * len(samples)
        return self._least_squares(now, accept_noise=window_full)

    def _mean(self, inverse: Array, now: int) -> Array:
        """Return the mean of the v that each sample gives by itself."""
        first, *others = (
            self._flow.over(now - stamp).dot(inverse.dot(value)) for stamp, value in self._samples
        )
        return sum(others, first) / len(self._samples)

    def _least_squares(self, now: int, accept_noise: bool) -> Array | None:
        """Solve ``F exp(S (stamp - now)) v = value`` over the samples."""
        samples = self._samples[:: 1 + len(self._samples) // _MOST_FITTED]
        rows = np.vstack([self._F @ self._flow.over(each.stamp - now) for each in samples])
        values = np.concatenate([each.value for each in samples])
        U, singular, Vt = np.linalg.svd(rows, full_matrices=False)
        U, singular, Vt = U[:, : self._rank], singular[: self._rank], Vt[: self._rank]
        projected = U.T @ values
        residual = np.sqrt(np.mean((values - U @ projected) ** 2)) / (np.abs(values).max() or 1.0)
        if residual < _EXACT and singular[-1] > _WELL_CONDITIONED * singular[0]:
            return Vt.T @ (projected / singular)
        if not accept_noise:
            return None
        # Tikhonov damping leaves the directions that show less than the noise near zero.
        return Vt.T @ (projected * singular / (singular**2 + residual**2 + _LEAST_DAMPING))


@remembered
def _observability(S: Array, F: Array) -> tuple[int, Array | None]:
    """Return how many directions of v show over time, and F's inverse if they all do at once."""
    rank = seen_part(S, F).shape[1]
    return rank, np.linalg.pinv(F) if np.linalg.matrix_rank(F) >= rank else None
