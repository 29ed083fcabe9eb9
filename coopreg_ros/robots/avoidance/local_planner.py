"""The local planner: proposes velocities that lead round obstacles and other robots to the goals.

Nothing here bears on safety, which is the filter's job. The constants were chosen for quick, calm
arrivals on seeded crowds. Vectors in the plane are complex numbers, x + jy, in the common frame.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.geometry import dot, unit
from coopreg_ros.robots.avoidance.obstacles import Obstacles
from coopreg_ros.robots.avoidance.safety_filter import ApproachLimits
from coopreg_ros.robots.avoidance.velocity_constraints import (
    Traffic,
    VelocityConstraints,
    compromise,
    giving_way,
    keeping_clear,
    passing,
    stepping_aside,
)
from coopreg_ros.robots.avoidance.visibility_graph import VisibilityGraph

_REPLAN_PERIOD = 0.2  # s
_CORNER_ROOM = 0.3  # s: corners are rounded at the distance that the robot covers in this time
_SOFT_WEIGHT = 6.0  # of keeping clear, before the swerve is smoothed
_STIFF_WEIGHT = 80.0  # and after it
_FAR_PRIORITY = 35.0  # of a robot that has far to go
_BLOCKED_PRIORITY = 5.0  # of one that is held up
_PRIORITY_RATIO = 2.5  # by which another's must exceed a robot's own, to move it
_SMOOTHING = 0.17  # s, the time constant of the swerve and of the turn to the right
_PATIENCE = 1.0  # s, the time constant of being held up
_PATH_AHEAD = 0.75  # s of travel that a robot asks to have free
_FAR = 3.5  # s of travel
_NEAR = 0.3  # m
_SIDESTEP_ANGLE = 0.9  # rad that a robot which is held up turns aside
_TINY = 1e-9


class Intent(NamedTuple):
    """Where the robots want to go, with an entry each."""

    velocity: Array  # m/s
    to_goal: Array  # m
    climb: Array  # m/s
    to_height: Array  # m


class LocalPlanner:
    """Each array has an entry a robot. ``radius`` includes the margin.

    One that is held up turns right, and asks the others with growing ``priority`` to leave its
    ``path_ahead``. ``swerve`` is the velocity that it adds to the desired one, in m/s.
    """

    def __init__(
        self, names: Sequence[str], radius: Array, max_speed: Array, obstacles: Obstacles
    ) -> None:
        count = len(names)
        self._radius = radius
        self._max_speed = max_speed
        self._obstacles = obstacles
        self._graph = VisibilityGraph(obstacles) if len(obstacles.start) else None
        self._corner = np.full(count, np.nan, dtype=complex)  # that it heads for, if any
        self._since_replan = np.inf  # s
        # Settles who gives way when two are stuck at the same instant.
        self._tie_break = np.array([1 + 0.2 * zlib.crc32(name.encode()) / 2**32 for name in names])
        self._proposal = np.zeros(count, dtype=complex)
        self._blocked = np.zeros(count)  # from 0 to 1
        self._sidestep = np.zeros(count)  # rad
        self.swerve = np.zeros(count, dtype=complex)
        self.path_ahead = np.zeros(count, dtype=complex)
        self.priority = np.zeros(count)

    def round_obstacles(
        self, intent: Intent, position: Array, lookahead: Array, clearance: Array, elapsed: float
    ) -> Intent:
        """Return the intent that leads round the obstacles, to the nearest spot that has room.

        ``lookahead`` leads from each body to its regulated point, and ``clearance`` is from its
        middle to the nearest obstacle.
        """
        goal = self._obstacles.nearest_free(position + intent.to_goal, self._radius)
        goal_moved = np.abs(goal - position - intent.to_goal) > _TINY
        # A place just beyond reach may still be met by turning, which moves no body.
        unreachable = goal_moved & (np.abs(intent.to_goal) > 2 * np.abs(lookahead))
        self._since_replan += elapsed
        if self._graph and self._since_replan > _REPLAN_PERIOD - 1e-6:
            self._since_replan = 0.0
            place = position + lookahead + intent.to_goal
            self._replan(self._graph, position, goal, place, clearance)

        detour = ~np.isnan(self._corner)
        to_goal = np.where(detour, self._corner, goal) - position
        distance = np.abs(to_goal) + 1e-12
        speed = np.abs(intent.velocity)
        speed = np.where(
            detour, speed, np.minimum(speed, 2 * distance)
        )  # brakes over half a second
        redirected = detour | (unreachable & (speed > 0))
        return intent._replace(
            velocity=np.where(redirected, to_goal / distance * speed, intent.velocity),
            # A corner is no place to stop, so it counts as at least a second away.
            to_goal=np.where(detour, to_goal * np.maximum(1, self._max_speed / distance), to_goal),
        )

    def _replan(
        self, graph: VisibilityGraph, position: Array, goal: Array, place: Array, clearance: Array
    ) -> None:
        """Choose a corner for each robot whose straight way to its goal is blocked."""
        width = np.minimum(self._radius, clearance) - 1e-6  # One that is too close can still leave.
        blocked = graph.blocked(position, goal, width).any(axis=1)
        self._corner[~blocked] = np.nan
        for i in np.flatnonzero(blocked):
            ends = np.array([position[i], place[i]])
            start, end = self._obstacles.nearest_free(ends, self._radius[[i, i]])
            room = _CORNER_ROOM * self._max_speed[i]
            self._corner[i] = graph.first_corner(
                start, end, self._radius[i] - 1e-6, room, self._corner[i]
            )

    def round_robots(
        self,
        intent: Intent,
        velocity: Array,
        traffic: Traffic,
        limits: ApproachLimits,
        stalled: Array,
        elapsed: float,
    ) -> Array:
        """Return the velocities that pass the other robots, or leave their paths.

        ``velocity`` is what the robots have now, and ``stalled`` for how long they have made no
        progress, in s. The first columns of ``limits`` are those of ``traffic``.
        """
        limits = _without_irrelevant(limits, traffic)
        desired, to_goal = _short_of_parked(intent, traffic)
        speed = np.abs(desired) + _TINY
        # Only a clearly higher priority than its own moves a robot, so that no two push each other.
        ratio = _PRIORITY_RATIO * self.priority[:, None] / (traffic.priority + _TINY)
        outranking = traffic._replace(priority=traffic.priority / (1 + ratio**6))
        give_way = giving_way(outranking, self._max_speed)
        best = compromise(
            desired * np.exp(-1j * self._sidestep * _side(desired, traffic)),
            self._proposal,
            passing(speed, self._proposal, to_goal, traffic),
            give_way,
            *stepping_aside(traffic, self._max_speed),
            *keeping_clear(limits, 0.1 * speed, _SOFT_WEIGHT),
        )
        # One that is only turned aside regains its speed, and one that is nearly stopped does not.
        remaining = np.abs(best) / speed
        best *= np.maximum(1 / (remaining + _TINY), 1) ** np.minimum(2 * remaining, 1)

        self.swerve = _low_pass(self.swerve, best - intent.velocity, elapsed / _SMOOTHING)
        proposal = intent.velocity + self.swerve
        constraints = keeping_clear(limits, 0.05 * np.abs(proposal), _STIFF_WEIGHT)
        proposal = compromise(proposal, proposal, *constraints)
        self._proposal = proposal / np.maximum(np.abs(proposal) / self._max_speed, 1.0)

        self._update_priority(desired, np.abs(to_goal), velocity, stalled, elapsed)
        self._inherit_priority(give_way)
        return self._proposal

    def _update_priority(
        self, desired: Array, distance: Array, velocity: Array, stalled: Array, elapsed: float
    ) -> None:
        """Set the sidestep and the priority, by how held up and how far from its goal each is."""
        desired_speed = np.abs(desired) + _TINY
        speed = np.abs(velocity)
        swerving = np.abs(self.swerve) > 0.1 * desired_speed
        blocked = np.clip(1 - dot(velocity, unit(desired)) / desired_speed, 0.0, 1.0)
        blocked *= swerving * np.minimum(distance / _NEAR, 1.0)
        standing = np.sqrt(np.maximum(1 - speed / desired_speed, 0.0))
        sidestep = _SIDESTEP_ANGLE * blocked * standing
        self._sidestep = _low_pass(self._sidestep, sidestep, elapsed / _SMOOTHING)
        self._blocked = _low_pass(self._blocked, blocked, elapsed / _PATIENCE)

        # A robot on a moving place has its goal some way ahead, and must ask nothing for that.
        far = np.clip((distance - 2 * speed - _NEAR / 2) / (_FAR * self._max_speed), 0.0, 1.0)
        far *= np.minimum(desired_speed / self._max_speed, 1.0)
        impatience = _BLOCKED_PRIORITY * self._blocked * (1 + 0.15 * stalled)
        self.priority = (_FAR_PRIORITY * far + impatience) * self._tie_break
        self.path_ahead = unit(desired) * np.minimum(distance, _PATH_AHEAD * self._max_speed)

    def _inherit_priority(self, give_way: VelocityConstraints) -> None:
        """Have a robot that gives way ask for room itself, with a part of the other's priority."""
        pushes = give_way.weight * np.clip(-3 * give_way.bound / self._max_speed[:, None], 0.0, 1.0)
        inherited = pushes.max(axis=1, initial=0.0) / _PRIORITY_RATIO
        escape = unit(-(pushes * give_way.normal).sum(axis=1)) * _PATH_AHEAD * self._max_speed
        self.path_ahead = np.where(inherited > self.priority, escape, self.path_ahead)
        self.priority = np.maximum(self.priority, inherited)

    def halt(self, robots: Array) -> None:
        """Note which robots stand still, whatever was proposed."""
        self.swerve[robots] = 0.0
        self.wait(robots)

    def wait(self, robots: Array) -> None:
        """Note which robots only wait, for one that is silent. They ask nothing of the others."""
        for state in (self._sidestep, self._blocked, self.priority):
            state[robots] = 0.0


