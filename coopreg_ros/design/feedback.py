"""Stabilising gains from Riccati equations. Observers use them by duality."""

from __future__ import annotations

import warnings
from contextlib import suppress

import numpy as np
from scipy.linalg import solve_continuous_are, solve_discrete_are

from coopreg_ros.design.placement import place
from coopreg_ros.design.sampling import decay_of, is_stable
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import Array

DEFAULT_DECAY = 0.5  # 1/s: six decades in half a minute


def riccati(A: Array, B: Array, Q: Array, R: Array, h: float) -> tuple[Array, Array]:
    """Return the stabilising solution P and the gain K of ``u = K x``.

    Raises UnsolvableError if there is none, or if the equation's residual is not small.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if h:
                P = solve_discrete_are(A, B, Q, R)
                K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
                terms = [A.T @ P @ A - P, A.T @ P @ B @ K, Q]
            else:
                P = solve_continuous_are(A, B, Q, R)
                K = -np.linalg.solve(R, B.T @ P)
                terms = [A.T @ P + P @ A, P @ B @ K, Q]
            size = sum(np.linalg.norm(term) for term in terms)
            if np.linalg.norm(sum(terms)) <= 1e-5 * size and is_stable(A + B @ K, h):
                return P, K
    except (ValueError, np.linalg.LinAlgError):
        pass
    raise UnsolvableError(
        "the Riccati equation has no accurate stabilising solution. Lower decay_rate, give "
        "every mode some weight in Q, or rescale the model."
    )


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
) -> Array:
    """Return K with ``A + B K`` stable; A and B are already sampled unless h is 0.

    With no wish at all, this is LQR with unit weights, hurried to ``speed * DEFAULT_DECAY``
    as far as the system allows.
    """
    if poles is not None:
        return place(A, B, poles, h)
    weights = np.eye(len(A)) if Q is None else Q, np.eye(B.shape[1]) if R is None else R

    def lqr(decay: float) -> Array:
        if h:
            growth = np.exp(min(decay * h, 50.0))
            return riccati(growth * A, growth * B, *weights, h)[1]
        return riccati(A + decay * np.eye(len(A)), B, *weights, h)[1]

    if decay_rate is not None or Q is not None or R is not None:
        return lqr(decay_rate or 0.0)
    plain, reached = None, 0.0
    with suppress(UnsolvableError):
        plain = lqr(0.0)
        reached = decay_of(A + B @ plain, h)
    wanted = speed * min(DEFAULT_DECAY, 0.05 / h if h else np.inf)
    for decay in wanted * np.array([1, 0.5, 0.2, 0.05]):
        if decay > reached:
            with suppress(UnsolvableError):
                return lqr(decay)
    return lqr(0.0) if plain is None else plain
