"""Joints whose driver takes positions or velocities. Either way the input is a velocity.

For positions it is that of the setpoint, which is kept here. So the safe input, zero, leaves the
setpoint where it is, and a joint that gravity pulls off its setpoint does not creep.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from coopreg_ros.control.batch import stack
from coopreg_ros.model.base import Array
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots.sent import Sent

_LAG = 0.05  # s
_BRAKING = 0.2  # s at least, in which a joint may close the gap to its limit
_LEAD = 0.5  # rad or m by which a setpoint may run ahead of its joint
_MOVED = 0.05  # rad or m by which a held joint has been moved by someone else
_HOLDING = 0.5  # s for which a hold is repeated


class Servos:
    """The model and the limits of one mechanism, or of a batch."""

    def __init__(
        self, settings: Sequence[RobotSettings], batched: bool, h: float, delay: float
    ) -> None:
        def each(key: str, default: float) -> Array:
            given = [getattr(robot, key) for robot in settings]
            return stack([np.full(self.count, default) if g is None else g for g in given], batched)

        self.count = len(settings[0].joints)
        self._low, self._high = each("min_position", -np.inf), each("max_position", np.inf)
        self._fastest = each("max_speed", np.inf)
        times = [max(_BRAKING, 4 * (robot.lag or _LAG), 4 * h) for robot in settings]
        self._braking, self.sent = stack(times, batched), Sent(delay, np.zeros(self._low.shape))

    @staticmethod
    def model(robot: RobotSettings) -> tuple[Array, Array, Array]:
        """Return A, B and C. The state is the positions, and then any setpoints."""
        eye, rate = np.eye(len(robot.joints)), 1 / (robot.lag or _LAG)
        if robot.interface == "velocity":
            return 0 * eye, eye, eye
        return (
            np.kron([[-rate, rate], [0, 0]], eye),
            np.kron([[0], [1]], eye),
            np.kron([[1, 0]], eye),
        )

    def limited(self, now: float, x: Array, u: Array) -> Array:
        """Return the input within the limits. A joint that is beyond one can only come back."""
        position = x[: self.count]
        coming = x[-self.count :] + self.sent.pending(now)
        up = np.maximum(self._high - np.maximum(position, coming), 0.0) / self._braking
        down = np.maximum(np.minimum(position, coming) - self._low, 0.0) / self._braking
        # All joints are slowed together, so that the mechanism keeps its direction.
        u = np.minimum(np.maximum(u, -down), up)
        return u / np.maximum((np.abs(u) / self._fastest).max(axis=0), 1.0)


class Setpoint:
    """A real mechanism's setpoint. It starts at the measured position. Times are in s."""

    def __init__(self, servos: Servos, h: float, delay: float) -> None:
        self._sent, self._h, self._delay = servos.sent, h, delay
        self._value: Array | None = None
        self._lead = self._rate = np.zeros(servos.count)  # ahead of the joints when last driven
        self._driven_at = self._due = -math.inf

    def _at(self, now: float, position: Array) -> Array:
        if self._value is None:
            return position
        return self._value + self._rate * min(now - self._due, 2 * self._h)

    def state(self, now: float, position: Array) -> Array:
        """Return the plant's state, with the setpoints that are in effect."""
        away = np.abs(self._at(now, position) - position) - np.abs(self._lead)
        if not 0 <= now - self._driven_at < _HOLDING + self._delay and away.max() > _MOVED:
            self._value = None
        return np.concatenate([position, self._at(now, position) - self._sent.pending(now)])

    def drive(self, now: float, position: Array, u: Array) -> tuple[Array, Array]:
        """Return the setpoint to send for the period to come, and the input that it stands for."""
        start = self._at(now, position)
        target = start + u * self._h
        self._value = np.clip(
            target, np.minimum(position - _LEAD, start), np.maximum(position + _LEAD, start)
        )
        self._rate = np.where(self._value == target, u, (self._value - start) / self._h)
        self._lead, self._driven_at, self._due = self._value - position, now, now + self._h
        return self._value, self._rate

    def hold(self, now: float) -> Array | None:
        """Return the last setpoint, while it is worth repeating. The driver keeps it after that."""
        self._rate = 0 * self._rate
        return self._value if 0 <= now - self._driven_at < _HOLDING else None
