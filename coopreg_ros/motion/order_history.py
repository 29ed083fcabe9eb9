"""Tells a goal or a path that repeats the one before from a new one. Times are in s."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.motion.path_joining import ON_IT, Way, joining_point
from coopreg_ros.motion.polylines import overlap

_LEAST_PATIENCE = 3.0  # s of silence, after which a round trip that comes again is a new order
_MISSED_REPEATS = 2.5  # the same, in intervals of a planner that repeats itself more slowly
_SAME_END = 1e-6  # m


class Order(NamedTuple):
    """A goal or a path, and the heading in rad to end with, if it has one."""

    way: Way
    heading: float | None

    def equals(self, other: Order) -> bool:
        """Return whether the other is an exact copy."""
        pairs = zip(self.way, other.way, strict=True)
        same_way = all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)
        return same_way and self.heading == other.heading


class Change(NamedTuple):
    """What an order changes."""

    way: Way  # what is left to do
    on_it: bool  # whether that starts where the formation is
    new_destination: bool  # False if it only revises the way there


class OrderHistory:
    """Remembers the last order. Paths within ``tolerance`` m of each other count as the same."""

    def __init__(self, tolerance: float) -> None:
        self.last: Order | None = None
        self.followed = False  # whether the route is still that order's
        self._tolerance = tolerance
        self._round_trip = False
        self._heard_at = 0.0
        self._patience = _LEAST_PATIENCE

    def take(
        self, order: Order, now: float, under_way: bool, route: Callable[[], Array]
    ) -> Change | None:
        """Return what an order changes, or None if the route already does as it says.

        ``route`` gives the points of the way that is left, from where the formation is.
        """
        last = self.last if self.followed else None
        is_copy = last is not None and order.equals(last)
        repeated = last is not None and (is_copy or self._is_tail(order.way, last.way))
        repeated = repeated and self._take_repeat(now, under_way)
        if repeated and is_copy:
            return None

        points = order.way.points
        ahead = route()
        along = None
        if len(points) > 1:
            new_start = not last or math.dist(points[0], last.way.points[0]) > self._tolerance
            along = joining_point(points, ahead, self._tolerance, repeated, new_start)
        left = order.way if along is None else order.way.beyond(along)
        end_moved = math.dist(points[-1], last.way.points[-1]) if last else math.inf
        new_destination = not (repeated or (under_way and end_moved < ON_IT))
        if new_destination:
            self._round_trip = math.dist(ahead[0], points[-1]) < ON_IT
            self._heard_at = now
            self._patience = _LEAST_PATIENCE
        self.last = order
        self.followed = True

        if (
            last
            and end_moved < _SAME_END
            and (order.heading, order.way.reverses) == (last.heading, last.way.reverses)
            and overlap(ahead, np.vstack([ahead[0], left.points]), self._tolerance).whole
        ):
            return None
        return Change(left, along is not None, new_destination)

    def _is_tail(self, way: Way, of: Way) -> bool:
        """Return whether a way is the last part of another, or all of it."""
        return overlap(way.points[::-1], of.points[::-1], 2 * self._tolerance).to_its_end

    def _take_repeat(self, now: float, under_way: bool) -> bool:
        """Note that the order came again. Return False if that asks for a round trip once more."""
        silence = now - self._heard_at
        if not under_way and self._round_trip and silence > self._patience:
            return False
        self._heard_at = now
        if under_way:
            self._patience = max(_LEAST_PATIENCE, _MISSED_REPEATS * silence)
        return True
