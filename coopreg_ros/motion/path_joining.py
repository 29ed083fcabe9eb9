"""How an ordered path is read: which way its poses face, and where the formation joins it.

Planners send a path again and again, whole, pruned or planned anew from the present pose, and it
may cross or close on itself. Distances *along* it are in m from its first point.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.geometry import yaw_of
from coopreg_ros.motion.polylines import DENSE, distances, overlap, points_at, projected, simplified

ON_IT = 0.3  # m: a formation this near to a path is on it, and merges over at most this length
_NEARBY = 1.0  # m: a dense path that starts this near was planned from where a robot stands
_AT_POSE = 0.1  # m: a sparse path's first pose is not visited if the formation is this near
_DETOUR = 1.5  # A way has not come back round while it is within this factor of the straight one.
_LEAST_PATIENCE = 3.0  # s of silence, after which a round trip that comes again is a new order
_MISSED_REPEATS = 2.5  # the same, in intervals of a planner that repeats itself more slowly
_UNSET = 1e-6  # of a quaternion's entries


def stated_yaws(quaternions: Array) -> Array:
    """Return the yaws in rad of a path's orientations, (poses, 4), with NaN for those left unset.

    A message's default is the identity, which also means along x. It is taken to mean that only
    where the planner has filled in orientations between the first pose and the last.
    """
    turned = np.linalg.norm(quaternions[:, :3], axis=1) > _UNSET
    stated = turned | (turned[1:-1].any() & (np.abs(quaternions[:, 3]) > _UNSET))
    return np.where(stated, [yaw_of(each) for each in quaternions.tolist()], np.nan)


class Way(NamedTuple):
    """Points in m, (points, 3), and the yaw in rad that each states or else NaN, (points,)."""

    points: Array
    yaws: Array

    def beyond(self, along: float) -> Way:
        """Return what is left from a distance along it."""
        first = int(np.searchsorted(distances(self.points), along, side="right"))
        return Way(
            np.vstack([points_at(self.points, np.array([along])), self.points[first:]]),
            self.yaws[first - 1 :],
        )

    def entered_from(self, point: Array, heading: float) -> Way:
        """Return it with a first leg from a pose. The heading counts only on a long one."""
        yaw = self.yaws[0]
        if math.dist(point, self.points[0]) > ON_IT and not math.isnan(yaw):
            yaw = heading
        return Way(np.vstack([point, self.points]), np.append(yaw, self.yaws))

    @property
    def reverses(self) -> bool:
        """Whether both poses of any leg face against it."""
        steps = np.diff(self.points[:, :2], axis=0) @ [1, 1j]
        ahead = [(steps * np.exp(-1j * yaws)).real for yaws in (self.yaws[:-1], self.yaws[1:])]
        return bool((np.maximum(*ahead) < -np.abs(steps) / 2).any())


class LastOrder:
    """The order that is being followed, to tell a repeat of it from a new one. Times are in s."""

    def __init__(self, way: Way, heading: float | None, here: Array, now: float) -> None:
        self.way = way
        self.heading = heading
        self._round_trip = math.dist(here, way.points[-1]) < ON_IT
        self._heard_at = now
        self._patience = _LEAST_PATIENCE

    def is_exactly(self, way: Way, heading: float | None) -> bool:
        """Return whether another order is a copy of it."""
        pairs = zip(way, self.way, strict=True)
        return heading == self.heading and all(np.array_equal(a, b, True) for a, b in pairs)

    def ends_like(self, way: Way, heading: float | None) -> bool:
        """Return whether another order asks for the same last pose, and the same way of facing."""
        same_end = math.dist(way.points[-1], self.way.points[-1]) < 1e-6
        return same_end and heading == self.heading and way.reverses == self.way.reverses

    def includes(self, way: Way, tolerance: float) -> bool:
        """Return whether a way is the last part of this one, or all of it."""
        return overlap(way.points[::-1], self.way.points[::-1], 2 * tolerance).to_its_end

    def take_repeat(self, now: float, under_way: bool) -> bool:
        """Note that it came again. Return False if that asks for a round trip once more."""
        silence = now - self._heard_at
        if not under_way and self._round_trip and silence > self._patience:
            return False
        self._heard_at = now
        if under_way:
            self._patience = max(_LEAST_PATIENCE, _MISSED_REPEATS * silence)
        return True

    def revise(self, way: Way, heading: float | None) -> None:
        """Take the newest form of the same order."""
        self.way = way
        self.heading = heading


def joining_point(
    points: Array, route: Array, tolerance: float, repeated: bool, new_start: bool
) -> float | None:
    """Return how far along a path the formation is, or None if it must go to the first point.

    ``route`` is the way that was left, from where the formation is. A ``repeated`` path is the last
    part of the one before, and one with a ``new_start`` begins elsewhere than that did.
    """
    here = route[0]
    along = distances(points)
    to_first = math.dist(here, points[0])
    passes = _passes(points, here, tolerance)

    starts_here = new_start and to_first < 2 * tolerance
    if passes and not starts_here and (repeated or distances(route)[-1] > ON_IT):
        way = Way(points, along)
        runs = [overlap(route, way.beyond(each).points, 2 * tolerance) for each in passes]
        best = max(range(len(runs)), key=lambda i: (runs[i].whole, runs[i].first))
        if runs[best].to_its_end or runs[best].first > ON_IT:
            return passes[best]

    if to_first > ON_IT:
        for each in passes:
            ends_a_round_trip = each > along[-1] - _NEARBY and each > _DETOUR * to_first + ON_IT
            if not ends_a_round_trip:
                return each
    dense = along[1] < DENSE
    if to_first > (_NEARBY if dense else ON_IT):
        return None
    nearest = nearest_within(points, here, to_first + tolerance)
    return nearest if nearest or to_first < (ON_IT if dense else _AT_POSE) else None


def nearest_within(points: Array, point: Array, reach: float) -> float:
    """Return how far along a path it is nearest to a point that is about ``reach`` m along."""
    along = distances(points)
    end = min(_DETOUR * reach, along[-1])
    along = np.append(along[: max(np.searchsorted(along, end), 1)], end)
    part = points_at(points, along)
    share, gaps = projected(point, part[:-1], part[1:])
    leg = gaps.argmin()
    return float(along[leg] + share[leg] * (along[leg + 1] - along[leg]))


def merged(way: Way, point: Array, tolerance: float) -> Way:
    """Return the way from where it is met at a slant from a point beside it, before any corner."""
    gap = math.dist(point, way.points[0])
    corners = simplified(way.points, tolerance)
    if gap <= tolerance or len(corners) < 2:
        return way
    return way.beyond(min(2 * gap, ON_IT, distances(way.points)[corners[1]]))


def _passes(points: Array, here: Array, tolerance: float) -> list[float]:
    """Return how far along a path it passes a point, each time that it is about the nearest."""
    along = distances(points)
    share, gaps = projected(here, points[:-1], points[1:])
    at = along[:-1] + share * np.diff(along)
    near = np.flatnonzero(gaps <= min(gaps.min() + 2 * tolerance, ON_IT))
    passes: list[int] = []
    for leg in sorted(near.tolist(), key=lambda leg: gaps[leg]):
        # Another leg of the same pass lies no farther along than its own distance explains.
        if all(abs(at[leg] - at[other]) > 2 * gaps[leg] + tolerance for other in passes):
            passes.append(leg)
    return sorted(at[passes].tolist())
