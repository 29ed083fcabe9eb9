"""The linear form that Theorems 2, 3 and 5 share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coopreg_ros.design.block_matrices import four
from coopreg_ros.model.base import Array
from coopreg_ros.model.linear_systems import PlantModel


class Choice(NamedTuple):
    """An internal model, ``u = K (x, z)``, and output feedback's sampled observer gain.

    ``speed`` is what the search designed them for, and None if they follow the user's wishes.
    """

    G1: Array
    G2: Array
    K: Array
    L: Array | None
    speed: float | None


@dataclass(frozen=True, eq=False)
class Law:
    """``u = Kx x + Kz z + Kxi xi`` and ``z+ = Gz z + Ge e``, or ``z' = ...`` if h is 0.

    ``Gw`` is the anti-windup gain on (applied u - wanted u). ``gains`` holds the matrices
    under the paper's names, for people. ``start`` gives a gentle first z from the deviation of x,
    for the internal model's part of z. ``lift`` gives the likeliest such deviation for an error.

    A law for a delayed plant is built on the ``prompt`` one. Its z ends with a ``queue`` of that
    many entries: the inputs that are under way, oldest first. u itself joins them at each step.
    """

    Kx: Array
    Kz: Array
    Kxi: Array
    Gz: Array
    Ge: Array
    Gw: Array
    gains: dict[str, Array]
    start: Array | None = None
    lift: Array | None = None
    queue: int = 0
    prompt: Law | None = None

    @property
    def to_plant(self) -> Array:
        """The map from (x, z) to the input that reaches the plant now."""
        K = np.hstack([self.Kx, self.Kz])
        return np.eye(len(K), K.shape[1], K.shape[1] - self.queue) if self.queue else K

    def from_input(self, plant: PlantModel) -> Array:
        """Return how the input that reaches a sampled plant moves x and z."""
        return np.vstack([plant.B, self.Ge @ plant.direct])

    def loop(self, plant: PlantModel) -> Array:
        """Return the closed loop's matrix on (x, z), for a plant sampled like this law."""
        (n, m, _), nz = plant.sizes, len(self.Gz)
        loop = four(plant.A, np.zeros((n, nz)), self.Ge @ plant.C, self.Gz)
        loop += self.from_input(plant) @ self.to_plant
        if self.queue:
            loop[-m:] = np.hstack([self.Kx, self.Kz])
        return loop
