"""A real mechanism whose driver takes positions or velocities, between its readings and commands.

Times are in s, and arrays have an entry a joint.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coopreg_ros.errors import InputError
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots.kinematics.joint_lead import LeadLimiter
from coopreg_ros.robots.kinematics.joint_servos import Servos
from coopreg_ros.robots.kinematics.joint_setpoint import Setpoint
from coopreg_ros.safety.following_monitor import FollowingMonitor, Sloppiness
from coopreg_ros.safety.joint_validator import JointValidator

# A joint may ignore this speed in rad/s or m/s, or this share of its max_speed if that is less.
# A position servo makes up for what it has ignored, so less is allowed of it.
_DEAD_BAND = {"position": (0.03, 0.1), "velocity": (0.1, 0.25)}
_LEAST_ACCELERATION = 0.5  # rad/s² or m/s²


class JointCommand(NamedTuple):
    """What the driver is told for one period."""

    values: Array | None  # velocities, or the setpoints at the period's end; None sends nothing
    start: Array | None  # the setpoints at its start
    applied: Array | None  # the input in effect, if it is not the one given


class JointDrive:
    """Limits the input, integrates it for a position interface, and watches the joints follow."""

    def __init__(
        self, robot: RobotSettings, validator: JointValidator, h: float, delay: float, safe: Array
    ) -> None:
        self._validator = validator
        self._h = h
        self._safe = safe
        self._servos = servos = Servos([robot], False, h, delay)
        self._setpoint = Setpoint(servos, h, delay) if robot.interface == "position" else None
        self._lead = LeadLimiter(servos, h)
        zeros = np.zeros(servos.count)
        speed, share = _DEAD_BAND[robot.interface]
        self._dead_band = np.minimum(speed, share * servos.max_speed)
        self.monitor = FollowingMonitor(
            Sloppiness(self._dead_band, zeros + _LEAST_ACCELERATION), robot.auto_resume
        )
        self._x = np.zeros((2 if self._setpoint else 1) * servos.count)  # the last plausible state
        self._asked = zeros  # the velocity, whether or not the setpoint could advance at it

    def read(self, now: float, measured: Array) -> Array:
        """Return the model's state, or raise InputError if these positions are implausible."""
        monitor, count = self.monitor, self._servos.count
        try:
            x = self._validator.take(now, np.append(measured, self._asked), monitor.held)
        except InputError:
            self.doubt()
            raise
        self._x = position = x[:count]
        monitor.on_measurement(now, position)
        if self._setpoint:
            self._x = self._setpoint.state(now, position, self._lead.has_stalled(now))
            lead = self._x[count:] - position
            self._lead.observe(now, position, lead, self._asked, monitor.held)
        return self._x

    def doubt(self) -> None:
        """Take note of a reading that cannot be used."""
        if self._setpoint:
            self._setpoint.doubt(self._validator.frozen_at)

    def command(self, u: Array | None, now: float, age: float, stopped: bool) -> JointCommand:
        """Return the command for an input, or for None the safe one.

        ``age`` is that of the last reading, and ``stopped`` says that the fleet is stopped.
        """
        if u is None:
            return self._hold(now, stopped)
        asked = self._servos.limited(now - age, self._x, u, self.monitor.speed_share(now))
        if self._setpoint:
            values, sent = self._advance(self._setpoint, now, age, asked)
            start, in_effect = values - sent * self._h, sent
        else:
            values = sent = asked
            start, in_effect = None, self._velocity_in_effect(asked)
        # Anti-windup lets the input die away, after which no hold could be noticed. So it waits.
        applied = in_effect if self.monitor.held else asked
        self._record(now, asked, sent)
        return JointCommand(values, start, applied if (applied != u).any() else None)

    def _hold(self, now: float, stopped: bool) -> JointCommand:
        command = JointCommand(self._safe, None, None)
        if self._setpoint:
            values = self._setpoint.hold(now, stopped)
            self._lead.restart(self._setpoint.sag)
            command = JointCommand(values, values, None)
        self._record(now, self._safe, self._safe)
        return command

    def _advance(
        self, setpoint: Setpoint, now: float, age: float, asked: Array
    ) -> tuple[Array, Array]:
        """Return the next setpoint and its velocity, as far as the joints keep up."""
        position = self._x[: self._servos.count]
        # What is still under way to the joints, or was at their reading, is no lead yet.
        under_way = self._servos.sent.effect(now - age, now) + self._servos.sent.pending(now)
        arrived = setpoint.at(now, position) - under_way
        step = self._lead.retraction(now, position, arrived)
        setpoint.shift(step)
        low, high = self._lead.bounds(position)
        slowest = np.minimum(low - arrived - step, 0) / self._h
        fastest = np.maximum(high - arrived - step, 0) / self._h
        return setpoint.drive(now, position, np.clip(asked, slowest, fastest))

    def _velocity_in_effect(self, sent: Array) -> Array:
        """Return what was sent, but for a joint that does not follow only what it may ignore.

        With less than that the input would stay in the dead band, and no release would show.
        """
        follows = self.monitor.velocity * sent > sent**2 / 2
        return np.where(follows, sent, np.clip(sent, -self._dead_band, self._dead_band))

    def _record(self, now: float, asked: Array, sent: Array) -> None:
        self._asked = asked
        self.monitor.on_command(now, asked)
        self._servos.sent.add(now, sent)
