"""Theorem 4: ``xi' = S xi + c J r``, ``c' = tau r' r``, where only ``mu = F xi`` is heard."""

from __future__ import annotations

from typing import Any

import numpy as np

from coopreg_ros.control.batch_math import inner
from coopreg_ros.control.laws.observer_base import TINY, ObserverBase
from coopreg_ros.control.stamped_samples import Heard
from coopreg_ros.design.coupling_limit import AGES, delay_ceiling
from coopreg_ros.model.base import NANOSECONDS, Array


class OutputObserver(ObserverBase):
    """Solves the coupling exactly along each eigenvector of the symmetric matrix F J.

    Links are two-way, so both ends close the gap at once, and each takes at most half of it.
    A late mu is compared with the agent's own estimate at its stamp, and the gain is capped
    according to the samples' ages.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        speeds, axes = np.linalg.eigh(-self.F @ self.K)
        self._axes = np.maximum(speeds, 0.0), axes.T, self.K @ axes
        self._ceilings = delay_ceiling(self.S, self.F, self.K)

    def step(self, heard: Heard) -> None:
        speeds, to_axes, J = self._axes
        c, ceiling = self.gain, None
        if heard.age is None:
            r = to_axes.dot(self._residual(self.xi, heard))
        else:
            by_link = to_axes.dot(self.flow.residuals(self.F, self.xi, heard))
            r = heard.total(by_link)
            waited = heard.total(heard.age[None] / NANOSECONDS)[0]
            most = np.interp(waited / (heard.degree + TINY), AGES, self._ceilings)
            ceiling = most / (speeds[-1] * waited + TINY)
            c = np.minimum(c, ceiling)
        a = np.multiply.outer(speeds, c * heard.degree * (2 * self.h)) + TINY
        moved = -np.expm1(-a)
        mean = moved / a  # of the decaying residual over the period, relative to its start
        if heard.age is None:
            correction = J.dot(mean * (c * self.h) * r)
        else:
            at_stamp = J.dot(heard.each(mean * (c * self.h)) * by_link)
            correction = heard.total(self.flow.carry(at_stamp, heard.age))
        self.xi = self.advance.dot(self.xi + correction)
        growth = inner(r * mean * (1 - moved / 2), r) * self.h * self.adaptation(r, heard.degree)
        if ceiling is not None:
            growth = np.minimum(growth, ceiling - c)
        self.gain = self.gain + growth

    def derivative(self, xi: Array, gain: Array, heard: Heard) -> tuple[Array, Array]:
        r = self._residual(xi, heard)
        growth = inner(r, r) * self.adaptation(r, heard.degree)
        return self.S.dot(xi) + gain * self.K.dot(r), growth

    def _residual(self, xi: Array, heard: Heard) -> Array:
        return heard.gaps(self.F.dot(xi), heard.values)
