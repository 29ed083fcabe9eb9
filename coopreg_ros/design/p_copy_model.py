"""The p-copy internal model (Definition 1), from the minimal polynomial of S."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from coopreg_ros.design.block_matrices import kron
from coopreg_ros.design.design_spec import DesignSpec
from coopreg_ros.design.discretization import hold, pole_text
from coopreg_ros.design.eigenmodes import Mode, clusters, shifted, uncontrollable_mode
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import Array, remembered

_NEAR = 0.5  # rad/s
MAX_SIZE = 400

held_model = remembered(hold)  # Unlike plants mostly share their internal model.


def internal_model(spec: DesignSpec, speed: float | None = None) -> tuple[Array, Array]:
    """Return G1 and G2: checked if they are given, and built if not.

    A built model also holds a constant mode for an offset, and is scaled for a loop of this
    ``speed``. When gains that depend on its coordinates are given, it takes the textbook's
    companion form.
    """
    modes, settings, p = list(spec.modes), spec.settings, len(spec.plant.C)
    G1, G2 = settings.G1, settings.G2
    if G1 is None:
        companion = settings.Kz is not None or G2 is not None
        if spec.offset and not companion and all(mode.value for mode in modes):
            modes.insert(0, Mode(0j, 1))
        unit = speed or 1.0
        slowed = tuple(Mode(value / unit, order) for value, order in modes)
        beta, sigma = _companion(modes) if companion else (unit * M for M in _chains(slowed))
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
    return G1, G2


def _companion(modes: Sequence[Mode]) -> tuple[Array, Array]:
    roots = [root for value, order in modes for root in [*{value, value.conjugate()}] * order]
    beta = np.eye(len(roots), k=1)
    beta[-1] = -np.poly(roots).real[:0:-1]
    return beta, np.eye(len(roots))[:, -1:]


@remembered
def _chains(modes: Sequence[Mode]) -> tuple[Array, Array]:
    """Put modes that lie close together in series, and distant ones in parallel.

    Close modes in parallel are nearly uncontrollable, and a companion matrix of distant ones
    is badly scaled. This form is neither.
    """
    values = np.array([mode.value for mode in modes for _ in range(mode.order)])
    count, labels = clusters(np.abs(values[:, None] - values) < _NEAR)
    chains, inputs = [], []
    for label in range(count):
        blocks = [_block(value) for value in values[labels == label]]
        chain = block_diag(*blocks)
        joints = np.cumsum([len(block) for block in blocks[:-1]], dtype=int)
        chain[joints - 1, joints] = 1.0
        chains.append(chain)
        inputs.append(np.eye(len(chain))[:, -1:])
    return block_diag(*chains), np.vstack(inputs)


def _block(value: complex) -> Array:
    if not value.imag:
        return np.array([[value.real]])
    upper = max(1.0, value.imag)
    return np.array([[value.real, upper], [-(value.imag**2) / upper, value.real]])


def _verify(G1: Array, G2: Array, modes: Sequence[Mode], p: int) -> None:
    for mode in modes:
        if mode.persistent:
            power = np.linalg.matrix_power(shifted(G1, mode.value), mode.order)
            singular = np.linalg.svd(power, compute_uv=False)
            if (singular <= 1e-9 * max(1.0, singular[0])).sum() < p * mode.order:
                raise UnsolvableError(
                    f"G1 does not hold the exosystem's mode {pole_text(mode.value)} once for each "
                    f"of the {p} outputs (Definition 1). Correct G1, or leave it out."
                )
    stuck = uncontrollable_mode(G1, G2)
    if stuck is not None:
        raise UnsolvableError(
            f"G2 does not excite the mode {pole_text(stuck)} of G1 (Definition 1). Correct G2."
        )
