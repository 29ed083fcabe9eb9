"""Compares what a machine was commanded with what it did, and tells when it is held.

A machine is *held* when something else decides its motion: its own emergency stop, a collision
monitor, a multiplexer, a pilot, a wall. That shows as a velocity which lies outside all that its
recent commands explain, and which is not getting nearer to them. So one that is merely slow to
speed up, late, or 30% off in speed is not held.

Arrays have an entry an axis, such as forward and turn, or an entry a joint. Positions are in m or
rad, and times in s.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import deque
from itertools import islice
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array

HELD_SPEED = 1 / 3  # of its top speed: all that a held machine is asked for
WINDOW = 0.5  # s over which a velocity is fitted
_PERIOD = 0.1  # s between comparisons
_LATENCY = 0.4  # s after which any machine has begun to obey
_LEAST_GAIN, _MOST_GAIN = 0.5, 1.5  # its speed over the commanded one
_PROGRESS = 0.2  # of the least acceleration, and of the dead band, counts as a real change
_GUST = 0.25  # m/s by which a rising wind can make a drone miss its command for seconds
_SIGMAS = 3.5  # standard deviations of a fitted velocity that noise explains
_FREE_TIME = 0.3  # s for which a held machine must follow again
_RECOVERY = 3.0  # s in which it then gets its top speed back
_NOISE_FITS = 30  # The noise is their median, which a manoeuvre or a jump does not move.


class Sloppiness(NamedTuple):
    """The worst machine that still counts as following."""

    dead_band: Array  # It may ignore a slower command.
    acceleration: Array  # It speeds up and slows down at least this fast.
    patience: float = 0.6  # s that it may disobey. One jump of a sensor disturbs a whole WINDOW.
    drifts: bool = False  # It may be carried along, as by wind, and still be free.
    rigid: bool = False  # Its axes are held together, so any that moves shows it to be free.


class _Sample(NamedTuple):
    time: float
    values: Array


class _Fit(NamedTuple):
    """The velocities over the last ``WINDOW``, and over the one before."""

    recent: Array
    earlier: Array
    doubt: Array  # by how much noise can have made either wrong


class FollowingMonitor:
    """Give it every command, and every plausible measurement.

    Attributes:
        held: Whether the machine is held. Unless ``auto_resume``, that lasts until ``resume``.
        held_at: When the last hold began.
        suspect: Whether it has disobeyed of late, though maybe not for long enough to be held.
        axis: The one that did not follow.
        noise: The standard deviation of the sensor's noise.
        velocity: The measured one, over the last ``WINDOW``.
    """

    def __init__(self, sloppiness: Sloppiness, auto_resume: bool = True) -> None:
        self._sloppiness = sloppiness
        self._auto_resume = auto_resume
        self._zeros = np.zeros(len(sloppiness.dead_band))
        self._noises: deque[Array] = deque(maxlen=_NOISE_FITS)
        self._freed_at = self.held_at = -math.inf
        self.held = False
        self.axis = 0
        self.noise = self._zeros
        self.forget()

    def forget(self) -> None:
        """Drop the history, after a gap or a jump in the measurements. A hold stands."""
        self._commands: deque[_Sample] = deque()
        self._positions: deque[_Sample] = deque()
        self._compared_at = -math.inf
        self._disobeyed = self._zeros  # s
        self._ramp = self._zeros  # the slowest driver's velocity, as far as the dead band's edge
        self._driven = self._zeros  # s for which that has been at the edge that is asked for
        self._followed = 0.0  # s, while it is held
        self.velocity = self._zeros

    def resume(self, now: float) -> None:
        """End a hold. If the machine is still held, that is noticed anew."""
        if self.held:
            self.held = False
            self._freed_at = now
            self._disobeyed = self._driven = self._zeros

    @property
    def suspect(self) -> bool:
        return self.held or bool(self._disobeyed.any())

    @property
    def waits_for_resume(self) -> bool:
        """Whether the machine must get the safe command until a person calls ``resume``."""
        return self.held and not self._auto_resume

    def speed_share(self, now: float) -> float:
        """Return the share of its top speed that the machine may be asked for."""
        if self.held:
            return HELD_SPEED
        return min(HELD_SPEED + (1 - HELD_SPEED) * abs(now - self._freed_at) / _RECOVERY, 1.0)

    def on_command(self, now: float, velocity: Array) -> None:
        """Take the velocity that is asked for from now on."""
        _append(self._commands, _Sample(now, velocity), 2 * WINDOW + _LATENCY)

    def on_measurement(self, now: float, position: Array) -> bool:
        """Take the way travelled along each axis. Return whether ``velocity`` is new."""
        if self._positions and not 0 <= now - self._positions[-1].time < 2 * WINDOW:
            self.forget()
        _append(self._positions, _Sample(now, position), 2 * WINDOW)
        elapsed = now - self._compared_at
        if elapsed < _PERIOD - 1e-6 or not self._commands or not (fit := self._fit(now)):
            return False
        self._compared_at = now
        self.velocity = fit.recent
        self._compare(now, fit, min(elapsed, WINDOW))
        return True

    def _fit(self, now: float) -> _Fit | None:
        """Fit a line to each of the last two windows. What a parabola leaves over is noise."""
        times = np.array([sample.time for sample in self._positions]) - now
        positions = np.array([sample.values for sample in self._positions])
        positions -= positions[-1]
        middle = int(np.searchsorted(times, -WINDOW + 1e-6)) - 1
        if middle < 0:
            return None
        if len(times) > 4:
            basis = np.vander(times, 3)
            residual = positions - basis @ np.linalg.lstsq(basis, positions, rcond=None)[0]
            self._noises.append(np.sqrt((residual**2).sum(axis=0) / (len(times) - 3)))
            self.noise = np.median(self._noises, axis=0)
        recent, gain = _slope(times[middle:], positions[middle:])
        earlier, _ = _slope(times[: middle + 1], positions[: middle + 1])
        return _Fit(recent, earlier, _SIGMAS * gain * self.noise)

    def _compare(self, now: float, fit: _Fit, elapsed: float) -> None:
        patience, drifts = self._sloppiness.patience, self._sloppiness.drifts
        commands = self._commands_between(now - WINDOW - _LATENCY, math.inf)
        if drifts:
            disobeys = self._is_carried_off(fit, commands)
        else:
            disobeys = self._disobeys(fit, commands, elapsed)
        change = np.where(disobeys, elapsed, -elapsed)
        self._disobeyed = np.clip(self._disobeyed + change, 0.0, patience + _PERIOD)

        if not self.held:
            self.held = bool((self._disobeyed > patience + 1e-6).any())
            self.axis = int(self._disobeyed.argmax())
            self.held_at = now
            self._followed = 0.0
        elif self._auto_resume:
            follows = self._follows(fit, commands) and not disobeys.any()
            self._followed = (self._followed + elapsed) * follows
            if self._followed > _FREE_TIME - 1e-6 or (drifts and self._responds(now, fit)):
                self.resume(now)

    def _disobeys(self, fit: _Fit, commands: Array, elapsed: float) -> Array:
        """Return the axes whose velocity the commands do not explain, and is not getting nearer."""
        dead_band, acceleration, *_ = self._sloppiness
        least, most = commands.min(axis=0), commands.max(axis=0)

        # A machine may stand until the slowest driver's ramp has left the dead band.
        direction = np.sign(commands[-1]) * (np.abs(commands[-1]) >= dead_band)
        moving = np.abs(fit.recent) > fit.doubt + dead_band / 4
        ramp = np.where(moving, np.sign(fit.recent) * dead_band, self._ramp)
        step = np.clip(commands[-1] - ramp, -acceleration * elapsed, acceleration * elapsed)
        self._ramp = np.clip(ramp + step, -dead_band, dead_band)
        self._driven = (self._driven + elapsed) * (self._ramp * direction >= dead_band)
        must_move = self._driven > _LATENCY

        low = np.where(must_move & (least > 0), _LEAST_GAIN * least, _MOST_GAIN * least.clip(max=0))
        high = np.where(must_move & (most < 0), _LEAST_GAIN * most, _MOST_GAIN * most.clip(min=0))
        miss = np.abs(fit.recent - np.clip(fit.recent, low, high))
        earlier_miss = np.abs(fit.earlier - np.clip(fit.earlier, low, high))
        least_change = _PROGRESS * acceleration * WINDOW
        nearing = earlier_miss - miss > least_change
        starting = (fit.recent - fit.earlier) * direction > least_change + fit.doubt
        return (miss > fit.doubt + _PROGRESS * dead_band) & ~nearing & ~starting

    def _is_carried_off(self, fit: _Fit, commands: Array) -> Array:
        """Return the axes of a machine that drifts which miss their commands by more than wind."""
        miss = fit.recent - np.clip(fit.recent, commands.min(axis=0), commands.max(axis=0))
        least_change = _PROGRESS * self._sloppiness.acceleration * WINDOW
        direction = np.sign(commands[-1])
        starting = (fit.recent - fit.earlier) * direction > least_change + fit.doubt
        miss *= ~(starting & (fit.recent * direction > 0))
        worst = np.abs(miss) == np.abs(miss).max()
        return (worst | (self._disobeyed > 0)) & (math.hypot(*miss) > fit.doubt.max() + _GUST)

    def _follows(self, fit: _Fit, commands: Array) -> bool:
        """Return whether the held axis moves the way that it is asked to, or is asked nothing."""
        if not commands[:, self.axis].any():
            return True
        asked = np.abs(commands).mean(axis=0)
        progress = fit.recent * np.sign(commands[-1])
        follows = progress > np.maximum(fit.doubt, _LEAST_GAIN * asked)
        brisk = asked > _PROGRESS * self._sloppiness.dead_band
        return bool(follows[self.axis] or (self._sloppiness.rigid and (follows & brisk).any()))

    def _responds(self, now: float, fit: _Fit) -> bool:
        """Return whether the velocity has changed as the command did, from window to window."""
        end = now - _LATENCY / 2
        recent = self._commands_between(end - WINDOW, end).mean(axis=0)
        change = recent - self._commands_between(end - 2 * WINDOW, end - WINDOW).mean(axis=0)
        size = math.hypot(*change)
        if size < self._sloppiness.dead_band.max() or now - self.held_at < WINDOW:
            return False
        answer = (fit.recent - fit.earlier) @ change / size
        return bool(answer > _LEAST_GAIN * size + fit.doubt.max())

    def _commands_between(self, start: float, end: float) -> Array:
        """Return the commands that were in force at some time between these, a row each."""
        times = [sample.time for sample in self._commands]
        first = max(bisect_right(times, start) - 1, 0)
        last = max(bisect_right(times, end), first + 1)
        return np.array([sample.values for sample in islice(self._commands, first, last)])


def _append(samples: deque[_Sample], sample: _Sample, span: float) -> None:
    """Keep the samples of the last ``span`` seconds, and the one before them."""
    if samples and sample.time < samples[-1].time:
        samples.clear()
    samples.append(sample)
    while len(samples) > 2 and samples[1].time <= sample.time - span + 1e-6:
        samples.popleft()


def _slope(times: Array, values: Array) -> tuple[Array, float]:
    """Return the least-squares slopes, and their standard deviation for a noise of 1."""
    centred = times - times.mean()
    spread = max(float(centred @ centred), 1e-12)
    return centred @ values / spread, spread**-0.5
