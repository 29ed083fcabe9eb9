"""Theorem 2: ``u = K1 x + K2 xi``."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from coopreg_ros.design.discretization import held
from coopreg_ros.design.linear_law import GainSet, Law
from coopreg_ros.design.problem_statement import DesignSpec
from coopreg_ros.design.regulator_equations import SteadyState, steady_state
from coopreg_ros.design.riccati import stabilising_gain
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.linear_systems import PlantModel


def specified_gains(spec: DesignSpec, h: float) -> GainSet | None:
    """Return the K1 that the user's gain, weights or poles lead to, or None if none is given."""
    settings = spec.settings
    if all(given is None for given in (settings.K1, settings.Q, settings.R, settings.poles)):
        return None
    K1 = settings.K1
    if K1 is None:
        K1 = stabilising_gain(
            *held(spec.plant, h),
            h,
            Q=settings.Q,
            R=settings.R,
            decay_rate=settings.decay_rate,
            poles=settings.poles,
        )
    return GainSet(G1=np.zeros((0, 0)), G2=np.zeros((0, len(spec.plant.C))), K=K1)


def law(spec: DesignSpec, gains: GainSet, h: float) -> Law:
    """Return the law, with ``K2 = U - K1 X`` from the sampled regulator equations.

    A given K2 must solve the continuous equations. It is then corrected for the held input.
    Raises UnsolvableError if it does not, or if the equations have no solution.
    """
    _, m, p = spec.plant.sizes
    K1 = gains.K
    if spec.settings.K2 is None:
        X, U = steady_state(spec.plant, spec.S, h)
    else:
        X, U = _steady_state_of_given_gains(spec.plant, spec.S, K1, spec.settings.K2, h)
    K2 = U - K1 @ X
    return Law(
        Kx=K1,
        Kz=np.zeros((m, 0)),
        Kxi=K2,
        Gz=np.zeros((0, 0)),
        Ge=np.zeros((0, p)),
        Gw=np.zeros((0, m)),
        gains={"K1": K1, "K2": K2, "X": X, "U": U},
    )


def _steady_state_of_given_gains(
    plant: PlantModel, S: Array, K1: Array, K2: Array, h: float
) -> SteadyState:
    """Return the sampled steady state nearest to the continuous one under K1 and K2."""
    closed = replace(plant, A=plant.A + plant.B @ K1, E=plant.E + plant.B @ K2)
    # The closed loop's X S = A X + E, as one linear system in the stacked columns of X.
    sylvester = np.kron(S.T, np.eye(len(plant.A))) - np.kron(np.eye(len(S)), closed.A)
    columns = np.linalg.lstsq(sylvester, closed.E.ravel(order="F"), rcond=None)[0]
    X = columns.reshape(closed.E.shape, order="F")
    U = K1 @ X + K2
    error = np.abs(plant.C @ X + plant.direct @ U + plant.D).max()
    if error > 1e-3 * max(1.0, np.abs(plant.D).max()):
        raise UnsolvableError(
            f"K2 does not solve the regulator equations: it leaves an error of {error:.3g} per "
            "unit of v. Leave K2 out, and it is computed."
        )
    return steady_state(plant, S, h, near=np.vstack([X, U]))
