"""The regulator equations ``X S = A X + B U + E``, ``C X + D = 0``."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lstsq, schur

from coopreg_ros.design.sampling import MARGINAL, sample_plant, transition
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import Array
from coopreg_ros.model.systems import Plant


class SteadyState(NamedTuple):
    """The error is zero along ``x = X v``, ``u = U v``."""

    X: Array
    U: Array


def steady_state(plant: Plant, S: Array, h: float, near: Array | None = None) -> SteadyState:
    """Solve the equations of the sampled plant.

    With inputs to spare, the solution is the one closest to ``near`` (X over U), or to zero.
    A decaying mode of S that the plant cannot follow is left to die out.
    """
    step, S_step = sample_plant(plant, S, h), transition(S, h)
    if h:  # Difference quotients keep both equations at one scale.
        A, S_step = ((M - np.eye(len(M))) / h for M in (step.A, S_step))
        step = Plant(A, step.B / h, step.C, step.D, step.E / h)
    near = np.zeros((sum(plant.B.shape), len(S))) if near is None else near
    solution = _solve(step, S_step, near, np.eye(len(S)))
    if solution is None:
        _, basis, persistent = schur(S, sort=lambda real, _imag: real > -1e3 * MARGINAL)
        solution = _solve(step, S_step, near, basis[:, :persistent])
    if solution is None:
        raise UnsolvableError(
            "the regulator equations have no accurate solution, as the sampled plant has a zero "
            "at or near a mode of the exosystem. Change C, B or the rate."
        )
    return solution


def equilibrium(plant: Plant, output: Array) -> tuple[Array, Array]:
    """Return the x and u that hold the undisturbed plant at a constant output."""
    n, m, _ = plant.sizes
    if not output.any():
        return np.zeros(n), np.zeros(m)
    constant = Plant(plant.A, plant.B, plant.C, -output[:, None], np.zeros((n, 1)))
    X, U = steady_state(constant, np.zeros((1, 1)), 0.0)
    return X[:, 0], U[:, 0]


def _solve(plant: Plant, S: Array, near: Array, basis: Array) -> SteadyState | None:
    """Solve on the invariant subspace of S that the orthonormal ``basis`` spans."""
    (n, m, p), q = plant.sizes, basis.shape[1]
    if not q:
        return SteadyState(np.zeros((n, len(S))), np.zeros((m, len(S))))
    system = np.block([[plant.A, plant.B], [plant.C, np.zeros((p, m))]])
    states = np.zeros_like(system)
    states[:n, :n] = np.eye(n)
    left = np.kron(np.eye(q), system) - np.kron((basis.T @ S @ basis).T, states)
    right = -(np.vstack([plant.E, plant.D]) @ basis).ravel(order="F")
    # Each row of C is brought to size 1, so that the outputs' units do not decide the rank.
    size = np.tile([*np.ones(n), *np.abs(plant.C).max(axis=1)], q)
    size[size == 0] = 1.0
    left, right = left / size[:, None], right / size
    start = (near @ basis).ravel(order="F")
    solution = start + lstsq(left, right - left @ start, cond=1e-13, lapack_driver="gelsy")[0]
    if np.linalg.norm(left @ solution - right) > 1e-7 * np.linalg.norm([*right, *start]):
        return None
    both = solution.reshape((n + m, q), order="F") @ basis.T
    return SteadyState(both[:n], both[n:])
