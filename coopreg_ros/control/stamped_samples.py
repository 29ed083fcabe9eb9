"""Stamped samples, and how the exosystem's model carries them through time."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm

from coopreg_ros.control.batch_math import apply
from coopreg_ros.model.base import NANOSECONDS, Array
from coopreg_ros.model.plugin_interface import Sample

MIN_PERIODS = 5  # No timeout is shorter than this many periods.
OLDEST = 30 * NANOSECONDS  # An older sample comes from another clock, not from a slow link.


def timeout_of(seconds: float, period: int) -> int:
    """Return a timeout in ns that a healthy sender at this period never trips."""
    return max(round(seconds * NANOSECONDS), MIN_PERIODS * period)


def worth_hearing(news: Any, moved: Any, best: Any, best_moved: Any) -> Any:
    """Return whether to follow a link, or each of several.

    ``news`` is the stamp of the newest y_v behind its estimate, and ``best`` that of the
    listener's. Older news is mixed in only at a sample where both have ``moved`` on. So a sender
    that is dead or cut off neither holds the listener back nor overwrites what it knows.
    """
    return (news >= best) | (moved & best_moved)


class Heard(NamedTuple):
    """The newest sample of each live link.

    ``values`` has a column a link. ``total`` sums such columns into their listeners by weight,
    ``each`` copies the listeners' columns out to the links, and ``degree`` is the sum of each
    listener's weights. ``age`` is each sample's age in ns, or None if all are current. ``samples``
    gives the same as plug-ins take it: each listener's first link, then its second, and so on.
    Where the listeners' own values are among ``values``, the graph's ``laplacian`` may be known.
    """

    values: Array
    degree: Array | float
    total: Callable[[Array], Array]
    each: Callable[[Array], Array]
    age: Array | None = None
    samples: Callable[[], list[Sample]] = list
    laplacian: Callable[[Array], Array] | None = None

    def gaps(self, own: Array, values: Array) -> Array:
        """Return each listener's weighted sum of its own value minus those of its links."""
        if self.laplacian:
            return self.laplacian(values)
        return self.degree * own - self.total(values)


class Flow:
    """``exp(S age)``, with the age in ns."""

    def __init__(self, S: Array) -> None:
        self.S = S
        self.over = lru_cache(maxsize=2048)(self._over)

    def _over(self, age: int) -> Array:
        return expm(self.S * (age / NANOSECONDS))

    def carry(self, values: Array, age: Array | None) -> Array:
        """Move each column forward by its own age, or back if that is negative."""
        if age is None:
            return values
        if len(age) < 32:
            matrices = np.array([self.over(each) for each in age.tolist()])
        else:
            distinct, index = np.unique(age, return_inverse=True)
            matrices = np.array([self.over(each) for each in distinct.tolist()])[index]
        return apply(matrices.transpose(1, 2, 0), values)

    def residuals(self, F: Array, xi: Array, heard: Heard) -> Array:
        """Return ``F xi - sample`` for each link, with xi carried back to the sample's stamp."""
        assert heard.age is not None
        return F.dot(self.carry(heard.each(xi), -heard.age)) - heard.values
