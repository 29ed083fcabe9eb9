"""The regulator equations ``X S = A X + B U + E``, ``C X + Du U + D = 0``."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import schur

from coopreg_ros.design.block_matrices import block2x2, kron
from coopreg_ros.design.discretization import MARGINAL, hold, sample_plant, transition
from coopreg_ros.design.eigenmodes import modes_of
from coopreg_ros.design.signal_scaling import natural_scales, row_norms, typical_speed
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.common_types import Array, remembered
from coopreg_ros.model.linear_systems import PlantModel


class SteadyState(NamedTuple):
    """The error is zero along ``x = X v``, ``u = U v``."""

    X: Array  # n x q
    U: Array  # m x q


class Fit(NamedTuple):
    """A least-squares solution, which is ``exact`` if only rounding is left as its residual."""

    steady_state: SteadyState
    exact: bool


def steady_state(plant: PlantModel, S: Array, h: float, near: Array | None = None) -> SteadyState:
    """Solve the equations for a plant whose input is held over h, or raise UnsolvableError.

    The plant and S, q x q, are given in continuous time. A solution exists if the plant has no
    zero at a mode of S (Assumption 5).

    With inputs to spare, the solution is the one closest to ``near`` (X over U), or to zero.
    A decaying mode of S that the plant cannot follow is left to die out. With too few inputs, a
    held one may only come close to the continuous solution, and then the closest is taken.
    """
    _, m, p = plant.sizes
    fit = least_squares_fit(plant, S, h, near)
    if not (fit.exact or (h and m < p and is_solvable(plant, S, 0.0))):
        raise UnsolvableError(
            "the regulator equations have no accurate solution, as the sampled plant has a zero "
            "at or near a mode of the exosystem. Change C, B or the rate."
        )
    return fit.steady_state


def is_solvable(plant: PlantModel, S: Array, h: float) -> bool:
    """Return whether the equations have an exact solution."""
    return least_squares_fit(plant, S, h).exact


def least_squares_fit(plant: PlantModel, S: Array, h: float, near: Array | None = None) -> Fit:
    """Return the least-squares solution, even if it is not exact. See ``steady_state``."""
    n, m, p = plant.sizes
    E = sample_plant(plant, S, h).E / h if h and plant.E.any() else plant.E
    near = np.zeros((n + m, len(S))) if near is None else near
    # Scaling changes which solution is the closest. So with inputs to spare it is only a fallback.
    scale_first = m <= p
    formulations = [(scale_first, False), (True, False), (scale_first, True)]
    for scaled, persistent_only in dict.fromkeys(formulations):
        system = _vectorised(
            plant.A, plant.B, plant.C, plant.direct, S, h, plant.dt, scaled, persistent_only
        )
        right = -(np.vstack([E, plant.D]) @ system.basis).ravel(order="F") / system.row_scales
        start = (near @ system.basis).ravel(order="F") / system.column_scales
        solution = start + system.inverse @ (right - system.left @ start)
        solution += system.inverse @ (right - system.left @ solution)  # iterative refinement
        residual = np.linalg.norm(system.left @ solution - right)
        exact = bool(residual <= 1e-7 * np.linalg.norm([*right, *start]))
        if exact:
            break
    X_over_U = (solution * system.column_scales).reshape((n + m, -1), order="F") @ system.basis.T
    return Fit(SteadyState(X=X_over_U[:n], U=X_over_U[n:]), exact)


def constant_output(plant: PlantModel, output: Array) -> PlantModel:
    """Return the undisturbed plant whose reference, for S = 0 and v = 1, is this output."""
    return PlantModel(
        plant.A, plant.B, plant.C, -output[:, None], np.zeros((len(plant.A), 1)), Du=plant.Du
    )


def equilibrium(plant: PlantModel, output: Array) -> tuple[Array, Array]:
    """Return the x, (n,), and u, (m,), that hold the undisturbed plant at an output, (p,).

    Raises UnsolvableError if there are none.
    """
    n, m, _ = plant.sizes
    if not output.any():
        return np.zeros(n), np.zeros(m)
    X, U = steady_state(constant_output(plant, output), np.zeros((1, 1)), 0.0)
    return X[:, 0], U[:, 0]


class _Vectorised(NamedTuple):
    """The equations as ``left w = right``, where w stacks the columns of ``[X; U] basis``."""

    left: Array
    inverse: Array  # the pseudo-inverse of left
    row_scales: Array  # each equation is divided by its own
    column_scales: Array  # each unknown is counted in its own
    basis: Array  # orthonormal columns that span the part of v which is solved for


@remembered
def _vectorised(
    A: Array,
    B: Array,
    C: Array,
    Du: Array,
    S: Array,
    h: float,
    dt: float,
    scaled: bool,
    persistent_only: bool,
) -> _Vectorised:
    """Return the left side, ``[A B; C Du] [X; U] - [I 0; 0 0] [X; U] S``, as one matrix.

    ``scaled`` counts X and U in natural scales. ``persistent_only`` drops S's decaying modes.
    """
    n, m = B.shape
    basis = np.eye(len(S))
    if persistent_only:
        _, basis, count = schur(S, sort=lambda real, _imag: real > -1e3 * MARGINAL)
        basis = basis[:, :count]
    q = basis.shape[1]
    scales = np.ones(n + m)
    if scaled:
        speed = max(abs(mode.value) for mode in modes_of(S)) or typical_speed(A)
        plant = PlantModel(A, B, C, D=C, E=B, Du=Du)  # The scales use neither D nor E.
        scales = np.concatenate(natural_scales(plant, speed))
    column_scales = np.tile(scales, q)
    if h:  # Difference quotients keep both equations at one scale.
        step = hold(A, B, h, dt)
        A = (step.A - np.eye(n)) / h
        B = step.B / h
        S = (transition(S, h) - np.eye(len(S))) / h
    system = block2x2(A, B, C, Du)
    picks_X = np.zeros_like(system)
    picks_X[:n, :n] = np.eye(n)
    left = (kron(np.eye(q), system) - kron((basis.T @ S @ basis).T, picks_X)) * column_scales
    # A row's scale is that of its terms, not of what remains when they cancel.
    terms = kron(np.eye(q), np.abs(system)) + np.abs(S).max() * kron(np.eye(q), picks_X)
    row_scales = row_norms(terms * column_scales)
    left /= row_scales[:, None]
    return _Vectorised(left, np.linalg.pinv(left, rcond=1e-13), row_scales, column_scales, basis)
