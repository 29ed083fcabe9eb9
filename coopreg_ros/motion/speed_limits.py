"""How fast a formation may go, and the time parametrization of a curve within those limits.

A pose is that of ``model.formation_exosystem``, and ``poses`` is (samples, size).
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.formation_exosystem import HEADING, POSITION, WEIGHTS, Formation
from coopreg_ros.motion.acceleration_limits import AccelerationLimits

# The reference uses these shares of a robot's limits. The rest is left to its feedback.
_LINEAR_SHARE = 0.9
_ANGULAR_SHARE = 0.6
_MAX_TURN_RATE = 1.0  # rad/s
_MAX_TURN_ACCELERATION = 0.06  # m/s², tangential, at the farthest member
# rad/s, for the direction of travel. A move's samples are then close enough for any fillet.
_MAX_BEND_RATE = 2.0
_MAX_SHAPE_RATE = 0.4  # changes of shape a second

_TIME_STEP = 0.125  # s between the samples of a move
_MOST_STEPS = 200_000
_MOST_PLACES = 2**20  # poses times members that are computed at once, to bound the memory
_MIDPOINT = np.array([3, -25, 150, 150, -25, 3]) / 256  # Lagrange's weights on six even samples
_HEADING_SMOOTHING = 0.5  # s: the standard deviation of a Gaussian filter
_SPEED_SMOOTHING = 0.8  # s: likewise

# The iteration in ``time_parametrize``. It compares durations by the logarithm of their ratio.
_MOST_ROUNDS = 50
_SPEED_UP_ROUNDS = 20  # the first rounds, in which a step may also be shortened again
_SETTLING_ROUNDS = 3  # the rounds after those, before it may end
_MOST_SLOWING = np.log(1.35)  # in one round
_MOST_SPEED_UP = _MOST_SLOWING / 3
_TOLERANCE = 0.01
_NEAR_ENOUGH = 0.03


class SpeedLimits:
    """The limits on the origin's speed, the turn rate, changes of shape, and each robot's speed.

    Attributes:
        speed: The origin's top speed, in m/s.
        lever_arm: The distance in m from the origin to the farthest member. 0 if it does not turn.
        fade: The time to set off, or to come to rest, in s.
        cruise: The origin's speed on a straight line, in m/s.
        acceleration: The robots' acceleration limits, if any has them.
    """

    def __init__(self, formation: Formation, speed: float) -> None:
        self.formation = formation
        self.speed = speed
        self.fade = min(max(6 * speed ** (1 / 3), 3.0), 5.0)
        members = formation.member_table
        x, y, _ = members.offsets.T
        self.lever_arm = np.hypot(x, y).max(initial=0.0) if formation.turn else 0.0

        limited = members.max_linear > 0
        self._member_speeds = _LINEAR_SHARE * members.max_linear[limited]
        self._member_offsets = members.offsets[limited]
        slowest_turn = members.max_angular[members.max_angular > 0].min(initial=np.inf)
        self._turn_rate = min(_MAX_TURN_RATE, _ANGULAR_SHARE * slowest_turn)
        self.cruise = min(speed, self._member_speeds.min(initial=np.inf))

        self.acceleration = None
        if formation.accelerations is not None:
            self.acceleration = AccelerationLimits(formation)
            self.fade = max(self.fade, self.acceleration.least_fade(self.cruise))

    def after(self, poses: Array) -> SpeedLimits:
        """Return the limits for what follows these poses: a unicycle's depend on its heading."""
        if not self.acceleration:
            return self
        later = copy(self)
        later.acceleration = self.acceleration.after(poses)
        return later

    def least_times(self, poses: Array) -> Array:
        """Return the least time in s for each step from one pose to the next, (samples - 1,)."""
        steps = np.abs(np.diff(poses, axis=0))
        least = np.maximum.reduce(
            [
                np.linalg.norm(steps[:, POSITION], axis=1) / self.speed,
                steps[:, HEADING] / self._turn_rate,
                steps[:, WEIGHTS].max(axis=1, initial=0.0) / _MAX_SHAPE_RATE,
            ]
        )
        poses = self.mask_heading(poses)
        at_once = 1 + _MOST_PLACES // len(poses)
        for first in range(0, len(self._member_speeds), at_once):
            members = slice(first, first + at_once)
            plane, z = self.formation.places(poses, self._member_offsets[members])
            travelled = np.hypot(np.abs(np.diff(plane, axis=0)), np.diff(z, axis=0))
            least = np.maximum(least, (travelled / self._member_speeds[members]).max(axis=1))
        return least

    def mask_heading(self, poses: Array) -> Array:
        """Return a copy of a pose or of several, with a heading of 0 unless the formation turns."""
        return poses * ((np.arange(poses.shape[-1]) != HEADING) | self.formation.turn)

    def time_parametrize(
        self, poses_at: Callable[[Array], Array], length: float, slack: float = np.inf
    ) -> tuple[Array, Array]:
        """Return evenly spaced times in s, and the arc length in m that is reached at each.

        ``poses_at`` gives a curve's poses by arc length, from 0 to ``length``. The timing starts at
        full speed, and is slowed a little in each round wherever it is still too fast. So the speed
        changes smoothly, and is low only near what needs that. A spline through the timed poses
        misses the curve by about ``slack`` m at most.
        """
        cruise = self.cruise
        times = np.array([0.0, length / cruise])
        along = np.array([0.0, length])
        for round_ in range(_MOST_ROUNDS):
            even = even_times(times[-1])
            step = even[1]
            along = CubicSpline(times, along)(even)
            poses = smoothed(poses_at(along), step)
            least = np.maximum.reduce(
                [self.least_times(poses), self._least_turn_times(poses), np.diff(along) / cruise]
            )
            least = np.maximum(least, _least_bend_times(poses))
            if np.isfinite(slack):
                # At a kink, the miss falls in proportion to the speed.
                misses = _interpolation_misses(poses_at, along, poses)
                least = np.maximum(least, step * misses / slack)
            if self.acceleration:
                gentle = self.acceleration.least_times(self.mask_heading(poses), step, self.fade)
                least = np.maximum(least, gentle)
            excess = np.log(least / step + 1e-9)  # above 0 where it is too fast
            may_end = round_ == 0 or round_ >= _SPEED_UP_ROUNDS + _SETTLING_ROUNDS
            if may_end and excess.max() < _TOLERANCE:
                break
            stretch = _stretch_factors(excess, step, may_speed_up=round_ < _SPEED_UP_ROUNDS)
            # Rounds cost more with acceleration limits, and an order must not hold up the ticks.
            if self.acceleration and max(excess.max(), abs(stretch.mean() - 1)) < _NEAR_ENOUGH:
                break
            times = np.append(0.0, np.cumsum(step * stretch))
        # Whatever excess is left is removed by slowing the whole curve.
        return even * np.exp(max(excess.max(), 0.0)), along

    def _least_turn_times(self, poses: Array) -> Array:
        """Return the least time for each step that the turn's acceleration allows."""
        second_difference = np.abs(np.gradient(np.diff(poses[:, HEADING])))
        return np.sqrt(second_difference * self.lever_arm / _MAX_TURN_ACCELERATION)


