"""A drone whose autopilot takes a velocity. It is never told to turn.

Wind shows as the drift between what it was told and where it went. That is estimated here, and
taken from each command, so that the input is the velocity over ground.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from coopreg_ros.control.batch_math import stack
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots.kinematics.mobile_base import USUAL_LAG, Footprint, MobileBase

_LAG = 0.3  # s
_BANDWIDTH = 2.0  # 1/s, of the estimate of the drift
_LONGEST_GAP = 0.75  # s without a pose, after which the estimate starts anew
_JUMP = 0.5  # m: a pose this far from the predicted one has jumped, and says nothing of the wind
_MAX_DRIFT = 5.0  # m/s
_WIND_TIME = 4.0  # s over which the drift is averaged
_RECENT = 0.1  # s of commands that give the airspeed at a new start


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
        self._lag = stack([s.lag or _LAG for s in settings], batched)
        self._now = -math.inf
        self._position = np.zeros_like(self.start[:3])  # as estimated
        self._airspeed = np.zeros_like(self._position)  # its velocity in still air
        self._drift = np.zeros_like(self._position)
        self._wind = np.zeros_like(self._position)  # the mean drift while it followed its commands
        self._trusted_at = -math.inf
        self._held = False

    @staticmethod
    def model(robot: RobotSettings) -> tuple[Array, Array, Array]:
        rate = 1 / (robot.lag or _LAG)
        eye = np.eye(3)
        return np.kron([[0, 1], [0, -rate]], eye), np.kron([[0], [rate]], eye), np.eye(3, 6)

    @staticmethod
    def unmodelled_lag(robot: RobotSettings) -> float:
        return max(USUAL_LAG, (robot.lag or _LAG) / 4)

    def point(self, pose: Array) -> Array:
        return pose[:3]

    def twist(self, velocity: Array) -> Array:
        return np.concatenate([velocity, np.zeros_like(velocity[:1])])

    def state(self, pose: Array) -> Array:
        return np.concatenate([pose[:3], self._airspeed + self._drift])

    def sense(self, now: float, pose: Array) -> None:
        """Update an alpha-beta filter of position and drift, with both poles at the bandwidth."""
        measured = pose[:3]
        before = self._now
        dt = now - before
        if 0 <= dt < 1e-4:  # the same pose again
            return
        self._now = now
        if not 0 < dt < _LONGEST_GAP:
            self._position = measured
            self._airspeed = self._sent.effect(now - _RECENT, now)[:3] / _RECENT
            return

        # The airspeed follows the mean command through a first-order lag.
        command = self._sent.effect(before, now)[:3] / dt
        decay = np.exp(-dt / self._lag)
        moved = (command + self._drift) * dt + (self._airspeed - command) * self._lag * (1 - decay)
        self._airspeed = command + (self._airspeed - command) * decay

        innovation = measured - self._position - moved
        innovation = innovation * (np.linalg.norm(innovation, axis=0) < _JUMP)
        pole = math.exp(-_BANDWIDTH * dt)
        self._position = measured - pole**2 * innovation
        drift = self._drift + (1 - pole) ** 2 / dt * innovation
        self._drift = drift.clip(-_MAX_DRIFT, _MAX_DRIFT)

    def trust_drift(self, now: float, suspect: bool, held: bool) -> None:
        """Say whether the drift may be a pilot's doing. A held drone resists only the wind."""
        if not suspect:
            share = -math.expm1(-abs(now - self._trusted_at) / _WIND_TIME)
            self._wind = self._wind + share * (self._drift - self._wind)
        self._trusted_at = now
        self._held = held

    def point_velocity(self, pose: Array, twist: Array) -> Array:
        return twist[:3]

    def dead_reckon(self, pose: Array, seconds: float) -> Array:
        return pose + seconds * self.twist(self._airspeed + self._drift)

    def command(self, pose: Array, u: Array) -> tuple[Array, Array]:
        return self.compensate_drift(self.twist(u), 0 * u)

    def footprint(self, pose: Array) -> Footprint:
        """Its cylinder holds all the way that it needs to stop, which is velocity times lag."""
        half_way = self._lag * (self._airspeed + self._drift) / 2
        x, y, z = pose[:3] + half_way
        dx, dy, dz = half_way
        _, wake = self._extent
        radius = self.radius + np.hypot(dx, dy)
        return Footprint(x + 1j * y, z, radius, wake + np.abs(dz), heading=np.zeros_like(z))

    def compensate_drift(self, twist: Array, shortfall: Array) -> tuple[Array, Array]:
        """At its speed limit it gives up on the velocity, and only then on holding the wind."""
        desired = twist[:3]
        limit = np.minimum(self._max_linear, 1e6)  # finite, since it is squared
        drift = self._wind if self._held else self._drift
        trim = -drift / np.maximum(np.linalg.norm(drift, axis=0) / limit, 1.0)
        # The largest share s <= 1 with |trim + s desired| <= limit solves a s² + 2 b s = c.
        a = (desired**2).sum(axis=0) + 1e-18
        b = (desired * trim).sum(axis=0)
        c = np.maximum(limit**2 - (trim**2).sum(axis=0), 0.0)
        command = trim + desired * np.minimum((np.sqrt(b * b + a * c) - b) / a, 1.0)
        lost = command + drift - desired
        return self.twist(command), shortfall + lost * (np.abs(lost) > 1e-12)
