"""Stamped samples, and how the exosystem's model propagates them in time."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm

from coopreg_ros.control.batch_math import apply
from coopreg_ros.model.common_types import NANOSECONDS, Array
from coopreg_ros.model.plugin_interface import Sample

MIN_PERIODS = 5  # No timeout is shorter than this many periods.
OLDEST = 30 * NANOSECONDS  # An older sample comes from another clock, not from a slow link.
_MANY_LINKS = 32  # From this many on, each distinct age is looked up only once.


def timeout_of(seconds: float, period: int) -> int:
    """Return a timeout in ns that a healthy sender at this period (in ns) never trips."""
    return max(round(seconds * NANOSECONDS), MIN_PERIODS * period)


def worth_hearing(source_stamp: Any, moved: Any, best: Any, best_moved: Any) -> Any:
    """Return whether to use a link at this sample. Arrays give an answer for each of many links.

    An estimate's source stamp is that of the newest y_v behind it. A link with an older one than
    its listener's is used only while both advance. So a sender that is dead or cut off neither
    holds the listener back nor overwrites what it knows.

    Args:
        source_stamp: The link's source stamp.
        moved: Whether that advanced at this sample.
        best: The listener's source stamp.
        best_moved: Whether that advanced at this sample.
    """
    return (source_stamp >= best) | (moved & best_moved)


class Heard(NamedTuple):
    """The newest sample of each live link into one agent, or into a batch of listeners.

    Attributes:
        values: The samples, (width, links). Over a batch's perfect links, a column a sender.
        degree: Each listener's weighted in-degree, ``k = sum_j a_ij``.
        total: Sums such columns into their listeners, by weight: ``sum_j a_ij column_j``.
        each: Copies each listener's column out to its links.
        age: Each sample's age in ns, (links,), or None if all are current.
        samples: Returns the same as plug-ins take it: each listener's first link, then its
            second, and so on.
        laplacian: Multiplies ``values`` by the graph's Laplacian. It may be given where the
            listeners' own values are among them.
    """

    values: Array
    degree: Array | float
    total: Callable[[Array], Array]
    each: Callable[[Array], Array]
    age: Array | None = None
    samples: Callable[[], list[Sample]] = list
    laplacian: Callable[[Array], Array] | None = None

    def disagreement(self, own: Array, values: Array) -> Array:
        """Return each listener's consensus error, ``sum_j a_ij (own - values_j)``."""
        if self.laplacian:
            return self.laplacian(values)
        return self.degree * own - self.total(values)


class Flow:
    """The exosystem's state transition: ``over(age)`` is ``exp(S age)``, for an age in ns."""

    def __init__(self, S: Array) -> None:
        self.S = S
        self.over = lru_cache(maxsize=2048)(self._over)

    def _over(self, age: int) -> Array:
        return expm(self.S * (age / NANOSECONDS))

    def carry(self, values: Array, age: Array | None) -> Array:
        """Propagate each column of (q, links) by its own age in ns, backwards if it is negative."""
        if age is None:
            return values
        if len(age) < _MANY_LINKS:
            matrices = np.array([self.over(each) for each in age.tolist()])
        else:
            distinct, index = np.unique(age, return_inverse=True)
            matrices = np.array([self.over(each) for each in distinct.tolist()])[index]
        return apply(matrices.transpose(1, 2, 0), values)

    def residuals(self, F: Array, xi: Array, heard: Heard) -> Array:
        """Return ``F xi - sample``, (l, links), with xi propagated back to each sample's stamp."""
        assert heard.age is not None
        xi_at_stamp = self.carry(heard.each(xi), -heard.age)
        return F.dot(xi_at_stamp) - heard.values
