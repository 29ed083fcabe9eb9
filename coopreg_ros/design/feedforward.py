"""Theorem 2: ``u = K1 x + K2 xi``."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from coopreg_ros.design.discretization import held, sample_plant, transition
from coopreg_ros.design.linear_law import GainSet, Law
from coopreg_ros.design.problem_statement import DesignSpec
from coopreg_ros.design.regulator_equations import SteadyState, steady_state
from coopreg_ros.design.riccati import stabilising_gain
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.linear_systems import PlantModel

_CONTINUOUS_TOLERANCE = 1e-3  # of the error that a continuous K2 leaves
_SHOWN_TOLERANCE = 1e-2  # for values from check, which prints as few as three digits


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

    A given K2, or X and U, must solve the continuous or the sampled equations, and is then
    corrected for its rounding and the held input. Raises UnsolvableError if it does not, or if the
    equations have no solution.
    """
    _, m, p = spec.plant.sizes
    K1 = gains.K
    X, U = steady_state(spec.plant, spec.S, h, near=_given_steady_state(spec, K1, h))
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


def _given_steady_state(spec: DesignSpec, K1: Array, h: float) -> Array | None:
    """Return X over U as the user's values have them, or None if those are left out."""
    plant, S, settings = spec.plant, spec.S, spec.settings
    X, U, K2 = settings.X, settings.U, settings.K2
    if X is not None and U is not None:
        given = np.vstack([X, U])
        solutions = (np.vstack(steady_state(plant, S, period, given)) for period in (h, 0.0))
        if not any(_agree(given, solution, np.abs(solution)) for solution in solutions):
            raise UnsolvableError(
                "X and U do not solve the regulator equations. Leave them out, and they are "
                "computed."
            )
        if K2 is not None and not _agree(K2, U - K1 @ X, np.abs(U) + np.abs(K1) @ np.abs(X)):
            raise UnsolvableError("K2 is not U - K1 X. Leave K2 out, and it is computed.")
        return given
    if K2 is None:
        return None
    size = max(1.0, np.abs(plant.D).max())
    continuous, error = _response(plant, S, K1, K2)
    if error <= _CONTINUOUS_TOLERANCE * size:
        return np.vstack(continuous)
    sampled, sampled_error = _response(sample_plant(plant, S, h), transition(S, h), K1, K2)
    if h and sampled_error <= _SHOWN_TOLERANCE * size:
        return np.vstack(sampled)
    raise UnsolvableError(
        f"K2 does not solve the regulator equations: it leaves an error of {error:.3g} per "
        "unit of v. Leave K2 out, and it is computed."
    )


def _agree(given: Array, computed: Array, terms: Array) -> bool:
    """Return whether two matrices differ by no more than the rounding of the largest term."""
    return bool(np.abs(given - computed).max() <= _SHOWN_TOLERANCE * terms.max())


def _response(plant: PlantModel, S: Array, K1: Array, K2: Array) -> tuple[SteadyState, float]:
    """Return the steady state under K1 and K2, and its largest error per unit of v.

    The plant and S are both continuous, or both sampled.
    """
    closed = replace(plant, A=plant.A + plant.B @ K1, E=plant.E + plant.B @ K2)
    # The closed loop's X S = A X + E, as one linear system in the stacked columns of X.
    sylvester = np.kron(S.T, np.eye(len(plant.A))) - np.kron(np.eye(len(S)), closed.A)
    columns = np.linalg.lstsq(sylvester, closed.E.ravel(order="F"), rcond=None)[0]
    X = columns.reshape(closed.E.shape, order="F")
    U = K1 @ X + K2
    return SteadyState(X, U), float(np.abs(plant.C @ X + plant.direct @ U + plant.D).max())
