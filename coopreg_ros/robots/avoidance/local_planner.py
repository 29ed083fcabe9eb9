"""Chooses the velocities that lead robots round obstacles and each other, to their places."""

from __future__ import annotations

import zlib
from collections.abc import Sequence

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.robots.avoidance.obstacles import Obstacles
from coopreg_ros.robots.avoidance.safety_filter import Hazards
from coopreg_ros.robots.avoidance.velocity_constraints import (
    Others,
    VelocityConstraints,
    along,
    compromise,
    giving_way,
    keeping_clear,
    passing,
    stepping_aside,
    unit,
)
from coopreg_ros.robots.avoidance.visibility_graph import VisibilityGraph

_REPLAN = 0.2  # s
_ROOM = 0.3  # s: corners are rounded at the distance that the robot covers in this time
# These were chosen for quick, calm arrivals on seeded crowds. None of them bears on safety.
_SOFT, _STIFF = 6.0, 80.0  # weights of the wish to keep clear, before and after easing
_FAR_URGE, _HELD_URGE, _RANKING = 35.0, 5.0, 2.5
_EASING, _PATIENCE = 0.17, 1.0  # s
_WAY, _FAR = 0.75, 3.5  # s of travel: what a robot asks to have free, and what counts as far
_NEAR = 0.3  # m
_TURN = 0.9  # rad


class LocalPlanner:
    """Every array has an entry a robot. ``size`` is each one's radius with its margin.

    One that is held up turns right, and asks the others ever more strongly to leave its way.
    """

    def __init__(self, names: Sequence[str], size: Array, top: Array, obstacles: Obstacles) -> None:
        self._size, self._top, self._obstacles = size, top, obstacles
        self._detours = VisibilityGraph(obstacles) if len(obstacles.start) else None
        self._corner, self._planned = np.full(len(top), np.nan, dtype=complex), np.inf
        # Settles who gives way when two are stuck at the same instant.
        self._rank = np.array([1 + 0.2 * zlib.crc32(name.encode()) / 2**32 for name in names])
        self.way, self.swerve, self._plan = np.zeros((3, len(top)), dtype=complex)
        self.urge, self._held, self._turn = np.zeros((3, len(top)))

    def round_obstacles(
        self,
        position: Array,
        wanted: Array,
        aim: Array,
        ahead: Array,
        clearance: Array,
        passed: float,
    ) -> tuple[Array, Array]:
        """Return the velocities and aims that lead round the obstacles, to where there is room.

        ``ahead`` leads from each body to its regulated point.
        """
        speed, goal = np.abs(wanted), self._obstacles.freed(position + aim, self._size)
        # A place just beyond reach may still be met by turning, which moves no body.
        barred = (np.abs(goal - position - aim) > 1e-9) & (np.abs(aim) > 2 * np.abs(ahead))
        self._planned += passed
        if self._detours and self._planned > _REPLAN - 1e-6:
            tight = np.minimum(self._size, clearance) - 1e-6
            blocked = self._detours.blocked(position, goal, tight).any(axis=1)
            self._planned, self._corner[~blocked] = 0.0, np.nan
            for i in np.flatnonzero(blocked):
                ends = np.array([position[i], position[i] + ahead[i] + aim[i]])
                start, end = self._obstacles.freed(ends, self._size[[i, i]])
                radius, room = self._size[i] - 1e-6, _ROOM * self._top[i]
                self._corner[i] = self._detours.first_corner(
                    start, end, radius, room, self._corner[i]
                )
        turning = ~np.isnan(self._corner)
        way = np.where(turning, self._corner, goal) - position
        length = np.abs(way) + 1e-12
        speed = np.where(turning, speed, np.minimum(speed, 2 * length))
        wanted = np.where(turning | (barred & (speed > 0)), way / length * speed, wanted)
        return wanted, np.where(turning, way * np.maximum(1, self._top / length), way)

    def round_robots(
        self,
        wanted: Array,
        aim: Array,
        velocity: Array,
        others: Others,
        hazards: Hazards,
        stalled: Array,
        passed: float,
    ) -> Array:
        """Return the velocities that pass the other robots, or leave their way."""
        asked, (wanted, aim) = wanted, _short_of_parked(wanted, aim, others)
        speed = np.abs(wanted) + 1e-9
        # Only a clearly stronger urge than its own moves a robot, so that no two push each other.
        urges = others.urge / (1 + (_RANKING * self.urge[:, None] / (others.urge + 1e-9)) ** 6)
        gives = giving_way(others._replace(urge=urges), self._top)
        best = compromise(
            wanted * np.exp(-1j * self._turn * _side(wanted, others)),
            self._plan,
            passing(speed, self._plan, aim, others),
            gives,
            *stepping_aside(others, self._top),
            *keeping_clear(hazards, 0.1 * speed, _SOFT),
        )
        kept = np.abs(best) / speed  # One that is only turned aside keeps its speed.
        best *= np.maximum(1 / (kept + 1e-9), 1) ** np.minimum(2 * kept, 1)
        self.swerve = _eased(self.swerve, best - asked, passed / _EASING)
        plan = asked + self.swerve
        plan = compromise(plan, plan, *keeping_clear(hazards, 0.05 * np.abs(plan), _STIFF))
        self._plan = plan / np.maximum(np.abs(plan) / self._top, 1.0)
        self._insist(wanted, np.abs(aim), velocity, stalled, passed)
        self._pass_on(gives)
        return self._plan

    def _insist(
        self, wanted: Array, distance: Array, velocity: Array, stalled: Array, passed: float
    ) -> None:
        """Have robots turn and urge, as far as they are held up and away from their places."""
        speed, moving = np.abs(wanted) + 1e-9, np.abs(velocity)
        blocked = np.clip(1 - along(velocity, unit(wanted)) / speed, 0.0, 1.0)
        blocked *= (np.abs(self.swerve) > 0.1 * speed) * np.minimum(distance / _NEAR, 1.0)
        still = np.sqrt(np.maximum(1 - moving / speed, 0.0))
        self._turn = _eased(self._turn, _TURN * blocked * still, passed / _EASING)
        self._held = _eased(self._held, blocked, passed / _PATIENCE)
        # A robot on a moving place has that much way ahead, and must ask nothing for it.
        far = np.clip((distance - 2 * moving - _NEAR / 2) / (_FAR * self._top), 0.0, 1.0)
        far *= np.minimum(speed / self._top, 1.0)
        self.urge = (_FAR_URGE * far + _HELD_URGE * self._held * (1 + 0.15 * stalled)) * self._rank
        self.way = unit(wanted) * np.minimum(distance, _WAY * self._top)

    def _pass_on(self, gives: VelocityConstraints) -> None:
        """Have a robot that gives way ask for room to do so, with a part of the other's urge."""
        pushes = gives.weight * np.clip(-3 * gives.most / self._top[:, None], 0.0, 1.0)
        urge = pushes.max(axis=1, initial=0.0) / _RANKING
        escape = unit(-(pushes * gives.normal).sum(axis=1)) * _WAY * self._top
        self.way = np.where(urge > self.urge, escape, self.way)
        self.urge = np.maximum(self.urge, urge)

    def halt(self, robots: Array) -> None:
        """Note which robots stand still, whatever was planned."""
        self.swerve[robots] = 0.0
        self.wait(robots)

    def wait(self, robots: Array) -> None:
        """Note which robots only wait, for one that is silent. They ask nothing of the others."""
        for state in (self._turn, self._held, self.urge):
            state[robots] = 0.0


