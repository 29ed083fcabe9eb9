"""The regulator equations ``X S = A X + B U + E``, ``C X + Du U + D = 0``."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import schur

from coopreg_ros.design.block_matrices import four, kron
from coopreg_ros.design.discretization import MARGINAL, hold, sample_plant, transition
from coopreg_ros.design.eigenmodes import modes_of
from coopreg_ros.design.signal_scaling import natural_sizes, own_speed, row_sizes
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import Array, remembered
from coopreg_ros.model.linear_systems import PlantModel


class SteadyState(NamedTuple):
    """The error is zero along ``x = X v``, ``u = U v``."""

    X: Array
    U: Array


def steady_state(plant: PlantModel, S: Array, h: float, near: Array | None = None) -> SteadyState:
    """Solve the equations of the sampled plant, or raise UnsolvableError.

    With inputs to spare, the solution is the one closest to ``near`` (X over U), or to zero.
    A decaying mode of S that the plant cannot follow is left to die out. With too few inputs, a
    held one may only come close to the continuous solution, and then the closest is taken.
    """
    solution, exact = attempt(plant, S, h, near)
    if not (exact or (h and plant.B.shape[1] < len(plant.C) and attempt(plant, S, 0.0)[1])):
        raise UnsolvableError(
            "the regulator equations have no accurate solution, as the sampled plant has a zero "
            "at or near a mode of the exosystem. Change C, B or the rate."
        )
    return solution


def attempt(
    plant: PlantModel, S: Array, h: float, near: Array | None = None
) -> tuple[SteadyState, bool]:
    """Return the least-squares solution, and whether it solves the equations."""
    (n, m, p), E = plant.sizes, plant.E
    if h and E.any():
        E = sample_plant(plant, S, h).E / h
    near = np.zeros((n + m, len(S))) if near is None else near
    ways = [(m <= p, False), (True, False), (m <= p, True)]
    for scaled, lasting in dict.fromkeys(ways):
        system = _system(plant.A, plant.B, plant.C, plant.direct, S, h, plant.dt, scaled, lasting)
        right = -(np.vstack([E, plant.D]) @ system.basis).ravel(order="F") / system.rows
        start = (near @ system.basis).ravel(order="F") / system.columns
        solution = start + system.inverse @ (right - system.left @ start)
        solution += system.inverse @ (right - system.left @ solution)
        miss = np.linalg.norm(system.left @ solution - right)
        exact = bool(miss <= 1e-7 * np.linalg.norm([*right, *start]))
        if exact:
            break
    both = (solution * system.columns).reshape((n + m, -1), order="F") @ system.basis.T
    return SteadyState(both[:n], both[n:]), exact


def constant_output(plant: PlantModel, output: Array) -> PlantModel:
    """Return the undisturbed plant whose reference, for S = 0 and v = 1, is this output."""
    return PlantModel(
        plant.A, plant.B, plant.C, -output[:, None], np.zeros((len(plant.A), 1)), Du=plant.Du
    )


def equilibrium(plant: PlantModel, output: Array) -> tuple[Array, Array]:
    """Return the x and u that hold the undisturbed plant at a constant output."""
    n, m, _ = plant.sizes
    if not output.any():
        return np.zeros(n), np.zeros(m)
    X, U = steady_state(constant_output(plant, output), np.zeros((1, 1)), 0.0)
    return X[:, 0], U[:, 0]


class _System(NamedTuple):
    """The equations as one matrix, with its rows divided and its columns multiplied by sizes."""

    left: Array
    inverse: Array
    rows: Array
    columns: Array
    basis: Array


@remembered
def _system(
    A: Array,
    B: Array,
    C: Array,
    Du: Array,
    S: Array,
    h: float,
    dt: float,
    scaled: bool,
    lasting: bool,
) -> _System:
    """``scaled`` counts in natural sizes, and ``lasting`` keeps only the modes that last."""
    (n, m), basis = B.shape, np.eye(len(S))
    if lasting:
        _, basis, count = schur(S, sort=lambda real, _imag: real > -1e3 * MARGINAL)
        basis = basis[:, :count]
    columns = np.ones(n + m)
    if scaled:
        speed = max(abs(mode.value) for mode in modes_of(S)) or own_speed(A)
        columns = np.concatenate(natural_sizes(PlantModel(A, B, C, C, B, Du=Du), speed))
    if h:  # Difference quotients keep both equations at one scale.
        A, B = hold(A, B, h, dt)
        A, B, S = (A - np.eye(n)) / h, B / h, (transition(S, h) - np.eye(len(S))) / h
    q, system = basis.shape[1], four(A, B, C, Du)
    states = np.zeros_like(system)
    states[:n, :n] = np.eye(n)
    columns = np.tile(columns, q)
    left = (kron(np.eye(q), system) - kron((basis.T @ S @ basis).T, states)) * columns
    # A row's size is that of its terms, not of what remains when they cancel.
    terms = kron(np.eye(q), np.abs(system)) + np.abs(S).max() * kron(np.eye(q), states)
    rows = row_sizes(terms * columns)
    left /= rows[:, None]
    return _System(left, np.linalg.pinv(left, rcond=1e-13), rows, columns, basis)
