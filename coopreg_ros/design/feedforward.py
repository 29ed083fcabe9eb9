"""Theorem 2: ``u = K1 x + K2 xi``."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from coopreg_ros.design.design_spec import DesignSpec
from coopreg_ros.design.discretization import held
from coopreg_ros.design.linear_law import Choice, Law
from coopreg_ros.design.regulator_equations import steady_state
from coopreg_ros.design.riccati import stabilising_gain
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import Array
from coopreg_ros.model.linear_systems import PlantModel


def wished(spec: DesignSpec, h: float) -> Choice | None:
    """Return the K1 that the user's gain, weights or poles lead to, if any."""
    plant, settings, K1 = spec.plant, spec.settings, spec.settings.K1
    if all(wish is None for wish in (K1, settings.Q, settings.R, settings.poles)):
        return None
    if K1 is None:
        K1 = stabilising_gain(
            *held(plant, h),
            h,
            Q=settings.Q,
            R=settings.R,
            decay_rate=settings.decay_rate,
            poles=settings.poles,
        )
    return Choice(np.zeros((0, 0)), np.zeros((0, len(plant.C))), K1, None, None)


def law(spec: DesignSpec, choice: Choice, h: float) -> Law:
    """Return the law, with ``K2 = U - K1 X`` from the sampled regulator equations.

    A given K2 must solve the continuous equations. It is then corrected for the held input.
    """
    plant, S, settings, K1 = spec.plant, spec.S, spec.settings, choice.K
    _, m, p = plant.sizes
    X, U = steady_state(plant, S, h) if settings.K2 is None else _near(plant, S, K1, settings.K2, h)
    K2 = U - K1 @ X
    empty = np.zeros((0, 0)), np.zeros((0, p)), np.zeros((0, m))
    return Law(K1, np.zeros((m, 0)), K2, *empty, {"K1": K1, "K2": K2, "X": X, "U": U})


def _near(plant: PlantModel, S: Array, K1: Array, K2: Array, h: float) -> tuple[Array, Array]:
    """Return the sampled steady state next to the continuous one that K2 stands for."""
    closed = replace(plant, A=plant.A + plant.B @ K1, E=plant.E + plant.B @ K2)
    X = np.linalg.lstsq(
        np.kron(S.T, np.eye(len(plant.A))) - np.kron(np.eye(len(S)), closed.A),
        closed.E.ravel(order="F"),
        rcond=None,
    )[0].reshape(closed.E.shape, order="F")
    miss = np.abs(plant.C @ X + plant.direct @ (K1 @ X + K2) + plant.D).max()
    if miss > 1e-3 * max(1.0, np.abs(plant.D).max()):
        raise UnsolvableError(
            f"K2 does not solve the regulator equations: it leaves an error of {miss:.3g} per "
            "unit of v. Leave K2 out, and it is computed."
        )
    return steady_state(plant, S, h, near=np.vstack([X, K1 @ X + K2]))
