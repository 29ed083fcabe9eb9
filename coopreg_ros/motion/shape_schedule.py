"""Which shape a formation has at each distance along its path."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.formation_exosystem import Formation
from coopreg_ros.model.path_and_world import Path
from coopreg_ros.motion.blended_moves import smoothstep

# From distances along the legs, (samples,) in m, to the pose's weights, (samples, other shapes).
ShapeSchedule = Callable[[Array], Array]

_OWN = 0  # the number of the members' own shape
_SHORTEST_CHANGE = 0.5  # m


class _Keyframe(NamedTuple):
    along: float  # m
    shape: int


def shape_schedule(formation: Formation, path: Path, along: Array) -> ShapeSchedule:
    """Return the schedule of a path whose waypoints lie at these distances along its legs."""
    keyframes = _keyframes(formation, path, along)
    distances = [keyframe.along for keyframe in keyframes]
    weights_of_shape = np.eye(1 + len(formation.shapes))[:, 1:]
    table = weights_of_shape[[keyframe.shape for keyframe in keyframes]]

    def weights(at: Array) -> Array:
        index, share = np.divmod(np.interp(at, distances, range(len(keyframes))), 1.0)
        before = index.astype(int)
        after = np.minimum(before + 1, len(keyframes) - 1)
        return table[before] + smoothstep(share)[:, None] * (table[after] - table[before])

    return weights


def _keyframes(formation: Formation, path: Path, along: Array) -> list[_Keyframe]:
    """Hold each rule's shape between its waypoints, and the own shape wherever there is room."""
    end = along[-1]
    rules = [] if path.shapes is None else path.shapes.astype(int).tolist()
    starts = [along[first] for first, _, _ in rules] + [math.inf]
    keyframes = [_Keyframe(0.0, _OWN)]
    for (first, last, shape), next_start in zip(rules, starts[1:], strict=True):
        start, finish = along[first], along[last]
        change = _change_length(formation, shape)
        if not start:  # It sets off in this shape.
            keyframes = []
        elif start - change > keyframes[-1].along:
            keyframes.append(_Keyframe(start - change, _OWN))
        keyframes += [_Keyframe(start, shape), _Keyframe(finish, shape)]
        if finish + change < next_start - change and finish < end:
            keyframes.append(_Keyframe(min(finish + change, end), _OWN))
    if path.loop and keyframes[-1].shape != keyframes[0].shape:
        keyframes.append(_Keyframe(end, keyframes[0].shape))
    return keyframes


def _change_length(formation: Formation, shape: int) -> float:
    """Return the length of path for a change into a shape: twice the most that a member shifts."""
    offsets = formation.member_table.offsets
    shifts = np.linalg.norm(offsets[:, shape] - offsets[:, _OWN], axis=1)
    return max(_SHORTEST_CHANGE, 2 * shifts.max(initial=0.0))
