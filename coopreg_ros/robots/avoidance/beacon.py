"""What a robot with a radius tells the others, and how far it can have come since.

Points and velocities in the plane are complex numbers, x + jy.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.base import Array, is_finite

FIELDS: tuple[str, ...] = ("x", "y", "vx", "vy", "radius", "max_speed", "speed")
FIELDS += ("way_x", "way_y", "urge", "z", "half_height", "flies")
SPEED_UP = 0.6  # s: no robot takes less from rest to its top speed
SILENT = 1.0  # s


class Beacon(NamedTuple):
    """``speed`` bounds the robot's speed at this instant, and ``top`` for ever.

    One that is stuck asks the others to leave its ``way``, and ``urge`` is how strongly.
    It is a cylinder that reaches ``half`` its height above and below ``z``. Only one that
    ``flies`` can change that.
    """

    position: Array
    velocity: Array
    radius: Array
    top: Array
    speed: Array
    way: Array
    urge: Array
    z: Array
    half: Array
    flies: Array

    @classmethod
    def read(cls, values: Array) -> Beacon:
        """Return the beacons whose ``FIELDS`` are these rows."""
        x, y, vx, vy, radius, top, speed, way_x, way_y, *rest = values
        return cls(x + 1j * y, vx + 1j * vy, radius, top, speed, way_x + 1j * way_y, *rest)

    @staticmethod
    def sound(values: Sequence[float]) -> bool:
        """Return whether a message's values can be a beacon's."""
        if len(values) != len(FIELDS) or not is_finite(values):
            return False
        radius, top, speed, _, _, urge, _, half, flies = values[4:]
        return radius > 0 and 0 <= speed <= top and min(urge, half) >= 0 and flies in (0, 1)

    def values(self) -> Array:
        """Return the ``FIELDS``, a row each."""
        point, velocity, way = ((each.real, each.imag) for each in (self[0], self[1], self.way))
        return np.array([*point, *velocity, self.radius, self.top, self.speed, *way, *self[6:]])

    def reach(self, age: Array) -> Array:
        """Return how far the robot can have moved in this many seconds."""
        rising = np.minimum(age, SPEED_UP * (1 - self.speed / np.maximum(self.top, 1e-9)))
        return (
            rising * (self.speed + self.top * rising / (2 * SPEED_UP)) + (age - rising) * self.top
        )


class Neighbors(NamedTuple):
    """What some robots know of the others: a row a robot, and a column for each that it hears.

    ``age`` is in s, and ``blur`` is how wrong a position can be. Only ``known`` entries count. A
    robot that is ``blind`` has not heard of every other yet, which could then be anywhere.
    """

    beacons: Beacon
    age: Array
    blur: Array
    known: Array
    blind: Array
