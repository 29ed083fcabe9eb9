"""The few operations that differ between one agent and a batch.

One agent's vector is (n,). A batch of N agents has (n, N): a column an agent.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from coopreg_ros.model.common_types import Array

_ONES = [np.ones(size) for size in range(32)]  # by length, to sum columns by a product
_SMALL_BATCH = 2048  # entries, below which einsum's overhead outweighs a temporary array


def stack(items: Sequence[Array | float] | Array, batched: bool) -> Array:
    """Stack the agents' values along a new last axis, or return a copy of the only agent's."""
    if not batched:
        return np.array(items[0], dtype=float)
    return np.ascontiguousarray(np.moveaxis(np.array(items, dtype=float), 0, -1))


def stack_matrices(matrices: Sequence[Array] | Array) -> Array:
    """Return (rows, columns, N), or one matrix if all are equal, which is faster to apply."""
    stacked = stack(matrices, batched=True)
    all_equal = (stacked == matrices[0][..., None]).all()
    return stack(matrices, batched=False) if all_equal else stacked


def apply(M: Array, x: Array) -> Array:
    """Return ``M x`` for each agent, with M shared or as ``stack_matrices`` gives it."""
    return M.dot(x) if M.ndim == 2 else np.einsum("ijn,jn->in", M, x)


def inner(x: Array, y: Array) -> Array:
    """Return ``x^T y`` for each agent: a number, or (N,)."""
    if x.ndim == 1:
        return x.dot(y)
    if x.size < _SMALL_BATCH and len(x) < len(_ONES):
        return _ONES[len(x)].dot(x * y)
    return np.einsum("in,in->n", x, y)
