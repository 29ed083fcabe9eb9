"""From waypoints to timed moves.

``points`` is (points, 3) in m, and a pose is that of ``model.formation_exosystem``. The *legs* are
the straight lines between the points, and ``along`` is each point's distance along them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from coopreg_ros.model.common_types import Array, remembered
from coopreg_ros.model.formation_exosystem import HEADING, ORDER, POSITION, WEIGHTS, Formation
from coopreg_ros.model.path_and_world import Path
from coopreg_ros.motion.blended_moves import LeadIn, Move, smoothstep
from coopreg_ros.motion.curve_fitting import along_legs, through_waypoints
from coopreg_ros.motion.path_joining import Way
from coopreg_ros.motion.polylines import (
    CURVE_SHARE,
    DENSE,
    WAYPOINT_TOLERANCE,
    distances,
    simplified,
)
from coopreg_ros.motion.shape_schedule import ShapeSchedule, shape_schedule
from coopreg_ros.motion.speed_limits import SpeedLimits, even_times, smoothed
from coopreg_ros.motion.waypoint_curve import Curve, sharp_corners

_PIVOT_ANGLE = 0.6  # rad: a larger error of the heading is turned away on the spot,
_ALIGNING_LENGTH = 1.0  # m: and a smaller one on the way, over this length
_SHORT = 1.5  # m: a longer way is always faced, unless its poses say otherwise
_STEP = 0.3  # m: a shorter way need not be faced, even if it bends or asks for no heading
_LEAST_LEVER = 0.25  # m: a turn is taken to cost at least this much way a radian
_BEHIND = np.radians(150)
_DECIDED = 0.4  # the least mean cosine between a leg and its poses that tells which way they face
_INSTANT = 1e-3  # s
_PROBES = 16  # steps in which a straight move is held against the limits
_LEAD_IN_LAPS = 2  # in which the unicycles are taken to have swung round
_LEAD_IN_TOLERANCE = 1.04  # A loop that is no more than this too fast needs no slow start.


class PathPlan(NamedTuple):
    """A path's first pose, and either the moves to make once or a lap to repeat for ever."""

    start: Array
    moves: list[Move]
    lap: list[Move]


class _Stretch(NamedTuple):
    """A part of a path that is driven from rest to rest."""

    curve: Curve
    along: Array  # of the curve's waypoints
    backwards: bool | None = False  # None if that is left to the formation


class _Trajectory(NamedTuple):
    start: Array
    moves: list[Move]
    end: Array
    limits: SpeedLimits  # for what follows


@remembered
def along_path(formation: Formation, path: Path) -> PathPlan:
    """Plan a scenario's path. A loop with no sharp corner is a single endless move."""
    limits = SpeedLimits(formation, path.speed)
    points = np.pad(path.waypoints, ((0, 0), (0, 3 - path.waypoints.shape[1])))
    if path.loop:
        points = np.vstack([points, points[:1]])
    along = distances(points)
    schedule = shape_schedule(formation, path, along)
    tolerance = CURVE_SHARE * (path.tolerance or WAYPOINT_TOLERANCE)
    kept = simplified(points, tolerance, DENSE)
    pauses = {} if path.pauses is None else {int(at): wait for at, wait in path.pauses.tolist()}
    if len(kept) < 2:
        standing = np.concatenate([points[0], [0.0], schedule(along[:1])[0]])
        return PathPlan(standing, moves=[], lap=[])
    if path.loop and not pauses and not sharp_corners(points[np.append(kept, kept[1])]):
        start, endless = _smooth_loop(limits, points, kept, tolerance, schedule)
        return PathPlan(start, moves=[endless], lap=[])

    moves = _pause(formation, pauses.get(0))
    poses: list[Array] = []  # at the start and the end of each part
    for first, last in pairwise(sorted({0, *pauses, len(points) - 1})):
        part = points[first : last + 1]
        if stretches := _waypoint_stretches(part, along[first : last + 1], tolerance):
            heading = poses[-1][HEADING] if poses else None
            start, more, end, limits = _through(limits, stretches, schedule, heading)
            moves += more
            poses += [start, end]
        moves += _pause(formation, pauses.get(last))
    if path.loop:
        turn_back = _pivot(limits, poses[-1], poses[0][HEADING])
        return PathPlan(poses[0], moves=[], lap=moves + turn_back)
    return PathPlan(poses[0], moves, lap=[])


