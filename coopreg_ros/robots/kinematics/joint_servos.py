"""Joints whose driver takes positions or velocities. Either way the input is a velocity.

For positions it is that of the setpoint, so the safe input is zero there too.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from coopreg_ros.control.batch_math import stack
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots.kinematics.delay_buffer import DelayBuffer

_LAG = 0.05  # s
_BRAKING = 0.2  # s at least, in which a joint may close the gap to its limit


class Servos:
    """The model and the limits of one mechanism, or of a batch."""

    def __init__(
        self, settings: Sequence[RobotSettings], batched: bool, h: float, delay: float
    ) -> None:
        def each(key: str, default: float) -> Array:
            given = [getattr(robot, key) for robot in settings]
            return stack([np.full(self.count, default) if g is None else g for g in given], batched)

        self.count = len(settings[0].joints)
        self._low = each("min_position", -np.inf)
        self._high = each("max_position", np.inf)
        self.max_speed = each("max_speed", np.inf)
        self.lag = stack([robot.lag or _LAG for robot in settings], batched)
        # With less than four lags a joint would overshoot its limit.
        self._braking = np.maximum(4 * self.lag, max(_BRAKING, 4 * h))
        self.sent = DelayBuffer(delay, np.zeros(self._low.shape))

    @staticmethod
    def model(robot: RobotSettings) -> tuple[Array, Array, Array]:
        """Return A, B and C. The state is the positions, and then any setpoints."""
        eye = np.eye(len(robot.joints))
        rate = 1 / (robot.lag or _LAG)
        if robot.interface == "velocity":
            return 0 * eye, eye, eye
        return (
            np.kron([[-rate, rate], [0, 0]], eye),
            np.kron([[0], [1]], eye),
            np.kron([[1, 0]], eye),
        )

    def limited(self, now: float, x: Array, u: Array, speed_share: float = 1.0) -> Array:
        """Return the input within the limits. A joint that is beyond one can only come back."""
        position = x[: self.count]
        coming = x[-self.count :] + self.sent.pending(now)  # once all that was sent has acted
        up = np.maximum(self._high - np.maximum(position, coming), 0.0) / self._braking
        down = np.maximum(np.minimum(position, coming) - self._low, 0.0) / self._braking
        # All joints are slowed together, so that the mechanism keeps its direction.
        u = np.minimum(np.maximum(u, -down), up)
        return u / np.maximum((np.abs(u) / self.max_speed).max(axis=0) / speed_share, 1.0)
