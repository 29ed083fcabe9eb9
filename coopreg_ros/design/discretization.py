"""Exact discretisation, and poles that read the same sampled or not."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy
from scipy.linalg import expm, fractional_matrix_power

from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import Array
from coopreg_ros.model.linear_systems import PlantModel

# A pole closer than this to the imaginary axis, in 1/s, does not count as decaying.
MARGINAL = 1e-9
_EXPM_TAKES_STACKS = not scipy.__version__.startswith("1.8.")


def hold(A: Array, B: Array, h: float, dt: float = 0.0) -> tuple[Array, Array]:
    """Return the matrices of ``x' = A x + B u`` over one period with u held. See ``PlantModel.dt``.

    Leading axes count systems.
    """
    if not (h and A.size):
        return A, B
    *systems, n, m = B.shape
    joint = np.zeros((*systems, n + m, n + m))
    joint[..., :n, :n], joint[..., :n, n:] = A, B
    step = _exponential(joint, h, dt)
    return step[..., :n, :n], step[..., :n, n:]


def held(plant: PlantModel, h: float) -> tuple[Array, Array]:
    """Return a plant's A and B over one period, without its delay."""
    return hold(plant.A, plant.B, h, plant.dt)


def rates(S: Array, dt: float) -> Array:
    """Return the matrix of ``v' = S v`` as a plant with this dt would have it."""
    return (transition(S, dt) - np.eye(len(S))) / dt if dt else S


def transition(S: Array, h: float) -> Array:
    """Return the matrix of ``v' = S v`` over one period."""
    return _exponential(S, h) if h else S


def sample_plant(plant: PlantModel, S: Array, h: float) -> PlantModel:
    """Return the plant over one period, with u held and v moving as ``v' = S v``."""
    n, m, _ = plant.sizes
    step = step_matrices([plant], S, h)[0]
    return PlantModel(
        step[:, :n], step[:, n : n + m], plant.C, plant.D, step[:, n + m :], Du=plant.Du
    )


def step_matrices(plants: Sequence[PlantModel], S: Array, h: float) -> Array:
    """Return ``[A B E]`` over one period for each of several plants of one shape and dt."""
    (n, m, _), dt = plants[0].sizes, plants[0].dt
    joint = np.zeros((len(plants), n + m + len(S), n + m + len(S)))
    joint[:, :n] = np.concatenate([[getattr(plant, key) for plant in plants] for key in "ABE"], 2)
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
    step, count = np.eye(len(A)) + dt * A, h / dt
    if round(count) and abs(count - round(count)) < 1e-6 * count:
        return np.linalg.matrix_power(step, round(count))
    for pole in np.linalg.eigvals(step):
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
