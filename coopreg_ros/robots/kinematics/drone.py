"""A drone whose autopilot takes a velocity. It is never told to turn.

Wind shows as the drift between what it was told and where it went. That is estimated here, and
taken from each command, so that the input is the velocity over ground.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from coopreg_ros.control.batch_math import stack
from coopreg_ros.model.base import Array
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots.kinematics.mobile_base import USUAL_LAG, MobileBase

_LAG = 0.3  # s
_BANDWIDTH = 2.0  # 1/s, of the estimate of the drift
_GAP, _JUMP = 0.75, 0.5  # s without a pose, and m of surprise, after which it is found anew
_MOST_DRIFT = 5.0  # m/s


class Drone(MobileBase):
    """Its state is its position and its velocity, and its twist lies in the common frame."""

    axes = (0, 1, 2, 3)
    dimensions = 3
    labels = ["x", "y", "z", "vx", "vy", "vz"]
    keys = ("frame", "downwash")
    defaults = {"lag": _LAG, "max_tilt": 1.0, "downwash": 2.5}

    def __init__(
        self, settings: Sequence[RobotSettings], batched: bool, delay: float = 0.0
    ) -> None:
        super().__init__(settings, batched, delay)
        self._lag, self._now = stack([s.lag or _LAG for s in settings], batched), -math.inf
        # Where it is expected, its velocity in still air, and the drift.
        self._expected, self._airspeed, self._drift = np.zeros((3, *self.start[:3].shape))

    @staticmethod
    def model(robot: RobotSettings) -> tuple[Array, Array, Array]:
        rate, eye = 1 / (robot.lag or _LAG), np.eye(3)
        return np.kron([[0, 1], [0, -rate]], eye), np.kron([[0], [rate]], eye), np.eye(3, 6)

    @staticmethod
    def unforeseen_lag(robot: RobotSettings) -> float:
        return max(USUAL_LAG, (robot.lag or _LAG) / 4)

    def point(self, pose: Array) -> Array:
        return pose[:3]

    def twist(self, velocity: Array) -> Array:
        return np.concatenate([velocity, np.zeros_like(velocity[:1])])

    def state(self, pose: Array) -> Array:
        return np.concatenate([pose[:3], self._airspeed + self._drift])

    def sense(self, now: float, pose: Array) -> None:
        passed, before = now - self._now, self._now
        if 0 <= passed < 1e-4:
            return
        self._now = now
        if not 0 < passed < _GAP:
            self._expected, self._airspeed = pose[:3], self._sent.effect(now - 0.1, now)[:3] / 0.1
            return
        told, kept = self._sent.effect(before, now)[:3] / passed, np.exp(-passed / self._lag)
        moved = (told + self._drift) * passed + (self._airspeed - told) * self._lag * (1 - kept)
        self._airspeed = told + (self._airspeed - told) * kept
        surprise, trust = pose[:3] - self._expected - moved, math.exp(-_BANDWIDTH * passed)
        surprise = surprise * (np.linalg.norm(surprise, axis=0) < _JUMP)
        self._expected = pose[:3] - trust**2 * surprise
        drift = self._drift + (1 - trust) ** 2 / passed * surprise
        self._drift = drift.clip(-_MOST_DRIFT, _MOST_DRIFT)

    def reckon(self, pose: Array, twist: Array, seconds: float) -> Array:
        return pose + seconds * self.twist(self._airspeed + self._drift)

    def command(self, pose: Array, u: Array) -> tuple[Array, Array]:
        return self.kept(u, 0 * u)

    def stance(self, pose: Array) -> Array:
        """Its cylinder holds all the way that it needs to stop."""
        half = self._lag * (self._airspeed + self._drift) / 2
        sizes = self.radius + np.hypot(*half[:2]), self._extent[1] + np.abs(half[2])
        return np.array([*(pose[:3] + half), *sizes, np.zeros_like(pose[3])])

    def kept(self, twist: Array, shortfall: Array) -> tuple[Array, Array]:
        """At its speed limit it gives up on the velocity, and only then on holding the wind."""
        wanted, top = twist[:3], np.minimum(self._max_linear, 1e6)
        trim = -self._drift / np.maximum(np.linalg.norm(self._drift, axis=0) / top, 1.0)
        a, b = (wanted**2).sum(axis=0) + 1e-18, (wanted * trim).sum(axis=0)
        room = np.maximum(top**2 - (trim**2).sum(axis=0), 0.0)
        told = trim + wanted * np.minimum((np.sqrt(b * b + a * room) - b) / a, 1.0)
        lost = told + self._drift - wanted
        return self.twist(told), shortfall + lost * (np.abs(lost) > 1e-12)
