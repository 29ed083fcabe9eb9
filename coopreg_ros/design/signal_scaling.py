"""Scale factors for a model's states and inputs, so that no result depends on its units."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.linear_systems import PlantModel

# Responses are evaluated off both axes of the s-plane, where a pole or a zero is unlikely to sit.
_OFF_AXIS = np.exp(1.1j)


class Scales(NamedTuple):
    """The magnitude of each state and each input that goes with an output of magnitude 1."""

    x: Array  # (n,)
    u: Array  # (m,)


def state_response(A: Array, B: Array, speed: float, near: complex = 0j) -> Array:
    """Return ``(sI - A)^-1 B``, complex n x m, at an s that is ``speed`` away from ``near``."""
    s = near + speed * _OFF_AXIS
    return np.linalg.solve(s * np.eye(len(A)) - A, B)


def row_norms(M: Array) -> Array:
    """Return the norm of each row, and 1 for a row of zeros, so that it is safe to divide by."""
    norms = np.linalg.norm(M, axis=1)
    return np.where(norms > 0, norms, 1.0)


def natural_scales(plant: PlantModel, speed: float, near: complex = 0j) -> Scales:
    """Return the scales for signals that change at this speed, in 1/s, around the mode ``near``."""
    input_to_state = state_response(plant.A, plant.B, speed, near)
    input_to_output = plant.C @ input_to_state + plant.direct
    u = 1 / row_norms(input_to_output.T)
    return Scales(x=row_norms(input_to_state * u), u=u)


def scaled_plant(plant: PlantModel, scales: Scales) -> PlantModel:
    """Return the plant with the states ``x / scales.x`` and the inputs ``u / scales.u``."""
    by_row = scales.x[:, None]
    return replace(
        plant,
        A=plant.A * scales.x / by_row,
        B=plant.B * scales.u / by_row,
        C=plant.C * scales.x,
        E=plant.E / by_row,
        Du=None if plant.Du is None else plant.Du * scales.u,
    )


def typical_speed(A: Array) -> float:
    """Return the geometric mean of the magnitudes of A's nonzero poles, or 1 if it has none."""
    speeds = np.abs(np.linalg.eigvals(A))
    speeds = speeds[speeds > 1e-9 * speeds.max()]
    return float(np.exp(np.log(speeds).mean())) if len(speeds) else 1.0
