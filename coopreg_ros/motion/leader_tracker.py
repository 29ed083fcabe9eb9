"""A live leader's pose with its rates of change, from samples that come when they come."""

from __future__ import annotations

import math

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.model.formation import HEADING, ORDER

_BANDWIDTH = 6.0  # 1/s
_SILENCE = 0.5  # s for which the leader is taken to move on unseen
_JUMP = np.array([0.3, 0.3, 0.3, 1.0])  # m and rad from where it was expected


class Tracker:
    """A fading-memory filter of a steady acceleration, for x, y, z and the heading."""

    def __init__(self) -> None:
        self._state, self._time = np.zeros((ORDER, HEADING + 1)), -math.inf

    @property
    def ready(self) -> bool:
        """Whether a sample has come."""
        return self._time > -math.inf

    def take(self, time: float, pose: Array) -> None:
        """Take a sample. After a silence or a jump, the leader is taken to stand there."""
        passed = time - self._time
        if passed < 1e-4:
            return
        state, self._time = self.at(time), time
        miss = pose - state[0]
        miss[HEADING] = math.remainder(miss[HEADING], math.tau)
        kept = math.exp(-_BANDWIDTH * passed)
        gains = [
            1 - kept**3,
            1.5 * (1 - kept) ** 2 * (1 + kept) / passed,
            (1 - kept) ** 3 / passed**2,
            0,
        ]
        self._state = state + np.outer(gains, miss)
        anew = (passed > _SILENCE) | (np.abs(miss) > _JUMP)
        anew[:HEADING] = anew[:HEADING].any()
        self._state[:, anew] = np.outer(np.eye(ORDER, 1), state[0] + miss)[:, anew]

    def at(self, time: float) -> Array:
        """Return the pose and its derivatives, as rows."""
        t, (pose, rate, acceleration, zero) = min(time - self._time, _SILENCE), self._state
        moving = t < _SILENCE
        rates = (rate + t * acceleration) * moving, acceleration * moving, zero
        return np.array([pose + t * rate + t * t / 2 * acceleration, *rates])