def _side(wanted: Array, others: Others) -> Array | int:
    """Return 1 to turn right, or -1 where that alone would aim at a parked robot close by.

    That one cannot do its half of the passing, so the two would stand for good.
    """
    if not others.parked.any():
        return 1
    bearing = others.offset * wanted.conj()[:, None]
    close = others.parked & (bearing.real > 0) & (np.abs(others.offset) < others.contact + _NEAR)
    right, left = ((close & side).any(axis=1) for side in (bearing.imag < 0, bearing.imag >= 0))
    return np.where(right & ~left, -1, 1)


def _short_of_parked(wanted: Array, aim: Array, others: Others) -> tuple[Array, Array]:
    """Return the velocities and aims that end beside a parked robot that stands on the place."""
    taken = others.parked & (np.abs(aim[:, None] - others.offset) < others.contact)
    if not taken.any():
        return wanted, aim
    room = np.where(taken, np.abs(others.offset) - others.contact, np.inf).min(axis=1)
    room = np.maximum(room - 0.05, 0.0)
    wanted, aim = (unit(each) * np.minimum(np.abs(each), room) for each in (wanted, aim))
    return wanted, aim


def _eased(value: Array, target: Array, elapsed: float) -> Array:
    """Return a value that has moved towards its target. One that dies away ends at exactly 0."""
    value = value - (target - value) * np.expm1(-elapsed)
    return value * (np.abs(value) > 1e-9)
