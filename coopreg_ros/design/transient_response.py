"""The response of a sampled linear loop over all its time scales, at the cost of a few products."""

from __future__ import annotations

import numpy as np

from coopreg_ros.design.signal_scaling import row_sizes
from coopreg_ros.model.base import Array

_MOST_STEPS = 2**40


def responses(step: Array, rows: Array, steps: float, density: int = 16) -> tuple[Array, Array]:
    """Return sample numbers k up to ``steps`` or more, and ``rows step^k`` for each.

    The first are consecutive. After them each doubling of k has ``density`` points, which must be
    a power of two. Leading axes of ``step`` and ``rows`` count loops.
    """
    block, power = rows[None], step
    while len(block) < density:
        block, power = np.concatenate([block, block @ power]), power @ power
    numbers, blocks, stride = [np.arange(density)], [block], 1
    while stride * density <= min(steps, _MOST_STEPS):
        numbers.append(stride * np.arange(density, 2 * density))
        blocks.append(block @ power)
        block = np.concatenate([block, blocks[-1]])[::2]
        power, stride = power @ power, 2 * stride
    return np.concatenate(numbers), np.concatenate(blocks)


def gentle_start(numbers: Array, e: Array, u: Array, step: Array, n: int, lag: float) -> Array:
    """Return the map from the plant's deviation to the start of z that leads it home calmly.

    ``e`` and ``u`` are responses of a loop on (x, z). The error should decay like a first-order
    system that lags by ``lag`` samples, so the cost is ``|e + lag e'|^2``, and a little for u.
    """
    misfit = np.concatenate([e + lag * (e @ step - e), 0.1 * u], axis=1)
    misfit *= np.sqrt(np.gradient(numbers))[:, None, None]
    misfit = misfit.reshape(-1, len(step))
    if not np.isfinite(misfit).all():
        return np.zeros((len(step) - n, n))
    sizes = row_sizes(misfit[:, n:].T)
    return -np.linalg.lstsq(misfit[:, n:] / sizes, misfit[:, :n], rcond=1e-6)[0] / sizes[:, None]
