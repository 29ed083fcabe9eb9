"""Natural sizes for a model's signals, so that no result depends on its units."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.model.linear_systems import PlantModel

# Responses are taken off both axes, where a pole or a zero is unlikely to sit.
_ASIDE = np.exp(1.1j)


class Sizes(NamedTuple):
    """The size of each state and each input that goes with an output of size 1."""

    x: Array
    u: Array


def response(A: Array, B: Array, speed: float, near: complex = 0j) -> Array:
    """Return the states' response to inputs that change at this speed, around a mode."""
    return np.linalg.solve((near + speed * _ASIDE) * np.eye(len(A)) - A, B)


def row_sizes(M: Array) -> Array:
    """Return the norm of each row, and 1 for a row of zeros."""
    sizes = np.linalg.norm(M, axis=1)
    return np.where(sizes > 0, sizes, 1.0)


def natural_sizes(plant: PlantModel, speed: float, near: complex = 0j) -> Sizes:
    """Return the sizes for signals that change at this speed, in 1/s."""
    states = response(plant.A, plant.B, speed, near)
    u = 1 / row_sizes((plant.C @ states + plant.direct).T)
    return Sizes(row_sizes(states * u), u)


def in_sizes(plant: PlantModel, sizes: Sizes) -> PlantModel:
    """Return the plant with its states and inputs counted in these sizes."""
    x, down = sizes.x, sizes.x[:, None]
    A, B = plant.A * x / down, plant.B * sizes.u / down
    Du = None if plant.Du is None else plant.Du * sizes.u
    return replace(plant, A=A, B=B, C=plant.C * x, E=plant.E / down, Du=Du)


def own_speed(A: Array) -> float:
    """Return a speed in the middle of a model's own, or 1 if it has none."""
    speeds = np.abs(np.linalg.eigvals(A))
    speeds = speeds[speeds > 1e-9 * speeds.max()]
    return float(np.exp(np.log(speeds).mean())) if len(speeds) else 1.0
