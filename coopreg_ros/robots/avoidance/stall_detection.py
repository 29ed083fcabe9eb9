"""Which robots are held up, and by what."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coopreg_ros.message_text import name_list
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.geometry import dot, unit
from coopreg_ros.robots.avoidance.local_planner import Intent

_STUCK = 4.0  # s without progress
_SLOW = 0.3  # Less of the desired speed is no progress.
_ARRIVED = 0.02  # m
_RECOVERY = 3.0  # s of stall that each second of progress undoes, at most


def unheard_text(names: Sequence[str]) -> str:
    """Say why a robot that has not heard these others stands still."""
    return (
        f"waits for {name_list(names) if names else 'some robots'}, never heard so far. Start "
        f"them, or if one is not on the floor: coopreg park {names[0] if names else 'NAME'} --gone"
    )


class Motion(NamedTuple):
    """What the robots wanted in one period, and what they got. Velocities are in m/s."""

    intent: Intent
    velocity: Array  # of the regulated point, x + jy
    climb: Array
    swerve: Array  # that the planner added


class StallDetector:
    """``stalled`` is for how many seconds each has made no progress.

    ``waiting`` is whether a silent robot slows it. ``turning_speed`` is what each robot's point
    can reach by turning alone, in m/s, and ``obstacles`` names the hazards that are not robots.
    """

    def __init__(self, turning_speed: Array, obstacles: Sequence[str]) -> None:
        self._turning_speed = turning_speed
        self._obstacles = obstacles
        self._culprit = np.zeros(len(turning_speed), dtype=int)  # the hazard that slows it most
        self.stalled = np.zeros(len(turning_speed))
        self.waiting = np.zeros(len(turning_speed), dtype=bool)

    def update(
        self, motion: Motion, max_speed: Array, max_climb: Array, silent: Array, elapsed: float
    ) -> None:
        """Take a period's motion.

        The limits have a row a robot, and a column for each other robot and then each obstacle.
        ``silent`` has the robots' columns alone.
        """
        intent = motion.intent
        speed = np.abs(intent.velocity)
        climb = np.abs(intent.climb)
        excess = speed[:, None] / (max_speed + 1e-9) + climb[:, None] / (max_climb + 1e-9)
        hindered = (excess.max(axis=1, initial=0.0) > 1) | (np.abs(motion.swerve) > 0.1 * speed)
        distance = np.hypot(np.abs(intent.to_goal), intent.to_height)
        under_way = (distance > _ARRIVED) & (speed + climb > 0)

        achieved = dot(motion.velocity, unit(intent.velocity)) + np.abs(motion.climb)
        expected = _SLOW * (np.minimum(speed, self._turning_speed) + climb)
        lag = np.clip(1 - achieved / (expected + 1e-12), -_RECOVERY, _RECOVERY)
        rate = np.where(hindered & under_way, lag, -_RECOVERY)
        self.stalled = np.clip(self.stalled + elapsed * rate, 0.0, 1.5 * _STUCK)

        if excess.size:
            by_silent = excess[:, : silent.shape[1]] * silent
            self.waiting = by_silent.max(axis=1, initial=0.0) > 1
            self._culprit = excess.argmax(axis=1)
            if self.waiting.any():
                self._culprit = np.where(self.waiting, by_silent.argmax(axis=1), self._culprit)

    def complaint(self, robot: int, others: Sequence[str]) -> str | None:
        """Say what holds a robot up, if anything does. ``others`` names its columns of robots."""
        if not (self.waiting[robot] or self.stalled[robot] > _STUCK):
            return None
        name = [*others, *self._obstacles][self._culprit[robot]]
        if self.waiting[robot]:
            return f"waits for {name!r}, which is silent. If that stands still: coopreg park {name}"
        return f"is stuck behind {name!r}" if name in others else f"is stuck at {name}"
