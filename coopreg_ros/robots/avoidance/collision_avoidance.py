"""Collision avoidance, sample by sample: the local planner proposes, the safety filter decides.

Vectors in the plane are complex numbers, x + jy, in the common frame.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.geometry import unit
from coopreg_ros.model.path_and_world import World
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots.avoidance.beacon import SILENT, Beacon, Neighbors
from coopreg_ros.robots.avoidance.hazard_sources import (
    Bodies,
    NearbyObstacles,
    NearbyRobots,
    NearbyWalls,
)
from coopreg_ros.robots.avoidance.local_planner import Intent, LocalPlanner
from coopreg_ros.robots.avoidance.map_walls import SIDES
from coopreg_ros.robots.avoidance.obstacles import MAP, Obstacles
from coopreg_ros.robots.avoidance.safety_filter import (
    ApproachLimits,
    HazardSource,
    SafetyFilter,
    closing_time,
)
from coopreg_ros.robots.avoidance.stall_detection import Motion, StallDetector
from coopreg_ros.robots.avoidance.velocity_constraints import HORIZON, Traffic
from coopreg_ros.robots.kinematics.acceleration import Agility
from coopreg_ros.robots.kinematics.mixed_types import MixedKinematics, Twist
from coopreg_ros.robots.kinematics.mobile_base import Footprint, MobileBase

_CLIMB_SHARE = 0.7  # of a hazard's limit may go into climbing, which leaves some to move across
_AT_GOAL = 0.05  # m
_ROUND_OFF = 1e-12  # m/s
_USUAL_AGE = 0.3  # s, of a beacon on a poor network


def following_gap(robot: RobotSettings, delay: float, speed: float) -> float:
    """Return the gap in m at which a robot can follow another at this speed, and not be slowed."""
    gap = robot.margin + speed * (closing_time(robot, delay) + 2 * _USUAL_AGE)
    return gap + _stopping_distance(robot, speed)


def _stopping_distance(robot: RobotSettings, speed: float) -> float:
    agility = Agility(np.array(robot.max_acceleration or np.inf), np.array(np.inf))
    return float(agility.stopping_distance(np.array(speed)))


class Request(NamedTuple):
    """What the controllers ask for, with a column a robot."""

    u: Array  # (3, robots), m/s: the velocity of the regulated point
    to_goal: Array  # (3, robots), m: from that point to where its place will soon be
    held: Array  # (robots,): whether it must stand still
    scale: Array | float = 1.0  # on u, so that a sluggish robot can stop at its goal


class SafeCommand(NamedTuple):
    """The twists, and what they add to u: shape (3, robots), in m/s."""

    twist: Twist
    shortfall: Array

    def for_base(self, base: MobileBase, columns: Array | int) -> tuple[Array, Array]:
        """Return both for some robots of one type, as ``MobileBase.command`` would."""
        twist = self.twist.rows(base.dimensions)[:, columns]
        return base.compensate_drift(twist, self.shortfall[: base.dimensions, columns])


class CollisionAvoidance:
    """One robot, or a whole fleet in any mix of types. Each array has an entry a robot.

    ``delays`` are of the robots' inputs and h is the period, in s. ``stalls`` says who is held up.
    """

    def __init__(
        self,
        names: Sequence[str],
        robots: Sequence[RobotSettings],
        delays: Sequence[float],
        world: World,
        h: float,
    ) -> None:
        self._h = h
        self._kinematics = kinematics = MixedKinematics(robots)
        self._obstacles = Obstacles(world)
        self._margin = np.array([robot.margin for robot in robots])
        self._closing = np.array(
            [closing_time(robot, delay, h) for robot, delay in zip(robots, delays, strict=True)]
        )
        self.max_speed = np.array([robot.max_linear for robot in robots], dtype=float)
        radius = np.array([robot.radius for robot in robots], dtype=float)
        self._wake = np.array([robot.extent[1] for robot in robots]) - radius
        # A drone's footprint grows with its speed, to hold the way that it needs to stop.
        lag = np.array([robot.lag or 0.0 for robot in robots]) * kinematics.flies
        stopping = np.array([_stopping_distance(robot, robot.max_linear or 0) for robot in robots])
        self.largest_radius = radius + self._margin + self.max_speed * lag + stopping

        self._filter = SafetyFilter(kinematics, self._closing, self.max_speed, h)
        self._planner = LocalPlanner(names, radius + self._margin, self.max_speed, self._obstacles)
        lever = np.abs(kinematics.point)
        turning_speed = np.where(lever > 0, lever, np.inf) * kinematics.max_turn
        sides = [MAP] * SIDES if self._obstacles.walls else []
        self.stalls = StallDetector(turning_speed, self._obstacles.names + sides)

    def sensing_range(self, max_speed: Array) -> Array:
        """Return the gap in m beyond which a robot of this top speed makes no difference."""
        return np.maximum(HORIZON, self._closing)[:, None] * (self.max_speed[:, None] + max_speed)

    def beacon(self, footprint: Footprint, age: float = 0.0) -> Beacon:
        """Return what each tells the others, for where it was ``age`` seconds ago."""
        return Beacon(
            position=footprint.position,
            velocity=self._filter.velocity,
            radius=footprint.radius,
            max_speed=self.max_speed,
            speed_bound=self._filter.speed_bound(age),
            path_ahead=self._planner.path_ahead,
            priority=self._planner.priority,
            z=footprint.z,
            half_height=footprint.half_height,
            flies=self._kinematics.flies,
        )

    def command(
        self,
        footprint: Footprint,
        request: Request,
        neighbors: Neighbors,
        elapsed: float,
        age: float = 0.0,
    ) -> SafeCommand:
        """Return the commands, ``elapsed`` seconds after the last ones.

        The footprints were dead-reckoned from poses that are ``age`` seconds old.
        """
        elapsed = min(elapsed, 2 * self._h)  # A pause must not earn a leap in speed.
        heading = np.exp(1j * footprint.heading)
        # A robot that has not heard every other knows no gap to that one.
        moves = ~(request.held | neighbors.incomplete)
        direct = self._within_speed_limit(request)
        bodies = self._bodies(footprint, age)
        robots, obstacles = self._surroundings(bodies, neighbors)
        traffic = self._traffic(robots, neighbors, direct.to_height)
        intent = self._round_obstacles(direct, footprint.position, heading, obstacles, elapsed)

        sources: list[HazardSource] = [robots, obstacles] if obstacles else [robots]
        if walls := self._obstacles.walls:
            sources.append(NearbyWalls(bodies, walls, self._closing * self.max_speed))
        limits = self._filter.approach_limits(sources)
        climb_limits = limits.vertical(intent.climb * moves)
        velocity, climb = self._propose(intent, traffic, limits, climb_limits, moves, elapsed)
        proposal = self._kinematics.twist(velocity * heading.conj(), climb)
        twist = self._filter.scale_to_limits(proposal, heading, limits, elapsed)

        applied = heading * self._kinematics.point_velocity(twist)
        motion = Motion(_unless_ended(intent, direct), applied, twist.climb, self._planner.swerve)
        speed_limits = limits.horizontal(unit(motion.intent.velocity))
        self.stalls.update(motion, speed_limits, climb_limits, traffic.silent, elapsed)
        self._planner.wait(self.stalls.waiting)

        shortfall = np.array([applied.real, applied.imag, twist.climb]) - request.u
        return SafeCommand(twist, shortfall * (np.abs(shortfall) > _ROUND_OFF))

    def command_one(
        self,
        base: MobileBase,
        pose: Array,
        u: Array | None,
        to_goal: Array | None,
        neighbors: Neighbors,
        elapsed: float,
        age: float = 0.0,
    ) -> tuple[Array, Array]:
        """Return the twist of the only robot, and what that takes from u. With no u, it stands."""
        request = Request(u=np.zeros((3, 1)), to_goal=np.zeros((3, 1)), held=np.array([u is None]))
        if u is not None:
            to_goal = u if to_goal is None else to_goal
            request.u[: len(u), 0] = u
            request.to_goal[: len(u), 0] = to_goal
            if base.sluggish:
                request = request._replace(scale=base.braking_scale(pose, u, np.hypot(*to_goal)))
        footprint = base.footprint(pose).as_batch()
        return self.command(footprint, request, neighbors, elapsed, age).for_base(base, 0)

    def _round_obstacles(
        self,
        direct: Intent,
        position: Array,
        heading: Array,
        obstacles: NearbyObstacles | None,
        elapsed: float,
    ) -> Intent:
        if obstacles is None:
            return direct
        lookahead = self._kinematics.point * heading
        clearance = obstacles.distance.min(axis=1)
        return self._planner.round_obstacles(direct, position, lookahead, clearance, elapsed)

    def _propose(
        self,
        intent: Intent,
        traffic: Traffic,
        limits: ApproachLimits,
        climb_limits: Array,
        moves: Array,
        elapsed: float,
    ) -> tuple[Array, Array]:
        """Return the regulated points' horizontal and vertical velocities, for the filter."""
        velocity = self._planner.round_robots(
            intent, self._filter.velocity, traffic, limits, self.stalls.stalled, elapsed
        )
        self._planner.halt(~moves)
        max_climb = _CLIMB_SHARE * climb_limits.min(axis=1, initial=np.inf)
        return velocity * moves, np.clip(intent.climb * moves, -max_climb, max_climb)

    def _within_speed_limit(self, request: Request) -> Intent:
        vx, vy, climb = request.u * request.scale
        dx, dy, dz = request.to_goal
        climb = np.clip(climb, -self.max_speed, self.max_speed)
        excess = np.maximum(np.hypot(np.hypot(vx, vy), climb) / self.max_speed, 1.0)
        return Intent((vx + 1j * vy) / excess, dx + 1j * dy, climb / excess, dz)

    def _bodies(self, footprint: Footprint, age: float) -> Bodies:
        uncertainty = age * self._filter.speed_bound(age) if age else np.zeros(len(self._margin))
        return Bodies(footprint, self._margin, uncertainty, self._kinematics.flies)

    def _surroundings(
        self, bodies: Bodies, neighbors: Neighbors
    ) -> tuple[NearbyRobots, NearbyObstacles | None]:
        sensing_range = self.sensing_range(neighbors.beacons.max_speed)
        robots = NearbyRobots(bodies, neighbors, sensing_range, self._h)
        if not self._obstacles.names:
            return robots, None
        return robots, NearbyObstacles(bodies, self._obstacles, self._wake)

    def _traffic(self, robots: NearbyRobots, neighbors: Neighbors, to_height: Array) -> Traffic:
        """Return the other robots as the planner takes them: where they most likely are."""
        beacons = neighbors.beacons
        silent = robots.near & (neighbors.age > SILENT) & (beacons.max_speed > 0)
        level = robots.near
        blocks_climb = None
        if robots.vertical is not None:
            level = level & robots.vertical.level
            blocks_climb = robots.vertical.blocks_climb(to_height) * robots.near * ~silent
        return Traffic(
            offset=robots.offset + beacons.velocity * neighbors.age,
            velocity=beacons.velocity,
            contact=robots.radii + self._margin[:, None] + robots.reach / 2,
            relevant=level & ~silent,
            silent=silent,
            parked=level & (beacons.max_speed == 0),
            path_ahead=beacons.path_ahead,
            priority=beacons.priority,
            blocks_climb=blocks_climb,
        )


def _unless_ended(planned: Intent, direct: Intent) -> Intent:
    """Return the direct intent for a robot that has come as near as the obstacles let it.

    That one is stuck, though its plan leads no further.
    """
    ended = np.abs(planned.to_goal) < _AT_GOAL
    return planned._replace(
        velocity=np.where(ended, direct.velocity, planned.velocity),
        to_goal=np.where(ended, direct.to_goal, planned.to_goal),
    )
