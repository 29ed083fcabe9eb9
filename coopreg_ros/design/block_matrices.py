"""Block matrices. On small ones, NumPy's and SciPy's checks take far longer than the work."""

from __future__ import annotations

import numpy as np

from coopreg_ros.model.common_types import Array


def block2x2(a: Array, b: Array, c: Array, d: Array) -> Array:
    """Return ``[a b; c d]``."""
    return np.concatenate([np.concatenate([a, b], 1), np.concatenate([c, d], 1)])


def kron(a: Array, b: Array) -> Array:
    """Return the Kronecker product of two matrices."""
    shape = len(a) * len(b), a.shape[1] * b.shape[1]
    return (a[:, None, :, None] * b[:, None]).reshape(shape)
