"""How a newcomer to a running fleet finds v before anyone relies on it."""

from __future__ import annotations

import numpy as np

from coopreg_ros.control.samples import Flow
from coopreg_ros.model.base import NANOSECONDS, Array

WINDOW = NANOSECONDS
STARTING_TIME = (
    5 * NANOSECONDS
)  # A node that starts later than this after its senders is a newcomer.


class Joining:
    """Fits v to samples of ``F v``: at once if F shows all of v, else over ``WINDOW``."""

    def __init__(self, flow: Flow, F: Array) -> None:
        self._flow, self._F = flow, F
        self._instant = np.linalg.matrix_rank(F) == F.shape[1]
        self._samples: list[tuple[int, Array]] = []

    def add(self, stamp: int, value: Array) -> None:
        """Take a sample that holds at ``stamp``, in ns."""
        self._samples.append((stamp, value))

    def estimate(self, now: int) -> Array | None:
        """Return v at ``now``, or None while the samples do not suffice."""
        samples = self._samples
        if not samples:
            return None
        enough = len(samples) > self._F.shape[1] and samples[-1][0] - samples[0][0] >= WINDOW
        if not (self._instant or enough):
            return None
        samples = samples[:: 1 + len(samples) // 128]
        rows = np.vstack([self._F @ self._flow.over(stamp - now) for stamp, _ in samples])
        values = np.concatenate([value for _, value in samples])
        U, singular, Vt = np.linalg.svd(rows, full_matrices=False)
        seen = U.T @ values
        # Directions that show less than the scatter of the samples are left near zero.
        scatter = np.sqrt(np.mean((values - U @ seen) ** 2)) / (np.abs(values).max() or 1.0)
        return Vt.T @ (seen * singular / (singular**2 + scatter**2 + 1e-20))
