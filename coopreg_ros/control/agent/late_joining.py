"""How a newcomer to a running fleet finds v before anyone relies on it."""

from __future__ import annotations

import numpy as np

from coopreg_ros.control.stamped_samples import Flow
from coopreg_ros.design.eigenmodes import seen_part
from coopreg_ros.model.base import NANOSECONDS, Array, remembered

STARTING_TIME = 5 * NANOSECONDS  # A node that starts later after its senders is a newcomer.
_WINDOW, _WINDOW_PERIODS = NANOSECONDS, 1000  # whichever is shorter


class Joining:
    """Fits v to samples of ``F v``.

    That takes one sample if F shows all that can be known of v, a few if they are exact, and a
    window if they are noisy.
    """

    def __init__(self, flow: Flow, F: Array, period: int) -> None:
        self._flow, self._F, self._window = flow, F, min(_WINDOW, _WINDOW_PERIODS * period)
        self._rank, self._inverse = _beacon_channel(flow.S, F)
        self._least = self._next_try = max(self._rank + 1, 2 * -(-self._rank // len(F)) + 4)
        self._samples: list[tuple[int, Array]] = []

    def add(self, stamp: int, value: Array) -> None:
        """Take a sample that holds at ``stamp``, in ns."""
        self._samples.append((stamp, value))

    def estimate(self, now: int) -> Array | None:
        """Return v at ``now``, or None while the samples do not suffice."""
        samples, over = self._samples, self._flow.over
        if samples and self._inverse is not None:
            each = [over(now - stamp).dot(self._inverse.dot(value)) for stamp, value in samples]
            return sum(each[1:], each[0]) / len(each)
        if len(samples) < self._least:
            return None
        waited = samples[-1][0] - samples[0][0] >= self._window
        if not waited and len(samples) < self._next_try:
            return None
        self._next_try = 2 * len(samples)
        samples = samples[:: 1 + len(samples) // 128]
        rows = np.vstack([self._F @ over(stamp - now) for stamp, _ in samples])
        values = np.concatenate([value for _, value in samples])
        U, singular, Vt = np.linalg.svd(rows, full_matrices=False)
        U, singular, Vt = U[:, : self._rank], singular[: self._rank], Vt[: self._rank]
        seen = U.T @ values
        scatter = np.sqrt(np.mean((values - U @ seen) ** 2)) / (np.abs(values).max() or 1.0)
        if scatter < 1e-12 and singular[-1] > 1e-5 * singular[0]:
            return Vt.T @ (seen / singular)
        # Directions that show less than the scatter of the samples are left near zero.
        return Vt.T @ (seen * singular / (singular**2 + scatter**2 + 1e-20)) if waited else None


@remembered
def _beacon_channel(S: Array, F: Array) -> tuple[int, Array | None]:
    """Return how many directions of v show over time, and F's inverse if they all do at once."""
    rank = seen_part(S, F).shape[1]
    return rank, np.linalg.pinv(F) if np.linalg.matrix_rank(F) >= rank else None
