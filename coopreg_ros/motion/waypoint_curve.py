"""A quintic Hermite spline through waypoints, which stays near the straight legs between them.

Points are the rows of (points, 3), in m. A *bend* is the length of the difference of two unit
vectors, which is nearly their angle in rad.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from coopreg_ros.model.common_types import Array
from coopreg_ros.motion.polylines import distances, legs_of

_SHARP = np.radians(115)  # A sharper corner is not rounded: the formation stops there.
_BULGE = 0.7  # m: about four times as far as the curve strays from a long leg
_STRAIGHT = 0.1  # A run is straight if it bends by less than this share of the corner after it.
_MOST_BEND = 0.6  # rad: the most of a corner that is put on one leg, unless half of it is more
_MOST_ROUNDED = 0.8  # A leg keeps a straight part only if rounding takes less than this share.
_MOST_LOPSIDED = 2.0  # the ratio of the lengths that a fillet takes of its two legs
_VERTICAL = 0.1  # A tangent whose horizontal part is no longer than this has no heading.
_MOST_HEADINGS = 200_000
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


def sharp_corners(points: Array) -> list[int]:
    """Return the indices of the inner points at which the legs turn too far to be rounded."""
    _, directions = legs_of(points)
    cosines = (directions[1:] * directions[:-1]).sum(axis=1)
    return (1 + np.flatnonzero(cosines < np.cos(_SHARP))).tolist()


class Curve:
    """The spline, by arc length in m. By default it starts and ends along its outer legs.

    Args:
        waypoints: What it passes through, but for the corners between two straight legs.
        straight: Whether each leg is to be kept straight, (points - 1,). By default none is.
        cuts: By how much a fillet may miss each of those corners, (points,) in m.
        curved_ends: Whether it starts, and ends, on the circle through the three nearest points.

    Attributes:
        length: The whole arc length.
        waypoint_arcs: The arc length at each waypoint, (points,).
        sample_arcs: Arc lengths that are close enough to describe it.
        has_heading: Whether any of it is not vertical.
        slack: By how many m a move along it may miss it.
    """

    def __init__(
        self,
        waypoints: Array,
        straight: Array | None = None,
        cuts: Array | float = 0.0,
        curved_ends: tuple[bool, bool] = (False, False),
    ) -> None:
        if straight is None:
            straight = np.zeros(len(waypoints) - 1, dtype=bool)
        knots = _knots(waypoints, _tangents(waypoints, curved_ends), straight, cuts)
        self._spline = _hermite_spline(knots)
        # The spline's parameter is the distance along the legs, and is mapped to arc length here.
        breaks = self._spline.x
        pieces = np.arange(_PIECES * (len(breaks) - 1) + 1) / _PIECES
        parameter = np.interp(pieces, range(len(breaks)), breaks)
        tangents = self._spline(parameter, 1)
        arc = CubicSpline(parameter, np.linalg.norm(tangents, axis=1)).antiderivative()(parameter)
        self._parameter_at = CubicSpline(arc, parameter)
        self.length = float(arc[-1])
        self.waypoint_arcs = arc[(_PIECES * np.array(knots.waypoints)).astype(int)]
        self.sample_arcs = arc
        self.slack = np.inf

        self._set_headings(arc, tangents)

    def smooth_headings(self, reach: float) -> None:
        """Take each heading from the chord between the points ``reach`` m behind and ahead."""
        arc = np.linspace(0, self.length, min(int(8 * self.length / reach), _MOST_HEADINGS) + 2)
        behind, ahead = np.maximum(arc - reach, 0), np.minimum(arc + reach, self.length)
        self._set_headings(arc, (self.at(ahead) - self.at(behind)) / (ahead - behind)[:, None])

    def _set_headings(self, arc: Array, tangents: Array) -> None:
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
    waypoints: list[float]  # which of them are the waypoints; a cut corner lies between two


def _tangents(points: Array, curved_ends: tuple[bool, bool]) -> Array:
    """Return the unit tangent at each point: that of the circle through it and its neighbors.

    A straight run of two legs keeps its own direction instead, as far as the corner allows.
    """
    lengths, legs = legs_of(points)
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
    tangents = np.vstack([legs[:1], inner / np.linalg.norm(inner, axis=1)[:, None], legs[-1:]])
    for curved, end, next_to_it in zip(curved_ends, (0, -1), (1, -2), strict=True):
        if curved:  # A circle meets its chord at the same angle at both ends.
            other = tangents[next_to_it]
            tangents[end] = 2 * (other @ legs[end]) * legs[end] - other
    return tangents


def _fillets(waypoints: Array, straight: Array, cuts: Array | float) -> tuple[Array, Array]:
    """Return the lengths that a fillet takes of the legs before and after each point, or 0."""
    lengths, legs = legs_of(waypoints)
    sin = np.linalg.norm(np.diff(legs, axis=0), axis=1) / 2  # of half of each corner's angle
    cos = np.sqrt(np.maximum(1 - sin**2, 0.0))
    # Halfway, a quintic piece that takes 1 m of each leg is this far from its corner.
    miss = np.pad(sin * (1 - 0.625 * cos), 1)
    wanted = cuts / (miss + 1e-12) * np.pad(straight[:-1] & straight[1:], 1)
    before = np.minimum(wanted, np.append(0.0, lengths / 2))
    after = np.minimum(wanted, np.append(lengths / 2, 0.0))
    return np.minimum(before, _MOST_LOPSIDED * after), np.minimum(after, _MOST_LOPSIDED * before)


def _knots(waypoints: Array, at_waypoints: Array, straight: Array, cuts: Array | float) -> _Knots:
    """Return the waypoints, or the two ends of a fillet in place of one, and some knots between."""
    lengths, legs = legs_of(waypoints)
    at_waypoints = at_waypoints.copy()
    at_waypoints[:-1][straight] = legs[straight]
    at_waypoints[1:][straight] = legs[straight]
    before, after = _fillets(waypoints, straight, cuts)
    points, tangents, given = [waypoints[0]], [at_waypoints[0]], [0.0]
    for i, (length, leg) in enumerate(zip(lengths, legs, strict=True)):
        if straight[i]:
            head, tail = after[i], before[i + 1]
            on_leg = [head] if head else []
            if tail and head + tail < (1 - 1e-3) * length:  # Otherwise two fillets share a knot.
                on_leg.append(length - tail)
        else:
            on_leg = _rounding_knots(length, np.linalg.norm(at_waypoints[i : i + 2] - leg, axis=1))
        points += [waypoints[i] + along * leg for along in on_leg]
        tangents += [leg] * len(on_leg)
        if before[i + 1]:
            given.append(len(points) - 0.5)
        else:
            given.append(len(points))
            points.append(waypoints[i + 1])
            tangents.append(at_waypoints[i + 1])
    return _Knots(np.array(points), np.array(tangents), given)


def _rounding_knots(length: float, bends: Array) -> list[float]:
    """Return where a long leg gets one more knot near each end, given the bends at those.

    The curve is straight between them, so it does not bulge with the leg's length.
    """
    head, tail = 2 * _BULGE / np.maximum(bends, 1e-9)  # the lengths over which it is rounded
    rounded, knots = 0.0, []
    if head < length:
        rounded += head
        knots.append(head)
    if tail < length:
        rounded += tail
        knots.append(length - tail)
    return knots if rounded < _MOST_ROUNDED * length else []


def _curvatures(points: Array, tangents: Array) -> Array:
    """Return the curvature vector at each knot, which is zero at the two ends.

    It is a mean of those of the cubic Hermite pieces on either side, weighted towards the smaller.
    """
    lengths, legs = legs_of(points)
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
    lengths = legs_of(points)[0][:, None]
    # Each piece's value and two derivatives at its ends, for a parameter from 0 to 1
    at_start = [points[:-1], tangents[:-1] * lengths, curvatures[:-1] * lengths**2]
    at_end = [points[1:], tangents[1:] * lengths, curvatures[1:] * lengths**2]
    coefficients = np.tensordot(_HERMITE, at_start + at_end, 1)
    powers = np.arange(5, -1, -1)[:, None, None]
    return PPoly(coefficients / lengths**powers, distances(points))
