"""A pendulum with a motor at its pivot. x is its angle from straight down, and that one's rate."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import coopreg_ros


class Pendulum(coopreg_ros.Plant):
    """In SI units. For small angles, A is [0 1; -9.81/length -damping]."""

    batched = True

    def __init__(
        self, agent: Any, length: float = 1.0, mass: float = 1.0, damping: float = 0.1
    ) -> None:
        self.length, self.mass, self.damping = length, mass, damping

    def derivative(self, t: float, x: NDArray[Any], u: NDArray[Any], v: NDArray[Any]) -> Any:
        pull = u[0] / (self.mass * self.length**2) - 9.81 / self.length * np.sin(x[0])
        return np.array([x[1], pull - self.damping * x[1]])