def _least_bend_times(poses: Array) -> Array:
    """Return the least time for each step that the change of direction at its ends allows."""
    steps = np.diff(poses[:, POSITION], axis=0)
    directions = steps / (np.linalg.norm(steps, axis=1)[:, None] + 1e-9)
    bends = np.pad(np.linalg.norm(np.diff(directions, axis=0), axis=1), 1)
    return np.maximum(bends[:-1], bends[1:]) / _MAX_BEND_RATE


def _interpolation_misses(poses_at: Callable[[Array], Array], along: Array, poses: Array) -> Array:
    """Return by how many m a quintic through the nearest poses misses the middle of each step."""
    middles = sliding_window_view(along, len(_MIDPOINT)) @ _MIDPOINT
    interpolated = sliding_window_view(poses[:, POSITION], len(_MIDPOINT), axis=0) @ _MIDPOINT
    misses = np.linalg.norm(poses_at(middles)[:, POSITION] - interpolated, axis=1)
    return np.pad(misses, 2, "edge")


def _stretch_factors(excess: Array, step: float, may_speed_up: bool) -> Array:
    """Return a factor on each step's duration: the worst excess nearby, bounded and smoothed."""
    width = min(_SPEED_SMOOTHING / step, len(excess))  # in steps
    worst_nearby = maximum_filter1d(excess, 2 * int(width) + 1)
    bounded = np.clip(worst_nearby, -_MOST_SPEED_UP if may_speed_up else 0.0, _MOST_SLOWING)
    return np.exp(gaussian_filter1d(bounded, width, mode="nearest"))


def even_times(duration: float) -> Array:
    """Return times from 0 to the end that are close enough to describe any move."""
    return np.linspace(0.0, duration, int(np.clip(duration / _TIME_STEP, 5, _MOST_STEPS)) + 2)


def smoothed(poses: Array, step: float) -> Array:
    """Low-pass the heading and the weights of poses that are ``step`` seconds apart."""
    width = min(_HEADING_SMOOTHING / step, len(poses) / 5)  # in steps
    pad = int(4 * width + 0.5) + 1  # SciPy cuts the filter off at four standard deviations.
    # Mirrored through its ends, a signal keeps its values there.
    padded = np.pad(poses[:, HEADING:], ((pad, pad), (0, 0)), "reflect", reflect_type="odd")
    return np.hstack([poses[:, POSITION], gaussian_filter1d(padded, width, axis=0)[pad:-pad]])
