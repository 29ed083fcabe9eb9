"""What mobile robots share: a pose, driven by a twist.

A pose is a position and then the yaw, and a twist is a velocity and then the turn rate. Both have
two dimensions on wheels, and three in the air. To its controller a robot is a linear plant whose
output is a point, and whose input is that point's velocity. Units are m, rad and s. In a batch,
each array has one more axis, the last, with an entry a robot.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from coopreg_ros.control.batch_math import stack
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.geometry import compose, rotate
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots.kinematics.delay_buffer import DelayBuffer

USUAL_LAG = 0.1  # s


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

    def record(self, now: float, twist: Array) -> None:
        """Take the twist that is sent."""
        self._sent.add(now, twist)

    def dead_reckon(self, pose: Array, twist: Array, seconds: float) -> Array:
        """Return where the robot is, some time after a pose, under the last twist."""
        return drive(pose, twist, seconds)

    def heading(self, pose: Array) -> Array:
        """Return the direction that the next twist's forward will have."""
        return pose[2] + self._sent.pending(self._now)[2]

    def command(self, pose: Array, u: Array) -> tuple[Array, Array]:
        """Return the twist for the input u, and what the speed limits take from u.

        The whole twist is scaled, so that the point keeps its direction.
        """
        twist = self.twist(rotate(u, -self.heading(pose)))
        forward, left, turn = twist
        excess = np.maximum(
            np.hypot(forward, left) / self._max_linear, np.abs(turn) / self._max_angular
        )
        scale = 1 / np.maximum(excess, 1.0)
        return twist * scale, u * (scale - 1)

    def footprint(self, pose: Array) -> Footprint:
        """Return the cylinder to keep free."""
        x, y, _ = pose
        _, height = self._extent
        return Footprint(x + 1j * y, height / 2, self.radius, height / 2, self.heading(pose))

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
