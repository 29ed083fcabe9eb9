"""Estimates a live leader's velocity and acceleration from irregular samples of its pose."""

from __future__ import annotations

import math

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.formation_exosystem import HEADING, ORDER, POSITION

_BANDWIDTH = 6.0  # 1/s: all three of the filter's poles lie at minus this
_TIMEOUT = 0.5  # s for which the leader's motion is extrapolated without a sample
_SHORTEST_INTERVAL = 1e-4  # s: a sample that follows sooner is dropped, as the gains divide by it
_JUMP = np.array([0.3, 0.3, 0.3, 1.0])  # m and rad: a larger innovation restarts the filter


class Tracker:
    """A critically damped alpha-beta-gamma (fading-memory) filter for x, y, z and the heading."""

    def __init__(self) -> None:
        self._state = np.zeros((ORDER, HEADING + 1))  # as ``at`` returns it, at ``_time``
        self._time = -math.inf

    @property
    def ready(self) -> bool:
        """Whether a sample has come."""
        return self._time > -math.inf

    def take(self, time: float, pose: Array) -> None:
        """Take the pose, (4,) in m and rad, at a time in s.

        After a timeout or a jump, the position or the heading restarts at rest from this sample.
        """
        dt = time - self._time
        if dt < _SHORTEST_INTERVAL:
            return
        predicted = self.at(time)
        innovation = pose - predicted[0]
        innovation[HEADING] = math.remainder(innovation[HEADING], math.tau)
        self._state = predicted + np.outer(_gains(dt), innovation)
        self._time = time

        restart = (dt > _TIMEOUT) | (np.abs(innovation) > _JUMP)
        restart[POSITION] = restart[POSITION].any()
        at_rest = np.outer(np.eye(ORDER, 1), predicted[0] + innovation)
        self._state[:, restart] = at_rest[:, restart]

    def at(self, time: float) -> Array:
        """Return the pose and its derivatives as rows, (ORDER, 4). It halts after the timeout."""
        pose, velocity, acceleration, jerk = self._state
        t = min(time - self._time, _TIMEOUT)
        moving = t < _TIMEOUT
        return np.array(
            [
                pose + t * velocity + t * t / 2 * acceleration,
                (velocity + t * acceleration) * moving,
                acceleration * moving,
                jerk,  # always zero
            ]
        )


def _gains(dt: float) -> list[float]:
    """Return the innovation's gain on the pose and on each derivative, after dt seconds."""
    theta = math.exp(-_BANDWIDTH * dt)
    return [1 - theta**3, 1.5 * (1 - theta) ** 2 * (1 + theta) / dt, (1 - theta) ** 3 / dt**2, 0]
