"""Moves that start and end at rest, and add up.

Each is a displacement of the pose over its own time, which runs at a rate that fades in and out.
A move that fades out while the next fades in blends into it, within the limits of both. Signals
come with their first three derivatives, as rows.
"""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from coopreg_ros.model.base import Array
from coopreg_ros.model.formation import ORDER

_TELEOP_FADE = 1.2  # s


def smoothstep(x: Any) -> Any:
    """Rise from 0 to 1 as x does, with neither slope nor curvature at the ends."""
    return x**3 * (10 + x * (6 * x - 15))


def ramp(t: Any, fade: float) -> Array:
    """Return a time that starts to run at t = 0, and reaches its full rate at ``fade``."""
    x = np.minimum(np.maximum(t / fade, 0.0), 1.0)
    return np.array(
        [
            fade * x**4 * (2.5 + x * (x - 3)) + np.maximum(t - fade, 0.0),
            smoothstep(x),
            30 * (x * (1 - x)) ** 2 / fade,
            60 * x * (1 - x) * (1 - 2 * x) / fade**2,
        ]
    )


class Move:
    """Goes through poses at these times. One that ``repeats`` is a lap of an endless move.

    It is to run from its own time ``done`` to ``end``, starting at ``start`` on the guide's clock.
    Unless it ``blends``, the next waits until it has come to rest.
    """

    def __init__(
        self, times: Array, poses: Array, fade: float, repeats: bool = False, blends: bool = True
    ) -> None:
        self.blends, self.lap = blends, float(times[-1])
        self._fade, self._repeats = fade, repeats
        self._drift = (poses[-1] - poses[0]) / times[-1]
        rest = poses - poses[0] - np.outer(times, self._drift)
        rest[-1] = rest[0]
        self._spline = make_interp_spline(times, rest, 5, bc_type="periodic" if repeats else None)
        self.start, self.done, self.end = 0.0, 0.0, math.inf if repeats else float(times[-1])

    @property
    def off(self) -> float:
        """When it begins to fade out."""
        return self.start + self.end - self.done

    def progress(self, t: float) -> Array:
        """Return its own time."""
        own = ramp(t - self.start, self._fade)
        own[0] += self.done
        return own - ramp(t - self.off, self._fade) if t > self.off else own

    def displacement(self, own: Any) -> Array:
        """Return how far it has taken the pose at its own times."""
        return self._spline(self._wrapped(own)) + np.multiply.outer(own, self._drift)

    def at(self, t: float) -> Array:
        """Return the displacement."""
        own, a, b, c = self.progress(t).tolist()
        p1, p2, p3 = (self._spline(self._wrapped(own), order) for order in range(1, ORDER))
        p1 = p1 + self._drift
        third = p3 * a**3 + p2 * (3 * a * b) + p1 * c
        return np.array([self.displacement(own), p1 * a, p2 * a**2 + p1 * b, third])

    def _wrapped(self, own: Any) -> Any:
        return own % self.lap if self._repeats else own


class Teleop:
    """A displacement that follows commanded rates smoothly, and comes to rest at ``target``."""

    def __init__(self, size: int) -> None:
        self.target, self.rate = np.zeros(size), np.zeros(size)
        self._changes: deque[tuple[float, Array]] = deque()

    def command(self, t: float, rate: Array) -> None:
        """Take the rate that holds from now on."""
        if (rate != self.rate).any():
            self._changes.append((t, rate - self.rate))
            self.rate = rate

    def advance(self, seconds: float) -> None:
        """Let time pass at the present rate."""
        self.target = self.target + seconds * self.rate

    def at(self, t: float) -> Array:
        """Return the displacement."""
        while self._changes and t - self._changes[0][0] >= _TELEOP_FADE:
            self._changes.popleft()
        result = np.zeros((ORDER, len(self.rate)))
        result[0], result[1] = self.target - _TELEOP_FADE / 2 * self.rate, self.rate
        if self._changes:
            ages = t - np.array([time for time, _ in self._changes])
            unfinished = ramp(ages, _TELEOP_FADE)
            unfinished[0] -= ages - _TELEOP_FADE / 2
            unfinished[1] -= 1
            result += unfinished @ np.array([change for _, change in self._changes])
        return result
