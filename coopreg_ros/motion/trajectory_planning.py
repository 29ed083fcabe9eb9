"""From waypoints to moves."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline

from coopreg_ros.model.base import Array, remembered
from coopreg_ros.model.formation import HEADING, ORDER, WEIGHTS, Formation
from coopreg_ros.model.path_and_world import Path
from coopreg_ros.motion.motion_primitives import Move, smoothstep
from coopreg_ros.motion.speed_limits import SpeedLimits, eased, even_times
from coopreg_ros.motion.waypoint_curve import Curve, distances, essential, sharp_corners

_EXACT, _ROUGH = 0.002, 0.04  # m: how closely dense waypoints and a planner's are followed
_SLIGHT, _SWING = 0.6, 1.0  # A turn of fewer rad is made on the way, over this many m.

Weights = Callable[[Array], Array]  # of the shapes, by the distance along the legs


def straight(pace: SpeedLimits, start: Array, end: Array) -> list[Move]:
    """Return the move that changes every part of the pose evenly, if any changes."""
    duration = pace.load(np.linspace(start, end, 17)).max() * 16
    duration = max(duration, abs(end - start)[HEADING] * pace.lever / (1.5 * pace.speed))
    if duration < 1e-6:
        return []
    return [Move(np.linspace(0, duration, 6), pace.shown(np.linspace(start, end, 6)), pace.fade)]


@remembered
def along_path(formation: Formation, path: Path) -> tuple[Array, list[Move], list[Move]]:
    """Return a scenario's first pose, its moves, and those to repeat after them for ever."""
    pace = SpeedLimits(formation, path.speed)
    points = np.pad(path.waypoints, ((0, 0), (0, 3 - path.waypoints.shape[1])))
    points = np.vstack([points, points[:1]]) if path.loop else points
    along = distances(points)
    weights = _schedule(pace.formation, path, along)
    kept = essential(points, _EXACT)
    points, along = points[kept], along[kept]
    start = np.concatenate([points[0], [0.0], weights(along[:1])[0]])
    if len(points) < 2:
        return start, [], []
    if path.loop and not sharp_corners(np.vstack([points, points[1:2]])):
        start, lap = _lap(pace, points, along, weights)
        return start, [lap], []
    first, moves, end = _legs(pace, points, along, weights, None)
    if not path.loop:
        return first, moves, []
    return first, [], moves + _pivot(pace, end, first[HEADING])


def first_state(formation: Formation, path: Path) -> Array:
    """Return v at the start of a path."""
    pose = along_path(formation, replace(path, wait=None))[0]
    return formation.state(np.outer(np.eye(ORDER, 1), pose))


def towards(pace: SpeedLimits, start: Array, points: Array, heading: float | None) -> list[Move]:
    """Return the moves from a pose through some points, which end facing ``heading`` if given."""
    points = np.vstack([start[:HEADING], points])
    points = points[essential(points, _ROUGH)]
    moves: list[Move] = []
    if len(points) > 1:
        same = partial(_constant, start[WEIGHTS])
        _, moves, start = _legs(pace, points, distances(points), same, start[HEADING])
        moves[-1].blends = True
    return moves + ([] if heading is None else _pivot(pace, start, heading))


def _constant(weights: Array, along: Array) -> Array:
    return np.tile(weights, (len(along), 1))


def _pivot(pace: SpeedLimits, pose: Array, heading: float) -> list[Move]:
    turned = pose.copy()
    turned[HEADING] += math.remainder(heading - pose[HEADING], math.tau) * pace.formation.turn
    return straight(pace, pose, turned)


def _poses(curve: Curve, marks: Array, weights: Weights, askew: float, along: Array) -> Array:
    """``marks`` are the waypoints' distances along the legs. The heading starts ``askew``."""
    fading = 1 - smoothstep(np.minimum(along / min(_SWING, curve.length), 1.0)) * curve.level
    heading = curve.heading(along) + askew * fading
    return np.column_stack(
        [curve.at(along), heading, weights(np.interp(along, curve.marks, marks))]
    )