def _without_irrelevant(limits: ApproachLimits, traffic: Traffic) -> ApproachLimits:
    """Return the limits to steer by. A silent robot is waited for, and not driven round."""
    speed = limits.speed.copy()
    speed[:, : traffic.relevant.shape[1]][~traffic.relevant] = np.inf
    return limits._replace(speed=speed)


def _side(desired: Array, traffic: Traffic) -> Array | int:
    """Return 1 to turn right, or -1 where that alone would aim at a parked robot close by.

    That one cannot do its half of the passing, so the two would stand for good.
    """
    if not traffic.parked.any():
        return 1
    bearing = traffic.offset * desired.conj()[:, None]
    close = traffic.parked & (bearing.real > 0) & (np.abs(traffic.offset) < traffic.contact + _NEAR)
    on_right = (close & (bearing.imag < 0)).any(axis=1)
    on_left = (close & (bearing.imag >= 0)).any(axis=1)
    return np.where(on_right & ~on_left, -1, 1)


def _short_of_parked(intent: Intent, traffic: Traffic) -> tuple[Array, Array]:
    """Return the velocities and goals, ending 5 cm from a parked robot that stands on the place."""
    taken = traffic.parked & (np.abs(intent.to_goal[:, None] - traffic.offset) < traffic.contact)
    if not taken.any():
        return intent.velocity, intent.to_goal
    gap = np.where(taken, np.abs(traffic.offset) - traffic.contact, np.inf).min(axis=1)
    room = np.maximum(gap - 0.05, 0.0)

    def shortened(vector: Array) -> Array:
        return unit(vector) * np.minimum(np.abs(vector), room)

    return shortened(intent.velocity), shortened(intent.to_goal)


def _low_pass(value: Array, target: Array, time_constants: float) -> Array:
    """Return a value that has moved towards its target. One that dies away ends at exactly 0."""
    value = value - (target - value) * np.expm1(-time_constants)
    return value * (np.abs(value) > _TINY)
