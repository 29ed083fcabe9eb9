"""Keeps robots apart, each by what it has heard: turns their inputs into twists that are safe."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.model.path_and_world import World
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots import MOBILE
from coopreg_ros.robots.avoidance.beacon import SILENT, SPEED_UP, Beacon, Neighbors
from coopreg_ros.robots.avoidance.local_planner import LocalPlanner
from coopreg_ros.robots.avoidance.obstacles import Obstacles
from coopreg_ros.robots.avoidance.safety_filter import Hazards, closing_time, together
from coopreg_ros.robots.avoidance.stall_detection import Motion, Progress
from coopreg_ros.robots.avoidance.velocity_constraints import HORIZON, Others, unit
from coopreg_ros.robots.avoidance.vertical_separation import VerticalSeparation

_UPWARD = 0.7  # of what a hazard allows may go into climbing, which leaves some to move across
_TINY = 1e-100


class CollisionAvoidance:
    """One robot, or a whole fleet's in any mix of types. Every array has an entry a robot.

    A *stance* has the rows of ``MobileBase.stance``. ``progress`` says who is held up.
    """

    def __init__(
        self,
        names: Sequence[str],
        robots: Sequence[RobotSettings],
        delays: Sequence[float],
        world: World,
        h: float,
    ) -> None:
        def each(key: str) -> Array:
            return np.array([getattr(robot, key) or np.inf for robot in robots])

        self._h, count, types = h, len(robots), [MOBILE[robot.type] for robot in robots]
        self._radius, self.top, self._max_turn = map(each, ("radius", "max_linear", "max_angular"))
        self._margin, self._lookahead = np.array([r.margin for r in robots]), each("lookahead")
        self._closing = np.array(
            [closing_time(*each, h) for each in zip(robots, delays, strict=True)]
        )
        self._steers = np.array([1 not in base.axes for base in types])
        self._flies = np.array([base.dimensions == 3 for base in types])
        # The largest that each one's cylinder gets, with its margin.
        self.size = self._radius + self._margin + self.top * np.where(self._flies, each("lag"), 0)
        self._spare = np.array([robot.extent[1] for robot in robots]) - self._radius
        self._obstacles = Obstacles(world)
        self._pilot = LocalPlanner(names, self._radius + self._margin, self.top, self._obstacles)
        self._velocity, self._speed = np.zeros(count, dtype=complex), np.zeros(count)
        turning = np.where(self._steers, self._lookahead * self._max_turn, np.inf)
        self.progress = Progress(turning, self._obstacles.names)

    def sight(self, top: Array) -> Array:
        """Return the gap beyond which a robot of this top speed makes no difference to each."""
        return np.maximum(HORIZON, self._closing)[:, None] * (self.top[:, None] + top)

    def beacon(self, stance: Array, age: float = 0.0) -> Beacon:
        """Return what each tells the others, for where it was ``age`` seconds ago."""
        x, y, z, radius, half, _ = stance
        told = self._promise(age), self._pilot.way, self._pilot.urge
        return Beacon(x + 1j * y, self._velocity, radius, self.top, *told, z, half, self._flies)

    def _promise(self, age: float) -> Array:
        speed = self._speed * np.exp(np.minimum(8 * age / self._closing, 50))
        return np.minimum(speed + 2 * self._h * self.top / SPEED_UP, self.top)

    def command(
        self,
        stance: Array,
        u: Array,
        aim: Array,
        held: Array,
        seen: Neighbors,
        passed: float,
        age: float = 0.0,
    ) -> tuple[Array, Array]:
        """Return the twists, and what they take from u. All have three dimensions.

        ``aim`` leads from each regulated point to where its place will soon be. Those ``held``
        stand still. The last command was ``passed`` seconds ago, and the stance was reckoned on
        from one ``age`` seconds old.
        """
        position, heading, pilot = stance[0] + 1j * stance[1], np.exp(1j * stance[5]), self._pilot
        up = np.clip(u[2], -self.top, self.top)
        slower = np.maximum(np.hypot(np.hypot(u[0], u[1]), up) / self.top, 1.0)
        asked, passed, still = u[0] + 1j * u[1], min(passed, 2 * self._h), held | seen.blind
        blur = age * self._promise(age) if age else np.zeros(len(position))
        hazards, others, silent, levels = self._robots(stance, aim[2], seen, blur)
        direct = wanted, way = asked / slower, aim[0] + 1j * aim[1]
        advice = hazards._replace(speed=np.where(others.heeded, hazards.speed, np.inf))
        if self._obstacles.names:
            toward, distance = self._obstacles.around(position)
            gap = np.maximum(distance - (stance[3] + self._margin + blur)[:, None], 0.0)
            walls = Hazards(toward, np.ones(gap.shape), gap / self._closing[:, None])
            hazards, advice = together(hazards, walls), together(advice, walls)
            ahead, clearance = self._steers * self._lookahead * heading, distance.min(axis=1)
            wanted, way = pilot.round_obstacles(position, wanted, way, ahead, clearance, passed)
        stalled = self.progress.stalled
        plan = pilot.round_robots(wanted, way, self._velocity, others, advice, stalled, passed)
        pilot.halt(still)
        climb, climbing = self._climb(stance, up / slower * ~still, levels, blur, hazards.speed)
        twist = self._safe_twist(plan * ~still, climb, heading, hazards, climbing, passed)
        applied = heading * (twist[0] + 1j * (twist[1] + self._lookahead * twist[3]))
        # One that has come as near as the world lets it is stuck, though it aims no further.
        wanted, way = np.where(np.abs(way) < 0.05, direct, (wanted, way))
        motion = Motion(wanted, way, applied, pilot.swerve, up / slower, aim[2], twist[2])
        self.progress.note(motion, hazards.allowed(unit(wanted)), climbing, silent, passed)
        pilot.wait(self.progress.waiting)
        shortfall = np.array([applied.real, applied.imag, twist[2]]) - u
        return twist, shortfall * (np.abs(shortfall) > 1e-12)

    def _robots(
        self, stance: Array, climb: Array, seen: Neighbors, blur: Array
    ) -> tuple[Hazards, Others, Array, VerticalSeparation | None]:
        """Return the other robots as hazards and as things to steer round, and which are silent."""
        (x, y, z, radius, half, _), margin = stance[..., None], self._margin[:, None]
        beacons, radii = seen.beacons, radius + seen.beacons.radius
        offset = beacons.position - (x + 1j * y)
        reach = beacons.reach(seen.age + self._h) + seen.blur + blur[:, None]
        gap = np.abs(offset) - reach - radii - margin
        near = seen.known & (gap < self.sight(beacons.top))
        gap, level, levels, barring = np.where(near, gap, np.inf), near, None, None
        if self._flies.any() or beacons.flies.any():
            lift = reach * beacons.flies + (blur * self._flies)[:, None] * (1 - beacons.flies)
            levels = VerticalSeparation.of(
                gap, reach, beacons.z - z, half + beacons.half + margin, lift
            )
            gap, level = levels.across, near & (levels.clear + lift < 0)
            barring = levels.in_the_way(climb) * np.sign(levels.rise) * near
        hazards = Hazards.of_robots(offset, radii, reach, gap, self._closing[:, None])
        silent = near & (seen.age > SILENT) & (beacons.top > 0)
        others = Others(
            offset + beacons.velocity * seen.age,
            beacons.velocity,
            radii + margin + reach / 2,
            level & ~silent,
            level & (beacons.top == 0),
            beacons.way,
            beacons.urge,
            None if barring is None else barring * ~silent,
        )
        return hazards, others, silent, levels

    def _climb(
        self,
        stance: Array,
        wanted: Array,
        levels: VerticalSeparation | None,
        blur: Array,
        like: Array,
    ) -> tuple[Array, Array]:
        """Return the speeds up, and what each hazard allows of them. The last are the bounds."""
        allowed = np.full(like.shape, np.inf)
        if levels is None:
            return np.zeros(len(wanted)), allowed
        rising = wanted > 0
        allowed[:, : levels.up.shape[1]] = np.where(rising[:, None], levels.up, levels.down)
        if self._obstacles.heights is not None:
            gap = self._obstacles.headroom(stance[2], stance[4] - self._spare + self._margin + blur)
            allowed[:, -1] = np.maximum(np.where(rising, gap[1], gap[0]), 0.0)
        allowed /= self._closing[:, None]
        most = _UPWARD * allowed.min(axis=1, initial=np.inf)
        return np.clip(wanted, -most, most), allowed

    def _safe_twist(
        self,
        velocity: Array,
        climb: Array,
        heading: Array,
        hazards: Hazards,
        climbing: Array,
        passed: float,
    ) -> Array:
        """Return the twists for these velocities, slowed until each body obeys the rule."""
        own = velocity * heading.conj()
        turn = np.where(self._steers, own.imag / self._lookahead, 0.0)
        scale = 1 / np.maximum(np.abs(turn) / self._max_turn, 1.0)
        own, turn = np.where(self._steers, own.real, own) * scale, turn * scale
        chord, speed = heading * own * np.exp(0.5j * turn * self._h), np.hypot(np.abs(own), climb)
        load = np.abs(own)[:, None] / (hazards.allowed(unit(chord)) + _TINY)
        load += np.abs(climb)[:, None] / (climbing + _TINY)
        most = np.minimum(self._speed + passed * self.top / SPEED_UP, self.top)
        share = 1 / np.maximum(load.max(axis=1, initial=1.0), speed / (most + _TINY))
        self._velocity, own = chord * share, own * share
        self._speed = np.maximum(speed * share, self._speed * np.exp(-8 * passed / self._closing))
        return np.array([own.real, own.imag, climb * share, turn])
