"""The few operations that differ between one agent and a batch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from coopreg_ros.model.base import Array

_ONES = [np.ones(size) for size in range(32)]


def stack(items: Sequence[Array | float] | Array, batched: bool) -> Array:
    """Give each agent's value a place on the last axis, or return the only agent's."""
    if not batched:
        return np.array(items[0], dtype=float)
    return np.ascontiguousarray(np.moveaxis(np.array(items, dtype=float), 0, -1))


def stack_matrices(matrices: Sequence[Array] | Array) -> Array:
    """Stack like ``stack``, but keep one matrix if all are equal, which is faster to apply."""
    first = matrices[0]
    stacked = stack(matrices, batched=True)
    return stack(matrices, batched=False) if (stacked == first[..., None]).all() else stacked


def apply(M: Array, x: Array) -> Array:
    """Multiply each agent's vector by the shared matrix, or by its own."""
    return M.dot(x) if M.ndim == 2 else np.einsum("ijn,jn->in", M, x)


def inner(x: Array, y: Array) -> Array:
    """Return each agent's inner product."""
    if x.ndim == 1:
        return x.dot(y)
    # einsum needs no temporary, but takes longer to call.
    few = x.size < 2048 and len(x) < len(_ONES)
    return _ONES[len(x)].dot(x * y) if few else np.einsum("in,in->n", x, y)
