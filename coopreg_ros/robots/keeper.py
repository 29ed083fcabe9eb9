"""Keeps robots apart, each by what it has heard: turns their inputs into twists that are safe."""

from __future__ import annotations

import zlib
from collections.abc import Sequence

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.model.space import World
from coopreg_ros.robots import MOBILE
from coopreg_ros.robots.beacon import SILENT, SPEED_UP, Beacon, Seen
from coopreg_ros.robots.clearance import Hazards, closing_time, together
from coopreg_ros.robots.detours import Detours
from coopreg_ros.robots.obstacles import Obstacles
from coopreg_ros.robots.steering import HORIZON, Others, Q, along, compromise, giving_way, keeping_clear, passing, unit

STUCK = 4.0  # s without progress
_SLOW = 0.3  # Less of the wanted speed is no progress.
_REPLAN = 0.2  # s
_ROOM = 0.3  # s: corners are rounded at the distance that the robot covers in this time


class Keeper:
    """One robot, or a whole fleet's in any mix of types. Every array has an entry a robot.

    ``stalled`` is for how long each has made no progress, and ``hindrance`` the column of what
    slows it most: one of those that it has seen, then the obstacles' edges and the bounds.
    """

    def __init__(
        self, names: Sequence[str], robots: Sequence[RobotSettings], world: World, h: float
    ) -> None:
        def each(key: str) -> Array:
            return np.array([getattr(robot, key) or np.inf for robot in robots])

        self._h, count = h, len(robots)
        self.radius, self.top, self._max_turn = map(each, ("radius", "max_linear", "max_angular"))
        self._margin = np.array([robot.margin for robot in robots])
        self.size = self.radius + self._margin
        self._closing = np.array([closing_time(robot, h) for robot in robots])
        self._steers = np.array([1 not in MOBILE[robot.type].axes for robot in robots])
        self._lookahead = each("lookahead")
        # Settles who gives way when two are stuck at the same instant.
        self._rank = np.array([zlib.crc32(name.encode()) / 2**32 for name in names])
        self.obstacles = Obstacles(world)
        self._detours = Detours(self.obstacles) if len(self.obstacles.start) else None
        self._corner, self._planned = np.full(count, np.nan, dtype=complex), np.inf
        self._velocity, self._way, self._plan, self._swerve = np.zeros((4, count), dtype=complex)
        self._speed, self._turn, self._held, self._urge = np.zeros((4, count))
        self.stalled, self.hindrance = np.zeros(count), np.zeros(count, dtype=int)

    def sight(self, top: Array) -> Array:
        """Return the gap beyond which a robot of this top speed makes no difference to each."""
        return np.maximum(HORIZON, self._closing)[:, None] * (self.top[:, None] + top)

    def beacon(self, position: Array, age: float = 0.0) -> Beacon:
        """Return what each tells the others, for where it was ``age`` seconds ago."""
        speed = self._speed * np.exp(np.minimum(8 * age / self._closing, 50))
        speed = np.minimum(speed + 2 * self._h * self.top / SPEED_UP, self.top)
        return Beacon(position, self._velocity, self.radius, self.top, speed, self._way, self._urge * (1 + Q['KI']*self.stalled) * (1+.2*self._rank))

    def command(
        self, pose: Array, u: Array, aim: Array, seen: Seen, passed: float, age: float = 0.0
    ) -> tuple[Array, Array]:
        """Return the twists, and what they take from u. Rows of ``pose`` are x, y and yaw.

        ``aim`` leads from each regulated point to where its place will soon be. The last command
        was ``passed`` seconds ago, and the pose was reckoned on from one ``age`` seconds old.
        """
        position, heading, h = pose[0] + 1j * pose[1], np.exp(1j * pose[2]), self._h
        asked = u[0] + 1j * u[1]
        wanted = asked / np.maximum(np.abs(asked) / self.top, 1.0)
        blur = age * self.beacon(position, age).speed if age else np.zeros(len(position))
        robots, others, silent = self._robots(position, seen, blur)
        hazards, advice = robots, robots._replace(speed=np.where(others.heeded, robots.speed, np.inf))
        aim, passed = aim[0] + 1j * aim[1], min(passed, 2 * h)
        if self.obstacles.names:
            toward, distance = self.obstacles.around(position)
            gap = distance - (self.radius + self._margin + blur)[:, None]
            walls = Hazards(toward, np.ones(gap.shape), np.maximum(gap, 0) / self._closing[:, None])
            hazards, advice = together(robots, walls), together(advice, walls)
            wanted, aim = self._round_obstacles(position, wanted, aim, distance.min(axis=1), passed)
        velocity = self._round_robots(wanted, aim, others, advice, seen, passed)
        twist, direction, speed = self._twist(velocity, heading)
        allowed = hazards.allowed(direction[:, None])[:, 0]
        most = np.minimum(allowed.min(axis=1, initial=np.inf), self._speed + passed * self.top / SPEED_UP)
        share = np.minimum(most / (speed + 1e-12), 1.0) * ~seen.blind
        twist[:2] *= share
        twist[2] *= ~seen.blind
        self._velocity = direction * speed * share
        self._speed = np.maximum(speed * share, self._speed * np.exp(-8 * passed / self._closing))
        applied = heading * (twist[0] + 1j * (twist[1] + self._lookahead * twist[2]))
        self._note_progress(wanted, aim, applied, heading, hazards, silent, passed)
        shortfall = np.where(np.abs(applied - asked) > 1e-12, applied - asked, 0.0)
        return twist, np.array([shortfall.real, shortfall.imag])

    def _robots(self, position: Array, seen: Seen, blur: Array) -> tuple[Hazards, Others, Array]:
        """Return the other robots as hazards and as things to steer round, and which are silent."""
        beacons, radii = seen.beacons, self.radius[:, None] + seen.beacons.radius
        offset, contact = beacons.position - position[:, None], radii + self._margin[:, None]
        reach = beacons.reach(seen.age + self._h) + seen.blur + blur[:, None]
        gap = np.abs(offset) - reach - contact
        near = seen.known & (gap < self.sight(beacons.top))
        gap = np.where(near, gap, np.inf)
        hazards = Hazards.of_robots(offset, radii, reach, gap, self._closing[:, None])
        silent = near & (seen.age > SILENT) & (beacons.top > 0)
        moved = beacons.velocity * seen.age * ~silent
        others = Others(offset + moved, beacons.velocity, contact + Q['RC']*reach, near & ~silent)
        return hazards, others, silent

    def _round_obstacles(
        self, position: Array, wanted: Array, aim: Array, clearance: Array, passed: float
    ) -> tuple[Array, Array]:
        """Return the velocities and aims that lead round the obstacles, to where there is room."""
        size, speed = self.radius + self._margin, np.abs(wanted)
        trailing = self._steers * self._lookahead
        goal = self.obstacles.freed(position + aim, size)
        barred = np.abs(goal - position - aim) > 1e-9
        self._planned += passed
        if self._detours and self._planned > _REPLAN - 1e-6:
            self._planned, self._corner[:] = 0.0, np.nan
            tight = np.minimum(size, clearance) - 1e-6
            for i in np.flatnonzero(self._detours.blocked(position, goal, tight).any(axis=1)):
                start = self.obstacles.freed(position[i : i + 1], size[i : i + 1])[0]
                room = _ROOM * self.top[i]
                corner = self._detours.first_corner(start, goal[i], size[i] - 1e-6, room)
                self._corner[i] = np.nan if corner is None else corner
        turning = ~np.isnan(self._corner)
        way = np.where(turning, self._corner, goal) - position
        length = np.abs(way) + 1e-12
        speed = np.where(turning, speed, np.minimum(speed, 2 * length))
        # A place just beyond reach may still be met by turning, which moves no body.
        barred &= np.abs(aim) > 2 * trailing
        wanted = np.where(turning | (barred & (speed > 0)), way / length * speed, wanted)
        return wanted, np.where(turning, way * np.maximum(1, self.top / length), way)

    def _round_robots(
        self, wanted: Array, aim: Array, others: Others, hazards: Hazards, seen: Seen, passed: float
    ) -> Array:
        """Return the velocities that pass the other robots, or leave their way."""
        speed, free = np.abs(wanted), wanted != 0
        turned = wanted * np.exp(-1j * Q['TM'] * self._turn)
        mine = (self._urge * (1 + Q['KI']*self.stalled) * (1+.2*self._rank))[:, None]
        theirs = seen.beacons.urge
        self._mine=mine[:,0]
        urge = theirs * theirs / (theirs + Q['PW']*mine + 1e-9)
        passes = passing(turned, self._plan, aim, others)
        passes = passes._replace(weight=passes.weight/(1+Q['SU']*mine))
        gives = giving_way(others, seen.beacons.way, urge, self.top)
        best = compromise(turned, self._plan, passes, gives, *keeping_clear(hazards))
        best = best * np.maximum(speed/(np.abs(best)+1e-9),1)**(Q['RS']*np.clip(np.abs(best)/(speed+1e-9)*2,0,1))
        self._swerve += (best - wanted - self._swerve) * -np.expm1(-passed / Q['EA'])
        self._swerve *= free & (np.abs(self._swerve) > 1e-9)
        plan = wanted + self._swerve
        self._plan = plan / np.maximum(np.abs(plan) / self.top, 1.0)
        block = np.clip(1 - along(self._velocity, unit(wanted)) / (speed + 1e-9), 0, 1) * (np.abs(self._swerve)>.1*speed)
        far = np.minimum(np.abs(aim) / (0.3), 1.0)
        target = np.clip((block - Q['TH']) / (1 - Q['TH']), 0, 1) * far * (1-np.clip(np.abs(self._velocity)/(speed+1e-9),0,1))**Q['TD']
        self._turn += (target - self._turn) * -np.expm1(-passed / Q['TT'])
        self._turn *= self._turn > 1e-6
        target = np.clip((block - Q['UH']) / (1 - Q['UH']), 0, 1) * np.minimum(np.abs(aim) / 0.1, 1.0)
        self._urge += (target - self._urge) * -np.expm1(-passed / Q['UT'])
        return self._plan

    def _twist(self, velocity: Array, heading: Array) -> tuple[Array, Array, Array]:
        """Return the twists within the limits, with the direction and the speed of each body."""
        own = velocity * heading.conj()
        turn = np.where(self._steers, own.imag / self._lookahead, 0.0)
        own = np.where(self._steers, own.real, own)
        scale = 1 / np.maximum(np.abs(turn) / self._max_turn, 1.0)
        own, turn = own * scale, turn * scale
        chord = heading * own * np.exp(0.5j * turn * self._h)
        return np.array([own.real, own.imag, turn]), chord / (np.abs(own) + 1e-300), np.abs(own)

    def _note_progress(
        self, wanted: Array, aim: Array, applied: Array, heading: Array, hazards: Hazards, silent: Array, passed: float
    ) -> None:
        speed = np.abs(wanted)
        forward = unit(wanted)
        allowed = hazards.allowed(forward[:, None])[:, 0]
        hindered = (allowed.min(axis=1, initial=np.inf) < speed) | (np.abs(self._swerve) > .1*speed)
        possible = np.minimum(speed, np.where(self._steers, self._lookahead * self._max_turn, np.inf))
        progress = (applied * forward.conj()).real / (_SLOW * possible + 1e-12)
        growth = np.where(hindered & (np.abs(aim) > 0.02) & (speed > 0), np.clip(1 - progress, -3, 3), -3.0)
        self.stalled = np.clip(self.stalled + passed * growth, 0.0, 1.5 * STUCK)
        if allowed.size:
            self.hindrance = allowed.argmin(axis=1)
        self._way = forward * np.minimum(np.abs(aim), Q['WL'] * self.top)
