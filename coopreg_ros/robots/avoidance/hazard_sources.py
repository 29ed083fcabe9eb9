"""The safety filter's sources of hazards: the other robots, obstacles, and the walls of a map.

Each is made anew at every sample. Arrays have a row a robot and a column a hazard.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.robots.avoidance.beacon import Neighbors
from coopreg_ros.robots.avoidance.map_walls import MapWalls
from coopreg_ros.robots.avoidance.obstacles import Obstacles
from coopreg_ros.robots.avoidance.safety_filter import Hazards
from coopreg_ros.robots.avoidance.vertical_separation import VerticalSeparation
from coopreg_ros.robots.kinematics.mobile_base import Footprint

_TINY = 1e-12  # m


class Bodies(NamedTuple):
    """The robots that are being filtered, with an entry each."""

    footprint: Footprint
    margin: Array  # m
    uncertainty: Array  # m that it can have moved since its pose was measured
    flies: Array


class NearbyRobots:
    """Each other robot, as the disc in which it must be until the next sample, h seconds on.

    One whose gap is beyond ``sensing_range`` (m) is too far to matter.
    """

    def __init__(
        self, bodies: Bodies, neighbors: Neighbors, sensing_range: Array, h: float
    ) -> None:
        own = bodies.footprint
        beacons = neighbors.beacons
        margin = bodies.margin[:, None]
        uncertainty = bodies.uncertainty[:, None]

        self.offset = beacons.position - own.position[:, None]  # m, to where it was last heard
        self.radii = own.radius[:, None] + beacons.radius  # m, of both together
        # How far that offset can be wrong, in m.
        self.reach = beacons.reach(neighbors.age + h) + neighbors.uncertainty + uncertainty
        gap = np.abs(self.offset) - self.reach - self.radii - margin
        self.near = neighbors.known & (gap < sensing_range)
        self._gap = np.where(self.near, gap, np.inf)

        self.vertical = None
        if bodies.flies.any() or beacons.flies.any():
            own_reach_up = uncertainty * bodies.flies[:, None]
            self.vertical = VerticalSeparation.of(
                self._gap,
                self.reach,
                rise=beacons.z - own.z[:, None],
                contact=own.half_height[:, None] + beacons.half_height + margin,
                reach_up=self.reach * beacons.flies + own_reach_up * (1 - beacons.flies),
            )

    def hazards(self) -> Hazards:
        """Return the cones that hold those discs."""
        distance = np.abs(self.offset)
        sine = self.reach / (distance + _TINY)
        cos = np.where(sine < 1, np.sqrt(np.maximum(1 - sine**2, 0.0)), -1.0)
        # Bodies that surely overlap have nothing to lose, and must be able to part.
        cos = np.where(distance + self.reach < self.radii, 1.0, cos)
        toward = self.offset / (distance + _TINY)
        if self.vertical is None:
            unlimited = np.full(distance.shape, np.inf)
            return Hazards(toward, cos, self._gap, unlimited, unlimited)
        vertical = self.vertical
        return Hazards(toward, cos, vertical.gap, vertical.gap_above, vertical.gap_below)


class NearbyObstacles:
    """The nearest point of each edge of an obstacle, and of each of the world's bounds.

    ``distance`` is to each from the body's middle, in m. ``wake`` is the height above and below a
    drone that only other robots must avoid, so that it may near the floor and the ceiling.
    """

    def __init__(self, bodies: Bodies, obstacles: Obstacles, wake: Array) -> None:
        self._bodies = bodies
        self._obstacles = obstacles
        self._wake = wake
        self._toward, self.distance = obstacles.around(bodies.footprint.position)

    def hazards(self) -> Hazards:
        """Return them. The floor and the ceiling count with the last of the bounds."""
        own, margin, uncertainty, _ = self._bodies
        gap = self.distance - (own.radius + margin + uncertainty)[:, None]
        gap_above = np.full(gap.shape, np.inf)
        gap_below = np.full(gap.shape, np.inf)
        if self._obstacles.heights is not None:
            half_height = own.half_height - self._wake + margin + uncertainty
            gap_below[:, -1], gap_above[:, -1] = self._obstacles.headroom(own.z, half_height)
        return Hazards(self._toward, np.ones(gap.shape), gap, gap_above, gap_below)


class NearbyWalls:
    """The sides of the free region around each body. A gap beyond ``reach`` m does not matter."""

    def __init__(self, bodies: Bodies, walls: MapWalls, reach: Array) -> None:
        own, margin, uncertainty, _ = bodies
        self._radius = own.radius + margin + uncertainty
        self._region = walls.free_region(own.position, self._radius + reach)

    def hazards(self) -> Hazards:
        """Return them. They reach from the floor to the ceiling."""
        toward, distance, cos = self._region
        unlimited = np.full(distance.shape, np.inf)
        return Hazards(toward, cos, distance - self._radius[:, None], unlimited, unlimited)
