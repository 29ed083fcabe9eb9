"""Stabilising gains from Riccati equations. Observers use them by duality."""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_are, solve_discrete_are

from coopreg_ros.design.discretization import decay_of, is_stable
from coopreg_ros.design.eigenmodes import uncontrollable_mode
from coopreg_ros.design.loop_speed import USUAL_SPEED
from coopreg_ros.design.pole_placement import place
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.common_types import Array

_ROUNDS = 6  # of solving and changing coordinates
_MOST_RESIDUAL = 1e-7  # relative to the equation's terms
_DECAY_FRACTIONS = np.array([1, 0.5, 0.2, 0.05])  # of the default decay rate, tried in turn


class RiccatiSolution(NamedTuple):
    """The stabilising solution, and the LQR gain of ``u = K x``."""

    P: Array  # n x n
    K: Array  # m x n


def riccati(A: Array, B: Array, Q: Array, R: Array, h: float) -> RiccatiSolution:
    """Solve the algebraic Riccati equation of LQR, with ``A + B K`` stable.

    If h is 0:  ``A^T P + P A + P B K + Q = 0``,      ``K = -R^-1 B^T P``.
    Otherwise:  ``A^T P A - P + A^T P B K + Q = 0``,  ``K = -(R + B^T P B)^-1 B^T P A``.

    A and Q are n x n, B is n x m and R is m x m. (A, B) must be stabilisable, R positive definite,
    and Q positive semidefinite with some weight on every mode at the edge of stability.

    Modes of very different speeds spread P over many decades, and the solver loses digits. So a
    solution with a poor residual is used to choose coordinates ``T x`` in which P is near the
    identity, and the equation is solved again there. Raises UnsolvableError if that does not help.
    """
    T = T_inverse = np.eye(len(A))
    with warnings.catch_warnings(), suppress(ValueError, np.linalg.LinAlgError):
        warnings.simplefilter("ignore")
        for _ in range(_ROUNDS):
            weight = T_inverse.T @ Q @ T_inverse
            P, K, residual = _solve(T @ A @ T_inverse, T @ B, (weight + weight.T) / 2, R, h)
            if residual < _MOST_RESIDUAL and is_stable(A + B @ K @ T, h):
                return RiccatiSolution(P=T.T @ P @ T, K=K @ T)
            values, vectors = np.linalg.eigh(P)
            scales = np.sqrt(np.maximum(np.abs(values), 1e-14 * np.abs(values).max()))
            T = (vectors * scales).T @ T
            T_inverse = T_inverse @ (vectors / scales)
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


def shifted_lqr(A: Array, B: Array, Q: Array, R: Array, h: float, decay: float) -> Array:
    """Return the LQR gain, m x n, with a prescribed degree of stability.

    The plant's poles are shifted right by ``decay``, in 1/s, for the design. So every pole of
    ``A + B K`` lies left of minus ``decay``. The rest is as for ``riccati``.
    """
    if h:
        growth = np.exp(min(decay * h, 50.0))
        return riccati(growth * A, growth * B, Q, R, h).K
    return riccati(A + decay * np.eye(len(A)), B, Q, R, h).K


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
    always_shift: bool = False,
) -> Array:
    """Return K, m x n, with ``A + B K`` stable, or raise UnsolvableError.

    With none of Q, R, ``decay_rate`` and ``poles``, this is LQR with unit weights, shifted towards
    a default decay rate as far as the system allows.

    Args:
        A: n x n, already sampled unless h is 0.
        B: n x m, likewise.
        h: The period, s.
        Q: LQR weight on x. Default: identity.
        R: LQR weight on u. Default: identity.
        decay_rate: Every pole is to lie left of minus this, 1/s.
        poles: The n poles, 1/s. They override everything else.
        speed: The default decay rate as a multiple of ``USUAL_SPEED``, or of less at a low rate.
        always_shift: Shift even if plain LQR is that fast already. Only for a controllable pair.
    """
    if poles is not None:
        return place(A, B, poles, h)
    state_weight = np.eye(len(A)) if Q is None else Q
    input_weight = np.eye(B.shape[1]) if R is None else R

    def lqr(decay: float) -> Array:
        return shifted_lqr(A, B, state_weight, input_weight, h, decay)

    if decay_rate is not None or Q is not None or R is not None:
        return lqr(decay_rate or 0.0)
    plain_K = None
    plain_decay = 0.0
    if not always_shift:
        with suppress(UnsolvableError):
            plain_K = lqr(0.0)
            plain_decay = decay_of(A + B @ plain_K, h)
    default_decay = speed * min(USUAL_SPEED, 0.05 / h if h else np.inf)
    for decay in default_decay * _DECAY_FRACTIONS:
        if decay > plain_decay and (always_shift or _can_reach(A, B, h, decay)):
            with suppress(UnsolvableError):
                return lqr(decay)
    return lqr(0.0) if plain_K is None else plain_K


def _can_reach(A: Array, B: Array, h: float, decay: float) -> bool:
    """Return whether every mode that is slower than ``decay`` is controllable.

    The solver cannot be asked: rounding lets it seem to move such a mode, by a gain of 1e14.
    """
    return uncontrollable_mode((A - np.eye(len(A))) / h if h else A, B, decay) is None
