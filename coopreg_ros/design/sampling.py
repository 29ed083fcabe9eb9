"""Exact discretisation, and poles that read the same sampled or not."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm

from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import Array
from coopreg_ros.model.systems import Plant

# A pole closer than this to the imaginary axis, in 1/s, does not count as decaying.
MARGINAL = 1e-9


def hold(A: Array, B: Array, h: float) -> tuple[Array, Array]:
    """Return the matrices of ``x' = A x + B u`` over one period with u held."""
    if not (h and A.size):
        return A, B
    n, m = B.shape
    step = _exponential(np.vstack([np.hstack([A, B]), np.zeros((m, n + m))]), h)
    return step[:n, :n], step[:n, n:]


def transition(S: Array, h: float) -> Array:
    """Return the matrix of ``v' = S v`` over one period."""
    return _exponential(S, h) if h else S


def sample_plant(plant: Plant, S: Array, h: float) -> Plant:
    """Return the plant over one period, with u held and v moving as ``v' = S v``."""
    n, m, _ = plant.sizes
    step = step_matrices([plant], S, h)[0]
    return Plant(step[:, :n], step[:, n : n + m], plant.C, plant.D, step[:, n + m :])


def step_matrices(plants: Sequence[Plant], S: Array, h: float) -> Array:
    """Return ``[A B E]`` over one period for each of several plants of one shape."""
    n, m, _ = plants[0].sizes
    joint = np.zeros((len(plants), n + m + len(S), n + m + len(S)))
    joint[:, :n] = np.concatenate([[getattr(plant, key) for plant in plants] for key in "ABE"], 2)
    joint[:, n + m :, n + m :] = S
    return (_exponential(joint, h) if h else joint)[:, :n]


def poles_of(loop: Array, h: float) -> Array:
    """Return the poles in 1/s, slowest first. A sampled pole z is given as ``log(z) / h``."""
    values = np.linalg.eigvals(loop).astype(complex)
    if h:
        values = np.log(np.where(values == 0, np.finfo(float).tiny, values)) / h
    return values[np.argsort(-values.real, kind="stable")]


def decay_of(loop: Array, h: float) -> float:
    """Return the decay rate of the slowest pole, which is negative if the loop is unstable."""
    return float(-poles_of(loop, h)[0].real) if loop.size else np.inf


def is_stable(loop: Array, h: float) -> bool:
    """Return whether every pole decays."""
    return decay_of(loop, h) > MARGINAL


def pole_text(pole: complex) -> str:
    """Write a pole, or the conjugate pair that it belongs to."""
    tiny = 1e-9 * max(1.0, abs(pole))
    real = f"{pole.real:.4g}" if abs(pole.real) > tiny else ""
    return f"{real}±{abs(pole.imag):.4g}j" if abs(pole.imag) > tiny else real or "0"


def _exponential(A: Array, h: float) -> Array:
    with np.errstate(all="ignore"):
        step = expm(A * h) if A.ndim == 2 else np.array([expm(each) for each in A * h])
    if not np.isfinite(step).all():
        raise UnsolvableError(
            f"a mode overflows within one period at {1 / h:g} Hz. Raise the rate."
        )
    return step
