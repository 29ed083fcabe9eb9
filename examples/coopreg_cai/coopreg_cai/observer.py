"""The adaptive distributed observer of Cai, Lewis, Hu and Huang (Automatica, 2017).

Only informed agents know S. The others learn it from their neighbors, along with v:

    S_i' = mu1 sum a_ij (S_j - S_i),    xi_i' = S_i xi_i + mu2 sum a_ij (xi_j - xi_i)
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

import coopreg_ros


class LearningObserver(coopreg_ros.Observer):
    """Each sum is solved exactly over a period, so that no gain makes it overshoot."""

    needs_S = False

    def __init__(self, agent: Any, mu1: float = 5.0, mu2: float = 5.0) -> None:
        self.h, self.q, self.mu1, self.mu2 = agent.h, len(agent.xi0), mu1, mu2
        self.S = agent.S if agent.informed else np.zeros((self.q, self.q))

    @property
    def message(self) -> NDArray[Any]:
        """The estimate of v, and then that of S."""
        return np.append(self.xi, self.S)

    def step(self, heard: list[Any]) -> None:
        if heard:
            weights, q = [sample.weight for sample in heard], self.q
            models = [sample.values[q:].reshape(q, q) for sample in heard]
            # A late estimate is carried to the present by its sender's own model.
            estimates = [
                expm(S * sample.age) @ sample.values[:q] if sample.age else sample.values[:q]
                for S, sample in zip(models, heard, strict=True)
            ]
            for_S, for_xi = -np.expm1(-sum(weights) * self.h * np.array([self.mu1, self.mu2]))
            self.S = self.S + for_S * (np.average(models, 0, weights) - self.S)
            self.xi = self.xi + for_xi * (np.average(estimates, 0, weights) - self.xi)
        self.xi = expm(self.S * self.h) @ self.xi
