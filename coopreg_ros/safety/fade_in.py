"""Bring an input back gradually after a hold."""

from __future__ import annotations

import numpy as np

from coopreg_ros.model.common_types import NANOSECONDS, Array


def fade_share(elapsed: Array | int, duration: Array | int) -> Array:
    """Return the law's share in the input, which rises linearly from 0 to 1 over ``duration``.

    Both times are in ns, of one agent or with shape (agents,). A duration of 0 gives 1 at once.
    """
    return np.where(elapsed < duration, elapsed / np.maximum(duration, 1), 1.0)


class Fade:
    """Times one agent's fade. It is ``needed`` from a hold until the share is back at 1."""

    def __init__(self, seconds: float) -> None:
        self._duration = round(seconds * NANOSECONDS)
        self._start: int | None = None
        self.needed = False

    def hold(self) -> None:
        """Start from 0 at the next call of ``share``."""
        self.needed = True
        self._start = None

    def share(self, now: int) -> float:
        """Return the law's share in the input at a time in ns."""
        if not self.needed:
            return 1.0
        if self._start is None or now < self._start:
            self._start = now
        share = float(fade_share(now - self._start, self._duration))
        self.needed = share < 1
        return share
