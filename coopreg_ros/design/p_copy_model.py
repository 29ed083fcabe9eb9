"""The p-copy internal model (Definition 1), from the minimal polynomial of S."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from coopreg_ros.design.block_matrices import kron
from coopreg_ros.design.discretization import hold, pole_text
from coopreg_ros.design.eigenmodes import CONSTANT, Mode, clusters, shifted, uncontrollable_mode
from coopreg_ros.design.problem_statement import DesignSpec
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.common_types import Array, remembered

_NEAR = 0.5  # Modes closer than this many times the loop's speed are put in series.
MAX_SIZE = 400  # states

held_model = remembered(hold)  # Even different plants mostly share their internal model.


class InternalModel(NamedTuple):
    """``z' = G1 z + G2 e``."""

    G1: Array  # nz x nz
    G2: Array  # nz x p


def internal_model(spec: DesignSpec, speed: float | None = None) -> InternalModel:
    """Return G1 and G2: checked if they are given, and built if not.

    They are block diagonal, with one copy for each output of a controllable pair (beta, sigma)
    whose characteristic polynomial has ``spec.modes`` as its roots.

    A built model also holds a constant mode for an offset, and is scaled for a loop of this
    ``speed``, in 1/s. When gains that depend on its coordinates are given, it takes the textbook's
    companion form. Raises UnsolvableError if it is too large, or a given one lacks a mode.
    """
    settings = spec.settings
    p = len(spec.plant.C)
    modes = list(spec.modes)
    G1, G2 = settings.G1, settings.G2
    if G1 is None:
        if settings.Kz is not None or G2 is not None:
            beta, sigma = _companion_form(modes)
        else:
            if spec.offset and all(mode.value != 0 for mode in modes):
                modes.insert(0, CONSTANT)
            unit = speed or 1.0
            beta, sigma = _chain_form(tuple(Mode(value / unit, order) for value, order in modes))
            beta, sigma = unit * beta, unit * sigma
        G1 = kron(np.eye(p), beta)
    else:
        sigma = np.eye(max(1, len(G1) // p))[:, -1:]
    if len(G1) > MAX_SIZE:
        raise UnsolvableError(
            f"the internal model would have {len(G1)} states, and the limit is {MAX_SIZE}. "
            "Use feedforward, or fewer outputs or modes."
        )
    G2 = kron(np.eye(p), sigma) if G2 is None else G2
    if len(G2) != len(G1):
        raise UnsolvableError(f"G2 has {len(G2)} rows, but G1 has {len(G1)}. Give both.")
    if settings.G1 is not None or settings.G2 is not None:
        _verify(G1, G2, modes, p)
    return InternalModel(G1, G2)


def _companion_form(modes: Sequence[Mode]) -> tuple[Array, Array]:
    """Return beta and sigma in controllable canonical form."""
    roots: list[complex] = []
    for value, order in modes:
        roots += [*{value, value.conjugate()}] * order
    beta = np.eye(len(roots), k=1)
    beta[-1] = -np.poly(roots).real[:0:-1]
    return beta, np.eye(len(roots))[:, -1:]


@remembered
def _chain_form(modes: Sequence[Mode]) -> tuple[Array, Array]:
    """Return beta and sigma with modes that lie close together in series, the rest in parallel.

    Close modes in parallel are nearly uncontrollable, and a companion matrix of distant ones
    is badly scaled. This form is neither.
    """
    values = np.array([mode.value for mode in modes for _ in range(mode.order)])
    count, labels = clusters(np.abs(values[:, None] - values) < _NEAR)
    chains, inputs = [], []
    for label in range(count):
        blocks = [_real_block(value) for value in values[labels == label]]
        chain = block_diag(*blocks)
        joints = np.cumsum([len(block) for block in blocks[:-1]], dtype=int)
        chain[joints - 1, joints] = 1.0
        chains.append(chain)
        inputs.append(np.eye(len(chain))[:, -1:])
    return block_diag(*chains), np.vstack(inputs)


def _real_block(value: complex) -> Array:
    """Return a real matrix with this eigenvalue, and its conjugate if it has one."""
    if not value.imag:
        return np.array([[value.real]])
    upper = max(1.0, value.imag)
    return np.array([[value.real, upper], [-(value.imag**2) / upper, value.real]])


def _verify(G1: Array, G2: Array, modes: Sequence[Mode], p: int) -> None:
    """Raise UnsolvableError unless G1 has p copies of each persistent mode, and G2 drives them."""
    for mode in modes:
        if mode.persistent:
            power = np.linalg.matrix_power(shifted(G1, mode.value), mode.order)
            singular = np.linalg.svd(power, compute_uv=False)
            nullity = (singular <= 1e-9 * max(1.0, singular[0])).sum()
            if nullity < p * mode.order:
                raise UnsolvableError(
                    f"G1 does not hold the exosystem's mode {pole_text(mode.value)} once for each "
                    f"of the {p} outputs (Definition 1). Correct G1, or leave it out."
                )
    stuck = uncontrollable_mode(G1, G2)
    if stuck is not None:
        raise UnsolvableError(
            f"G2 does not excite the mode {pole_text(stuck)} of G1 (Definition 1). Correct G2."
        )
