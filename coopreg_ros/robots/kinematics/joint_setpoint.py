"""The setpoint of a real mechanism whose driver takes positions.

A setpoint that leads its joint is motion that is still owed: a joint that stood in a protective
stop makes it up when it is enabled. So a hold brings the setpoint back to the joint. It leaves the
lead that a load explains, the sag, since a joint would sink by that much each time it was taken.
Times are in s, and positions in rad or m, an entry a joint.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.robots.kinematics.joint_servos import Servos

_LEAD = 0.5  # by which a setpoint may run ahead of its joint
_MOVED = 0.05  # by which a held joint has been moved by someone else
_HOLDING = 0.5  # for which a hold is repeated
_NOISE = 0.002  # more than one count of a 12-bit encoder
_SLOW = 0.05  # a second: at this speed, a lag that is wrong by 0.1 s adds only 0.005 to the lead
_FRESH = 0.1  # A reading from longer before a hold does not say where a joint is.
_BASELINE = 0.05  # over which a speed is taken, so that noise adds little to it
_RETREAT = 0.5  # a second: the speed back to a frozen reading, where no max_speed is lower


class Setpoint:
    """It starts at the measured position, and integrates the input."""

    def __init__(self, servos: Servos, h: float, delay: float) -> None:
        self._servos = servos
        self._h = h
        self._delay = delay
        self._settling = delay + h + 4 * float(servos.lag)  # in which a free joint comes to rest
        zeros = np.zeros(servos.count)
        self._value: Array | None = None
        self._rate = zeros
        self._lead = zeros  # ahead of the joints, when it last changed
        self._changed_at = self._due = -math.inf
        self._readings: deque[tuple[float, Array]] = deque()
        self._frozen: Array | None = None
        self.sag = zeros
        self._last_moved = zeros  # where each joint was when it last moved by more than noise
        self._placed, self._placed_at = zeros, -math.inf  # the joints, when it was put on them
        self._retractions: list[float] = []  # Each waits for a reading that is this new.
        self._held_at: float | None = None  # the time of the last call of hold, during one

    def state(self, now: float, position: Array, stalled: Array | bool = False) -> Array:
        """Take a good reading. Return the plant's state, with the setpoints that are in effect.

        The lead of a joint that has ``stalled`` is not its sag.
        """
        readings, self._frozen = self._readings, None
        if readings and now < readings[-1][0]:
            readings.clear()
        readings.append((now, position))
        while len(readings) > 2 and readings[1][0] <= now - _BASELINE:
            readings.popleft()
        lead = self.at(now, position) - position
        recent = 0 <= now - self._changed_at < _HOLDING + self._delay
        if not recent and (np.abs(lead) - np.abs(self._lead)).max() > _MOVED:
            self._value, self.sag = None, 0 * self.sag
        if self._value is not None:
            self._learn_sag(now, self._value, position, stalled)
        return np.concatenate([position, self.at(now, position) - self._servos.sent.pending(now)])

    def doubt(self, frozen: Array | None) -> None:
        """Take a reading that cannot be believed. If that is because it is frozen, give it."""
        self._readings.clear()
        self._frozen = frozen

    def drive(self, now: float, position: Array, u: Array) -> tuple[Array, Array]:
        """Return the setpoint to send for the period to come, and the input that it stands for."""
        if self._value is None:
            self._placed, self._placed_at = position, now
        start = self.at(now, position)
        target = start + u * self._h
        self._value = np.clip(
            target, np.minimum(position - _LEAD, start), np.maximum(position + _LEAD, start)
        )
        self._rate = np.where(self._value == target, u, (self._value - start) / self._h)
        self._lead, self._changed_at, self._due = self._value - position, now, now + self._h
        self._held_at = None
        return self._value, self._rate

    def hold(self, now: float, stopped: bool = False) -> Array | None:
        """Return the setpoint, while it is worth repeating. The driver keeps it after that.

        It is retracted twice: at once, leaving a moving joint room to slow down, and when the
        joint has had the time to. Following the joint for longer would let a loaded one creep.
        """
        if self._held_at is None or now < self._held_at:
            self._held_at = now
            self._retractions = [now - _FRESH, now + self._settling]
        passed = now - self._held_at
        self._rate, self._held_at = 0 * self._rate, now
        if self._value is None:
            return None
        if self._frozen is not None and stopped:
            self._retreat(now, self._value, self._frozen, min(passed, _FRESH))
        elif self._readings and self._retractions and self._readings[-1][0] >= self._retractions[0]:
            self._retract(now, self._value)
            self._retractions = [now + self._settling] if len(self._retractions) > 1 else []
        return self._value if 0 <= now - self._changed_at < _HOLDING else None

    def shift(self, step: Array) -> None:
        """Move the setpoint at once, which is no input."""
        if self._value is not None:
            self._value = self._value + step

    def at(self, now: float, position: Array) -> Array:
        """Return the setpoint at a time, or ``position`` if there is none yet."""
        if self._value is None:
            return position
        return self._value + self._rate * min(now - self._due, 2 * self._h)

    def _learn_sag(self, now: float, value: Array, position: Array, stalled: Array | bool) -> None:
        """Take a lead for the sag only where the joint shows that it is free to move."""
        travel = self._servos.sent.effect
        lead = value - travel(now, max(self._due + self._delay, now)) - position
        rate = travel(now - self._h, now) / self._h
        mean_rate = travel(now - self._settling, now) / self._settling
        moved = np.abs(position - self._last_moved) > _NOISE
        self._last_moved = np.where(moved, position, self._last_moved)
        follows = moved & (np.maximum(np.abs(rate), np.abs(mean_rate)) < _SLOW)
        # A joint that crawls far behind its setpoint has been slowed, and is not loaded.
        follows &= np.abs(lead) <= np.maximum(np.abs(self.sag), _MOVED)
        follows &= np.logical_not(stalled)
        # Only a load takes a joint away from a setpoint that was just put on it.
        sinks = (self._placed - position) * np.sign(lead) > _NOISE
        sinks &= 0 <= now - self._placed_at < _HOLDING + self._delay
        self.sag = np.where(follows | sinks, lead - self._servos.lag * rate, self.sag)
        self._lead = np.where(sinks, lead, self._lead)

    def _retract(self, now: float, value: Array) -> None:
        """Take from the lead what neither the sag nor the joint's own speed explains."""
        (before, earlier), (stamp, position) = self._readings[0], self._readings[-1]
        speed = (position - earlier) / max(stamp - before, _BASELINE)
        # Twice the way that a joint with the stated lag still goes.
        coast = 2 * speed * (self._servos.lag + self._delay + self._h + abs(now - stamp))
        rest = position + self.sag
        target = np.clip(value, rest + np.minimum(coast, 0), rest + np.maximum(coast, 0))
        if (wrong := np.abs(target - value) > _NOISE).any():
            self._move(now, np.where(wrong, target, value), position)
            self._placed, self._placed_at = position, now

    def _retreat(self, now: float, value: Array, position: Array, passed: float) -> None:
        """Go back to a frozen reading slowly. If the sensor is at fault, the joint comes along."""
        step = np.minimum(self._servos.max_speed, _RETREAT) * passed
        target = np.clip(position + self.sag, value - step, value + step)
        if (target != value).any():
            self._move(now, target, position)

    def _move(self, now: float, target: Array, position: Array) -> None:
        self._value, self._lead, self._changed_at = target, target - position, now
