"""Which robots are held up, and by what."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coopreg_ros.message_text import name_list
from coopreg_ros.model.base import Array
from coopreg_ros.robots.avoidance.velocity_constraints import along, unit

_STUCK = 4.0  # s without progress
_SLOW = 0.3  # Less of the wanted speed is no progress.
_THERE = 0.02  # m


def unheard_text(names: Sequence[str]) -> str:
    """Say why a robot that is blind stands still."""
    return (
        f"waits for {name_list(names) if names else 'some robots'}, never heard so far. Start "
        f"them, or if one is not on the floor: coopreg park {names[0] if names else 'NAME'} --gone"
    )


class Motion(NamedTuple):
    """The velocity that is wanted, the way to go and the velocity applied: across, and then up."""

    wanted: Array
    way: Array
    applied: Array
    swerve: Array
    climb: Array
    height: Array
    climbed: Array


class Progress:
    """``stalled`` is for how long each has made none, and ``waiting`` whom a silent one slows.

    ``turning`` is the speed that each robot's point can have while it only turns.
    """

    def __init__(self, turning: Array, obstacles: Sequence[str]) -> None:
        self._turning, self._obstacles, count = turning, obstacles, len(turning)
        self.stalled, self.waiting = np.zeros(count), np.zeros(count, dtype=bool)
        self._hindrance = np.zeros(count, dtype=int)

    def note(self, motion: Motion, across: Array, up: Array, silent: Array, passed: float) -> None:
        """Take a period's motion, and the speeds that each robot and then each edge allows it."""
        speed, climb = np.abs(motion.wanted), np.abs(motion.climb)
        load = speed[:, None] / (across + 1e-9) + climb[:, None] / (up + 1e-9)
        hindered = (load.max(axis=1, initial=0.0) > 1) | (np.abs(motion.swerve) > 0.1 * speed)
        made = along(motion.applied, unit(motion.wanted)) + np.abs(motion.climbed)
        progress = made / (_SLOW * (np.minimum(speed, self._turning) + climb) + 1e-12)
        away = (np.hypot(np.abs(motion.way), motion.height) > _THERE) & (speed + climb > 0)
        growth = np.where(hindered & away, np.clip(1 - progress, -3, 3), -3.0)
        self.stalled = np.clip(self.stalled + passed * growth, 0.0, 1.5 * _STUCK)
        if load.size:
            mute = load[:, : silent.shape[1]] * silent
            self.waiting, self._hindrance = mute.max(axis=1, initial=0.0) > 1, load.argmax(axis=1)
            if self.waiting.any():
                self._hindrance = np.where(self.waiting, mute.argmax(axis=1), self._hindrance)

    def complaint(self, robot: int, others: Sequence[str]) -> str | None:
        """Say what holds a robot up, if anything does. ``others`` names those that it has seen."""
        if not (self.waiting[robot] or self.stalled[robot] > _STUCK):
            return None
        name = [*others, *self._obstacles][self._hindrance[robot]]
        if self.waiting[robot]:
            return f"waits for {name!r}, which is silent. If that stands still: coopreg park {name}"
        return f"is stuck behind {name!r}" if name in others else f"is stuck at {name}"
