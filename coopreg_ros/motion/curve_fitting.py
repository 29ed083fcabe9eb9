"""A smooth curve that keeps to a line of given points, within a tolerance.

The line is thinned, and a spline is laid through what is kept. That suits samples of a smooth
curve, but swings wide at a corner. So each leg on which it strays is made straight, and the corners
between straight legs are cut by fillets, as large as the tolerance allows.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import binary_opening, maximum_filter1d

from coopreg_ros.model.common_types import Array
from coopreg_ros.motion.polylines import (
    DENSE,
    bends,
    distances,
    distinct,
    legs_of,
    projected,
    simplified,
)
from coopreg_ros.motion.waypoint_curve import Curve

_MOST_ROUNDS = 24
_FIRST_CUT = 0.95  # of the tolerance, by which a fillet misses its corner
_SHRINKING = 0.7  # the factor on that, in each round in which one of its legs strays
_SLACK = 0.05  # of the tolerance, for a move's samples: half of what is left beside the curve
_SEARCHED = range(-2, 3)  # the legs around a guess among which the nearest is sought
_SMOOTH = 0.25  # Curvatures are alike if none is below this share of the largest.
_LEAST_BEND = 4  # legs in a row that make coarse samples of a curve
_HEADING_REACH = 6  # tolerances, behind and ahead, over which a heading is smoothed
_LOOSE = 0.01  # m: from this tolerance on, dense waypoints are taken to be rough
_FINER = 8  # the factor by which a smooth line is thinned less
_GENTLE = 0.5  # rad: the sharpest bend of such a line
_TIGHTER = 2.0  # the factor by which it may curve more tightly than the coarser line
_END_BENDS = 0.7  # rad that the coarser line's chords may miss of its turning, at the two ends


def through_waypoints(points: Array, kept: Array, tolerance: float) -> Curve:
    """Return the curve for a scenario's waypoints, of which ``kept`` are left after thinning.

    It is free to bend between two that are far apart, or that are coarse samples of a smooth bend.
    """
    points, kept = _part(points, kept)
    sparse = legs_of(points)[0] >= DENSE
    if tolerance >= _LOOSE and not sparse.any():
        return _rough(points, kept, tolerance)
    free = sparse | _coarse_samples(points, tolerance)
    bound = ~(free[kept[:-1]] & (np.diff(kept) == 1))
    return _fitted(points, kept, tolerance, bound, straight=np.zeros_like(bound))


def along_legs(points: Array, kept: Array, tolerance: float) -> Curve:
    """Return the curve for a planner's path, all of whose legs it keeps to.

    A smooth path is thinned less, so that it keeps its own directions.
    """
    points, kept = _part(points, kept)
    finer = simplified(points, tolerance / _FINER)
    if len(finer) > 2 and math.dist(points[0], points[finer[1]]) < tolerance:
        finer = np.delete(finer, 1)  # That is only the step from the formation onto the path.
    fine, coarse = bends(points[finer]), bends(points[kept])
    is_smooth = fine.max(initial=0.0) < _GENTLE and fine.sum() < coarse.sum() + _END_BENDS
    if is_smooth and _tightest(points[finer]) < _TIGHTER * _tightest(points[kept]):
        return _bound_everywhere(points, finer, tolerance)
    return _rough(points, kept, tolerance)


def _tightest(points: Array) -> float:
    """Return the largest curvature in 1/m, where each bend is taken on the shorter of its legs."""
    lengths, _ = legs_of(points)
    return float((bends(points) / np.minimum(lengths[1:], lengths[:-1])).max(initial=0.0))


def _rough(points: Array, kept: Array, tolerance: float) -> Curve:
    """Return the curve for a grid's steps or noise, with which a formation must not swing."""
    curve = _bound_everywhere(points, kept, tolerance)
    if len(kept) > 2 and not _on_smooth_bend(points[kept]).all():
        curve.smooth_headings(_HEADING_REACH * tolerance)
    return curve


def _bound_everywhere(points: Array, kept: Array, tolerance: float) -> Curve:
    curved = _on_smooth_bend(points[kept])
    ends = bool(curved[0]), bool(curved[-1])
    return _fitted(points, kept, tolerance, np.ones_like(curved), ~curved, ends)


def _part(points: Array, kept: Array) -> tuple[Array, Array]:
    """Return the points from the first kept to the last without repeats, and ``kept`` in those."""
    points = points[kept[0] : kept[-1] + 1]
    unique = distinct(points)
    return points[unique], np.searchsorted(unique, kept - kept[0], side="right") - 1


def _fitted(
    points: Array,
    kept: Array,
    tolerance: float,
    bound: Array,
    straight: Array,
    curved_ends: tuple[bool, bool] = (False, False),
) -> Curve:
    """Return a curve that keeps the tolerance on the ``bound`` legs. Some start ``straight``."""
    corners = points[kept]
    if len(kept) == 2 or not bound.any():
        return Curve(corners)
    cuts = np.full(len(kept), _FIRST_CUT * tolerance)
    curve = Curve(corners, straight, cuts, curved_ends)
    for round_ in range(_MOST_ROUNDS):
        strays = bound & (_misses(curve, points, kept) > tolerance)
        if not strays.any():
            break
        still_strays = strays & straight
        cuts[np.append(still_strays, False) | np.append(False, still_strays)] *= _SHRINKING
        # A straight leg bends its neighbor the more, so ever more of them are taken at once.
        nearby = 2 ** max(round_ - 2, 0) - 1
        straight |= bound & maximum_filter1d(strays, 2 * min(nearby, len(strays)) + 1)
        curve = Curve(corners, straight, cuts, curved_ends)
    curve.slack = _SLACK * tolerance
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


def _coarse_samples(points: Array, tolerance: float) -> Array:
    """Return for each leg whether it is a chord of a smooth bend, and too long to stand for it.

    The bend must go on beyond the leg, as three corners in a row are often alike on a grid.
    """
    smooth = _on_smooth_bend(points)
    if not smooth.any():
        return smooth
    lengths, _ = legs_of(points)
    curvatures = np.pad(2 * bends(points) / (lengths[1:] + lengths[:-1]), 1, "edge")
    sagittas = np.minimum(curvatures[1:], curvatures[:-1]) * lengths**2 / 8
    return binary_opening(smooth, np.ones(_LEAST_BEND)) & (sagittas > tolerance / 2)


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