def _legs(
    pace: SpeedLimits, points: Array, along: Array, weights: Weights, heading: float | None
) -> tuple[Array, list[Move], Array]:
    """Return the first pose, the moves and the last pose. At a sharp corner it stops and turns."""
    moves: list[Move] = []
    ends: list[Array] = []
    for first, last in pairwise([0, *sharp_corners(points), len(points) - 1]):
        curve = Curve(points[first : last + 1])
        poses_at = partial(_poses, curve, along[first : last + 1], weights)
        pose, askew = poses_at(0.0, np.zeros(1))[0], 0.0
        if heading is not None and pace.formation.turn:
            askew = math.remainder(heading - pose[HEADING], math.tau)
            if curve.level and abs(askew) > _SLIGHT:
                wanted, pose[HEADING] = pose[HEADING], heading
                moves, askew = moves + _pivot(pace, pose, wanted), 0.0
        times, reached = pace.timed(partial(poses_at, askew), curve.length)
        poses = pace.shown(eased(poses_at(askew, reached), times[1]))
        moves.append(Move(times, poses, pace.fade, blends=False))
        ends, heading = [*ends[:1], poses[0], poses[-1]], poses[-1, HEADING]
    return ends[0], moves, ends[-1]


def _lap(pace: SpeedLimits, points: Array, along: Array, weights: Weights) -> tuple[Array, Move]:
    """Return the first pose and the endless move of a loop: the middle one of three laps."""
    count, length = len(points) - 1, along[-1]
    curve = Curve(np.vstack([points[:-1], points[:-1], points]))
    marks = np.concatenate([along[:-1], along[:-1] + length, along + 2 * length])
    poses_at = partial(_poses, curve, marks, lambda at: weights(at % length), 0.0)
    times, reached = pace.timed(poses_at, curve.length)
    begin, end = CubicSpline(reached, times)(curve.marks[[count, 2 * count]])
    lap = even_times(end - begin)
    poses = CubicSpline(times, eased(poses_at(reached), times[1]))(begin + lap)
    # What is left over after a lap must not add up.
    turns = np.round((poses[-1, HEADING] - poses[0, HEADING]) / math.tau)
    poses[0, :HEADING] = points[0]
    poses[-1] = poses[0] + math.tau * turns * (np.arange(len(poses[0])) == HEADING)
    return pace.shown(poses[0]), Move(lap, pace.shown(poses), pace.fade, repeats=True)


def _schedule(formation: Formation, path: Path, along: Array) -> Weights:
    """Return the weights. A change takes twice the farthest member's way, where there is room."""
    count, end = 1 + len(formation.shapes), along[-1]
    members = np.zeros((1, 2 + 3 * count)) if formation.members is None else formation.members
    offsets = members[:, 2:].reshape(-1, count, 3)
    keys: list[tuple[float, int]] = [(0.0, 0)]
    rules = [] if path.shapes is None else path.shapes.astype(int).tolist()
    for i, (first, last, shape) in enumerate(rules):
        needed = max(0.5, 2 * np.linalg.norm(offsets[:, shape] - offsets[:, 0], axis=1).max())
        if along[first] - needed > keys[-1][0]:
            keys.append((along[first] - needed, 0))
        keys = [*(keys if along[first] else []), (along[first], shape), (along[last], shape)]
        following = along[rules[i + 1][0]] - needed if i + 1 < len(rules) else math.inf
        if along[last] + needed < following and along[last] < end:
            keys.append((min(along[last] + needed, end), 0))
    if path.loop and keys[-1][1] != keys[0][1]:
        keys.append((end, keys[0][1]))
    places, table = [place for place, _ in keys], np.eye(count)[[shape for _, shape in keys], 1:]

    def weights(at: Array) -> Array:
        index, share = np.divmod(np.interp(at, places, range(len(keys))), 1.0)
        before = index.astype(int)
        after = np.minimum(before + 1, len(keys) - 1)
        return table[before] + smoothstep(share)[:, None] * (table[after] - table[before])

    return weights
