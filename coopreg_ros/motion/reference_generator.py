"""A formation's state v from sample to sample, from its path and from an operator's commands.

The pose is the sum of a base, the teleop's displacement and those of the queued moves. Commanded
changes of shape then override its weights.

Where robots have acceleration limits, each move keeps to them alone. Moves then overlap, and shapes
change, only as a forecast of their sum allows, and the teleop too is a series of moves.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coopreg_ros.errors import InputError
from coopreg_ros.model.common_types import NANOSECONDS, Array
from coopreg_ros.model.formation_exosystem import (
    HEADING,
    OWN_SHAPE,
    POSITION,
    WEIGHTS,
    Formation,
)
from coopreg_ros.model.path_and_world import Path
from coopreg_ros.motion.acceleration_limits import SHARE
from coopreg_ros.motion.blended_moves import Move, Teleop
from coopreg_ros.motion.move_queue import MoveQueue
from coopreg_ros.motion.order_history import Change, Order, OrderHistory
from coopreg_ros.motion.ordered_shapes import OrderedShapes
from coopreg_ros.motion.path_joining import Way, after_braking
from coopreg_ros.motion.polylines import CURVE_SHARE, ORDER_TOLERANCE, distances, overlap
from coopreg_ros.motion.speed_limits import SpeedLimits, even_times
from coopreg_ros.motion.trajectory_planning import (
    along_arc,
    along_path,
    arc_poses,
    straight,
    towards,
)

_TELEOP_TIMEOUT = 0.5  # s without a twist, after which the formation comes to rest
# A twist below both is an idle stick. The slowest step of common keyboard teleops is 1 cm/s.
_IDLE_SPEED = 0.0099  # m/s, or a quarter of the path's speed if that is less
_IDLE_TURN = 0.03  # rad/s
_RESHAPE_SLACK = 4.0  # A change of shape takes this many times its least time, to leave room.
_FARTHEST = 1e6  # m

# Under acceleration limits
_SETTLING = 15.0  # s that a forecast looks beyond an overlap, for unicycles that it has turned
_STEERING_INTERVAL = 0.5  # s: the least time between two of the teleop's moves
_STEERING_FADES = 3  # the length of such a move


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
        self._tolerance = CURVE_SHARE * (path.tolerance or ORDER_TOLERANCE)
        self._orders = OrderHistory(self._tolerance)
        self._travelled = 0.0  # m
        self._remaining: tuple[Array, Array] | None = None  # times, and the m left at each
        self._steps = 0
        self._t = 0.0  # s

        self._teleop = Teleop(formation.size)
        self._teleop_active = False
        self._twist = np.zeros(4)
        self._twist_time = -math.inf
        self._steered = False  # whether the moves are the teleop's
        self._steered_twist = np.zeros(4)  # the twist behind the last of those
        self._steered_at = -math.inf
        self._shapes = OrderedShapes()

        plan = along_path(formation, replace(path, wait=None))
        self._queue = MoveQueue(plan.start, plan.lap, may_blend=not self._limits.acceleration)
        # Plans are cached and shared, so only copies of their moves are given a start.
        self._queue.add([copy(move) for move in plan.moves or plan.lap], path.wait or 0.0)
        self.arrival = self._queue.time_of_rest(0.0)
        self.pose = self._superposed_pose()
        self.advance(0)

    def advance(self, steps: int = 1) -> None:
        """Move on by whole periods."""
        if not self.stopped:
            self._steps += steps
            self._t = self._steps * self._period / NANOSECONDS
            if self._teleop_active:
                self._advance_teleop(steps * self._period / NANOSECONDS)
        self._queue.update(self._t)
        before = self.pose[0]
        self.pose = self._superposed_pose()
        self._shapes.apply(self.pose, self._t)
        self._travelled += math.dist(before[POSITION], self.pose[0, POSITION])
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
            self._remaining = None
        self.stopped = stopped

    def go(self, points: Array, heading: float | None, yaws: Array | None = None) -> None:
        """Follow these points, (points, 3) in m, and end with a heading in rad if one is given.

        ``yaws`` are those that the points state, or NaN. An order that only repeats the route
        leaves it as it is. With no points, the formation comes to rest. Raises InputError, and then
        changes nothing.
        """
        points = np.array(points, dtype=float)
        if not (np.abs(points) < _FARTHEST).all():
            raise InputError("it is not finite, or over 1,000 km away")
        if not len(points):
            self._cancel_route()
            self._orders.followed = False
            self._steered = False
            return
        keeps_height = self.formation.dimensions == 2 or not points[:, 2].any()
        if self._beyond_bounds(points[-1])[: 2 if keeps_height else 3].any():
            raise InputError("it ends outside world.bounds")
        if keeps_height:
            points[:, 2] = self._kept_height()
        if yaws is None or not self.formation.turn:
            yaws = np.full(len(points), np.nan)
        self._follow(Order(Way(points, np.array(yaws)), heading if self.formation.turn else None))

    def twist(self, twist: Sequence[float]) -> bool:
        """Take a teleop's forward, left and up in m/s, and its turn in rad/s. Raises InputError.

        Returns whether the teleop takes over with this. An idle stick or a zero never does, and
        nor does what the formation cannot do.
        """
        if not np.isfinite(twist).all():
            raise InputError("it is not finite")
        speed = math.hypot(*twist[: self.formation.dimensions])
        turn = abs(twist[HEADING]) * self.formation.turn
        idle = speed < min(_IDLE_SPEED, self._limits.speed / 4) and turn < _IDLE_TURN
        self._twist = np.clip(twist, -_FARTHEST, _FARTHEST) * (not idle)
        self._twist_time = self._t
        if idle or self._teleop_active or self.stopped:
            return False
        self._cancel_route()
        self._orders.followed = False
        if not self._steered:
            self._travelled = 0.0
        self._teleop_active = True
        self._steered = True
        self._steered_twist = np.zeros(4)
        return True

    def reshape(self, name: str) -> None:
        """Change into a shape, and keep it whatever the path says. Raises InputError."""
        names = [OWN_SHAPE, *self.formation.shapes]
        if name not in names:
            raise InputError(f"there is no shape {name[:40]!r}. Known: {', '.join(names)}")
        weights = np.eye(len(names))[names.index(name), 1:]
        if self._shapes.weights is not None and (self._shapes.weights == weights).all():
            return
        reshaped = self.pose[0].copy()
        reshaped[WEIGHTS] = weights
        (least,) = self._limits.least_times(np.array([self.pose[0], reshaped]))
        duration = max(self._limits.fade, _RESHAPE_SLACK * least)
        self._shapes.add(self._t, duration, weights)
        if self._limits.acceleration:
            self._shapes.stretch_last(self._peak)

    def progress(self) -> Progress:
        """Return how far it has come since it was sent to where it is going."""
        if self._queue.endless:
            return Progress(self._travelled, math.inf, math.inf)
        if self._remaining is None:
            poses = self.route()
            along = distances(poses[:, POSITION])
            times = self._t + even_times(self._queue.time_of_rest(self._t) - self._t)
            self._remaining = times, along[-1] - along
        braking = math.hypot(*(self._teleop.target - self._teleop.at(self._t)[0])[POSITION])
        remaining = float(np.interp(self._t, *self._remaining)) + braking
        rest = max(self._times_of_rest()[1], self._teleop.time_of_rest(self._t))
        return Progress(self._travelled, remaining, rest - self._t)

    def route(self) -> Array:
        """Return poses along what is left of the route, or along one lap, (poses, size)."""
        return self._forecast(self._queue.time_of_rest(self._t))[0]

    # Goals and paths

    def _kept_height(self) -> float:
        """Return the z for an order that gives none. One that is level keeps its own."""
        last = self._orders.last
        if last and self._orders.followed and not np.ptp(last.way.points[:, 2]):
            return float(last.way.points[0, 2])
        return float((self._queue.pose_if_cancelled(self._t) + self._teleop.target)[2])

    def _follow(self, order: Order) -> None:
        """Take up an order, unless the route already does as it says."""
        last = self._orders.last
        if self._teleop_active and self._twist.any() and last and order.equals(last):
            return  # A planner that goes on repeating itself does not fight the operator.
        under_way = self._queue.time_of_rest(self._t) > self._t
        change = self._orders.take(order, self._t, under_way, lambda: self.route()[:, POSITION])
        if change:
            self._replace_route(change, order.heading)

    def _replace_route(self, change: Change, heading: float | None) -> None:
        """Fade out the present moves, and go on from where they will end."""
        self._cancel_route()
        self._steered = False
        if change.new_destination:
            self._travelled = 0.0
        start = self._resting_pose()
        way, lane = change.way, None
        if change.on_it:
            braking = np.vstack([self.route(), start])[:, POSITION]
            way, lane = after_braking(way, braking, self._tolerance)
        way = way.entered_from(start[POSITION], start[HEADING])
        moves = towards(self._limits_at_rest(), start, way, heading, self._tolerance)
        self._queue_soonest(moves, lane)

    # The queue of moves

    def _cancel_route(self) -> None:
        """Drop the moves that have not begun, and fade out the others and the teleop from now."""
        self._queue.cancel(self._t)
        self._teleop.command(self._t, np.zeros(self.formation.size))
        self._teleop_active = False
        self._remaining = None
        self.plans += 1

    def _requeue_from_rest(self) -> None:
        """Freeze every move where it is, so that it fades in again from there. End the teleop."""
        teleop_reached = self._teleop.at(self._t)[0]
        rest_of_teleop = []
        if self._queue.moves and self.plans:  # They were planned from where the teleop would end.
            rest_of_teleop = straight(self._limits, teleop_reached, self._teleop.target)
        self._queue.freeze(self._t, rest_of_teleop)
        self._queue.base = self._queue.base + teleop_reached
        self._teleop = Teleop(self.formation.size)
        self._teleop_active = False

    def _forecast(self, until: float) -> tuple[Array, float]:
        """Return the poses from now to a later time, and the time between two of them."""
        ahead = even_times(until - self._t)
        times = self._t + ahead
        poses = self._queue.forecast(times) + self._teleop.target
        self._shapes.apply_to_forecast(poses, times)
        return poses, ahead[1]

    def _queue_soonest(self, moves: Sequence[Move], lane: Array | None = None) -> None:
        """Queue the moves that follow a cancelled route, to overlap it as far as they may.

        The sum must keep to the acceleration limits, and to the points of a ``lane`` if given.
        """
        still, rest = self._times_of_rest()
        if not self._limits.acceleration:
            rest = still
        for start in sorted({self._t, (self._t + still) / 2, still} - {rest}):
            self._queue.add(moves, start)
            gentle = not self._limits.acceleration or self._peak(rest) <= SHARE
            if gentle and (lane is None or self._keeps_to(lane, still)):
                return
            self._queue.take_back(len(moves))
        self._queue.add(moves, rest)

    def _keeps_to(self, lane: Array, until: float) -> bool:
        poses, _ = self._forecast(until)
        return overlap(poses[:, POSITION], lane, self._tolerance).to_its_end

    # Acceleration limits

    def _peak(self, until: float) -> float:
        """Return the largest share of a limit that is taken up to a time, or in its wake."""
        assert self._limits.acceleration
        return self._limits.acceleration.peak(*self._forecast(until + _SETTLING))

    def _times_of_rest(self) -> tuple[float, float]:
        """Return when the moves of a cancelled route have ended, and when changes of shape too."""
        moves = self._queue.time_of_rest(self._t)
        return moves, max(moves, self._shapes.end)

    def _limits_at_rest(self) -> SpeedLimits:
        """Return the limits for what follows a cancelled route."""
        _, rest = self._times_of_rest()
        if not self._limits.acceleration or rest == self._t:
            return self._limits
        poses, _ = self._forecast(rest)
        return self._limits.after(poses)

    def _replan_from_rest(self) -> None:
        """Halt, so that all that is left sets off within the limits. End the teleop."""
        reshaping = self._shapes.restart(self._t, self.pose[0, WEIGHTS])
        overlapping = sum(move.start < self._t for move in self._queue.moves) > 1
        if overlapping or self._steered:  # Then no single move leads on from here.
            route = self.route()
            self._queue.base = self._superposed_pose()[0]
            self._queue.moves.clear()
            if not self._steered:
                way = Way(route[:, POSITION], route[:, HEADING])
                # The route has used up the order's tolerance.
                tolerance = self._tolerance * (1 - CURVE_SHARE)
                start = self._resting_pose()
                self._queue_soonest(towards(self._limits, start, way, way.yaws[-1], tolerance))
        self._requeue_from_rest()
        if reshaping:
            self._shapes.stretch_last(self._peak)

    def _steer(self) -> None:
        """Replace the teleop's move if its twist has changed, or if the move is about to end."""
        twist = self._twist * self._teleop_active
        changed = (twist != self._steered_twist).any()
        ending = (
            not self._queue.moves or self._t + _STEERING_INTERVAL > self._queue.moves[-1].fade_out
        )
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
        self._queue.add_pose(pose, self._t)
        return pose

    def _resting_pose(self) -> Array:
        """Return the pose, (size,), at which all that is under way will end."""
        pose = self._queue.resting_pose() + self._teleop.target
        if self._shapes.weights is not None:
            pose[WEIGHTS] = self._shapes.weights
        return pose

    # The teleop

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
            fading = sum(move.own_time(self._t)[1] for move in self._queue.moves)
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
