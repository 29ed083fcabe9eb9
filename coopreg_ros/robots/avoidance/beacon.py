"""What a robot with a radius tells the others, and how far it can have come since.

Vectors in the plane are complex numbers, x + jy, in the common frame.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array, is_finite

# The names in the message, which has ``Beacon``'s fields in their order, and x before y.
FIELDS: tuple[str, ...] = ("x", "y", "vx", "vy", "radius", "max_speed", "speed")
FIELDS += ("way_x", "way_y", "urge", "z", "half_height", "flies")
POSITION = slice(0, 2)  # of those fields
RAMP_TIME = 0.6  # s: no robot takes less from rest to its top speed
SILENT = 1.0  # s without a beacon, after which the others wait for a robot and say so


class Beacon(NamedTuple):
    """A robot's footprint and motion. The arrays have one shape, with an entry a beacon."""

    position: Array  # m
    velocity: Array  # m/s
    radius: Array  # m
    max_speed: Array  # m/s, for ever; 0 if it is parked
    speed_bound: Array  # m/s, at this instant
    path_ahead: Array  # m: the stretch from its position that it asks the others to leave
    priority: Array  # how strongly it asks
    z: Array  # m, of the middle of its cylinder
    half_height: Array  # m
    flies: Array  # whether z can change

    @classmethod
    def read(cls, values: Array) -> Beacon:
        """Return the beacons whose ``FIELDS`` are these rows."""
        x, y, vx, vy, radius, max_speed, speed_bound, path_x, path_y, *rest = values
        return cls(
            x + 1j * y, vx + 1j * vy, radius, max_speed, speed_bound, path_x + 1j * path_y, *rest
        )

    @classmethod
    def is_valid(cls, values: Sequence[float]) -> bool:
        """Return whether a message's values can be a beacon's."""
        if len(values) != len(FIELDS) or not is_finite(values):
            return False
        beacon = cls.read(values)  # type: ignore[arg-type]
        return bool(
            beacon.radius > 0
            and 0 <= beacon.speed_bound <= beacon.max_speed
            and beacon.priority >= 0
            and beacon.half_height >= 0
            and beacon.flies in (0, 1)
        )

    def values(self) -> Array:
        """Return the ``FIELDS``, a row each."""
        return np.array(
            [
                self.position.real,
                self.position.imag,
                self.velocity.real,
                self.velocity.imag,
                self.radius,
                self.max_speed,
                self.speed_bound,
                self.path_ahead.real,
                self.path_ahead.imag,
                self.priority,
                self.z,
                self.half_height,
                self.flies,
            ]
        )

    def reach(self, age: Array) -> Array:
        """Return how far the robot can have moved in this many seconds, in m.

        At worst it speeds up from ``speed_bound`` as fast as it may, and then cruises.
        """
        to_top_speed = RAMP_TIME * (1 - self.speed_bound / np.maximum(self.max_speed, 1e-9))
        ramp = np.minimum(age, to_top_speed)
        mean_speed = self.speed_bound + self.max_speed * ramp / (2 * RAMP_TIME)
        return ramp * mean_speed + (age - ramp) * self.max_speed


class Neighbors(NamedTuple):
    """What some robots know of the others: a row a robot, and a column for each that it hears."""

    beacons: Beacon
    age: Array  # s
    uncertainty: Array  # m that a beacon's position can be wrong
    known: Array  # whether the entry counts
    incomplete: Array  # an entry a robot: it has not heard some other, which could be anywhere
