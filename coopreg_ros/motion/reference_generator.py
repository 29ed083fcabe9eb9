"""A formation's state from sample to sample, as its path and people's commands lead it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from coopreg_ros.errors import InputError
from coopreg_ros.model.base import NANOSECONDS, Array
from coopreg_ros.model.formation import HEADING, ORDER, OWN_SHAPE, WEIGHTS, Formation, product
from coopreg_ros.model.path_and_world import Path
from coopreg_ros.motion.motion_primitives import Move, Teleop, ramp
from coopreg_ros.motion.speed_limits import SpeedLimits
from coopreg_ros.motion.trajectory_planning import along_path, straight, towards
from coopreg_ros.motion.waypoint_curve import distances

SILENCE = 0.5  # s after which a teleop counts as let go
_JOIN = 0.3  # m ahead, where a planner's path is joined
_UNHURRIED = 4.0  # A change of shape takes this much longer than it could, to leave room.
_FARTHEST = 1e6  # m


class ReferenceGenerator:
    """``v`` is the exosystem's state. Its clock stands still while it is ``stopped``.

    ``plans`` counts the commands that changed its way, and ``leader`` is added to its pose.
    ``arrival`` is when its own path ends, or the first lap of that.
    """

    def __init__(
        self, formation: Formation, path: Path, period: int, bounds: Array | None = None
    ) -> None:
        self.formation, self._pace = formation, SpeedLimits(formation, path.speed)
        self._period, self._bounds = period, bounds
        self._base, moves, self._lap = along_path(formation, replace(path, wait=None))
        self._moves: deque[Move] = deque()
        self._blends: list[tuple[float, float, Array]] = []  # start, duration, the new weights
        self._teleop = Teleop(formation.size)
        self._twist, self._twisted_at, self._driven = np.zeros(4), -math.inf, False
        self._steps, self._t, self.stopped, self.plans = 0, 0.0, False, 0
        self.leader: Array | float = 0.0
        self._queue([copy(move) for move in moves or self._lap], path.wait or 0.0)
        last = self._moves[-1] if self._moves else None
        self.arrival = last.start + last.lap + self._pace.fade if last else 0.0
        self.advance(0)

    def advance(self, steps: int = 1) -> None:
        """Move on by whole periods."""
        if not self.stopped:
            self._steps += steps
            self._t = self._steps * self._period / NANOSECONDS
            if self._driven:
                self._drive(steps * self._period / NANOSECONDS)
        self.pose = self._pose()
        self.v = self.formation.state(self.pose + self.leader)

    def stop(self, stopped: bool) -> None:
        """Halt at once, as the robots do, or set off again from rest."""
        if stopped and not self.stopped:
            moves, reached = list(self._moves), self._teleop.at(self._t)[0]
            for move in moves:
                move.done = move.progress(self._t)[0]
            if moves and self.plans:  # They were planned from where the teleop would end.
                begun = sum(move.done > 0 for move in moves)
                moves[begun:begun] = straight(self._pace, reached, self._teleop.target)
            start = max(self._t, self._moves[0].start) if self._moves else self._t
            self._base, self._teleop = self._base + reached, Teleop(self.formation.size)
            self._driven = False
            self._moves.clear()
            self._queue(moves, start)
        self.stopped = stopped

    def go(self, points: Array, heading: float | None) -> None:
        """Leave the present way for these points, a row each. Raises InputError."""
        points = np.array(points, dtype=float)
        if not (np.abs(points) < _FARTHEST).all():
            raise InputError("it is not finite, or over 1,000 km away")
        level = self.formation.dimensions == 2 or not points[:, 2].any()
        if len(points) and self._outside(points[-1])[: 2 if level else 3].any():
            raise InputError("it ends outside world.bounds")
        self._let_go()
        start = self._rest()
        points[:, 2] = start[2] if level else points[:, 2]
        moves = towards(self._pace, start, self._ahead(points, start[:HEADING]), heading)
        self._queue(moves, self._t)

    def twist(self, twist: Sequence[float]) -> None:
        """Take a teleop's forward, left, up and turn. An idle one's zeros end no other command."""
        if not np.isfinite(twist).all():
            raise InputError("it is not finite")
        idle = not any(twist) and self._t - self._twisted_at <= SILENCE
        self._twist, self._twisted_at = np.clip(twist, -_FARTHEST, _FARTHEST), self._t
        if not (idle or self._driven or self.stopped):
            self._let_go()
            self._driven = True

    def reshape(self, name: str) -> None:
        """Change into a shape, and keep it whatever the path says. Raises InputError."""
        names = [OWN_SHAPE, *self.formation.shapes]
        if name not in names:
            raise InputError(f"there is no shape {name[:40]!r}. Known: {', '.join(names)}")
        pose = self.pose[0].copy()
        pose[WEIGHTS] = np.eye(len(names))[names.index(name), 1:]
        if not (self._blends and (self._blends[-1][2] == pose[WEIGHTS]).all()):
            least = self._pace.load(np.array([self.pose[0], pose]))[0]
            self._blends.append((self._t, max(self._pace.fade, _UNHURRIED * least), pose[WEIGHTS]))

    def route(self) -> Array:
        """Return poses along what is left of the way, or along one lap."""
        base, poses = self._base + self._teleop.target, [self.pose[:1]]
        for move in self._moves:
            first = move.progress(self._t)[0]
            last = min(move.end, first + move.lap)
            times = np.linspace(first, last, int(min(4 * (last - first), 5000)) + 2)
            poses.append(base + move.displacement(times))
            base = poses[-1][-1]
        return np.vstack(poses)

    def _queue(self, moves: Sequence[Move], start: float) -> None:
        for move in moves:
            move.start = start
            start = start + move.end - move.done + self._pace.fade * (not move.blends)
            self._moves.append(move)
        self._free_at = start

    def _let_go(self) -> None:
        """Have everything that moves fade out from now on."""
        self._moves = deque(move for move in self._moves if move.start < self._t or move.done)
        for move in self._moves:
            move.end = min(move.end, move.done + max(self._t - move.start, 0.0))
            move.start = min(move.start, self._t)
        self._teleop.command(self._t, np.zeros(self.formation.size))
        self._lap, self._driven, self.plans = [], False, self.plans + 1

    def _rest(self) -> Array:
        """Return the pose at which what is fading out will end."""
        rest = self._base + self._teleop.target + sum(m.displacement(m.end) for m in self._moves)
        rest[WEIGHTS] = self._blends[-1][2] if self._blends else rest[WEIGHTS]
        return rest

    def _ahead(self, points: Array, start: Array) -> Array:
        """Drop the start of a planner's path, which the formation has passed by now."""
        if len(points) < 3:
            passed = len(points) == 2 and math.dist(points[0], self.pose[0, :HEADING]) < _JOIN
            return points[int(passed) :]
        along, away = distances(points), np.linalg.norm(points - start, axis=1)
        lead = math.dist(start, self.pose[0, :HEADING])
        if math.dist(points[0], self.pose[0, :HEADING]) > 1.0 + lead:
            return points
        nearest = away[along <= 1.5 * away[0]].argmin()
        return points[min(np.searchsorted(along, along[nearest] + _JOIN), len(points) - 1) :]

    def _outside(self, point: Array) -> Array:
        """Return how far a point lies beyond the bounds, along each of their axes."""
        if self._bounds is None:
            return np.zeros(0)
        point = point[: self._bounds.shape[1]]
        return point - np.clip(point, *self._bounds)

    def _drive(self, seconds: float) -> None:
        self._teleop.advance(min(seconds, SILENCE))
        rest, rate = self._rest(), np.zeros(self.formation.size)
        self._driven = self._t - self._twisted_at <= SILENCE
        if self._driven:
            forward, left, up, turn = self._twist
            plane = complex(forward, left) * np.exp(1j * rest[HEADING])
            rate[:4] = plane.real, plane.imag, up * (self.formation.dimensions == 3), turn
            rate, beyond = self._pace.shown(rate), self._outside(rest)
            rate[: len(beyond)] *= rate[: len(beyond)] * beyond <= 0
            instant = 1e-3 / max(1.0, np.abs(rate).max())
            load = self._pace.load(np.array([rest, rest + instant * rate]))[0] / instant
            room = max(1 - sum(move.progress(self._t)[1] for move in self._moves), 0.0)
            rate *= min(1.0, room / max(load, 1e-9))
        self._teleop.command(self._t, rate)

    def _pose(self) -> Array:
        t, moves = self._t, self._moves
        if self._lap and t + self._pace.fade > self._free_at:
            self._queue([copy(move) for move in self._lap], self._free_at)
        while moves and t >= moves[0].off + self._pace.fade:
            self._base = self._base + moves[0].displacement(moves[0].end)
            moves.popleft()
        pose = self._teleop.at(t)
        pose[0] += self._base
        for move in moves:
            if move.start < t:
                pose += move.at(t)
            elif move.done:
                pose[0] += move.displacement(move.done)
            else:
                break
        while len(self._blends) > 1 and t >= sum(self._blends[1][:2]):
            del self._blends[0]
        for start, duration, weights in self._blends:
            share = np.append(ramp(t - start, duration)[1:], 0.0)[:, None]
            pose[:, WEIGHTS] += product(share, np.eye(ORDER, 1) * weights - pose[:, WEIGHTS])
        pose[1:] *= not self.stopped
        return pose
