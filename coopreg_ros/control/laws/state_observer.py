"""Theorem 1: ``xi' = S xi - d rho zeta``, ``d' = zeta' Gamma zeta``."""

from __future__ import annotations

from typing import Any

import numpy as np

from coopreg_ros.control.batch_math import inner
from coopreg_ros.control.laws.observer_base import TINY, ObserverBase
from coopreg_ros.control.stamped_samples import Heard
from coopreg_ros.model.base import Array


class StateObserver(ObserverBase):
    """Solves the consensus term exactly over a period, with d and rho frozen.

    The new estimate is a convex mix of the agent's own and its neighbors', so no gain and no
    delay can make it overshoot.
    """

    hears_state = True

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        # NumPy would convert a float at each use on a batch, which doubles a small one's time.
        constant: Any = np.array if self.xi.ndim > 1 else float
        self._one, self._tiny, self._back, self._minus_half = map(
            constant, (1.0, TINY, -self.h, -0.5)
        )

    def step(self, heard: Heard) -> None:
        # In place where it can be: on a large batch, temporaries cost as much as the arithmetic.
        zeta, speed, growth = self._terms(self.xi, self.gain, heard)
        degree = heard.degree + self._tiny
        speed *= degree
        lost = np.expm1(speed * self._back)  # exp(-a) - 1, with a = degree d rho h
        zeta *= lost / degree
        zeta += self.xi
        self.xi = self.advance.dot(zeta)
        # d' decays with zeta squared, so it adds up to d' h (1 - exp(-2 a)) / (2 a).
        growth *= lost / speed
        lost *= self._minus_half
        growth *= lost - self._one
        self.gain = self.gain + growth

    def derivative(self, xi: Array, gain: Array, heard: Heard) -> tuple[Array, Array]:
        zeta, speed, growth = self._terms(xi, gain, heard)
        return self.S.dot(xi) - speed * zeta, growth

    def _terms(self, xi: Array, d: Array, heard: Heard) -> tuple[Array, Array, Array]:
        """Return zeta, d rho and d'."""
        zeta = heard.gaps(xi, self.flow.carry(heard.values, heard.age))
        weighted = self.K.dot(zeta)
        root, growth = inner(zeta, weighted), inner(weighted, weighted)
        root += self._one
        growth *= self.adaptation(zeta, heard.degree)
        speed = root * root
        speed *= root
        speed *= d
        return zeta, speed, growth
