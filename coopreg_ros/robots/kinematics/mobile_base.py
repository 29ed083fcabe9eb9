"""What mobile robots share: a pose, driven by a twist.

A pose is a position and then the yaw, and a twist is a velocity and then the turn rate. Both have
two dimensions on wheels, and three in the air. To its controller a robot is a linear plant whose
output is a point, and whose input is that point's velocity. Units are m, rad and s. In a batch,
each array has one more axis, the last, with an entry a robot.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from coopreg_ros.control.batch_math import stack
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.geometry import compose, rotate, unit
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots.kinematics.acceleration import Agility
from coopreg_ros.robots.kinematics.delay_buffer import DelayBuffer

USUAL_LAG = 0.1  # s
# A robot that needed a right angle to stop turning could circle its goal for ever.
_MOST_LEAD = 1.0  # rad
_LONGEST_STEP = 0.2  # s: a pause between two commands earns no larger change of speed


class Footprint(NamedTuple):
    """The upright cylinder that a robot keeps free, in the common frame."""

    position: Array  # m, as x + jy
    z: Array  # m, of its middle
    radius: Array  # m
    half_height: Array  # m
    heading: Array  # rad: the direction that the next twist's forward will have

    def as_batch(self) -> Footprint:
        """Return one robot's footprint as a batch of one."""
        return Footprint(*np.atleast_1d(*self))


def drive(pose: Array, twist: Array, h: float) -> Array:
    """Return the pose on wheels after holding a twist for h seconds, along the exact arc."""
    turn = twist[2:] * h
    chord = rotate(twist[:2], turn[0] / 2) * (h * np.sinc(turn[0] / (2 * np.pi)))
    return compose(pose, np.concatenate([chord, turn]))


