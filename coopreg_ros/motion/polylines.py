"""Lines through points: their length, thinning them, and comparing two of them.

Points are the rows of (points, 3), in m. The *legs* are the straight lines between them.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array

DENSE = 0.25  # m: points closer than this are samples of a line, and not waypoints of their own
# How closely a line is followed, unless the path states a tolerance
WAYPOINT_TOLERANCE = 0.002  # m, for a scenario's dense waypoints
ORDER_TOLERANCE = 0.04  # m, for a path on order: enough to smooth the steps of a 5 cm grid
CURVE_SHARE = 0.9  # of a tolerance, for the curve. The rest is for its samples, and for blends.
_SAME = 1e-6  # m
_STEPS_A_TOLERANCE = 4  # in which two lines are compared
_DEAD_END = 4 * _STEPS_A_TOLERANCE  # the most of those steps that are taken back
_MOST_STEPS = 20_000  # of such a comparison, to bound its time


def distances(points: Array) -> Array:
    """Return how far along the legs each point lies, (points,)."""
    return np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))


def legs_of(points: Array) -> tuple[Array, Array]:
    """Return the legs' lengths and their unit vectors. No point may be repeated."""
    steps = np.diff(points, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    return lengths, steps / lengths[:, None]


def bends(points: Array) -> Array:
    """Return the change of direction at each inner point, which is nearly its angle in rad."""
    return np.linalg.norm(np.diff(legs_of(points)[1], axis=0), axis=1)


def points_at(points: Array, along: Array) -> Array:
    """Return the points at these distances along the legs."""
    own = distances(points)
    return np.column_stack([np.interp(along, own, coordinate) for coordinate in points.T])


def distinct(points: Array) -> Array:
    """Return the indices of the points that do not repeat the one before."""
    return np.flatnonzero(np.append(True, np.diff(distances(points)) > _SAME))


def projected(points: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """Return where on a segment each point's nearest lies, from 0 to 1, and how far off that is."""
    chords = ends - starts
    offsets = points - starts
    share = (offsets * chords).sum(axis=-1) / np.maximum((chords**2).sum(axis=-1), 1e-18)
    share = np.clip(share, 0, 1)
    return share, np.linalg.norm(offsets - share[..., None] * chords, axis=-1)


def simplified(points: Array, tolerance: float, longest: float = math.inf) -> Array:
    """Return the indices of the points that the Douglas-Peucker algorithm keeps.

    Both ends of a leg that is ``longest`` or longer are kept, and no point is kept twice in a row.
    """
    indices = distinct(points)
    points = points[indices]
    long_leg = np.diff(distances(points)) >= longest
    kept = np.append(True, long_leg) | np.append(long_leg, True)
    spans = list(pairwise(np.flatnonzero(kept).tolist()))
    while spans:
        first, last = spans.pop()
        if last - first > 1:
            share, aside = projected(points[first + 1 : last], points[first], points[last])
            # A line that doubles back along its chord is not near it, though all its points are.
            back = (np.maximum.accumulate(share) - share) * math.dist(points[first], points[last])
            misses = aside if aside.max() > tolerance else back
            if misses.max() > tolerance:
                worst = first + 1 + int(misses.argmax())
                kept[worst] = True
                spans += [(first, worst), (worst, last)]
    return indices[kept][distinct(points[kept])]


class Overlap(NamedTuple):
    """How far two lines run together from their starts."""

    first: float  # m along the first
    second: float  # m along the second
    to_its_end: bool  # whether that is all of the first
    whole: bool  # whether both end together


def overlap(first: Array, second: Array, tolerance: float) -> Overlap:
    """Walk along both lines, as for their Fréchet distance, while they are within a tolerance."""
    step = tolerance / _STEPS_A_TOLERANCE
    (a, a_is_cut), (b, b_is_cut) = _even_points(first, step), _even_points(second, step)
    limit = math.hypot(tolerance, step)  # The two may be out of step.
    if math.dist(a[0], b[0]) > limit:
        return Overlap(0.0, 0.0, to_its_end=False, whole=False)
    i, j = _farthest_walk(a, b, limit)
    to_its_end = i == len(a) - 1 and not a_is_cut
    whole = to_its_end and not b_is_cut and all(math.dist(a[-1], each) <= limit for each in b[j:])
    return Overlap(i * step, j * step, to_its_end, whole)


def _farthest_walk(a: list[list[float]], b: list[list[float]], limit: float) -> tuple[int, int]:
    """Return the indices at which a walk along both gets farthest on the first.

    It steps along either or both, whichever keeps them nearest, and backs out of short dead ends.
    """
    farthest = (0, 0)
    untried, seen = [farthest], set()
    while untried and farthest[0] < len(a) - 1:
        i, j = untried.pop()
        if i < farthest[0] - _DEAD_END:
            break
        if i > farthest[0]:
            farthest = i, j
        if (i, j) not in seen and i < len(a) - 1:
            seen.add((i, j))
            steps = [(i + 1, j), (i + 1, j + 1), (i, j + 1)] if j < len(b) - 1 else [(i + 1, j)]
            gaps = sorted([(math.dist(a[k], b[m]), k, m) for k, m in steps], reverse=True)
            untried += [(k, m) for gap, k, m in gaps if gap <= limit]
    return farthest


def _even_points(points: Array, step: float) -> tuple[list[list[float]], bool]:
    """Return points a step apart along a line, and whether it was too long for all of them."""
    steps = math.ceil(distances(points)[-1] / step)
    along = step * np.arange(min(steps, _MOST_STEPS) + 1)
    return points_at(points, along).tolist(), steps > _MOST_STEPS