def first_state(formation: Formation, path: Path) -> Array:
    """Return v at the start of a path, (q,)."""
    pose = along_path(formation, replace(path, wait=None)).start
    return formation.state(np.outer(np.eye(ORDER, 1), pose))


def towards(
    limits: SpeedLimits, start: Array, way: Way, heading: float | None, tolerance: float
) -> list[Move]:
    """Return the moves from a pose along a way that starts there, to face ``heading`` if given."""

    def same_shape(at: Array) -> Array:
        return np.tile(start[WEIGHTS], (len(at), 1))

    kept = simplified(way.points, tolerance)
    if not limits.formation.turn:
        way = way._replace(yaws=np.zeros(len(way.points)) * np.nan)
    stretches = _ordered_stretches(way, kept, tolerance)
    if limits.formation.turn and _not_worth_facing(limits, start, stretches, heading):
        return _sidestep(limits, start, way.points[kept[1:]], heading)
    moves: list[Move] = []
    end = start
    if stretches:
        if heading is not None and stretches[-1].backwards is None:
            stretches[-1] = stretches[-1]._replace(backwards=False)
        _, moves, end, limits = _through(limits, stretches, same_shape, start[HEADING])
        moves[-1].blends = True
    return moves if heading is None else moves + _pivot(limits, end, heading)


def straight(limits: SpeedLimits, start: Array, end: Array) -> list[Move]:
    """Return the move that interpolates linearly between two poses, or none if they are equal."""
    duration = limits.least_times(np.linspace(start, end, _PROBES + 1)).max() * _PROBES
    arc = abs(end - start)[HEADING] * limits.lever_arm  # m that the farthest member swings
    duration = max(duration, arc / (1.5 * limits.speed))
    if duration < 1e-6:
        return []
    if limits.acceleration:
        return [_slowed(limits, lambda t: start + np.outer(t / duration, end - start), duration)]
    samples = 6  # the fewest for a quintic spline
    poses = limits.mask_heading(np.linspace(start, end, samples))
    return [Move(np.linspace(0, duration, samples), poses, limits.fade)]


def along_arc(limits: SpeedLimits, start: Array, velocity: Array, duration: float) -> Move:
    """Return the move of ``arc_poses``, slowed wherever the limits need that."""
    return _slowed(limits, partial(arc_poses, start, velocity), duration)


def arc_poses(start: Array, velocity: Array, times: Array) -> Array:
    """Return the poses under a twist that is constant in the formation's frame.

    ``velocity`` is the pose's rate of change at the start.
    """
    poses = start + np.outer(times, velocity)
    half_turn = times * velocity[HEADING] / 2
    chord = complex(*velocity[:2]) * times * np.sinc(half_turn / np.pi) * np.exp(1j * half_turn)
    poses[:, :2] = start[:2] + np.column_stack([chord.real, chord.imag])
    return poses


def _slowed(limits: SpeedLimits, poses_at: Callable[[Array], Array], duration: float) -> Move:
    """Return a move through poses that are given by time, and nowhere faster than given."""
    cruise = limits.cruise
    times, arc = limits.time_parametrize(lambda arc: poses_at(arc / cruise), duration * cruise)
    poses = limits.mask_heading(smoothed(poses_at(arc / cruise), step=times[1]))
    return Move(times, poses, limits.fade)


def _pivot(limits: SpeedLimits, pose: Array, heading: float) -> list[Move]:
    """Return the shorter turn on the spot to a heading, if the formation turns."""
    turned = pose.copy()
    turned[HEADING] += math.remainder(heading - pose[HEADING], math.tau) * limits.formation.turn
    return straight(limits, pose, turned)


def _pause(formation: Formation, seconds: float | None) -> list[Move]:
    """Return the move that stands still for so long, if there is such a time."""
    if not seconds:
        return []
    return [Move(np.linspace(0, seconds, 6), np.zeros((6, formation.size)), _INSTANT)]


