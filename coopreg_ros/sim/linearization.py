"""Finds the matrices of an affine law by trying it, so that no law is written twice."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from coopreg_ros.model.base import Array

_HUGE = 2.0**200  # The answer to so large a trial has no trace of the law's constant terms.


def matrices_of(law: Callable[..., Sequence[Array]], sizes: Sequence[int], agents: int) -> Array:
    """Return each agent's map from the law's arguments and a last 1 to its answers, all stacked.

    Arguments and answers have a column an agent, and ``sizes`` gives the arguments' rows.
    """
    ends = np.cumsum(sizes)
    trials = np.repeat(_HUGE * np.eye(ends[-1] + 1, ends[-1])[..., None], agents, axis=2)
    answers = np.array([np.concatenate(law(*np.split(trial, ends[:-1]))) for trial in trials])
    answers[:-1] /= _HUGE
    return answers.T
