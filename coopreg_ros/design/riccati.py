"""Stabilising gains from Riccati equations. Observers use them by duality."""

from __future__ import annotations

import warnings
from contextlib import suppress

import numpy as np
from scipy.linalg import solve_continuous_are, solve_discrete_are

from coopreg_ros.design.design_spec import USUAL_SPEED
from coopreg_ros.design.discretization import decay_of, is_stable
from coopreg_ros.design.eigenmodes import uncontrollable_mode
from coopreg_ros.design.pole_placement import place
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import Array

_ROUNDS = 6


def riccati(A: Array, B: Array, Q: Array, R: Array, h: float) -> tuple[Array, Array]:
    """Return the stabilising solution P and the gain K of ``u = K x``.

    Modes of very different speeds spread P over many decades, and the solver loses digits. So a
    solution with a poor residual is used to choose coordinates in which P is near the identity,
    and the equation is solved again there. Raises UnsolvableError if that does not help.
    """
    T = inverse = np.eye(len(A))
    with warnings.catch_warnings(), suppress(ValueError, np.linalg.LinAlgError):
        warnings.simplefilter("ignore")
        for _ in range(_ROUNDS):
            weight = inverse.T @ Q @ inverse
            P, K, residual = _solve(T @ A @ inverse, T @ B, (weight + weight.T) / 2, R, h)
            if residual < 1e-7 and is_stable(A + B @ K @ T, h):
                return T.T @ P @ T, K @ T
            values, vectors = np.linalg.eigh(P)
            sizes = np.sqrt(np.maximum(np.abs(values), 1e-14 * np.abs(values).max()))
            T, inverse = (vectors * sizes).T @ T, inverse @ (vectors / sizes)
    raise UnsolvableError(
        "the Riccati equation has no accurate stabilising solution. Lower decay_rate, give "
        "every mode some weight in Q, or rescale the model."
    )


def _solve(A: Array, B: Array, Q: Array, R: Array, h: float) -> tuple[Array, Array, float]:
    """Return P, K and the equation's residual relative to its terms."""
    if h:
        P = solve_discrete_are(A, B, Q, R)
        K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        terms = np.array([A.T @ P @ A - P, A.T @ P @ B @ K, Q])
    else:
        P = solve_continuous_are(A, B, Q, R)
        K = -np.linalg.solve(R, B.T @ P)
        terms = np.array([A.T @ P + P @ A, P @ B @ K, Q])
    return P, K, float(np.linalg.norm(terms.sum(axis=0)) / (np.linalg.norm(terms) or 1.0))


def hurried(A: Array, B: Array, Q: Array, R: Array, h: float, decay: float) -> Array:
    """Return the LQR gain that puts every pole left of minus ``decay``."""
    if h:
        growth = np.exp(min(decay * h, 50.0))
        return riccati(growth * A, growth * B, Q, R, h)[1]
    return riccati(A + decay * np.eye(len(A)), B, Q, R, h)[1]


def stabilising_gain(
    A: Array,
    B: Array,
    h: float,
    *,
    Q: Array | None = None,
    R: Array | None = None,
    decay_rate: float | None = None,
    poles: Array | None = None,
    speed: float = 1.0,
    hasty: bool = False,
) -> Array:
    """Return K with ``A + B K`` stable; A and B are already sampled unless h is 0.

    With no wish at all, this is LQR with unit weights, hurried to ``speed * USUAL_SPEED``
    as far as the system allows. ``hasty`` is for a pair whose modes can all be moved, and hurries
    it even where it is that fast already.
    """
    if poles is not None:
        return place(A, B, poles, h)
    weights = np.eye(len(A)) if Q is None else Q, np.eye(B.shape[1]) if R is None else R

    def lqr(decay: float) -> Array:
        return hurried(A, B, *weights, h, decay)

    if decay_rate is not None or Q is not None or R is not None:
        return lqr(decay_rate or 0.0)
    plain, reached = None, 0.0
    if not hasty:
        with suppress(UnsolvableError):
            plain = lqr(0.0)
            reached = decay_of(A + B @ plain, h)
    wanted = speed * min(USUAL_SPEED, 0.05 / h if h else np.inf)
    for decay in wanted * np.array([1, 0.5, 0.2, 0.05]):
        if decay > reached and (hasty or _movable(A, B, h, decay)):
            with suppress(UnsolvableError):
                return lqr(decay)
    return lqr(0.0) if plain is None else plain


def _movable(A: Array, B: Array, h: float, decay: float) -> bool:
    """Rounding lets the solver seem to move a mode that B does not reach, by a gain of 1e14."""
    return uncontrollable_mode((A - np.eye(len(A))) / h if h else A, B, decay) is None
