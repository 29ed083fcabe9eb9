"""Learns a real wheeled robot's accelerations and latency from how it follows its commands.

A bank of models, one for each pair of an acceleration and a latency, runs on the commands. The one
whose velocities fit the measured ones best is the estimate. Until the robot has shown a limit all
fit alike, and it is taken to have none.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.robots.kinematics.acceleration import Agility
from coopreg_ros.safety.following_monitor import WINDOW

# From the most agile model to the least, a column for each of forward, left and turn.
_LINEAR = np.append(np.inf, np.geomspace(2.0, 0.12, 11))  # m/s²
_ACCELERATIONS = np.column_stack([_LINEAR, _LINEAR, np.append(np.inf, np.geomspace(8.0, 0.25, 11))])
_LATENCIES = np.array([0.0, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4])  # s. Less than 0.1 s does no harm.
_GAINS = 0.7, 1.3  # between which each model's error of speed is fitted
_MEMORY = 0.995  # from one fit to the next: about 20 s of motion
_TIE = 1.15  # A more agile model wins unless its squared error is this many times the best.
_EVIDENCE = np.array([0.05, 0.15]) ** 2  # (m/s)² and (rad/s)² by which it must also be worse
_MOVING = np.array([0.03, 0.03, 0.15])  # m/s and rad/s: a slower motion shows only the dead band


class AgilityEstimator:
    """Give it every command, and each velocity that the robot reached by itself."""

    def __init__(self) -> None:
        self._twists = np.zeros(_ACCELERATIONS.shape)  # of each model, before its latency
        self._times: deque[float] = deque()
        self._travels: deque[Array] = deque()  # the integral of those twists up to each time
        self._command = np.zeros(3)
        # Sums of products of the predicted and the measured velocity: latency, model, axis.
        shape = len(_LATENCIES), *_ACCELERATIONS.shape
        self._pp, self._pm, self._mm = np.zeros(shape), np.zeros(shape), np.zeros(3)
        self.estimate = Agility(np.array(np.inf), np.array(np.inf))

    def on_command(self, now: float, twist: Array) -> None:
        """Take the twist that is sent from now on."""
        elapsed = now - self._times[-1] if self._times else np.inf
        if not 0 <= elapsed < 1:
            self._times, self._travels = deque([now]), deque([0 * self._twists])
        elif elapsed:
            most = _ACCELERATIONS * elapsed
            self._twists = self._twists + np.clip(self._command - self._twists, -most, most)
            self._times.append(now)
            self._travels.append(self._travels[-1] + elapsed * self._twists)
        self._command = twist
        while len(self._times) > 2 and self._times[1] < now - 2 * WINDOW - _LATENCIES[-1]:
            self._times.popleft()
            self._travels.popleft()

    def overrule(self, velocity: Array) -> None:
        """Set every model to a velocity that something else gave the robot."""
        self._twists = np.tile(velocity, (len(self._twists), 1))

    def on_velocity(self, now: float, measured: Array) -> None:
        """Take the mean twist over the last ``WINDOW``."""
        moving = np.abs(measured) > _MOVING
        if not moving.any() or len(self._times) < 2:
            return
        ends = now - _LATENCIES
        predicted = (self._travel_at(ends) - self._travel_at(ends - WINDOW)) / WINDOW * moving
        measured = measured * moving
        memory = np.where(moving, _MEMORY, 1.0)
        self._pp = memory * self._pp + predicted**2
        self._pm = memory * self._pm + predicted * measured
        self._mm = memory * self._mm + measured**2

        gain = np.clip(self._pm / (self._pp + 1e-12), *_GAINS)
        forward, left, turn = np.moveaxis(self._mm - 2 * gain * self._pm + gain**2 * self._pp, 2, 0)
        # Each error is counted in units of the evidence that it takes to matter.
        linear, angular = (forward + left) / _EVIDENCE[0], turn / _EVIDENCE[1]
        latency = _first_of_the_best(linear.min(axis=1) + angular.min(axis=1))
        self.estimate = Agility(
            linear=_ACCELERATIONS[_first_of_the_best(linear[latency]), 0],
            angular=_ACCELERATIONS[_first_of_the_best(angular[latency]), 2],
            latency=float(_LATENCIES[latency]),
        )

    def _travel_at(self, times: Array) -> Array:
        """Interpolate every model's travel at some times."""
        known = np.array(self._times)
        travels = np.array(self._travels)
        after = np.clip(np.searchsorted(known, times), 1, len(known) - 1)
        share = np.maximum(times - known[after - 1], 0.0) / (known[after] - known[after - 1])
        return travels[after - 1] + share[:, None, None] * (travels[after] - travels[after - 1])


def _first_of_the_best(errors: Array) -> int:
    return int(np.argmax(errors <= _TIE * max(errors.min(), 0.0) + 1))
