"""How fast a formation may go: the origin's speed, its turn rate, and each robot's limits."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from coopreg_ros.model.base import Array
from coopreg_ros.model.formation import HEADING, Formation

_SHARE, _TURN_SHARE = 0.9, 0.6  # of a robot's limits; the rest is left to its feedback
_TURN_RATE = 1.0  # rad/s
_SWING = 0.06  # m/s²: how quickly a turn may begin, at the farthest member
_SHAPE_RATE = 0.4  # changes of shape a second
_STEP, _MOST_STEPS = 0.125, 200_000  # s
_EASE, _SLOWING = 0.5, 0.8  # s over which the heading and the speed are smoothed
_ROUNDS, _A_ROUND = 50, np.log(1.35)
_EASING = 20  # rounds in which it may also be sped up again


class SpeedLimits:
    """Measures motions of a formation against its limits."""

    def __init__(self, formation: Formation, speed: float) -> None:
        self.formation, self.speed = formation, speed
        members = np.zeros((0, 5)) if formation.members is None else formation.members
        limited = members[members[:, 0] > 0]
        self._limits = _SHARE * limited[:, 0]
        self._offsets = limited[:, 2:].reshape(len(limited), 1 + len(formation.shapes), 3)
        reach = np.hypot(members[:, 2::3], members[:, 3::3]).max(initial=0.0)
        self.lever = reach * formation.turn  # m from the origin to the farthest member that turns
        self.fade = min(max(6 * speed ** (1 / 3), 3.0), 5.0)  # s to set off, or to come to rest
        turning = members[members[:, 1] > 0, 1]
        self._turn_rate = min(_TURN_RATE, _TURN_SHARE * turning.min(initial=np.inf))

    def load(self, poses: Array) -> Array:
        """Return the least time, in s, that each step from one pose to the next can take."""
        steps = np.abs(np.diff(poses, axis=0))
        least = np.maximum.reduce(
            [
                np.linalg.norm(steps[:, :HEADING], axis=1) / self.speed,
                steps[:, HEADING] / self._turn_rate,
                steps[:, HEADING + 1 :].max(axis=1, initial=0.0) / _SHAPE_RATE,
            ]
        )
        poses, count = self.shown(poses), 1 + 2**20 // len(poses)
        for first in range(0, len(self._limits), count):
            part = slice(first, first + count)
            plane, z = np.diff(self.formation.places(poses, self._offsets[part]), axis=1)
            least = np.maximum(least, (np.hypot(abs(plane), z.real) / self._limits[part]).max(1))
        return least

    def shown(self, poses: Array) -> Array:
        """Return the poses as the formation takes them: with no heading, unless it turns."""
        return poses * ((np.arange(poses.shape[-1]) != HEADING) | self.formation.turn)

    def timed(self, poses_at: Callable[[Array], Array], length: float) -> tuple[Array, Array]:
        """Return evenly spaced times, and how far along a curve the formation is at each.

        It starts at full speed, and is slowed a little at a time wherever it is still too fast.
        So its speed changes smoothly, and is low only near what needs that.
        """
        cruise = min(self.speed, self._limits.min(initial=np.inf))
        times, along = np.array([0.0, length / cruise]), np.array([0.0, length])
        for round_ in range(_ROUNDS):
            even = even_times(times[-1])
            times, along, step = even, CubicSpline(times, along)(even), even[1]
            poses = eased(poses_at(along), step)
            swing = np.abs(np.gradient(np.diff(poses[:, HEADING]))) * self.lever / _SWING
            least = np.maximum.reduce([self.load(poses), np.sqrt(swing), np.diff(along) / cruise])
            excess, width = np.log(least / step + 1e-9), min(_SLOWING / step, len(least))
            if excess.max() < 0.01 and round_ in (0, *range(_EASING + 3, _ROUNDS)):
                break
            wide = maximum_filter1d(excess, 2 * int(width) + 1)
            wide = np.clip(wide, -_A_ROUND / 3 if round_ < _EASING else 0.0, _A_ROUND)
            slower = np.exp(gaussian_filter1d(wide, width, mode="nearest"))
            times = np.append(0.0, np.cumsum(step * slower))
        return even * np.exp(max(excess.max(), 0.0)), along


def even_times(duration: float) -> Array:
    """Return times from 0 to the end that are close enough to describe any move."""
    return np.linspace(0.0, duration, int(np.clip(duration / _STEP, 5, _MOST_STEPS)) + 2)


def eased(poses: Array, step: float) -> Array:
    """Return poses, ``step`` seconds apart, whose heading and weights change without a jolt."""
    width = min(_EASE / step, len(poses) / 5)
    reach = int(4 * width + 0.5) + 1
    # Mirrored through its ends, a signal keeps its values there.
    longer = np.pad(poses[:, HEADING:], ((reach, reach), (0, 0)), "reflect", reflect_type="odd")
    return np.hstack([poses[:, :HEADING], gaussian_filter1d(longer, width, axis=0)[reach:-reach]])
