"""Pole placement, repeated poles included."""

from __future__ import annotations

import warnings

import numpy as np

from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.common_types import Array


def place(A: Array, B: Array, poles: Array, h: float) -> Array:
    """Return K, m x n, such that ``A + B K`` has these n ``poles``.

    A and B are sampled unless h is 0. The poles are in 1/s either way, and must be closed under
    conjugation. They may be repeated any number of times.

    Raises UnsolvableError if the characteristic polynomial comes out otherwise.
    """
    if len(poles) != len(A):
        raise UnsolvableError(
            f"{len(poles)} poles are given, but {len(A)} are needed: one for each state, the "
            "internal model's included, to which an offset adds a constant mode."
        )
    if h:  # Sampled poles crowd around 1; their difference quotients do not.
        A = (A - np.eye(len(A))) / h
        B = B / h
        poles = np.expm1(poles * h) / h
    scale = np.abs(poles).max()
    for method in (_robust, _deflate):
        try:
            K = method(A, B, poles)
            mismatch = np.poly((A + B @ K) / scale) - np.poly(poles / scale)
        except (ValueError, np.linalg.LinAlgError):
            continue
        if (np.abs(mismatch) <= 1e-5 * np.poly(-np.abs(poles) / scale)).all():
            return K
    raise UnsolvableError(
        "the poles cannot be placed: a mode cannot be moved, or the problem is too "
        "ill-conditioned. Use decay_rate in place of poles."
    )


def _robust(A: Array, B: Array, poles: Array) -> Array:
    """SciPy's method, which repeats a pole at most as often as there are inputs."""
    from scipy.signal import place_poles  # slow to import, and seldom needed

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return -place_poles(A, B, poles).gain_matrix


def _deflate(A: Array, B: Array, poles: Array) -> Array:
    """Place one pole or pair at a time, and go on in its eigenvectors' orthogonal complement.

    Each (x, u) in the null space of ``[A - pole I, B]`` makes x an eigenvector, if ``K x = u``.
    """
    K = np.zeros(B.T.shape)
    basis = np.eye(len(A))  # of the subspace whose poles are still to be placed
    for pole in poles[poles.imag >= 0]:
        n = basis.shape[1]
        pencil = np.hstack([basis.T @ (A + B @ K) @ basis - pole * np.eye(n), basis.T @ B])
        null = np.linalg.svd(pencil if pole.imag else pencil.real)[2][n:].conj().T
        null = null @ np.linalg.svd(null[:n])[2].conj().T  # cheapest in input first
        if pole.imag:  # The real and imaginary parts of x must be independent.
            vectors = [null[:, 0], null[:, 0] + 1j * null[:, min(1, null.shape[1] - 1)]]
            pairs = [np.column_stack([vector.real, vector.imag]) for vector in vectors]
            chosen = min(pairs, key=lambda pair: np.linalg.cond(pair[:n]))
        else:
            chosen = null[:, :1]
        x, u = chosen[:n], chosen[n:]
        K = K + u @ np.linalg.pinv(x) @ basis.T
        left_vectors, _, _ = np.linalg.svd(x)
        basis = basis @ left_vectors[:, x.shape[1] :]
    return K
