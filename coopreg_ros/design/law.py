"""The linear form that Theorems 2, 3 and 5 share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.model.systems import Plant


@dataclass(frozen=True, eq=False)
class Law:
    """``u = Kx x + Kz z + Kxi xi`` and ``z+ = Gz z + Ge e``, or ``z' = ...`` if h is 0.

    ``Gw`` is the anti-windup gain on (applied u - wanted u). ``gains`` holds the matrices
    under the paper's names, for people.
    """

    Kx: Array
    Kz: Array
    Kxi: Array
    Gz: Array
    Ge: Array
    Gw: Array
    gains: dict[str, Array]

    def loop(self, plant: Plant) -> Array:
        """Return the closed loop's matrix on (x, z), for a plant sampled like this law."""
        return np.block(
            [[plant.A + plant.B @ self.Kx, plant.B @ self.Kz], [self.Ge @ plant.C, self.Gz]]
        )
