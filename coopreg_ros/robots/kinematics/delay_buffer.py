"""The commands that a machine has been sent, of which the newest are still under way."""

from __future__ import annotations

from collections import deque

import numpy as np

from coopreg_ros.model.base import Array

_KEPT = 1.0  # s beyond the delay


class DelayBuffer:
    """Each command holds from ``delay`` seconds after its time until the next does."""

    def __init__(self, delay: float, zero: Array) -> None:
        self._delay, self._zero = delay, zero
        self._commands: deque[tuple[float, Array]] = deque()

    def add(self, time: float, command: Array) -> None:
        """Note a command. If time has gone back, the others are forgotten."""
        commands = self._commands
        if commands and time < commands[-1][0]:
            commands.clear()
        commands.append((time, command))
        while len(commands) > 1 and commands[1][0] < time - self._delay - _KEPT:
            commands.popleft()

    def effect(self, start: float, end: float) -> Array:
        """Return the integral of the commands in effect between two times."""
        total, start, end = self._zero, start - self._delay, end - self._delay
        for time, command in reversed(self._commands):
            if time < end:
                total, end = total + command * (end - max(time, start)), time
            if end <= start:
                break
        return np.asarray(total)

    def pending(self, now: float) -> Array:
        """Return the integral of the commands that are yet to take effect."""
        return self.effect(now, now + self._delay) if self._delay else self._zero
