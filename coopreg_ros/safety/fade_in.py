"""Bring an input back gradually after a hold."""

from __future__ import annotations

from coopreg_ros.model.base import NANOSECONDS


class Fade:
    """The share of the law's input in what is applied, rising from 0 to 1."""

    def __init__(self, seconds: float) -> None:
        self._length = round(seconds * NANOSECONDS)
        self._start: int | None = None
        self.needed = False

    def hold(self) -> None:
        """Start from 0 at the next call of ``share``."""
        self.needed, self._start = True, None

    def share(self, now: int) -> float:
        """Return the share at a time in ns."""
        if self.needed:
            self._start = now if self._start is None else min(self._start, now)
            if now - self._start < self._length:
                return (now - self._start) / self._length
            self.needed = False
        return 1.0
