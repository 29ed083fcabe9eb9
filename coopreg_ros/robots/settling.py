"""Brings a real wheeled robot to rest at its goal, despite sensor noise and a dead band.

Left to its controller, such a robot jitters with the noise, or sticks until the integrator has
wound up and then overshoots, for ever. So one that stands near a goal that stands too is sent zero,
and one that sticks further away is pushed until it breaks loose. Neither happens to a robot that
still gets nearer by more than its sensor's noise, so an ideal one stays exact.

Vectors are (x, y) in m, in the common frame, and times are in s.
"""

from __future__ import annotations

import math

import numpy as np

from coopreg_ros.model.common_types import Array

IN_POSITION = 0.035  # m. The shortest move of a sluggish robot with a dead band is about twice it.
_SMOOTHING = 0.2  # s, the time constant of the filter on the positions
_BAND = 2.0  # standard deviations of the unfiltered noise, within which a position stands
_LEAST_BAND = 1e-9  # m
_STUCK_TIME = 0.6  # s of standing, after which a robot is pushed
_REST_TIME = 1.0  # s of standing, after which it rests
_PUSH_RATE = 0.4  # 1/s
_MOST_PUSH = 1.15


class _Standstill:
    """A filtered position, and for how long it has stayed within a band."""

    def __init__(self) -> None:
        self.value = self._anchor = self._raw = np.full(2, np.nan)
        self.time = 0.0

    def update(self, position: Array, band: float, elapsed: float) -> None:
        if not math.dist(position, self._raw) > 1e-12:  # the first, or one with no noise to filter
            self.value = position
        self._raw = position
        self.value = position + (self.value - position) * math.exp(-elapsed / _SMOOTHING)
        self.time += elapsed
        if not math.dist(self.value, self._anchor) <= band:
            self._anchor = self.value
            self.time = 0.0


class Settling:
    """Give it each sample at which the robot may move.

    Attributes:
        resting: Whether to send zero.
        stuck: Whether the robot stands, though it does not rest.
        stuck_time: For how long it has done so away from its goal.
        push: The least speed to send, where 1 is the widest dead band that is allowed for.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Start afresh, after the robot was not free to move."""
        self._point = _Standstill()
        self._to_goal = _Standstill()
        self._direction = np.zeros(2)  # to the goal, when the push began
        self.resting = self.stuck = False
        self.push = self.stuck_time = 0.0

    def update(
        self, point: Array, to_goal: Array, noise: float, coasting: float, elapsed: float
    ) -> None:
        """Take the regulated point, its noise, and how far it would go on if it were sent zero."""
        band = max(_BAND * noise, _LEAST_BAND) * (2 if self.resting else 1)
        self._point.update(point, band, elapsed)
        self._to_goal.update(to_goal, band, elapsed)
        distance = math.hypot(*self._to_goal.value)
        near = distance < IN_POSITION + self.resting * band
        self.resting = near and min(self._point.time, self._to_goal.time) > _REST_TIME
        self.stuck = self._point.time > _STUCK_TIME and not self.resting
        self.stuck_time = (self.stuck_time + elapsed) * (self.stuck and not near)
        if self.stuck and not near:
            self._direction = self._to_goal.value / distance
            self.push = min(max(self.push, 0.4) + _PUSH_RATE * elapsed, _MOST_PUSH)
        elif to_goal @ self._direction < coasting or self.stuck:
            self.push = 0.0