def _waypoint_stretches(points: Array, along: Array, tolerance: float) -> list[_Stretch]:
    """Split a scenario's waypoints at their sharp corners."""
    kept = simplified(points, tolerance, DENSE)
    if len(kept) < 2:
        return []
    ends = [0, *sharp_corners(points[kept]), len(kept) - 1]
    parts = [kept[first : last + 1] for first, last in pairwise(ends)]
    return [_Stretch(through_waypoints(points, part, tolerance), along[part]) for part in parts]


def _ordered_stretches(way: Way, kept: Array, tolerance: float) -> list[_Stretch]:
    """Split an ordered way at its sharp corners, and where its poses turn to face the other way."""
    if len(kept) < 2:
        return []
    lengths = np.diff(distances(way.points)[kept])
    facing = np.array([_facing(way, first, last) for first, last in pairwise(kept)])
    sign = np.sign(facing) * (np.abs(facing) > _DECIDED)
    flips = 1 + np.flatnonzero(sign[1:] * sign[:-1] < 0)
    ends = sorted({0, *sharp_corners(way.points[kept]), *flips.tolist(), len(kept) - 1})
    stretches = []
    for first, last in pairwise(ends):
        part = kept[first : last + 1]
        against = np.average(facing[first:last], weights=lengths[first:last]) < -_DECIDED
        says_nothing = np.isnan(way.yaws[part[0] : part[-1]]).all()
        curve = along_legs(way.points, part, tolerance)
        stretches.append(
            _Stretch(curve, curve.waypoint_arcs, None if says_nothing else bool(against))
        )
    return stretches


def _facing(way: Way, first: int, last: int) -> float:
    """Return the mean cosine between some poses and their chord. One that is unset faces ahead."""
    points = way.points[first : last + 1]
    dx, dy, _ = points[-1] - points[0]
    cosines = np.nan_to_num(np.cos(way.yaws[first : last + 1] - math.atan2(dy, dx)), nan=1.0)
    return float(np.average((cosines[1:] + cosines[:-1]) / 2, weights=np.diff(distances(points))))


def _turn(start: float, end: float) -> float:
    """Return the size of the shorter turn between two headings."""
    return abs(math.remainder(end - start, math.tau))


def _not_worth_facing(
    limits: SpeedLimits, start: Array, stretches: list[_Stretch], heading: float | None
) -> bool:
    """Return whether a way is shorter than what the robots would drive only to face it."""
    length = sum(stretch.curve.length for stretch in stretches)
    one_leg = len(stretches) == 1 and len(stretches[0].along) == 2
    if not 0 < length < (_SHORT if one_leg and heading is not None else _STEP):
        return False
    headings = [start[HEADING]]
    for curve, _, backwards in stretches:
        headings += list(curve.heading(np.array([0, curve.length])) + math.pi * bool(backwards))
    needed = 0.0
    if heading is not None:
        headings.append(heading)
        needed = _turn(start[HEADING], heading)
    extra = sum(_turn(*pair) for pair in pairwise(headings)) - needed
    return bool(extra * max(limits.lever_arm, _LEAST_LEVER) > length)


def _sidestep(limits: SpeedLimits, pose: Array, points: Array, heading: float | None) -> list[Move]:
    """Return straight moves through some points. Only the last turns, and only to ``heading``."""
    moves: list[Move] = []
    for number, point in enumerate(points, 1):
        end = pose.copy()
        end[POSITION] = point
        if heading is not None and number == len(points):
            end[HEADING] += math.remainder(heading - pose[HEADING], math.tau)
        for move in straight(limits, pose, end):
            move.blends = number == len(points)
            moves.append(move)
        limits = limits.after(np.array([pose, end]))
        pose = end
    return moves


def _curve_poses(
    stretch: _Stretch, schedule: ShapeSchedule, heading_error: float, arc: Array
) -> Array:
    """Return the poses at these arc lengths of a stretch. The heading starts with an error."""
    curve, along, backwards = stretch
    aligned = smoothstep(np.minimum(arc / min(_ALIGNING_LENGTH, curve.length), 1.0))
    heading = curve.heading(arc) + heading_error * (1 - aligned * curve.has_heading)
    weights = schedule(np.interp(arc, curve.waypoint_arcs, along))
    return np.column_stack([curve.at(arc), heading + math.pi * bool(backwards), weights])


