"""Rest-to-rest moves of a formation's pose, which are superposed.

Each is a displacement of the pose as a function of its own time, which runs at a rate that fades in
from 0 to 1 and out again. A move that fades out while the next fades in blends into it, within the
limits of both. Times are in s, and a pose is that of ``Formation``, (size,). A signal "with
its derivatives" has ORDER rows: its value and the first three.
"""

from __future__ import annotations

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.formation_exosystem import ORDER

_TELEOP_FADE = 1.2  # s over which a change of the commanded velocity takes effect


def smoothstep(x: Any) -> Any:
    """Return the minimum-jerk rise from 0 to 1, ``10 x^3 - 15 x^4 + 6 x^5``, for x in [0, 1]."""
    return x**3 * (10 + x * (6 * x - 15))


def ramp(t: Any, fade: float) -> Array:
    """Return the integral of ``smoothstep(t / fade)`` with its derivatives.

    That is a clock which starts at t = 0, and runs at its full rate from t = ``fade`` on.
    """
    x = np.minimum(np.maximum(t / fade, 0.0), 1.0)
    return np.array(
        [
            fade * x**4 * (2.5 + x * (x - 3)) + np.maximum(t - fade, 0.0),
            smoothstep(x),
            30 * (x * (1 - x)) ** 2 / fade,
            60 * x * (1 - x) * (1 - 2 * x) / fade**2,
        ]
    )


class LeadIn(NamedTuple):
    """A slow start: a clock that runs at ``rate`` ``until`` some time, and then rises to 1."""

    rate: float
    until: float
    rise: float  # how long that takes

    @property
    def delay(self) -> float:
        """The time that it loses in all."""
        return (1 - self.rate) * (self.until + self.rise / 2)

    def clock(self, t: Any) -> Array:
        """Return its time with its derivatives."""
        clock = (1 - self.rate) * ramp(t - self.until, self.rise)
        clock[0] += self.rate * t
        clock[1] += self.rate
        return clock


def _chain(outer: Any, inner: Any) -> Array:
    """Return f(g(t)) with its derivatives, from those of f at g(t) and those of g."""
    f, f1, f2, f3 = outer
    _, g1, g2, g3 = inner
    return np.array([f, f1 * g1, f2 * g1**2 + f1 * g2, f3 * g1**3 + f2 * (3 * g1 * g2) + f1 * g3])


class Move:
    """A quintic spline through timed poses, as a displacement from the first.

    Args:
        times: Its own times, from 0, (samples,).
        poses: The pose at each, (samples, size).
        fade: How long it takes to set off, and to come to rest.
        repeats: Whether the poses are one lap of an endless move.
        blends: Whether the next move may fade in while this one fades out.

    Attributes:
        duration: Its own time for all the poses, which is one lap if it repeats.
        start: When it sets off, on the reference generator's clock.
        own_start: Its own time then. It is above 0 for a move that is resumed after a stop.
        own_end: Its own time at which it is to come to rest.
        lead_in: A slow start, which maps its own time to that of the poses.
    """

    def __init__(
        self, times: Array, poses: Array, fade: float, repeats: bool = False, blends: bool = True
    ) -> None:
        self.blends = blends
        self.duration = float(times[-1])
        self.start = 0.0
        self.own_start = 0.0
        self.own_end = math.inf if repeats else self.duration
        self.lead_in: LeadIn | None = None
        self.fade = fade
        self._repeats = repeats
        # Less its mean velocity, the move ends where it began, so that a lap is periodic.
        self._mean_velocity = (poses[-1] - poses[0]) / times[-1]
        closed = poses - poses[0] - np.outer(times, self._mean_velocity)
        closed[-1] = closed[0]
        self._spline = make_interp_spline(times, closed, 5, bc_type="periodic" if repeats else None)

    @property
    def fade_out(self) -> float:
        """When it begins to fade out, on the reference generator's clock."""
        return self.start + self.own_end - self.own_start

    @property
    def at_rest(self) -> float:
        """When it has faded out, on the same clock."""
        return self.fade_out + self.fade

    def own_time(self, t: float) -> Array:
        """Return its own time with its derivatives, (ORDER,)."""
        own = ramp(t - self.start, self.fade)
        own[0] += self.own_start
        return own - ramp(t - self.fade_out, self.fade) if t > self.fade_out else own

    def displacement(self, own: Any) -> Array:
        """Return the displacement at one of its own times, or a row for each of several."""
        return self._interpolated(self.lead_in.clock(own)[0] if self.lead_in else own)

    def forecast(self, times: Array) -> Array:
        """Return the displacement at each of several times on the reference generator's clock."""
        own = self.own_start + ramp(times - self.start, self.fade)[0]
        return self.displacement(own - ramp(times - self.fade_out, self.fade)[0])

    def at(self, t: float) -> Array:
        """Return the displacement p(s(t)) with its derivatives, by the chain rule."""
        own = self.own_time(t)
        clock = (_chain(self.lead_in.clock(own[0]), own) if self.lead_in else own).tolist()
        s = clock[0]
        p1, p2, p3 = (self._spline(self._wrapped(s), order) for order in range(1, ORDER))
        return _chain([self._interpolated(s), p1 + self._mean_velocity, p2, p3], clock)

    def _interpolated(self, s: Any) -> Array:
        return self._spline(self._wrapped(s)) + np.multiply.outer(s, self._mean_velocity)

    def _wrapped(self, own: Any) -> Any:
        return own % self.duration if self._repeats else own


class _VelocityStep(NamedTuple):
    time: float
    change: Array


class Teleop:
    """A displacement that follows a commanded velocity, with each step of that smoothed.

    ``target`` is the integral of the command: where it would come to rest if that ended now.
    """

    def __init__(self, size: int) -> None:
        self.target = np.zeros(size)
        self._velocity = np.zeros(size)
        self._steps: deque[_VelocityStep] = deque()  # those that are still fading in

    def command(self, t: float, velocity: Array) -> None:
        """Take the pose's rate of change that holds from now on."""
        if (velocity != self._velocity).any():
            self._steps.append(_VelocityStep(t, velocity - self._velocity))
            self._velocity = velocity

    def time_of_rest(self, t: float) -> float:
        """Return when it would be at rest if the command ended now."""
        if self._velocity.any():
            return t + _TELEOP_FADE
        return max(t, self._steps[-1].time + _TELEOP_FADE) if self._steps else t

    def advance(self, seconds: float) -> None:
        """Let time pass at the present velocity."""
        self.target = self.target + seconds * self._velocity

    def at(self, t: float) -> Array:
        """Return the displacement with its derivatives."""
        while self._steps and t - self._steps[0].time >= _TELEOP_FADE:
            self._steps.popleft()
        lag = _TELEOP_FADE / 2  # of a ramp that has faded in, behind one that starts at once
        # First as if every step had faded in, and then corrected for those that have not.
        result = np.zeros((ORDER, len(self._velocity)))
        result[0] = self.target - lag * self._velocity
        result[1] = self._velocity
        if self._steps:
            ages = t - np.array([step.time for step in self._steps])
            correction = ramp(ages, _TELEOP_FADE)
            correction[0] -= ages - lag
            correction[1] -= 1
            result += correction @ np.array([step.change for step in self._steps])
        return result
