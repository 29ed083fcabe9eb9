"""A slow leader's last samples, and over how many of them to fit a model of its motion.

The fit that explains most samples within their noise wins. So a steady leader is averaged over a
long window, and one that has just changed its course over a short one.
"""

from __future__ import annotations

import statistics
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.safety.leader_cadence import SHORTEST_GAP, Cadence

WINDOWS = (2, 3, 4, 6, 8, 11, 15)  # samples
NOISE_MEMORY = 40  # short windows, whose scatter shows the noise
_KEPT_SAMPLES = 1000  # of which bursts may hold most
_SAME_STAMP = 1e-4  # s: stamps that are closer count as one, since filters divide by their distance
_MANOEUVRE = 10.0  # times the median: a larger variance about a fit is not noise, and is clipped
# Noise alone adds 1 to a fit's cost for each degree of freedom. Taking off more than that keeps a
# long window even while the noise is underestimated.
_REWARD = 3.0


class Sample(NamedTuple):
    """What the leader's sensor gave."""

    stamp: float  # s
    values: Array


class SampleHistory:
    """The ``samples`` in the order of their stamps, and the ``cadence`` of their arrivals."""

    def __init__(self) -> None:
        self.samples: deque[Sample] = deque(maxlen=_KEPT_SAMPLES)
        self.cadence = Cadence()

    def add(self, stamp: float, values: Array, arrival: float) -> bool:
        """Take a sample, and return whether its stamp is new. Times are in s."""
        values = np.array(values, dtype=float)
        if not self.samples or stamp - self.samples[-1].stamp >= _SAME_STAMP:
            self.samples.append(Sample(stamp, values))
            self.cadence.take(arrival)
            return True
        last = self.samples[-1].stamp
        if stamp >= last and arrival - self.cadence.heard_at < SHORTEST_GAP:
            self.samples[-1] = Sample(last, values)  # A burst without stamps may share one.
        return False

    def spaced(self) -> tuple[Array, Array]:
        """Return the stamps and the values, a row each, of the newest samples that lie well apart.

        Of a burst without stamps, that leaves the last: the only one whose time is right.
        """
        spacing = max(SHORTEST_GAP, (self.cadence.interval or 0.0) / 3)
        chosen = [self.samples[-1]]
        for sample in reversed(self.samples):
            if chosen[-1].stamp - sample.stamp >= spacing:
                chosen.append(sample)
                if len(chosen) == WINDOWS[-1]:
                    break
        stamps, values = zip(*reversed(chosen), strict=True)
        return np.array(stamps), np.array(values)


def noise_variance(variances: Collection[float]) -> float:
    """Estimate it from those about short fits."""
    most = _MANOEUVRE * statistics.median(variances)
    return statistics.fmean(min(variance, most) for variance in variances)


def fit_cost(residual: float, freedom: int, variance: float) -> float:
    """Return what ranks fits, from the sum of squared residuals and the degrees of freedom."""
    return residual / variance - _REWARD * freedom