def _is_just_behind(curve: Curve, heading: float) -> bool:
    """Return whether a curve is short, and leads backwards all the way."""
    tangents = curve.heading(curve.sample_arcs)
    return curve.length < _SHORT and bool((np.cos(tangents - heading) < np.cos(_BEHIND)).all())


def _through(
    limits: SpeedLimits, stretches: list[_Stretch], schedule: ShapeSchedule, heading: float | None
) -> _Trajectory:
    """Plan from a heading, if given, along the stretches. Between them it stops and turns."""
    moves: list[Move] = []
    starts = []
    for stretch in stretches:
        curve = stretch.curve
        if stretch.backwards is None and heading is not None:
            stretch = stretch._replace(backwards=_is_just_behind(curve, heading))
        poses_at = partial(_curve_poses, stretch, schedule)
        heading_error = 0.0
        if heading is not None and limits.formation.turn:
            pose = poses_at(0.0, np.zeros(1))[0]
            tangent = pose[HEADING]
            heading_error = math.remainder(heading - tangent, math.tau)
            if curve.has_heading and abs(heading_error) > _PIVOT_ANGLE:
                pose[HEADING] = heading
                for pivot in _pivot(limits, pose, tangent):
                    moves.append(pivot)
                    limits = limits.after(pose + pivot.displacement(even_times(pivot.duration)))
                heading_error = 0.0
        times, arc = limits.time_parametrize(
            partial(poses_at, heading_error), curve.length, curve.slack
        )
        poses = limits.mask_heading(smoothed(poses_at(heading_error, arc), step=times[1]))
        moves.append(Move(times, poses, limits.fade, blends=False))
        starts.append(poses[0])
        heading = poses[-1, HEADING]
        limits = limits.after(poses)
    return _Trajectory(starts[0], moves, poses[-1], limits)


def _smooth_loop(
    limits: SpeedLimits, points: Array, kept: Array, tolerance: float, schedule: ShapeSchedule
) -> tuple[Array, Move]:
    """Return the first pose and the endless move of a loop, whose last point is its first.

    Three laps are planned and the middle one is kept, so that its ends join smoothly.
    """
    legs = len(kept) - 1
    lap = points[: kept[-1]]
    length = distances(points)[-1]
    laps = np.vstack([lap, lap, lap, lap[:1]])
    kept = np.append(kept[:-1] + len(lap) * np.arange(3)[:, None], 3 * len(lap))
    curve = through_waypoints(laps, kept, tolerance)
    stretch = _Stretch(curve, distances(laps)[kept])
    poses_at = partial(_curve_poses, stretch, lambda at: schedule(at % length), 0.0)
    times, arc = limits.time_parametrize(poses_at, curve.length, curve.slack)

    begin, end = CubicSpline(arc, times)(curve.waypoint_arcs[[legs, 2 * legs]])
    lap_times = even_times(end - begin)
    poses = CubicSpline(times, smoothed(poses_at(arc), step=times[1]))(begin + lap_times)
    # The lap must close exactly, but for whole turns, or its error would add up.
    turns = np.round((poses[-1, HEADING] - poses[0, HEADING]) / math.tau)
    poses[0, POSITION] = curve.at(curve.waypoint_arcs[legs])
    poses[-1] = poses[0]
    poses[-1, HEADING] += math.tau * turns
    poses = limits.mask_heading(poses)
    endless = Move(lap_times, poses, limits.fade, repeats=True)
    endless.lead_in = _lead_in(limits, poses[0], endless)
    return poses[0], endless


def _lead_in(limits: SpeedLimits, start: Array, endless: Move) -> LeadIn | None:
    """Return the slow start of a loop, whose own timing is for unicycles that have swung round."""
    if not limits.acceleration:
        return None
    times = even_times(_LEAD_IN_LAPS * endless.duration)
    poses = start + endless.displacement(times)
    excess = limits.acceleration.least_times(poses, times[1], limits.fade) / times[1]
    too_fast = np.flatnonzero(excess > _LEAD_IN_TOLERANCE)
    if not len(too_fast):
        return None
    rate = 1 / excess.max()
    return LeadIn(rate, until=times[too_fast[-1] + 1] / rate, rise=2 * limits.fade)
