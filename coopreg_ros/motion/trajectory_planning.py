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
from coopreg_ros.motion.shape_schedule import ShapeSchedule, shape_schedule
from coopreg_ros.motion.speed_limits import SpeedLimits, even_times, smoothed
from coopreg_ros.motion.waypoint_curve import Curve, distances, sharp_corners, simplified

_WAYPOINT_TOLERANCE = 0.002  # m: how closely a scenario's dense waypoints are followed
_PLANNER_TOLERANCE = 0.04  # m: the same for a planner's path
_PIVOT_ANGLE = 0.6  # rad: a larger error of the heading is turned away on the spot,
_ALIGNING_LENGTH = 1.0  # m: and a smaller one on the way, over this length
_PROBES = 16  # steps in which a straight move is held against the limits
_LEAD_IN_LAPS = 2  # in which the unicycles are taken to have swung round
_LEAD_IN_TOLERANCE = 1.04  # A loop that is no more than this too fast needs no slow start.


class PathPlan(NamedTuple):
    """A path's first pose, and either the moves to make once or a lap to repeat for ever."""

    start: Array
    moves: list[Move]
    lap: list[Move]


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
    kept = simplified(points, _WAYPOINT_TOLERANCE)
    points, along = points[kept], along[kept]
    if len(points) < 2:
        standing = np.concatenate([points[0], [0.0], schedule(along[:1])[0]])
        return PathPlan(standing, moves=[], lap=[])
    if path.loop and not sharp_corners(np.vstack([points, points[1:2]])):
        start, endless = _smooth_loop(limits, points, along, schedule)
        return PathPlan(start, moves=[endless], lap=[])
    start, moves, end, limits = _through(limits, points, along, schedule, heading=None)
    if path.loop:
        return PathPlan(start, moves=[], lap=moves + _pivot(limits, end, start[HEADING]))
    return PathPlan(start, moves, lap=[])


def first_state(formation: Formation, path: Path) -> Array:
    """Return v at the start of a path, (q,)."""
    pose = along_path(formation, replace(path, wait=None)).start
    return formation.state(np.outer(np.eye(ORDER, 1), pose))


def towards(limits: SpeedLimits, start: Array, points: Array, heading: float | None) -> list[Move]:
    """Return the moves from a pose through some points, which end facing ``heading`` if given."""

    def same_shape(at: Array) -> Array:
        return np.tile(start[WEIGHTS], (len(at), 1))

    points = np.vstack([start[POSITION], points])
    points = points[simplified(points, _PLANNER_TOLERANCE)]
    moves: list[Move] = []
    end = start
    if len(points) > 1:
        along = distances(points)
        _, moves, end, limits = _through(limits, points, along, same_shape, start[HEADING])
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


def _curve_poses(
    curve: Curve, along: Array, schedule: ShapeSchedule, heading_error: float, arc: Array
) -> Array:
    """Return the poses at these arc lengths of a curve. The heading starts with an error."""
    aligned = smoothstep(np.minimum(arc / min(_ALIGNING_LENGTH, curve.length), 1.0))
    heading = curve.heading(arc) + heading_error * (1 - aligned * curve.has_heading)
    weights = schedule(np.interp(arc, curve.waypoint_arcs, along))
    return np.column_stack([curve.at(arc), heading, weights])


def _through(
    limits: SpeedLimits, points: Array, along: Array, schedule: ShapeSchedule, heading: float | None
) -> _Trajectory:
    """Plan from a heading, if given, through the points. At a sharp corner it stops and turns."""
    moves: list[Move] = []
    starts = []
    for first, last in pairwise([0, *sharp_corners(points), len(points) - 1]):
        curve = Curve(points[first : last + 1])
        poses_at = partial(_curve_poses, curve, along[first : last + 1], schedule)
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
        times, arc = limits.time_parametrize(partial(poses_at, heading_error), curve.length)
        poses = limits.mask_heading(smoothed(poses_at(heading_error, arc), step=times[1]))
        moves.append(Move(times, poses, limits.fade, blends=False))
        starts.append(poses[0])
        heading = poses[-1, HEADING]
        limits = limits.after(poses)
    return _Trajectory(starts[0], moves, poses[-1], limits)


def _smooth_loop(
    limits: SpeedLimits, points: Array, along: Array, schedule: ShapeSchedule
) -> tuple[Array, Move]:
    """Return the first pose and the endless move of a loop, whose last point is its first.

    Three laps are planned and the middle one is kept, so that its ends join smoothly.
    """
    legs = len(points) - 1
    length = along[-1]
    curve = Curve(np.vstack([points[:-1], points[:-1], points]))
    along = np.concatenate([along[:-1], along[:-1] + length, along + 2 * length])
    poses_at = partial(_curve_poses, curve, along, lambda at: schedule(at % length), 0.0)
    times, arc = limits.time_parametrize(poses_at, curve.length)

    begin, end = CubicSpline(arc, times)(curve.waypoint_arcs[[legs, 2 * legs]])
    lap_times = even_times(end - begin)
    poses = CubicSpline(times, smoothed(poses_at(arc), step=times[1]))(begin + lap_times)
    # The lap must close exactly, but for whole turns, or its error would add up.
    turns = np.round((poses[-1, HEADING] - poses[0, HEADING]) / math.tau)
    poses[0, POSITION] = points[0]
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