class MobileBase(ABC):
    """The kinematics of one robot, or of a batch. As it stands, it has wheels.

    It takes each pose through ``sense`` and each twist through ``record``, with their times in s.
    A twist takes effect ``delay`` later. A new type defines ``axes``, ``point`` and ``twist``.

    ``reached`` is the twist that the commands so far lead to, as its acceleration lets it follow.
    """

    # The entries of a twist that this type takes, which are those of its safe command.
    axes: ClassVar[tuple[int, ...]]
    dimensions: ClassVar[int] = 2
    labels: ClassVar[list[str]] = ["x", "y"]  # of its state
    keys: ClassVar[tuple[str, ...]] = (  # beside those that all types have
        "max_angular",
        "max_acceleration",
        "max_angular_acceleration",
        "height",
    )
    defaults: ClassVar[dict[str, Any]] = {}  # where they differ from the settings' own

    def __init__(
        self, settings: Sequence[RobotSettings], batched: bool, delay: float = 0.0
    ) -> None:
        zeros = np.zeros(self.dimensions + 1)
        self.start = stack([zeros if s.start is None else s.start for s in settings], batched)
        self.lookahead = stack([s.lookahead for s in settings], batched)
        self.radius = stack([s.radius or 0.0 for s in settings], batched)
        # The lowest and the highest point of its body, from its pose.
        self._extent = stack([np.array(s.extent) for s in settings], batched)
        self._max_linear = stack([s.max_linear or np.inf for s in settings], batched)
        self._max_angular = stack([s.max_angular or np.inf for s in settings], batched)
        self._sent = DelayBuffer(delay, 0 * self.start)
        self._now = 0.0
        self._delay = delay
        self._stated = self._agility = Agility(
            linear=stack([s.max_acceleration or np.inf for s in settings], batched),
            angular=stack([s.max_angular_acceleration or np.inf for s in settings], batched),
        )
        self._ramps = self.sluggish = not self._stated.ideal
        self._last = self.reached = 0 * self.start
        self._recorded_at = 0.0

    @staticmethod
    def model(robot: RobotSettings) -> tuple[Array, Array, Array]:
        """Return the plant's A, B and C."""
        return np.zeros((2, 2)), np.eye(2), np.eye(2)

    @staticmethod
    def unmodelled_lag(robot: RobotSettings) -> float:
        """Return the lag that its ``footprint`` does not allow for."""
        return USUAL_LAG if robot.lag is None else robot.lag

    @abstractmethod
    def point(self, pose: Array) -> Array:
        """Return the regulated point."""

    @abstractmethod
    def twist(self, velocity: Array) -> Array:
        """Return the twist that gives the point this velocity in the body frame, or its nearest.

        The robot must be able to follow any smaller multiple of that twist too.
        """

    def can_stand_still(self) -> bool:
        """Return whether a point at rest takes no twist. Collision avoidance relies on that."""
        return not self.twist(np.zeros_like(self.start[: self.dimensions])).any()

    def state(self, pose: Array) -> Array:
        """Return the plant's state."""
        return self.point(pose)

    def sense(self, now: float, pose: Array) -> None:
        """Take a pose."""
        self._now = now

    @cached_property
    def lever(self) -> Array:
        """The distance from its pose to its regulated point."""
        return np.hypot(*self.point(0 * self.start)[:2])

    def allow_for(self, seen: Agility) -> None:
        """Brake in time for what a real robot has shown, where that is worse than stated."""
        self._agility = Agility(
            np.minimum(self._stated.linear, seen.linear),
            np.minimum(self._stated.angular, seen.angular),
            max(seen.latency - self._delay, 0.0),
        )
        self._sent.delay = self._delay + self._agility.latency
        self.sluggish = not self._agility.ideal

    def limit_acceleration(self, now: float, twist: Array) -> Array:
        """Return the twist to send in place of this one, within the stated accelerations."""
        if not self._ramps:
            return twist
        return self._stated.ramp(self._last, twist, min(now - self._recorded_at, _LONGEST_STEP))

    def record(self, now: float, twist: Array) -> None:
        """Take the twist that is sent."""
        elapsed = now - self._recorded_at
        self.reached = self._agility.ramp(self.reached, twist, elapsed) if self.sluggish else twist
        self._last = twist
        self._recorded_at = now
        self._sent.add(now, self.reached)

    def dead_reckon(self, pose: Array, seconds: float) -> Array:
        """Return where the robot is, some time after a pose."""
        return drive(pose, self.reached, seconds)

    def heading(self, pose: Array) -> Array:
        """Return the direction in which the robot would end up if it were sent zero from now on."""
        heading = pose[2] + self._sent.pending(self._now)[2]
        if self.sluggish:
            angle = self._agility.stopping_angle(self.reached[2])
            return heading + np.clip(angle, -_MOST_LEAD, _MOST_LEAD)
        return heading

    def coasting(self) -> Array:
        """Return how far its regulated point would go on if it were sent zero from now on."""
        forward, left, turn = self.reached
        angle = turn * self._agility.latency + self._agility.stopping_angle(turn)
        return np.hypot(
            self._agility.stopping_distance(np.hypot(forward, left)), self.lever * angle
        )

    def point_velocity(self, pose: Array, twist: Array) -> Array:
        """Return the velocity that a twist gives the regulated point, in the common frame."""
        x, y = self.point(pose) - pose[:2]
        return rotate(twist[:2], pose[2]) + twist[2] * np.array([-y, x])

    def braking_scale(self, pose: Array, u: Array, distance: Array) -> Array | float:
        """Return the factor on u that lets a sluggish robot stop within a distance of its point."""
        if not self.sluggish:
            return 1.0
        forward, left, turn = self.twist(rotate(u, -self.heading(pose)))
        angle = np.minimum(distance / (self.lever + 1e-12), _MOST_LEAD)
        speed, rate = self._agility.braking_speeds(distance, angle)
        excess = np.maximum(np.hypot(forward, left) / (speed + 1e-12), abs(turn) / (rate + 1e-12))
        return 1 / np.maximum(excess, 1.0)

    def command(self, pose: Array, u: Array) -> tuple[Array, Array]:
        """Return the twist for the input u, and what the speed limits and braking take from u.

        The whole twist is scaled, so that the point keeps its direction.
        """
        twist = self.twist(rotate(u, -self.heading(pose)))
        forward, left, turn = twist
        excess = np.maximum(
            np.hypot(forward, left) / self._max_linear, np.abs(turn) / self._max_angular
        )
        scale = 1 / np.maximum(excess, 1.0)
        if self.sluggish:  # The goal is not known here, so it is taken to be a second away at u.
            scale = np.minimum(scale, self.braking_scale(pose, u, np.hypot(*u)))
        return twist * scale, u * (scale - 1)

    def footprint(self, pose: Array) -> Footprint:
        """Return the cylinder to keep free, which holds all the way that it needs to stop."""
        x, y, yaw = pose
        _, height = self._extent
        heading = self.heading(pose)
        position, radius = x + 1j * y, self.radius
        if self.sluggish:
            velocity = self.reached[0] + 1j * self.reached[1]
            half_way = self._agility.stopping_distance(np.abs(velocity)) / 2
            position = position + half_way * unit(velocity) * np.exp(0.5j * (yaw + heading))
            radius = radius + half_way
        return Footprint(position, height / 2, radius, height / 2, heading)

    def compensate_drift(self, twist: Array, shortfall: Array) -> tuple[Array, Array]:
        """Return what to send for a twist over ground, and the shortfall. Wheels do not drift."""
        return twist, shortfall

    def body(self, pose: Array) -> Array:
        """Return the values of a ``body`` topic."""
        x, y, *_, yaw = pose
        z = pose[2] if self.dimensions == 3 else np.zeros_like(x)
        bottom, top = z + self._extent
        return np.array([x, y, z, yaw, self.radius, bottom, top])

    def safe_twist(self, command: Array | None) -> Array:
        """Return the twist of one robot's safe command."""
        twist = np.zeros(self.dimensions + 1)
        twist[list(self.axes)] = 0.0 if command is None else command
        return twist
