"""Estimates a live leader's pose and its derivatives from irregular samples of that pose.

A fast leader is filtered. A slow one is predicted from sample to sample, and the estimate is
blended into each new prediction. A *state* is a pose with its derivatives as rows, (ORDER, 4).
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np
from numpy.polynomial import polynomial

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.formation_exosystem import HEADING, ORDER, POSITION
from coopreg_ros.motion.leader_samples import Sample, SampleHistory
from coopreg_ros.motion.leader_trend import Arc, Trend, steps_alike
from coopreg_ros.safety.leader_cadence import FAST_TIMEOUT, SHORTEST_GAP

_BANDWIDTH = 6.0  # 1/s: all three of the filter's poles lie at minus this
_JUMP = np.array([0.3, 0.3, 0.3, 1.0])  # m and rad: a larger innovation restarts the filter

_LONGEST_DELAY = 1.0  # s that are made up for. Stamps that are older may be another clock's.
_DELAY_SAMPLES = 15  # whose least delay counts, so that its jitter does not move the estimate

# How long a blend takes, in a slow leader's intervals
_BLEND = 2.0  # Shorter passes on more noise, and longer cuts more off a corner.
_LONGEST_BLEND = 4.0  # to catch up
_RETURN = 3.0  # to where a silent leader was last seen
_SHORTEST_BLEND = 1.0  # s
_PEAK_SPEED = 1.875  # of a blend from rest to rest, over its mean speed
# Columns of coefficients, in rising powers: from a unit value, slope or curvature at 0 to rest at 1
_QUINTICS = np.array([[1, 0, 0, -10, 15, -6], [0, 1, 0, -6, 8, -3], [0, 0, 0.5, -1.5, 1.5, -0.5]]).T
_QUINTIC_DERIVATIVES = np.array(
    [np.pad(polynomial.polyder(_QUINTICS, order), ((0, order), (0, 0))) for order in range(ORDER)]
)


class Tracker:
    """Follows a leader at any rate. Times are in s, and poses are (4,) in m and rad."""

    def __init__(self) -> None:
        self._history = SampleHistory()
        self._cadence = self._history.cadence
        self._samples = self._history.samples
        self._delays: deque[float] = deque(maxlen=_DELAY_SAMPLES)
        self._filter = _Filter()
        self._trends = Trend(planar=True), Trend(planar=False), Trend(planar=False)
        self._estimate: _Filtered | _Predicted | None = None
        self._fresh = False  # The estimate lacks a sample. A burst is taken in as a whole.
        self._interrupted = False  # That sample ended a silence.

    @property
    def ready(self) -> bool:
        """Whether a sample has come."""
        return bool(self._samples)

    def take(self, stamp: float, pose: Array, arrival: float | None = None) -> None:
        """Take the pose that held at a stamp, and that arrived then or later."""
        arrival = stamp if arrival is None else arrival
        was_silent = arrival > self._cadence.silent_at
        if self._history.add(stamp, pose, arrival):
            self._interrupted |= was_silent
            self._delays.append(arrival - stamp)
            self._filter.take(self._samples)
            self._fresh = True

    def at(self, time: float) -> Array:
        """Return the state at a time since the last sample. It comes to rest in a silence."""
        if self._fresh:
            self._estimate = self._new_estimate(min(time, self._cadence.heard_at))
            self._fresh = False
            self._interrupted = False
        assert self._estimate
        return self._estimate.at(time)

    def _new_estimate(self, now: float) -> _Filtered | _Predicted:
        """Return the estimate that takes over at a time."""
        excess_delay = max(
            0.0, min(self._delays) - _LONGEST_DELAY, self._delays[-1] - 2 * _LONGEST_DELAY
        )
        origin = self._samples[-1].stamp + excess_delay  # when the last sample is taken to hold
        interval = self._cadence.interval
        return self._predicted(origin, now, interval) if interval else self._filtered(origin, now)

    def _filtered(self, origin: float, now: float) -> _Filtered:
        old = self._estimate
        new = _Filtered(self._filter.state, origin, self._cadence.silent_at)
        if isinstance(old, _Filtered):
            new.blend = old.blend
        elif old and not self._interrupted:
            new.blend = _Blend(old.at(now) - new.at(now), now, FAST_TIMEOUT)
        return new

    def _predicted(self, origin: float, now: float, interval: float) -> _Predicted:
        old = self._estimate
        stamps, poses = self._history.spaced()
        x, y, z, heading = poses.T
        stood = self._standing
        arcs = [
            trend.predict(stamps, values, self._interrupted)
            for trend, values in zip(self._trends, (x + 1j * y, z, np.unwrap(heading)), strict=True)
        ]
        new = _Predicted(arcs, origin, poses[-1], self._cadence.silent_at, interval)
        self._filter.state = new.at(origin) * [[1], [1], [1], [0]]  # in case it becomes fast
        if old:
            state = old.at(now)
            # A goal is given once for each place, and is taken at once. A sensor repeats itself.
            moves = state[1].any() or any(arc.velocity for arc in arcs)
            if moves or self._standing or (stood and not self._interrupted):
                new.take_over(state, now)
        return new

    @property
    def _standing(self) -> bool:
        return all(trend.standing for trend in self._trends)


class _Filter:
    """A critically damped alpha-beta-gamma (fading-memory) filter for x, y, z and the heading."""

    def __init__(self) -> None:
        self.state = np.zeros((ORDER, HEADING + 1))  # at the last stamp

    def take(self, samples: deque[Sample]) -> None:
        """Take the last sample. After a timeout or a jump, the position or the heading restarts."""
        stamp, pose = samples[-1]
        dt = stamp - samples[-2].stamp if len(samples) > 1 else math.inf
        predicted = _extrapolated(self.state, min(dt, FAST_TIMEOUT))
        innovation = pose - predicted[0]
        innovation[HEADING] = math.remainder(innovation[HEADING], math.tau)
        self.state = predicted + np.outer(_gains(dt), innovation)

        restart = (dt > FAST_TIMEOUT) | (np.abs(innovation) > _JUMP)
        restart[POSITION] = restart[POSITION].any()
        at_rest = _at_rest(predicted[0] + innovation)
        self.state[:, restart] = at_rest[:, restart]
        if restart[0] and len(samples) >= 3:
            self._restart_moving([samples[i] for i in (-3, -2, -1)])

    def _restart_moving(self, samples: list[Sample]) -> None:
        """Keep the velocity of a leader so fast that each of its steps looks like a jump."""
        stamps = np.array([sample.stamp for sample in samples])
        poses = np.array([sample.values for sample in samples])
        gaps = np.diff(stamps)
        streaming = gaps.min() > SHORTEST_GAP / 10 and gaps.max() < FAST_TIMEOUT  # and no burst
        if streaming and steps_alike(stamps, poses[:, 0] + 1j * poses[:, 1]):
            self.state[1, POSITION] = (poses[-1] - poses[-2])[POSITION] / gaps[-1]


class _Blend:
    """A difference between two states, which a quintic brings to zero with the least jerk."""

    def __init__(self, difference: Array, start: float, duration: float) -> None:
        self._start = start
        self._duration = duration
        self._scales = duration ** np.arange(ORDER)[:, None]
        self._initial = (difference * self._scales)[:3]
        self._initial[0, HEADING] = math.remainder(difference[0, HEADING], math.tau)

    def at(self, time: float) -> Array | float:
        """Return what is left of the difference."""
        share = max(time - self._start, 0.0) / self._duration
        if share >= 1:
            return 0.0
        return share ** np.arange(6) @ _QUINTIC_DERIVATIVES @ self._initial / self._scales


class _Filtered:
    """The filter's state at ``origin``, extrapolated until the leader is silent. Then it halts."""

    def __init__(self, state: Array, origin: float, silent_at: float) -> None:
        self._state = state
        self._origin = origin
        self._silent_at = silent_at
        self.blend: _Blend | None = None  # from the prediction of a leader that was slow

    def at(self, time: float) -> Array:
        state = _extrapolated(self._state, min(time, self._silent_at) - self._origin)
        if time >= self._silent_at:
            return _at_rest(state[0])
        return state + self.blend.at(time) if self.blend else state


