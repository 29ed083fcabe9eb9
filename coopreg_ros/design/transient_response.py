"""The response of a sampled linear loop over all its time scales, at the cost of a few products."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coopreg_ros.design.signal_scaling import row_norms
from coopreg_ros.model.common_types import Array

TIME_CONSTANTS = 8  # of a loop's slowest pole, over which the design follows its response
_MOST_STEPS = 2**40
_INPUT_WEIGHT = 0.1


class FreeResponse(NamedTuple):
    """The outputs ``y(k) = C A^k x(0)`` of ``x+ = A x``, at some samples k."""

    samples: Array  # (points,): the k, ascending from 0
    maps: Array  # (points, outputs, states): C A^k


def free_response(A: Array, C: Array, steps: float, density: int = 16) -> FreeResponse:
    """Return ``C A^k`` on a roughly logarithmic grid of k, up to ``steps`` or more.

    The first ``density`` samples are consecutive. After them each doubling of k has ``density``
    points, which must be a power of two. A and C may be stacks of systems, whose axes then follow
    the first one of ``maps``.
    """
    # Throughout, block has the maps at k = 0, stride, 2 stride, ..., and power advances past it.
    block = C[None]
    power = A
    while len(block) < density:
        block = np.concatenate([block, block @ power])
        power = power @ power
    samples = [np.arange(density)]
    maps = [block]
    stride = 1
    while stride * density <= min(steps, _MOST_STEPS):
        samples.append(stride * np.arange(density, 2 * density))
        maps.append(block @ power)
        block = np.concatenate([block, maps[-1]])[::2]
        power = power @ power
        stride *= 2
    return FreeResponse(np.concatenate(samples), np.concatenate(maps))


def initial_z_map(samples: Array, e: Array, u: Array, loop: Array, n: int, lag: float) -> Array:
    """Return Z, nz x n, such that from ``z(0) = Z x(0)`` the error decays like a first-order lag.

    x(0) is the plant's deviation from its steady state. Z minimises the sum over time of
    ``|e + lag e'|^2`` and a small weight on ``|u|^2``, with ``lag`` in samples. ``loop`` is the
    sampled closed loop on (x, z), and ``e`` and ``u`` are maps of its ``FreeResponse`` at
    ``samples``. Z is zero if they overflow.
    """
    residual = np.concatenate([e + lag * (e @ loop - e), _INPUT_WEIGHT * u], axis=1)
    residual *= np.sqrt(np.gradient(samples))[:, None, None]  # for the samples between the points
    residual = residual.reshape(-1, len(loop))
    if not np.isfinite(residual).all():
        return np.zeros((len(loop) - n, n))
    from_x, from_z = residual[:, :n], residual[:, n:]
    scales = row_norms(from_z.T)
    return -np.linalg.lstsq(from_z / scales, from_x, rcond=1e-6)[0] / scales[:, None]
