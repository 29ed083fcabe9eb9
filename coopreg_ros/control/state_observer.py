"""Theorem 1: ``xi' = S xi - d rho zeta``, ``d' = zeta' Gamma zeta``."""

from __future__ import annotations

import numpy as np

from coopreg_ros.control.batch import inner
from coopreg_ros.control.observer import TINY, Observer
from coopreg_ros.control.samples import Heard
from coopreg_ros.model.base import Array


class StateObserver(Observer):
    """Solves the consensus term exactly over a period, with d and rho frozen.

    The new estimate is a convex mix of the agent's own and its neighbors', so no gain and no
    delay can make it overshoot.
    """

    hears_state = True

    def step(self, heard: Heard) -> None:
        zeta, speed, growth = self._terms(self.xi, self.gain, heard)
        a = speed * (heard.degree * self.h) + TINY
        moved = -np.expm1(-a)
        self.xi = self.advance.dot(self.xi - zeta * (moved / (heard.degree + TINY)))
        # The integral of exp(-2 a t / h) over the period; 1 - exp(-2a) = moved (2 - moved).
        self.gain = self.gain + growth * (moved / a) * (2 - moved) * (self.h / 2)

    def derivative(self, xi: Array, gain: Array, heard: Heard) -> tuple[Array, Array]:
        zeta, speed, growth = self._terms(xi, gain, heard)
        return self.S.dot(xi) - speed * zeta, growth

    def _terms(self, xi: Array, d: Array, heard: Heard) -> tuple[Array, Array, Array]:
        """Return zeta, d rho and d'."""
        zeta = heard.degree * xi - heard.total(self.flow.carry(heard.values, heard.age))
        weighted = self.K.dot(zeta)
        root = 1 + inner(zeta, weighted)
        growth = inner(weighted, weighted) * self.adaptation(zeta, heard.degree)
        return zeta, d * root * root * root, growth
