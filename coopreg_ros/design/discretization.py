"""Exact zero-order-hold discretisation, and poles in 1/s whether a loop is sampled or not."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from scipy.linalg import expm, fractional_matrix_power

from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.linear_systems import PlantModel

# A pole closer than this to the imaginary axis, in 1/s, does not count as decaying.
MARGINAL = 1e-9
_EXPM_TAKES_STACKS = not scipy.__version__.startswith("1.8.")


class Sampled(NamedTuple):
    """``x+ = A x + B u`` over one period."""

    A: Array
    B: Array


def hold(A: Array, B: Array, h: float, dt: float = 0.0) -> Sampled:
    """Discretise ``x' = A x + B u`` with a zero-order hold. See ``PlantModel`` for dt.

    A is (..., n, n) and B is (..., n, m), where leading axes count systems. Raises UnsolvableError
    if a mode overflows within h, or if a discrete plant cannot be resampled to h.
    """
    if not (h and A.size):
        return Sampled(A, B)
    *systems, n, m = B.shape
    joint = np.zeros((*systems, n + m, n + m))
    joint[..., :n, :n] = A
    joint[..., :n, n:] = B
    step = _exponential(joint, h, dt)
    return Sampled(step[..., :n, :n], step[..., :n, n:])


def held(plant: PlantModel, h: float) -> Sampled:
    """Return ``hold`` of a plant's A and B. Its delay is left out."""
    return hold(plant.A, plant.B, h, plant.dt)


def rates(S: Array, dt: float) -> Array:
    """Return ``(exp(S dt) - I) / dt``, which is S as a plant with this dt would have it."""
    return (transition(S, dt) - np.eye(len(S))) / dt if dt else S


def transition(S: Array, h: float) -> Array:
    """Return ``exp(S h)``, or S itself if h is 0."""
    return _exponential(S, h) if h else S


def sample_plant(plant: PlantModel, S: Array, h: float) -> PlantModel:
    """Return the plant over one period, with u held and v moving as ``v' = S v``."""
    n, m, _ = plant.sizes
    step = step_matrices([plant], S, h)[0]
    A, B, E = step[:, :n], step[:, n : n + m], step[:, n + m :]
    return PlantModel(A, B, plant.C, plant.D, E, Du=plant.Du)


def step_matrices(plants: Sequence[PlantModel], S: Array, h: float) -> Array:
    """Return ``[A B E]`` over one period, (plants, n, n + m + q), for one shape and dt."""
    n, m, _ = plants[0].sizes
    dt = plants[0].dt
    size = n + m + len(S)
    joint = np.zeros((len(plants), size, size))  # on (x, u, v)
    joint[:, :n, :n] = [plant.A for plant in plants]
    joint[:, :n, n : n + m] = [plant.B for plant in plants]
    joint[:, :n, n + m :] = [plant.E for plant in plants]
    joint[:, n + m :, n + m :] = rates(S, dt)
    return (_exponential(joint, h, dt) if h else joint)[:, :n]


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


def _power(A: Array, h: float, dt: float) -> Array:
    """Return a discrete model's matrix over h. Between its samples it is taken to be smooth."""
    step = np.eye(len(A)) + dt * A
    count = h / dt
    if round(count) and abs(count - round(count)) < 1e-6 * count:
        return np.linalg.matrix_power(step, round(count))
    for pole in np.linalg.eigvals(step):
        # A pole at 0 or on the negative real axis has no real logarithm.
        if abs(pole) < 1e-6 or abs(np.angle(pole)) > 3.1:
            raise UnsolvableError(
                f"the discrete plant has a pole at z = {pole_text(pole)}, so it says nothing "
                f"between its samples. Set the rate to {1 / dt:.9g} Hz, or to a whole part of that."
            )
    return fractional_matrix_power(step, count).real


def _exponential(A: Array, h: float, dt: float = 0.0) -> Array:
    """Return the matrix of ``x' = A x`` over h, or a stack of them. See ``PlantModel.dt``."""
    if A.ndim > 2 and (dt or not _EXPM_TAKES_STACKS):
        return np.array([_exponential(each, h, dt) for each in A])
    with np.errstate(all="ignore"):
        step = _power(A, h, dt) if dt else expm(A * h)
    if not np.isfinite(step).all():
        raise UnsolvableError(
            f"a mode overflows within one period at {1 / h:g} Hz. Raise the rate."
        )
    return step
