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
        # In place where it can be: on a large batch, temporaries cost as much as the arithmetic.
        zeta, speed, growth = self._terms(self.xi, self.gain, heard)
        degree = heard.degree + TINY
        speed *= degree
        lost = np.expm1(speed * -self.h)  # exp(-a) - 1, with a = degree d rho h
        zeta *= lost / degree
        zeta += self.xi
        self.xi = self.advance.dot(zeta)
        # d' decays with zeta squared, so it adds up to d' h (1 - exp(-2 a)) / (2 a).
        growth *= lost / speed
        lost *= -0.5
        growth *= lost - 1
        self.gain = self.gain + growth

    def derivative(self, xi: Array, gain: Array, heard: Heard) -> tuple[Array, Array]:
        zeta, speed, growth = self._terms(xi, gain, heard)
        return self.S.dot(xi) - speed * zeta, growth

    def _terms(self, xi: Array, d: Array, heard: Heard) -> tuple[Array, Array, Array]:
        """Return zeta, d rho and d'."""
        zeta = heard.degree * xi
        zeta -= heard.total(self.flow.carry(heard.values, heard.age))
        weighted = self.K.dot(zeta)
        root, growth = inner(zeta, weighted), inner(weighted, weighted)
        root += 1
        growth *= self.adaptation(zeta, heard.degree)
        speed = root * root
        speed *= root
        speed *= d
        return zeta, speed, growth
