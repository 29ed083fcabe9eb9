"""Finds the matrices of an affine law by trying it, so that no law is written twice."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from coopreg_ros.model.common_types import Array

# The law's constant terms vanish in the rounding of so large a trial, and a power of 2 divides
# out exactly.
_HUGE = 2.0**200


def matrices_of(law: Callable[..., Sequence[Array]], sizes: Sequence[int], agents: int) -> Array:
    """Return each agent's M, such that the law's stacked results are ``M [arguments; 1]``.

    Arguments and results have a column an agent, and ``sizes`` gives the arguments' rows. The
    matrices have shape (agents, rows of the results, sum(sizes) + 1).
    """
    ends = np.cumsum(sizes)
    width = sum(sizes)
    # One trial along each axis, and a last one at zero for the constant terms.
    trials = np.repeat(_HUGE * np.eye(width + 1, width)[..., None], agents, axis=2)
    results = np.array([np.concatenate(law(*np.split(trial, ends[:-1]))) for trial in trials])
    results[:-1] /= _HUGE
    return results.T
