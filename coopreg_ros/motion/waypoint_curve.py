"""A smooth curve through waypoints that stays near the legs between them."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from coopreg_ros.model.base import Array

_SHARP = np.radians(115)  # A sharper corner is not rounded: the formation stops there.
_DENSE = 0.25  # m: waypoints closer than this are samples of a line, and may be thinned
_BULGE = 0.7  # m: about four times as far as the curve strays from a long leg
_STRAIGHT = 0.1  # A run is straight if it bends by less than this share of the corner after it.
_ASKEW = 0.6  # rad: the most of a corner that is put on one leg, unless half of it is more
_PIECES = 16  # a leg, to measure its length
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
    """Return how far along the legs each point lies."""
    return np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))


def essential(points: Array, tolerance: float) -> Array:
    """Return which points are needed: none that repeats, and of dense ones those that shape it."""
    along = distances(points)
    distinct = np.flatnonzero(np.append(True, np.diff(along) > 1e-6))
    points, far = points[distinct], np.diff(along[distinct]) >= _DENSE
    kept = np.append(True, far) | np.append(far, True)
    ends = np.flatnonzero(kept)
    spans = list(zip(ends[:-1].tolist(), ends[1:].tolist(), strict=True))
    for first, last in spans:  # Douglas and Peucker's method
        if last - first > 1:
            leg, inner = points[last] - points[first], points[first + 1 : last] - points[first]
            share = np.clip(inner @ leg / max(leg @ leg, 1e-18), 0, 1)
            misses = np.linalg.norm(inner - np.outer(share, leg), axis=1)
            if misses.max() > tolerance:
                kept[worst := first + 1 + int(misses.argmax())] = True
                spans += [(first, worst), (worst, last)]
    return distinct[kept]


def sharp_corners(points: Array) -> list[int]:
    """Return the inner points at which the legs turn too far to be rounded."""
    _, directions = _legs(points)
    cosines = (directions[1:] * directions[:-1]).sum(axis=1)
    return (1 + np.flatnonzero(cosines < np.cos(_SHARP))).tolist()


class Curve:
    """Points by their distance along the curve. It leaves and ends along its outer legs.

    ``marks`` is that distance at each waypoint.
    """

    def __init__(self, waypoints: Array) -> None:
        points, directions, curvatures, given = _knots(waypoints)
        lengths, _ = _legs(points)
        size = lengths[:, None]
        ends = [
            part[side] * size**order
            for side in (slice(-1), slice(1, None))
            for order, part in enumerate((points, directions, curvatures))
        ]
        scale = size ** np.arange(5, -1, -1)[:, None, None]
        knots = distances(points)
        self._shape = PPoly(np.tensordot(_HERMITE, ends, 1) / scale, knots)
        fine = np.interp(np.arange(_PIECES * len(lengths) + 1) / _PIECES, range(len(knots)), knots)
        tangents = self._shape(fine, 1)
        along = CubicSpline(fine, np.linalg.norm(tangents, axis=1)).antiderivative()(fine)
        self._parameter = CubicSpline(along, fine)
        self.marks, self.length = along[::_PIECES][given], float(along[-1])
        # A vertical stretch has no heading of its own.
        level = np.hypot(*tangents.T[:2]) > 0.1
        self.level = bool(level.any())
        headings = np.unwrap(np.arctan2(tangents[level, 1], tangents[level, 0]))
        self._headings = (along[level], headings) if self.level else ([0.0], [0.0])

    def at(self, along: Array) -> Array:
        """Return the points, a row each."""
        return self._shape(self._parameter(along))

    def heading(self, along: Array) -> Array:
        """Return the direction in the plane, without wrapping."""
        return np.interp(along, *self._headings)


def _legs(points: Array) -> tuple[Array, Array]:
    steps = np.diff(points, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    return lengths, steps / lengths[:, None]


def _directions(points: Array) -> Array:
    """Return the direction at each point: that of the circle through it and its neighbors.

    A straight run of two legs keeps its own direction instead, as far as the corner allows.
    """
    lengths, legs = _legs(points)
    bends = np.linalg.norm(np.diff(legs, axis=0), axis=1)
    beside, own = np.pad(bends, 1, constant_values=np.inf), _STRAIGHT * bends + 1e-9
    before = np.minimum(beside[2:] + 1e-9, own) * lengths[1:]
    after = np.minimum(beside[:-2] + 1e-9, own) * lengths[:-1]
    most = np.maximum(0.5, _ASKEW / (bends + 1e-9))
    share = np.clip(after / (before + after), 1 - most, most)[:, None]
    inner = (1 - share) * legs[:-1] + share * legs[1:]
    return np.vstack([legs[:1], inner / np.linalg.norm(inner, axis=1)[:, None], legs[-1:]])


def _knots(waypoints: Array) -> tuple[Array, Array, Array, list[int]]:
    """Return points with their directions and curvatures, and which of them are the waypoints.

    A long leg gets one more near each corner, and is straight beyond that.
    """
    (lengths, legs), tangents = _legs(waypoints), _directions(waypoints)
    knots, given = [(waypoints[0], tangents[0])], [0]
    for i, (length, leg) in enumerate(zip(lengths, legs, strict=True)):
        askew = np.linalg.norm(tangents[i : i + 2] - leg, axis=1)
        first, last = 2 * _BULGE / np.maximum(askew, 1e-9)
        reaches = [(first, first)] if first < length else []
        reaches += [(last, length - last)] if last < length else []
        if sum(reach for reach, _ in reaches) < 0.8 * length:
            knots += [(waypoints[i] + along * leg, leg) for _, along in reaches]
        given.append(len(knots))
        knots.append((waypoints[i + 1], tangents[i + 1]))
    points, directions = np.moveaxis(np.array(knots), 1, 0)
    # The curvatures of the cubics on either side, where they agree, and nearer to the smaller.
    lengths, legs = _legs(points)
    leaving = (6 * legs - 4 * directions[:-1] - 2 * directions[1:]) / lengths[:, None]
    coming = (2 * directions[:-1] + 4 * directions[1:] - 6 * legs) / lengths[:, None]
    inner = directions[1:-1]
    a, b = (c - inner * (c * inner).sum(axis=1)[:, None] for c in (coming[:-1], leaving[1:]))
    size_a, size_b = (np.linalg.norm(each, axis=1)[:, None] for each in (a, b))
    curvatures = (size_b * a + size_a * b) / (size_a + size_b + 1e-12)
    return points, directions, np.pad(curvatures, ((1, 1), (0, 0))), given