class _Predicted:
    """Arcs from ``origin`` on, until the leader is silent. Then it returns to the last pose."""

    def __init__(
        self, arcs: list[Arc], origin: float, last_pose: Array, silent_at: float, interval: float
    ) -> None:
        self._arcs = arcs  # of x + jy, z and the heading
        self._origin = origin
        self._last_seen = _at_rest(last_pose)
        self._silent_at = silent_at
        self._interval = interval
        self._blend: _Blend | None = None

    def take_over(self, state: Array, now: float) -> None:
        """Go on smoothly from a state."""
        predicted = self._followed(now)
        difference = state - predicted
        duration = _BLEND * self._interval
        if speed := math.hypot(*predicted[1, POSITION]):
            # It catches up at about twice the leader's speed.
            needed = _PEAK_SPEED * math.hypot(*difference[0, POSITION]) / speed
            duration = min(max(duration, needed), _LONGEST_BLEND * self._interval)
        self._blend = _Blend(difference, now, max(duration, _SHORTEST_BLEND))

    def at(self, time: float) -> Array:
        if time <= self._silent_at:
            return self._followed(time)
        overshoot = self._followed(self._silent_at) - self._last_seen
        duration = max(_RETURN * self._interval, _SHORTEST_BLEND)
        return self._last_seen + _Blend(overshoot, self._silent_at, duration).at(time)

    def _followed(self, time: float) -> Array:
        planar, z, heading = (arc.at(time - self._origin) for arc in self._arcs)
        state = np.array([planar.real, planar.imag, z.real, heading.real]).T
        return state + self._blend.at(time) if self._blend else state


def _at_rest(pose: Array) -> Array:
    return np.outer(np.eye(ORDER, 1), pose)


def _extrapolated(state: Array, t: float) -> Array:
    """Return a state t seconds later, at a constant acceleration."""
    pose, velocity, acceleration, jerk = state  # The filter's jerk is zero.
    pose = pose + t * velocity + t * t / 2 * acceleration
    return np.array([pose, velocity + t * acceleration, acceleration, jerk])


def _gains(dt: float) -> list[float]:
    """Return the innovation's gain on the pose and on each derivative, after dt seconds."""
    theta = math.exp(-_BANDWIDTH * dt)
    return [1 - theta**3, 1.5 * (1 - theta) ** 2 * (1 + theta) / dt, (1 - theta) ** 3 / dt**2, 0]
