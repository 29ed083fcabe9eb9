"""Keeps robots apart, each by what it has heard: turns their inputs into twists that are safe."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from coopreg_ros.design.assumptions import name_list
from coopreg_ros.model.base import Array
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.model.space import World
from coopreg_ros.robots import MOBILE
from coopreg_ros.robots.beacon import SILENT, SPEED_UP, Beacon, Seen
from coopreg_ros.robots.clearance import Hazards, closing_time, together
from coopreg_ros.robots.obstacles import Obstacles
from coopreg_ros.robots.pilot import Pilot
from coopreg_ros.robots.steering import HORIZON, Others, along, unit

STUCK = 4.0  # s without progress
_SLOW = 0.3  # Less of the wanted speed is no progress.


def unheard_text(names: Sequence[str]) -> str:
    """Say why a robot that is blind stands still."""
    return (
        f"waits for {name_list(names) if names else 'some robots'}, never heard so far. Start "
        f"them, or if one is not on the floor: coopreg park {names[0] if names else 'NAME'} --gone"
    )


class Keeper:
    """One robot, or a whole fleet's in any mix of types. Every array has an entry a robot.

    ``stalled`` is for how long each has made no progress, and ``hindrance`` the column of what
    slows it most: one of those that it has seen, then the obstacles' edges and the bounds. It is
    ``waiting`` if that is a silent robot.
    """

    def __init__(
        self, names: Sequence[str], robots: Sequence[RobotSettings], world: World, h: float
    ) -> None:
        def each(key: str) -> Array:
            return np.array([getattr(robot, key) or np.inf for robot in robots])

        self._h, count = h, len(robots)
        self.radius, self.top, self._max_turn = map(each, ("radius", "max_linear", "max_angular"))
        self.size = self.radius + [robot.margin for robot in robots]
        self._closing = np.array([closing_time(robot, h) for robot in robots])
        self._steers = np.array([1 not in MOBILE[robot.type].axes for robot in robots])
        self._lookahead = each("lookahead")
        self.obstacles = Obstacles(world)
        self._pilot = Pilot(names, self.size, self.top, self.obstacles)
        self._velocity, self._speed = np.zeros(count, dtype=complex), np.zeros(count)
        self.stalled, self.hindrance = np.zeros(count), np.zeros(count, dtype=int)
        self.waiting = np.zeros(count, dtype=bool)

    def sight(self, top: Array) -> Array:
        """Return the gap beyond which a robot of this top speed makes no difference to each."""
        return np.maximum(HORIZON, self._closing)[:, None] * (self.top[:, None] + top)

    def beacon(self, position: Array, age: float = 0.0) -> Beacon:
        """Return what each tells the others, for where it was ``age`` seconds ago."""
        speed = self._speed * np.exp(np.minimum(8 * age / self._closing, 50))
        speed = np.minimum(speed + 2 * self._h * self.top / SPEED_UP, self.top)
        way, urge = self._pilot.way, self._pilot.urge
        return Beacon(position, self._velocity, self.radius, self.top, speed, way, urge)

    def command(
        self,
        pose: Array,
        u: Array,
        aim: Array,
        held: Array,
        seen: Seen,
        passed: float,
        age: float = 0.0,
    ) -> tuple[Array, Array]:
        """Return the twists, and what they take from u. Rows of ``pose`` are x, y and yaw.

        ``aim`` leads from each regulated point to where its place will soon be. Those ``held``
        stand still. The last command was ``passed`` seconds ago, and the pose was reckoned on from
        one ``age`` seconds old.
        """
        position, heading, pilot = pose[0] + 1j * pose[1], np.exp(1j * pose[2]), self._pilot
        asked, aim, passed = u[0] + 1j * u[1], aim[0] + 1j * aim[1], min(passed, 2 * self._h)
        wanted = asked / np.maximum(np.abs(asked) / self.top, 1.0)
        blur = age * self.beacon(position, age).speed if age else np.zeros(len(position))
        hazards, others, silent = self._robots(position, seen, blur)
        direct = wanted, aim
        advice = hazards._replace(speed=np.where(silent, np.inf, hazards.speed))
        if self.obstacles.names:
            toward, distance = self.obstacles.around(position)
            gap = np.maximum(distance - (self.size + blur)[:, None], 0.0)
            walls = Hazards(toward, np.ones(gap.shape), gap / self._closing[:, None])
            hazards, advice = together(hazards, walls), together(advice, walls)
            ahead, clearance = self._steers * self._lookahead * heading, distance.min(axis=1)
            wanted, aim = pilot.round_obstacles(position, wanted, aim, ahead, clearance, passed)
        plan = pilot.round_robots(wanted, aim, self._velocity, others, advice, self.stalled, passed)
        pilot.halt(held | seen.blind)
        twist = self._safe_twist(plan * ~(held | seen.blind), heading, hazards, passed)
        applied = heading * (twist[0] + 1j * (twist[1] + self._lookahead * twist[2]))
        # One that has come as near as the world lets it is stuck, though it aims no further.
        wanted, aim = np.where(np.abs(aim) < 0.05, direct, (wanted, aim))
        self._note_progress(wanted, aim, applied, hazards, silent, passed)
        shortfall = np.where(np.abs(applied - asked) > 1e-12, applied - asked, 0.0)
        return twist, np.array([shortfall.real, shortfall.imag])

    def complaint(self, robot: int, others: Sequence[str]) -> str | None:
        """Say what holds a robot up, if anything does. ``others`` names those that it has seen."""
        if not (self.waiting[robot] or self.stalled[robot] > STUCK):
            return None
        name = [*others, *self.obstacles.names][self.hindrance[robot]]
        if self.waiting[robot]:
            return f"waits for {name!r}, which is silent. If that stands still: coopreg park {name}"
        return f"is stuck behind {name!r}" if name in others else f"is stuck at {name}"

    def _robots(self, position: Array, seen: Seen, blur: Array) -> tuple[Hazards, Others, Array]:
        """Return the other robots as hazards and as things to steer round, and which are silent."""
        beacons, radii = seen.beacons, self.radius[:, None] + seen.beacons.radius
        offset, contact = beacons.position - position[:, None], self.size[:, None] + beacons.radius
        reach = beacons.reach(seen.age + self._h) + seen.blur + blur[:, None]
        gap = np.abs(offset) - reach - contact
        near = seen.known & (gap < self.sight(beacons.top))
        gap = np.where(near, gap, np.inf)
        hazards = Hazards.of_robots(offset, radii, reach, gap, self._closing[:, None])
        parked = near & (beacons.top == 0)
        silent = near & (seen.age > SILENT) & ~parked
        offset, contact = offset + beacons.velocity * seen.age, contact + reach / 2
        way, urge = beacons.way, beacons.urge
        return (
            hazards,
            Others(offset, beacons.velocity, contact, near & ~silent, parked, way, urge),
            silent,
        )

    def _safe_twist(
        self, velocity: Array, heading: Array, hazards: Hazards, passed: float
    ) -> Array:
        """Return the twists for these velocities, slowed until each body obeys the rule."""
        own = velocity * heading.conj()
        turn = np.where(self._steers, own.imag / self._lookahead, 0.0)
        scale = 1 / np.maximum(np.abs(turn) / self._max_turn, 1.0)
        own, turn = np.where(self._steers, own.real, own) * scale, turn * scale
        chord = heading * own * np.exp(0.5j * turn * self._h)
        most = hazards.allowed(unit(chord)).min(axis=1, initial=np.inf)
        most = np.minimum(most, self._speed + passed * self.top / SPEED_UP)
        share = np.minimum(most / (np.abs(own) + 1e-12), 1.0)
        self._velocity, own = chord * share, own * share
        self._speed = np.maximum(np.abs(own), self._speed * np.exp(-8 * passed / self._closing))
        return np.array([own.real, own.imag, turn])

    def _note_progress(
        self,
        wanted: Array,
        aim: Array,
        applied: Array,
        hazards: Hazards,
        silent: Array,
        passed: float,
    ) -> None:
        speed, forward = np.abs(wanted), unit(wanted)
        allowed = hazards.allowed(forward)
        slowed = allowed.min(axis=1, initial=np.inf) < speed
        hindered = (slowed | (np.abs(self._pilot.swerve) > 0.1 * speed)) & (speed > 0)
        turning = np.where(self._steers, self._lookahead * self._max_turn, np.inf)
        progress = along(applied, forward) / (_SLOW * np.minimum(speed, turning) + 1e-12)
        growth = np.where(hindered & (np.abs(aim) > 0.02), np.clip(1 - progress, -3, 3), -3.0)
        self.stalled = np.clip(self.stalled + passed * growth, 0.0, 1.5 * STUCK)
        if allowed.size:
            self.hindrance = allowed.argmin(axis=1)
            slowing = np.where(silent, allowed[:, : silent.shape[1]], np.inf)
            self.waiting = slowing.min(axis=1, initial=np.inf) < speed
            if self.waiting.any():
                self.hindrance = np.where(self.waiting, slowing.argmin(axis=1), self.hindrance)
                self._pilot.wait(self.waiting)
