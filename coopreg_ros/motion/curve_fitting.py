"""A smooth curve that keeps to a line of given points, within a tolerance.

The line is thinned, and a spline is laid through what is kept. That suits samples of a smooth
curve, but swings wide at a corner. So each leg on which it strays is made straight, and the corners
between straight legs are cut by fillets, as large as the tolerance allows.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d

from coopreg_ros.model.common_types import Array
from coopreg_ros.motion.polylines import distances, distinct, legs_of, projected
from coopreg_ros.motion.waypoint_curve import Curve

_MOST_ROUNDS = 24
_FIRST_CUT = 0.95  # of the tolerance, by which a fillet misses its corner
_SHRINKING = 0.7  # the factor on that, in each round in which one of its legs strays
_SEARCHED = range(-2, 3)  # the legs around a guess among which the nearest is sought
_SMOOTH = 0.25  # Curvatures are alike if none is below this share of the largest.


def fitted(points: Array, kept: Array, tolerance: float, free_from: float) -> Curve:
    """Return the curve for a line, of which ``kept`` are the indices after thinning.

    Between two given points it is free to bend, as a spline through waypoints does, if they are at
    least ``free_from`` m apart or, unless that is infinite, lie on a smooth bend.
    """
    corners = points[kept]
    curve = Curve(corners)
    points = points[kept[0] : kept[-1] + 1]
    unique = distinct(points)
    kept = np.searchsorted(unique, kept - kept[0], side="right") - 1
    points = points[unique]
    bound = np.ones(len(kept) - 1, dtype=bool)
    if np.isfinite(free_from):
        free = (legs_of(points)[0] >= free_from) | _on_smooth_bend(points)
        bound = ~(free[kept[:-1]] & (np.diff(kept) == 1))
    if len(kept) == 2 or not bound.any():
        return curve

    straight = np.zeros_like(bound)
    cuts = np.full(len(kept), _FIRST_CUT * tolerance)
    for round_ in range(_MOST_ROUNDS):
        strays = bound & (_misses(curve, points, kept) > tolerance)
        if not strays.any():
            break
        still_strays = strays & straight
        cuts[np.append(still_strays, False) | np.append(False, still_strays)] *= _SHRINKING
        # A straight leg bends its neighbor the more, so ever more of them are taken at once.
        nearby = 2 ** max(round_ - 2, 0) - 1
        straight |= bound & maximum_filter1d(strays, 2 * min(nearby, len(strays)) + 1)
        curve = Curve(corners, straight, cuts)
    return curve


def _on_smooth_bend(points: Array) -> Array:
    """Return for each leg whether the line curves alike at three points in a row that hold it."""
    lengths, legs = legs_of(points)
    if len(legs) < 4:
        return np.zeros(len(legs), dtype=bool)
    curvatures = 2 * np.diff(legs, axis=0) / (lengths[1:] + lengths[:-1])[:, None]
    sizes = np.linalg.norm(curvatures, axis=1)
    same_side = (curvatures[1:] * curvatures[:-1]).sum(axis=1) > 0
    same_size = np.minimum(sizes[1:], sizes[:-1]) > _SMOOTH * np.maximum(sizes[1:], sizes[:-1])
    alike = same_side & same_size  # at the two ends of each inner leg
    twice = np.pad(alike[1:] & alike[:-1], 1)
    return np.pad(twice[1:] | twice[:-1], 1, "edge")


def _misses(curve: Curve, points: Array, kept: Array) -> Array:
    """Return how far the curve and the line are apart on each leg between kept points, in m."""
    corners = points[kept]
    samples = curve.at(curve.sample_arcs)
    sample_legs = _leg_of(curve.sample_arcs, curve.waypoint_arcs)
    point_legs = _leg_of(np.arange(len(points)), kept)
    sample_along = _along_corners(samples, sample_legs, corners)
    point_along = _along_corners(points, point_legs, corners)
    misses = np.zeros(len(kept) - 1)
    np.maximum.at(misses, sample_legs, _gaps(samples, sample_along, points, point_along))
    np.maximum.at(misses, point_legs, _gaps(points, point_along, samples, sample_along))
    return misses


def _leg_of(values: Array, at_corners: Array) -> Array:
    return np.clip(np.searchsorted(at_corners, values, side="right") - 1, 0, len(at_corners) - 2)


def _along_corners(points: Array, legs: Array, corners: Array) -> Array:
    """Return how far along the legs between the corners each point lies, never falling."""
    along = distances(corners)
    share, _ = projected(points, corners[legs], corners[legs + 1])
    return np.maximum.accumulate(along[legs] + share * np.diff(along)[legs])


def _gaps(points: Array, along: Array, line: Array, line_along: Array) -> Array:
    """Return each point's distance from the part of a line that is as far along."""
    guess = np.searchsorted(line_along, along) - 1
    legs = [np.clip(guess + shift, 0, len(line) - 2) for shift in _SEARCHED]
    return np.min([projected(points, line[leg], line[leg + 1])[1] for leg in legs], axis=0)
