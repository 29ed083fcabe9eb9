"""A quintic Hermite spline through waypoints, which stays near the straight legs between them.

Points are the rows of (points, 3), in m. A *bend* is the length of the difference of two unit
vectors, which is nearly their angle in rad.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from coopreg_ros.model.common_types import Array

_SHARP = np.radians(115)  # A sharper corner is not rounded: the formation stops there.
_DENSE = 0.25  # m: waypoints closer than this are samples of a line, and may be thinned
_BULGE = 0.7  # m: about four times as far as the curve strays from a long leg
_STRAIGHT = 0.1  # A run is straight if it bends by less than this share of the corner after it.
_MOST_BEND = 0.6  # rad: the most of a corner that is put on one leg, unless half of it is more
_MOST_ROUNDED = 0.8  # A leg keeps a straight part only if rounding takes less than this share.
_VERTICAL = 0.1  # A tangent whose horizontal part is no longer than this has no heading.
_PIECES = 16  # a leg, to measure its arc length
# A quintic's coefficients, highest first, from its value and two derivatives at 0 and at 1.
_HERMITE = np.array(
    [
        [-6, -3, -0.5, 6, -3, 0.5],
        [15, 8, 1.5, -15, 7, -1],
        [-10, -6, -1.5, 10, -4, 0.5],
        [0, 0, 0.5, 0, 0, 0],
        [0, 1, 0, 0, 0, 0],
        [1, 0, 0, 0, 0, 0],
    ]
)


def distances(points: Array) -> Array:
    """Return how far along the legs each point lies, (points,)."""
    return np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))


def simplified(points: Array, tolerance: float) -> Array:
    """Return the indices of the points to keep.

    Repeats are dropped, and runs of dense points are thinned by the Douglas-Peucker algorithm.
    """
    along = distances(points)
    distinct = np.flatnonzero(np.append(True, np.diff(along) > 1e-6))
    points = points[distinct]
    long_leg = np.diff(along[distinct]) >= _DENSE
    kept = np.append(True, long_leg) | np.append(long_leg, True)
    spans = list(pairwise(np.flatnonzero(kept).tolist()))
    while spans:
        first, last = spans.pop()
        if last - first > 1:
            misses = _distances_from_chord(points[first : last + 1])
            if misses.max() > tolerance:
                worst = first + 1 + int(misses.argmax())
                kept[worst] = True
                spans += [(first, worst), (worst, last)]
    return distinct[kept]


def _distances_from_chord(points: Array) -> Array:
    """Return each inner point's distance from the segment between the first and the last."""
    chord = points[-1] - points[0]
    inner = points[1:-1] - points[0]
    share = np.clip(inner @ chord / max(chord @ chord, 1e-18), 0, 1)
    return np.linalg.norm(inner - np.outer(share, chord), axis=1)


def sharp_corners(points: Array) -> list[int]:
    """Return the indices of the inner points at which the legs turn too far to be rounded."""
    _, directions = _legs(points)
    cosines = (directions[1:] * directions[:-1]).sum(axis=1)
    return (1 + np.flatnonzero(cosines < np.cos(_SHARP))).tolist()


class Curve:
    """The spline, by arc length in m. It starts along its first leg, and ends along its last.

    Attributes:
        length: The whole arc length.
        waypoint_arcs: The arc length at each waypoint, (points,).
        has_heading: Whether any of it is not vertical.
    """

    def __init__(self, waypoints: Array) -> None:
        knots = _knots(waypoints)
        self._spline = _hermite_spline(knots)
        # The spline's parameter is the distance along the legs, and is mapped to arc length here.
        breaks = self._spline.x
        pieces = np.arange(_PIECES * (len(breaks) - 1) + 1) / _PIECES
        parameter = np.interp(pieces, range(len(breaks)), breaks)
        tangents = self._spline(parameter, 1)
        arc = CubicSpline(parameter, np.linalg.norm(tangents, axis=1)).antiderivative()(parameter)
        self._parameter_at = CubicSpline(arc, parameter)
        self.length = float(arc[-1])
        self.waypoint_arcs = arc[::_PIECES][knots.waypoints]

        dx, dy, _ = tangents.T
        not_vertical = np.hypot(dx, dy) > _VERTICAL
        self.has_heading = bool(not_vertical.any())
        headings = np.unwrap(np.arctan2(dy[not_vertical], dx[not_vertical]))
        self._headings = (arc[not_vertical], headings) if self.has_heading else ([0.0], [0.0])

    def at(self, arc: Array) -> Array:
        """Return the points at these arc lengths, (samples, 3)."""
        return self._spline(self._parameter_at(arc))

    def heading(self, arc: Array) -> Array:
        """Return the tangent's direction in the plane, in rad and unwrapped, (samples,)."""
        return np.interp(arc, *self._headings)


