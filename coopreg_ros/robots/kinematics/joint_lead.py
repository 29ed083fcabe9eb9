"""Keeps a position setpoint near a joint that does not follow it.

A servo that is let go moves at its lead over its lag. So each way the lead is limited to

    load + push + slowest lag · measured speed.

The *load* is the lead at which the joint begins to move that way, against gravity and friction.
The *push* starts a free joint at less than its top speed, and the bound widens as it gains speed.
Times are in s, and positions in rad or m, an entry a joint.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.robots.kinematics.joint_servos import Servos

_WAYS = np.array([[-1.0], [1.0]])  # An array with two rows has one for down, and one for up.
# A servo's lag is at least this share of the stated one, or of the usual one if that is less.
_LEAST_LAG, _USUAL_LAG = 0.6, 0.05
_UNSTATED_LAG = 0.25  # s by which a servo and its driver may be slower than stated
_USUAL_SPEED = 1.0  # a second, in place of a max_speed that is not given
_BASELINE = 0.06  # s over which a speed is taken
_COUNT = 0.002  # more than one count of a 12-bit encoder
_SIGMAS = 8  # of the noise, by which two readings of a standing joint may differ
_NOISE_GAIN = 0.03  # of each reading in the estimate of the noise
_SINKING = 0.4  # s in which a load takes a joint away from a setpoint that was brought to it
# Only more lead tells a sticky joint from a held one, so that is tried briefly, and seldom.
_MOST_PROBE = 0.06
_PROBE_TIME = 0.6  # s in which a probe rises to that
_SLOW_PACE = 0.3  # at which that time runs while a slow setpoint has yet to use the probe
_PROBE_INTERVAL = 12.0  # s
_BRISK = 0.05  # a second: friction does not stop a joint dead from this speed


class LeadLimiter:
    """Give ``observe`` each plausible reading, and ask for ``bounds`` before each command."""

    def __init__(self, servos: Servos, h: float) -> None:
        top_speed = np.where(np.isfinite(servos.max_speed), servos.max_speed, _USUAL_SPEED)
        self._least_lag = _LEAST_LAG * min(float(servos.lag), _USUAL_LAG)
        self._slowest_lag = float(servos.lag) + h + _UNSTATED_LAG
        self._push = np.maximum(self._least_lag * top_speed, 2 * _COUNT)
        self._top_step = top_speed * h
        self._zeros = zeros = np.zeros(servos.count)
        self._noise = zeros
        self._newest: deque[Array] = deque(maxlen=4)  # positions
        self._is_sticky = zeros > 0
        self.restart(zeros)

    def restart(self, sag: Array) -> None:
        """Forget the motion, while something else keeps the setpoint this far from the joints."""
        zeros = self._zeros
        self._readings: deque[tuple[float, Array]] = deque()
        self._loads = self._proven_loads = np.stack([sag, sag])  # The joints bore the latter out.
        self._has_gone = np.zeros(
            self._loads.shape, bool
        )  # whether it has yielded to a lead that way
        self._speed = self._probe = self._stalled_for = zeros
        self._stands = self._may_be_frozen = zeros > 0
        self._was_halted = self._has_gone  # It stalled out of a brisk motion.
        self._last_moved: Array | None = None  # where each joint last moved by more than noise
        never = zeros - math.inf
        self._brisk_at = np.stack([never, never])  # when it last followed briskly each way
        self._last_moved_at = self._retracted_at = self._stalled_at = never

    def observe(self, now: float, position: Array, lead: Array, asked: Array, held: bool) -> None:
        """Take a reading, with the lead in effect at its time and the velocity that is asked."""
        if self._readings and now < self._readings[-1][0]:
            self.restart(self._loads.mean(axis=0))
        elapsed = now - self._readings[-1][0] if self._readings else 0.0
        least_step = np.maximum(_SIGMAS * self._track_noise(position), _COUNT)
        self._track_speed(now, position, least_step)
        if self._last_moved is None:
            self._last_moved, self._last_moved_at = position, self._zeros + now
        step = position - self._last_moved
        step = step * (np.abs(step) > least_step)
        self._learn_loads(now, lead, step, asked, held)
        self._try_friction(now, elapsed, lead, step, asked)
        self._last_moved = self._last_moved + step
        self._last_moved_at = np.where(step != 0, now, self._last_moved_at)

    def bounds(self, position: Array) -> Array:
        """Return the lowest and the highest setpoints that may be in effect, a row each."""
        room = self._push + self._probe + self._slowest_lag * self._speed
        return position + self._loads + _WAYS * room

    def retraction(self, now: float, position: Array, setpoint: Array) -> Array:
        """Return the step that brings the setpoint of each standing joint within its bounds.

        It never goes after a joint that moves, since a load would pull both down without end.
        """
        low, high = self.bounds(position)
        step: Array = (np.clip(setpoint, low, high) - setpoint) * self._stands
        is_more_than_noise = np.abs(step) > np.maximum(_SIGMAS * self._noise, _COUNT)
        self._retracted_at = np.where(is_more_than_noise, now, self._retracted_at)
        # If a reading that stays exactly the same is frozen, the joint comes along.
        return np.where(self._may_be_frozen, np.clip(step, -self._top_step, self._top_step), step)

    def has_stalled(self, now: float) -> Array:
        """Return for each joint whether it has of late stood with all the lead that it may have."""
        return now - self._stalled_at < _SINKING

    def _track_noise(self, position: Array) -> Array:
        """Return the noise's standard deviation, by third differences, which motion hardly enters.

        They are clipped, so that a joint which is stopped dead does not seem noisy.
        """
        self._newest.append(position)
        if len(self._newest) == 4:
            a, b, c, d = self._newest
            size = np.abs(d - 3 * c + 3 * b - a) / math.sqrt(40 / math.pi)  # 1 for a noise of 1
            size = np.minimum(size, 3 * self._noise + _COUNT / _SIGMAS)
            self._noise = self._noise + _NOISE_GAIN * (size - self._noise)
        return self._noise

    def _track_speed(self, now: float, position: Array, least_step: Array) -> None:
        readings = self._readings
        readings.append((now, position))
        while len(readings) > 2 and readings[1][0] <= now - _BASELINE + 1e-6:
            readings.popleft()
        before, earlier = readings[0]
        way = np.abs(position - earlier)
        self._speed = np.maximum(way - 2 * self._noise, 0.0) / max(now - before, _BASELINE)
        self._may_be_frozen = way == 0
        self._stands = (way <= least_step) & (now - before > _BASELINE - 1e-6)

    def _learn_loads(self, now: float, lead: Array, step: Array, asked: Array, held: bool) -> None:
        """Change the loads as little as explains the lead of a joint that follows, or sinks."""
        if held:  # Where a held joint goes by itself, a person has taken it.
            self._loads = self._proven_loads
        if not step.any():
            return
        way = np.sign(step)
        speed = np.abs(step) / np.maximum(now - self._last_moved_at, 1e-3)
        excess = way * (lead - np.where(step > 0, self._loads[1], self._loads[0]))
        least, most = (
            self._least_lag * self._speed,
            self._slowest_lag * np.maximum(speed, self._speed),
        )
        # A load changes with the pose, so by less than the way.
        change = way * np.clip(excess - np.clip(excess, least, most), -np.abs(step), np.abs(step))

        # A joint that crawls far behind its command has been slowed, and is not loaded.
        follows = (step * asked > 0) & (speed > np.abs(asked) / 2) & (not held)
        sinks = excess < 0
        proven = follows | (sinks & (now - self._retracted_at < _SINKING))
        self._shift_load(way, change * (proven | (sinks & (not held))), proven)
        brisk = _BRISK + _SIGMAS * self._noise / _BASELINE
        self._brisk_at = np.where(follows & (_WAYS * way * speed > brisk), now, self._brisk_at)

    def _shift_load(self, way: Array, change: Array, proven: Array) -> None:
        """Change the load for one way. The other gives way, since friction is never negative."""
        down, up = self._loads + change * (way == _WAYS)
        self._loads = np.where(way > 0, [np.minimum(down, up), up], [down, np.maximum(down, up)])
        self._proven_loads = np.where(proven, self._loads, self._proven_loads)

    def _try_friction(
        self, now: float, elapsed: float, lead: Array, step: Array, asked: Array
    ) -> None:
        """Probe a stalled joint that may be sticky, and add to its load what has made it move."""
        excess = _WAYS * (lead - self._loads)
        yields_way = (_WAYS * step > 0) & (excess > 0)
        yields = yields_way.any(axis=0)
        self._has_gone = self._has_gone | yields_way
        if (needed := self._probe * yields).any():
            self._shift_load(np.sign(step), np.sign(step) * needed, yields)
            self._is_sticky = self._is_sticky | (needed > self._push / 2)

        is_asked = _WAYS * asked > 0
        pushes = (is_asked & (excess > self._push / 2)).any(axis=0) & ~yields
        stalled = pushes & self._stands
        self._stalled_at = np.where(stalled, now, self._stalled_at)
        pace = np.where(excess.max(axis=0) > self._probe, 1.0, _SLOW_PACE)
        self._stalled_for = (self._stalled_for + elapsed * pace * stalled) * pushes
        just_halted = stalled & is_asked & (now - self._brisk_at < self._slowest_lag)
        self._was_halted = just_halted | (self._was_halted & ~yields)
        phase = self._stalled_for % _PROBE_INTERVAL / _PROBE_TIME
        self._probe = self._probe_height(is_asked) * phase * (phase < 1)

    def _probe_height(self, is_asked: Array) -> Array:
        """Return how much more lead friction may explain, going by what each joint has shown."""
        is_first = self._stalled_for < _PROBE_INTERVAL
        may_stick = self._is_sticky | (is_asked & ~self._has_gone).any(axis=0)
        is_halted = np.where(
            may_stick,
            (self._was_halted & is_asked).any(axis=0) & is_first,
            self._was_halted.any(axis=0),
        )
        return np.where(may_stick | ~is_first, _MOST_PROBE, self._push) * ~is_halted
