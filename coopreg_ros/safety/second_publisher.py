"""Tells from a topic's traffic whether two publishers are alive on it.

The ROS graph cannot: a killed publisher stays in it for a while, and an idle one does no harm.
"""

from __future__ import annotations

import math
from collections import deque

from coopreg_ros.model.common_types import NEVER

_CLASH_WINDOW = 2.5  # s: two steps back within this time are a clash, which lasts as long again
# One publisher's sequence number may advance by _MAX_LOST, plus _MAX_RATE times its silence.
_MAX_LOST = 50  # messages
_MAX_RATE = 2000  # Hz
# A publisher is gone after a silence of _MIN_TIMEOUT plus _TIMEOUT_PERIODS of its periods.
_MIN_TIMEOUT = 0.1  # s
_TIMEOUT_PERIODS = 3
# Its period is estimated as the longest recent gap between two of its messages.
_PERIOD_DECAY = 0.9  # with each message
_MAX_PERIOD = 1.0  # s: a longer gap is a pause, and not a period
_DISAGREEMENT = 0.05  # rad or m: more than the noise of one sensor


class Alternation:
    """Tells when readings go to and fro between two values, as those of two publishers do."""

    def __init__(self) -> None:
        self._values: deque[float] = deque([math.nan] * 2, maxlen=2)

    def goes_back(self, value: float) -> bool:
        """Take a reading, and return whether it leaps back to the last but one."""
        before, last = self._values
        self._values.append(value)
        leap = abs(value - last)
        return leap > _DISAGREEMENT and abs(value - before) < leap / 4


class PublisherTracker:
    """Follows one publisher, and switches to another only once the first has fallen silent.

    Publishers are told apart by their sequence numbers, which for one publisher only rise. A
    restart makes the numbers on the topic step back once, and a second publisher again and again.
    Times are in s on a steady clock.
    """

    def __init__(self) -> None:
        # Of the publisher that is followed.
        self._followed_number = NEVER
        self._followed_at = -math.inf
        self._period = 0.0
        # Of all messages on the topic.
        self._last_number = NEVER
        self._stepped_back_at = -math.inf
        self._clashed_at = -math.inf

    def would_admit(self, number: int, now: float) -> bool:
        """Return whether a message is the followed publisher's next, or that one is gone."""
        silence = now - self._followed_at
        is_next = 0 < number - self._followed_number <= _MAX_LOST + _MAX_RATE * silence
        return is_next or silence > _MIN_TIMEOUT + _TIMEOUT_PERIODS * self._period

    def admit(self, number: int, now: float) -> bool:
        """Take note of a message, and return whether to use it."""
        if number <= self._last_number:
            if now - self._stepped_back_at < _CLASH_WINDOW:
                self._clashed_at = now
            self._stepped_back_at = now
        self._last_number = number

        if not self.would_admit(number, now):
            return False
        gap = now - self._followed_at
        self._period = max(_PERIOD_DECAY * self._period, gap if gap < _MAX_PERIOD else 0.0)
        self._followed_number = number
        self._followed_at = now
        return True

    def clash(self, now: float) -> bool:
        """Return whether two publishers have recently been active at once."""
        return now - self._clashed_at < _CLASH_WINDOW