class _Knots(NamedTuple):
    points: Array
    tangents: Array  # unit vectors
    waypoints: list[int]  # which of them are the waypoints


def _legs(points: Array) -> tuple[Array, Array]:
    """Return the legs' lengths and their unit vectors."""
    steps = np.diff(points, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    return lengths, steps / lengths[:, None]


def _tangents(points: Array) -> Array:
    """Return the unit tangent at each point: that of the circle through it and its neighbors.

    A straight run of two legs keeps its own direction instead, as far as the corner allows.
    """
    lengths, legs = _legs(points)
    bends = np.linalg.norm(np.diff(legs, axis=0), axis=1)  # at each inner point
    padded = np.pad(bends, 1, constant_values=np.inf)
    previous_bends, next_bends = padded[:-2], padded[2:]
    straight = _STRAIGHT * bends + 1e-9
    # A leg's weight grows with the other's length, and vanishes if that is part of a straight run.
    incoming = np.minimum(next_bends + 1e-9, straight) * lengths[1:]
    outgoing = np.minimum(previous_bends + 1e-9, straight) * lengths[:-1]
    most = np.maximum(0.5, _MOST_BEND / (bends + 1e-9))
    share = np.clip(outgoing / (incoming + outgoing), 1 - most, most)[:, None]
    inner = (1 - share) * legs[:-1] + share * legs[1:]
    return np.vstack([legs[:1], inner / np.linalg.norm(inner, axis=1)[:, None], legs[-1:]])


def _knots(waypoints: Array) -> _Knots:
    """Return the waypoints, and on a long leg one more knot near each corner.

    The curve is straight between those, so it does not bulge with the leg's length.
    """
    lengths, legs = _legs(waypoints)
    at_waypoints = _tangents(waypoints)
    points, tangents, given = [waypoints[0]], [at_waypoints[0]], [0]
    for i, (length, leg) in enumerate(zip(lengths, legs, strict=True)):
        bends = np.linalg.norm(at_waypoints[i : i + 2] - leg, axis=1)
        # The lengths over which the leg's two ends are rounded
        head, tail = 2 * _BULGE / np.maximum(bends, 1e-9)
        rounded, extra_knots = 0.0, []
        if head < length:
            rounded += head
            extra_knots.append(head)
        if tail < length:
            rounded += tail
            extra_knots.append(length - tail)
        if rounded < _MOST_ROUNDED * length:
            points += [waypoints[i] + along * leg for along in extra_knots]
            tangents += [leg] * len(extra_knots)
        given.append(len(points))
        points.append(waypoints[i + 1])
        tangents.append(at_waypoints[i + 1])
    return _Knots(np.array(points), np.array(tangents), given)


def _curvatures(points: Array, tangents: Array) -> Array:
    """Return the curvature vector at each knot, which is zero at the two ends.

    It is a mean of those of the cubic Hermite pieces on either side, weighted towards the smaller.
    """
    lengths, legs = _legs(points)
    at_starts = (6 * legs - 4 * tangents[:-1] - 2 * tangents[1:]) / lengths[:, None]
    at_ends = (2 * tangents[:-1] + 4 * tangents[1:] - 6 * legs) / lengths[:, None]
    inner = tangents[1:-1]

    def normal_part(vectors: Array) -> Array:
        return vectors - inner * (vectors * inner).sum(axis=1)[:, None]

    before = normal_part(at_ends[:-1])
    after = normal_part(at_starts[1:])
    size_before = np.linalg.norm(before, axis=1)[:, None]
    size_after = np.linalg.norm(after, axis=1)[:, None]
    mean = (size_after * before + size_before * after) / (size_before + size_after + 1e-12)
    return np.pad(mean, ((1, 1), (0, 0)))


def _hermite_spline(knots: _Knots) -> PPoly:
    """Return the spline, whose parameter is the distance along the legs between the knots."""
    points, tangents = knots.points, knots.tangents
    curvatures = _curvatures(points, tangents)
    lengths = _legs(points)[0][:, None]
    # Each piece's value and two derivatives at its ends, for a parameter from 0 to 1
    at_start = [points[:-1], tangents[:-1] * lengths, curvatures[:-1] * lengths**2]
    at_end = [points[1:], tangents[1:] * lengths, curvatures[1:] * lengths**2]
    coefficients = np.tensordot(_HERMITE, at_start + at_end, 1)
    powers = np.arange(5, -1, -1)[:, None, None]
    return PPoly(coefficients / lengths**powers, distances(points))
