"""What wheeled robots share: a pose in the plane, driven by a twist in the body frame.

A pose is (x, y, yaw) and a twist is (forward, left, turn). To its controller every such robot
is the plant ``x' = u`` in two dimensions.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from coopreg_ros.control.batch import stack
from coopreg_ros.model.base import Array
from coopreg_ros.model.settings import RobotSettings


def rotate(vector: Array, angle: Array) -> Array:
    """Turn a plane vector counter-clockwise."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([cos * vector[0] - sin * vector[1], sin * vector[0] + cos * vector[1]])


def compose(frame: Array, pose: Array) -> Array:
    """Express a pose that is relative to ``frame`` in the frame that holds ``frame``."""
    return frame + np.concatenate([rotate(pose[:2], frame[2]), pose[2:]])


def drive(pose: Array, twist: Array, h: float) -> Array:
    """Return the pose after holding a twist for h seconds, along the exact arc."""
    turn = twist[2:] * h
    chord = rotate(twist[:2], turn[0] / 2) * (h * np.sinc(turn[0] / (2 * np.pi)))
    return compose(pose, np.concatenate([chord, turn]))


def body_of(pose: Array, radius: Array | float) -> Array:
    """Return the values of a ``body`` topic."""
    return np.array([pose[0], pose[1], 0 * pose[0], pose[2], radius])


class MobileBase(ABC):
    """The kinematics of one robot, or of a batch."""

    # The entries of a twist that this type takes, which are those of its safe command.
    axes: tuple[int, ...]

    def __init__(self, settings: Sequence[RobotSettings], batched: bool) -> None:
        self.start = stack([np.zeros(3) if s.start is None else s.start for s in settings], batched)
        self.lookahead = stack([s.lookahead for s in settings], batched)
        self._max_linear = stack([s.max_linear or np.inf for s in settings], batched)
        self._max_angular = stack([s.max_angular or np.inf for s in settings], batched)

    @abstractmethod
    def point(self, pose: Array) -> Array:
        """Return the regulated point."""

    @abstractmethod
    def twist(self, velocity: Array) -> Array:
        """Return the twist that gives the point this velocity in the body frame."""

    def command(self, pose: Array, u: Array) -> tuple[Array, Array]:
        """Return the twist for the input u, and what the speed limits take from u.

        The whole twist is scaled, so that the point keeps its direction.
        """
        twist = self.twist(rotate(u, -pose[2]))
        excess = np.maximum(
            np.hypot(twist[0], twist[1]) / self._max_linear, np.abs(twist[2]) / self._max_angular
        )
        scale = 1 / np.maximum(excess, 1.0)
        return twist * scale, u * (scale - 1)

    def safe_twist(self, command: Array | None) -> Array:
        """Return the twist of one robot's safe command."""
        twist = np.zeros(3)
        twist[list(self.axes)] = 0.0 if command is None else command
        return twist
