"""The commands that a machine has been sent, of which the newest are still under way."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array

_HISTORY = 1.0  # s beyond the delay: longer than any gap between poses that an estimate bridges


class _Sent(NamedTuple):
    time: float
    command: Array


class DelayBuffer:
    """Each command holds from ``delay`` seconds after its time until the next does."""

    def __init__(self, delay: float, zero: Array) -> None:
        self.delay = delay
        self._zero = zero
        self._commands: deque[_Sent] = deque()

    def add(self, time: float, command: Array) -> None:
        """Note a command. If time has gone back, the others are forgotten."""
        commands = self._commands
        if commands and time < commands[-1].time:
            commands.clear()
        commands.append(_Sent(time, command))
        while len(commands) > 1 and commands[1].time < time - self.delay - _HISTORY:
            commands.popleft()

    def effect(self, start: float, end: float) -> Array:
        """Return the integral of the commands in effect between two times."""
        total = self._zero
        start, end = start - self.delay, end - self.delay
        for time, command in reversed(self._commands):
            if time < end:
                total = total + command * (end - max(time, start))
                end = time
            if end <= start:
                break
        return np.asarray(total)

    def pending(self, now: float) -> Array:
        """Return the integral of the commands that are yet to take effect."""
        return self.effect(now, now + self.delay) if self.delay else self._zero
