"""Tells from a topic's traffic whether two publishers are alive on it. The graph cannot.

A killed publisher stays in the graph for a while, and one that is idle does no harm.
"""

from __future__ import annotations

import math

from coopreg_ros.model.base import NEVER

_WINDOW = 2.5  # s: two steps back within this time are a clash, which lasts as long again
_LOST, _FASTEST = 50, 2000  # messages that a stream may skip at once, and more each second


class PublisherTracker:
    """Follows one publisher's numbered messages, and another's only once that has fallen silent.

    The numbers of one publisher only rise. A restart takes them back once, and a second publisher
    again and again. Times are in s on a steady clock.
    """

    def __init__(self) -> None:
        self._followed = self._previous = NEVER
        self._heard = self._stepped_back = self._clashed = -math.inf
        self._gap = 0.0

    def continues(self, number: int, now: float) -> bool:
        """Return whether a message is the followed publisher's next, or that one is gone."""
        silence = now - self._heard
        return (
            0 < number - self._followed <= _LOST + _FASTEST * silence
            or silence > 0.1 + 3 * self._gap
        )

    def admit(self, number: int, now: float) -> bool:
        """Take note of a message, and return whether to use it."""
        if number <= self._previous:
            self._clashed = now if now - self._stepped_back < _WINDOW else self._clashed
            self._stepped_back = now
        self._previous = number
        if not self.continues(number, now):
            return False
        silence = now - self._heard
        self._gap = max(0.9 * self._gap, silence if silence < 1 else 0.0)
        self._followed, self._heard = number, now
        return True

    def clash(self, now: float) -> bool:
        """Return whether two publishers have been speaking."""
        return now - self._clashed < _WINDOW
