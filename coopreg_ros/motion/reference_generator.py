"""A formation's state v from sample to sample, from its path and from an operator's commands.

The pose is the sum of a base, the teleop's displacement and those of the queued moves. Commanded
changes of shape then override its weights.

Where robots have acceleration limits, each move keeps to them alone. Moves then overlap, and shapes
change, only as a forecast of their sum allows, and the teleop too is a series of moves.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coopreg_ros.errors import InputError
from coopreg_ros.model.common_types import NANOSECONDS, Array
from coopreg_ros.model.formation_exosystem import (
    HEADING,
    ORDER,
    OWN_SHAPE,
    POSITION,
    WEIGHTS,
    Formation,
    product,
)
from coopreg_ros.model.path_and_world import Path
from coopreg_ros.motion.acceleration_limits import SHARE
from coopreg_ros.motion.blended_moves import Move, Teleop, ramp
from coopreg_ros.motion.speed_limits import SpeedLimits, even_times
from coopreg_ros.motion.trajectory_planning import (
    along_arc,
    along_path,
    arc_poses,
    straight,
    towards,
)
from coopreg_ros.motion.waypoint_curve import distances

_TELEOP_TIMEOUT = 0.5  # s without a twist, after which the formation comes to rest
_JOIN_AHEAD = 0.3  # m beyond its nearest point, where a planner's path is joined
_STARTS_HERE = 1.0  # m: a planner's path that starts farther away is followed from its start
_RESHAPE_SLACK = 4.0  # A change of shape takes this many times its least time, to leave room.
_FARTHEST = 1e6  # m
_ROUTE_RATE = 4  # poses a second in a displayed route
_MOST_ROUTE_POSES = 5000  # of one move

# Under acceleration limits
_SETTLING = 15.0  # s that a forecast looks beyond an overlap, for unicycles that it has turned
_RESHAPE_STRETCHES = 1.4 ** np.arange(10)  # the factors that are tried on a change's duration
_NEARLY = 1.03  # A change that lowers the peak by less than this factor is not worth its time.
_STEERING_INTERVAL = 0.5  # s: the least time between two of the teleop's moves
_STEERING_FADES = 3  # the length of such a move


class _ShapeChange(NamedTuple):
    start: float  # s
    duration: float  # s
    weights: Array  # of the new shape


class Progress(NamedTuple):
    """How far the origin has come on its route. What is left of a loop is infinite."""

    travelled: float  # m
    remaining: float  # m
    time_left: float  # s, which is 0 once the reference is at rest


class ReferenceGenerator:
    """The exosystem of a formation.

    Args:
        formation: Its shapes and members.
        path: What it follows until it is commanded otherwise.
        period: The sampling period, in ns.
        bounds: The lower and the upper corner of the world, (2, 2 or 3) in m.

    Attributes:
        v: The exosystem's state, (q,).
        pose: The pose with its derivatives, (ORDER, size).
        leader: A live leader's pose in the same form, which is added to that in v.
        stopped: Whether a stop holds. The generator's clock stands still meanwhile.
        plans: The number of commands that have replaced its route.
        arrival: When its own path ends, or the first lap of that, in s.
    """

    def __init__(
        self, formation: Formation, path: Path, period: int, bounds: Array | None = None
    ) -> None:
        self.formation = formation
        self.leader: Array | float = 0.0
        self.stopped = False
        self.plans = 0
        self._limits = SpeedLimits(formation, path.speed)
        self._period = period
        self._bounds = bounds
        self._steps = 0
        self._t = 0.0  # s

        self._teleop = Teleop(formation.size)
        self._teleop_active = False
        self._twist = np.zeros(4)
        self._twist_time = -math.inf
        self._steered = False  # whether the moves are the teleop's
        self._steered_twist = np.zeros(4)  # the twist behind the last of those
        self._steered_at = -math.inf
        self._shape_changes: list[_ShapeChange] = []

        plan = along_path(formation, replace(path, wait=None))
        self._base = plan.start  # the first pose, plus all that has finished
        self._lap = plan.lap
        self._moves: deque[Move] = deque()
        # Plans are cached and shared, so only copies of their moves are given a start.
        self._queue([copy(move) for move in plan.moves or plan.lap], path.wait or 0.0)
        last = self._moves[-1] if self._moves else None
        self.arrival = last.start + last.duration + self._limits.fade if last else 0.0
        if last and last.lead_in:
            self.arrival += last.lead_in.delay
        self.pose = self._superposed_pose()
        self.advance(0)

    def advance(self, steps: int = 1) -> None:
        """Move on by whole periods."""
        if not self.stopped:
            self._steps += steps
            self._t = self._steps * self._period / NANOSECONDS
            if self._teleop_active:
                self._advance_teleop(steps * self._period / NANOSECONDS)
        self._update_queue()
        before = self.pose[0]
        self.pose = self._superposed_pose()
        self._apply_shape_changes(self.pose)
        if self._limits.acceleration:
            self._limits = self._limits.after(np.array([before, self.pose[0]]))
        self.pose[1:] *= not self.stopped
        self.v = self.formation.state(self.pose + self.leader)

    def stop(self, stopped: bool) -> None:
        """Halt at once, as the robots do, or set off again from rest."""
        if stopped and not self.stopped:
            if self._limits.acceleration:
                self._replan_from_rest()
            else:
                self._requeue_from_rest()
        self.stopped = stopped

    def go(self, points: Array, heading: float | None) -> None:
        """Replace the route by these points, (points, 3) in m, and a last heading in rad if given.

        With no points, the formation comes to rest. Raises InputError, and then changes nothing.
        """
        points = np.array(points, dtype=float)
        if not (np.abs(points) < _FARTHEST).all():
            raise InputError("it is not finite, or over 1,000 km away")
        keeps_height = self.formation.dimensions == 2 or not points[:, 2].any()
        if len(points) and self._beyond_bounds(points[-1])[: 2 if keeps_height else 3].any():
            raise InputError("it ends outside world.bounds")
        self._cancel_route()
        self._steered = False
        start = self._resting_pose()
        if keeps_height:
            points[:, 2] = start[2]
        points = self._without_passed(points, start[POSITION])
        self._queue_soonest(towards(self._limits_at_rest(), start, points, heading))

    def twist(self, twist: Sequence[float]) -> bool:
        """Take a teleop's forward, left and up in m/s, and its turn in rad/s. Raises InputError.

        An idle teleop's stream of zeros cancels no other command.
        """
        if not np.isfinite(twist).all():
            raise InputError("it is not finite")
        idle = not any(twist) and self._twist_is_fresh
        self._twist = np.clip(twist, -_FARTHEST, _FARTHEST)
        self._twist_time = self._t
        if not (idle or self._teleop_active or self.stopped):
            self._cancel_route()
            self._teleop_active = True
            self._steered = True
            self._steered_twist = np.zeros(4)
            return True
        return False

    def reshape(self, name: str) -> None:
        """Change into a shape, and keep it whatever the path says. Raises InputError."""
        names = [OWN_SHAPE, *self.formation.shapes]
        if name not in names:
            raise InputError(f"there is no shape {name[:40]!r}. Known: {', '.join(names)}")
        weights = np.eye(len(names))[names.index(name), 1:]
        if self._shape_changes and (self._shape_changes[-1].weights == weights).all():
            return
        reshaped = self.pose[0].copy()
        reshaped[WEIGHTS] = weights
        (least,) = self._limits.least_times(np.array([self.pose[0], reshaped]))
        duration = max(self._limits.fade, _RESHAPE_SLACK * least)
        self._shape_changes.append(_ShapeChange(self._t, duration, weights))
        if self._limits.acceleration:
            self._stretch_shape_change()

    def progress(self) -> Progress:
        """Return how far it has come since the last order that changed its route."""
        if self._lap or any(math.isinf(move.own_end) for move in self._moves):
            return Progress(0.0, math.inf, math.inf)
        remaining = distances(self.route()[:, POSITION])[-1]
        return Progress(0.0, remaining, self._times_of_rest()[1] - self._t)

    def route(self) -> Array:
        """Return poses along what is left of the route, or along one lap, (poses, size)."""
        base = self._base + self._teleop.target
        poses = [self.pose[:1]]
        for move in self._moves:
            first = move.own_time(self._t)[0]
            last = min(move.own_end, first + move.duration)
            count = int(min(_ROUTE_RATE * (last - first), _MOST_ROUTE_POSES)) + 2
            along_move = base + move.displacement(np.linspace(first, last, count))
            poses.append(along_move)
            base = along_move[-1]
        return np.vstack(poses)

    # The queue of moves

    def _queue(self, moves: Sequence[Move], start: float) -> None:
        """Append moves that follow each other from this time on."""
        for move in moves:
            move.start = start
            blends = move.blends and not self._limits.acceleration
            start = move.fade_out if blends else move.fade_out + self._limits.fade
            self._moves.append(move)
        self._queue_end = start  # when a further move could set off

    def _update_queue(self) -> None:
        """Queue a loop's next lap in time, and fold the finished moves into the base."""
        fade = self._limits.fade
        if self._lap and self._t + fade > self._queue_end:
            self._queue([copy(move) for move in self._lap], self._queue_end)
        while self._moves and self._t >= self._moves[0].fade_out + fade:
            finished = self._moves.popleft()
            self._base = self._base + finished.displacement(finished.own_end)

    def _cancel_route(self) -> None:
        """Drop the moves that have not begun, and fade out the others and the teleop from now."""
        t = self._t
        self._moves = deque(move for move in self._moves if move.start < t or move.own_start)
        for move in self._moves:
            move.own_end = min(move.own_end, move.own_start + max(t - move.start, 0.0))
            move.start = min(move.start, t)
        self._lap = []
        self._teleop.command(t, np.zeros(self.formation.size))
        self._teleop_active = False
        self.plans += 1

    def _requeue_from_rest(self) -> None:
        """Freeze every move where it is, so that it fades in again from there. End the teleop."""
        moves = list(self._moves)
        for move in moves:
            move.own_start = move.own_time(self._t)[0]
        teleop_reached = self._teleop.at(self._t)[0]
        if moves and self.plans:  # They were planned from where the teleop would end.
            begun = sum(move.own_start > 0 for move in moves)
            moves[begun:begun] = straight(self._limits, teleop_reached, self._teleop.target)
        self._base = self._base + teleop_reached
        self._teleop = Teleop(self.formation.size)
        self._teleop_active = False
        start = max(self._t, self._moves[0].start) if self._moves else self._t
        self._moves.clear()
        self._queue(moves, start)

    # Acceleration limits

    def _forecast(self, until: float) -> tuple[Array, float]:
        """Return the poses from now to a later time, and the time between two of them."""
        ahead = even_times(until - self._t)
        times = self._t + ahead
        poses = np.tile(self._base, (len(times), 1))
        for move in self._moves:
            poses += move.forecast(times)
        for change in self._shape_changes:
            share = ramp(times - change.start, change.duration)[1, :, None]
            poses[:, WEIGHTS] += share * (change.weights - poses[:, WEIGHTS])
        return poses, ahead[1]

    def _peak(self, until: float) -> float:
        """Return the largest share of a limit that is taken up to a time, or in its wake."""
        assert self._limits.acceleration
        return self._limits.acceleration.peak(*self._forecast(until + _SETTLING))

    def _times_of_rest(self) -> tuple[float, float]:
        """Return when the moves of a cancelled route have ended, and when changes of shape too."""
        moves = max([self._t, *(move.fade_out + self._limits.fade for move in self._moves)])
        return moves, max([moves, *(each.start + each.duration for each in self._shape_changes)])

    def _limits_at_rest(self) -> SpeedLimits:
        """Return the limits for what follows a cancelled route."""
        _, rest = self._times_of_rest()
        if not self._limits.acceleration or rest == self._t:
            return self._limits
        poses, _ = self._forecast(rest)
        return self._limits.after(poses)

    def _queue_soonest(self, moves: Sequence[Move]) -> None:
        """Queue the moves that follow a cancelled route, to overlap it as far as they may."""
        still, rest = self._times_of_rest()
        if not self._limits.acceleration:
            self._queue(moves, self._t)
            return
        for start in sorted({self._t, (self._t + still) / 2, still} - {rest}):
            self._queue(moves, start)
            if self._peak(rest) <= SHARE:
                return
            for _ in moves:
                self._moves.pop()
        self._queue(moves, rest)

    def _stretch_shape_change(self) -> None:
        """Give the last change of shape the time that the limits need, or as much as helps."""
        change = self._shape_changes[-1]
        tried = []
        for duration in change.duration * _RESHAPE_STRETCHES:
            self._shape_changes[-1] = change._replace(duration=duration)
            peak = self._peak(change.start + duration)
            if peak <= SHARE:
                return
            tried.append((peak, duration))
        # A peak that no duration lowers may hide the change's own, so the shortest are left out.
        tried = tried[len(tried) // 3 :]
        least, _ = min(tried)
        duration = next(duration for peak, duration in tried if peak <= _NEARLY * least)
        self._shape_changes[-1] = change._replace(duration=duration)

    def _replan_from_rest(self) -> None:
        """Halt, so that all that is left sets off within the limits. End the teleop."""
        last = self._shape_changes[-1] if self._shape_changes else None
        reshaping = last and self._t < last.start + last.duration
        if last and reshaping:
            reached = _ShapeChange(
                self._t - last.duration, last.duration, self.pose[0, WEIGHTS].copy()
            )
            self._shape_changes = [reached, last._replace(start=self._t)]
        overlapping = sum(move.start < self._t for move in self._moves) > 1
        if overlapping or self._steered:  # Then no single move leads on from here.
            route = self.route()
            self._base = self._superposed_pose()[0]
            self._moves.clear()
            if not self._steered:
                rest = route[1:, POSITION], route[-1, HEADING]
                self._queue_soonest(towards(self._limits, self._resting_pose(), *rest))
        self._requeue_from_rest()
        if reshaping:
            self._stretch_shape_change()

    def _steer(self) -> None:
        """Replace the teleop's move if its twist has changed, or if the move is about to end."""
        twist = self._twist * self._teleop_active
        changed = (twist != self._steered_twist).any()
        ending = not self._moves or self._t + _STEERING_INTERVAL > self._moves[-1].fade_out
        due = self._t >= self._steered_at + _STEERING_INTERVAL
        if not ((due and (changed or ending)) if twist.any() else changed):
            return
        self._steered_twist = twist
        self._steered_at = self._t
        self._cancel_route()
        self._teleop_active = self._twist_is_fresh
        velocity = self._teleop_velocity(left_over=1.0)
        if not (twist.any() and velocity.any()):
            return
        start = self._resting_pose()
        times = even_times(_STEERING_FADES * self._limits.fade)
        beyond = np.array(
            [np.abs(self._beyond_bounds(pose)).sum() for pose in arc_poses(start, velocity, times)]
        )
        # Like the other teleop, it ends just beyond the bounds, and can then slide along them.
        duration = times[beyond > beyond[0] + 1e-9].min(initial=times[-1])
        self._queue_soonest([along_arc(self._limits_at_rest(), start, velocity, duration)])

    # The pose

    def _superposed_pose(self) -> Array:
        """Return the base plus every displacement, with its derivatives."""
        pose = self._teleop.at(self._t)
        pose[0] += self._base
        for move in self._moves:
            if move.start < self._t:
                pose += move.at(self._t)
            elif move.own_start:  # It waits to be resumed.
                pose[0] += move.displacement(move.own_start)
            else:
                break
        return pose

    def _apply_shape_changes(self, pose: Array) -> None:
        """Blend the pose's weights towards each commanded shape in turn, in place."""
        changes = self._shape_changes
        while len(changes) > 1 and self._t >= changes[1].start + changes[1].duration:
            del changes[0]  # The next one has replaced it entirely.
        for change in changes:
            # The smoothstep with its derivatives, of which the third is left at zero
            share = np.append(ramp(self._t - change.start, change.duration)[1:], 0.0)[:, None]
            target = np.eye(ORDER, 1) * change.weights
            pose[:, WEIGHTS] += product(share, target - pose[:, WEIGHTS])

    def _resting_pose(self) -> Array:
        """Return the pose, (size,), at which all that is under way will end."""
        moved = sum(move.displacement(move.own_end) for move in self._moves)
        pose = self._base + self._teleop.target + moved
        if self._shape_changes:
            pose[WEIGHTS] = self._shape_changes[-1].weights
        return pose

    # Commands

    def _without_passed(self, points: Array, start: Array) -> Array:
        """Drop the points of a planner's path that the formation passes on its way to ``start``."""
        if len(points) < 2:
            return points
        here = self.pose[0, POSITION]
        to_first = math.dist(points[0], here)
        if len(points) == 2:
            return points[1:] if to_first < _JOIN_AHEAD else points
        if to_first > _STARTS_HERE + math.dist(start, here):
            return points
        along = distances(points)
        from_start = np.linalg.norm(points - start, axis=1)
        # Only the first stretch is searched, and not a later pass by the same place.
        nearest = from_start[along <= 1.5 * from_start[0]].argmin()
        joined = np.searchsorted(along, along[nearest] + _JOIN_AHEAD)
        return points[min(joined, len(points) - 1) :]

    def _beyond_bounds(self, point: Array) -> Array:
        """Return how far a point lies beyond the bounds along each of their axes, with its sign."""
        if self._bounds is None:
            return np.zeros(0)
        point = point[: self._bounds.shape[1]]
        return point - np.clip(point, *self._bounds)

    @property
    def _twist_is_fresh(self) -> bool:
        return self._t - self._twist_time <= _TELEOP_TIMEOUT

    def _advance_teleop(self, seconds: float) -> None:
        self._teleop.advance(min(seconds, _TELEOP_TIMEOUT))
        self._teleop_active = self._twist_is_fresh
        if self._limits.acceleration:
            self._steer()
            return
        velocity = np.zeros(self.formation.size)
        if self._teleop_active:
            fading = sum(move.own_time(self._t)[1] for move in self._moves)
            velocity = self._teleop_velocity(left_over=max(1 - fading, 0.0))
        self._teleop.command(self._t, velocity)

    def _teleop_velocity(self, left_over: float) -> Array:
        """Return the twist as the pose's rate of change, within the bounds and the speed limits.

        ``left_over`` is the fraction of those limits that fading moves leave to it.
        """
        pose = self._resting_pose()
        forward, left, up, turn = self._twist
        planar = complex(forward, left) * np.exp(1j * pose[HEADING])
        velocity = np.zeros(self.formation.size)
        velocity[POSITION] = planar.real, planar.imag, up * (self.formation.dimensions == 3)
        velocity[HEADING] = turn
        velocity = self._limits.mask_heading(velocity)

        beyond = self._beyond_bounds(pose)
        not_outwards = velocity[: len(beyond)] * beyond <= 0
        velocity[: len(beyond)] *= not_outwards

        # The fraction of the limits that it needs
        dt = 1e-3 / max(1.0, np.abs(velocity).max())
        needed = self._limits.least_times(np.array([pose, pose + dt * velocity]))[0] / dt
        return velocity * min(1.0, left_over / max(needed, 1e-9))
