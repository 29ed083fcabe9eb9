"""Predicts a slow leader from its last samples, whose noise is not known beforehand.

A coordinate is a complex number: x + jy, or z or the heading alone. Three models are fitted to the
newest samples by least squares, over windows of several lengths: rest, a constant velocity, and in
the plane a constant turn.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.motion.leader_samples import NOISE_MEMORY, WINDOWS, fit_cost, noise_variance

# The noise's standard deviation, in m or rad
_FIRST_NOISE = 0.02
_LEAST_NOISE = 1e-3
_MOST_NOISE = 0.05  # A goal's moves must not pass for noise.
_MOST_NOISE_OF_STEP = 0.15  # the fraction of its step that a moving leader may have instead
_NOISE_WINDOW = 4  # samples: the fewest to which a turn is fitted
_TURN_COST = 3.0  # so that noise on a straight line is seldom taken for a turn

# Motion is believed once the velocities over successive steps differ by at most these fractions.
_CLOSELY_ALIKE = 0.2  # for two steps
_ROUGHLY_ALIKE = 0.6  # for three, or for two of a leader that is known to move
_REGULAR = 1.3  # Those are halved if the steps' times differ by more, as with a person's goals.
# It is also believed once a fit covers so many times its scatter. Few samples may do so by chance.
_CLEAR_OF_NOISE = {4: 40.0, 6: 20.0, 8: 14.0, 11: 10.0}  # by the least number of samples
_CORNER_SAMPLES = 2  # for which a moving leader is believed without either, as a corner takes
_JUMP_FACTOR = 2.0  # on its speed: a faster step that comes alone is a jump, and no motion


class Arc(NamedTuple):
    """A motion at a constant speed and rate of turn, from time 0 on."""

    position: complex
    velocity: complex = 0.0
    turn: float = 0.0  # rad/s

    def at(self, time: float) -> Array:
        """Return the position and its first three derivatives, (4,) complex."""
        spin = 1j * self.turn
        velocity = self.velocity * np.exp(spin * time)
        position = self.position + self.velocity * _chord(time, self.turn)
        return np.array([position, velocity, spin * velocity, spin**2 * velocity])


class _Fit(NamedTuple):
    arc: Arc
    samples: int
    residual: float  # the sum of squares
    freedom: int  # the number of values, less that of parameters

    @property
    def variance(self) -> float:
        return self.residual / self.freedom

    def cost(self, noise: float) -> float:
        return fit_cost(self.residual, self.freedom, noise) + _TURN_COST * bool(self.arc.turn)


class Trend:
    """One coordinate's motion. It is ``planar`` if its imaginary part is used.

    Attributes:
        standing: Whether the last samples show one place.
    """

    def __init__(self, planar: bool) -> None:
        self.standing = False
        self._axes = 2 if planar else 1
        self._variances = deque([_FIRST_NOISE**2], maxlen=NOISE_MEMORY)
        self._believed = Arc(0.0)  # the last motion that the samples bore out
        self._believed_at = -math.inf

    def predict(self, stamps: Array, values: Array, interrupted: bool) -> Arc:
        """Return the motion from the last of these samples on, which are in order of time.

        One step gives no velocity, since someone may have moved a goal, unless the leader was
        moving already and has not been ``interrupted`` by a silence.
        """
        times = stamps - stamps[-1]
        fits = [
            fit
            for count in {min(count, len(times)) for count in WINDOWS}
            for fit in self._fits(times[-count:], values[-count:])
        ]
        if interrupted:
            self._believed_at = -math.inf
        moving = self._believed_at >= stamps[-1 - _CORNER_SAMPLES :][0]
        step = abs(self._believed.velocity) * -times[0] / len(times) if moving else 0.0
        variance = self._noise_variance(fits, max(_MOST_NOISE, _MOST_NOISE_OF_STEP * step))
        best = min(fits, key=lambda fit: fit.cost(variance))
        arc = best.arc
        self.standing = not arc.velocity
        if self.standing:
            return arc
        borne_out = _clear_of_noise(best, times) or steps_alike(times, values, moving)
        if not (borne_out or moving):
            return Arc(arc.position)
        if not borne_out and abs(arc.velocity) > _JUMP_FACTOR * abs(self._believed.velocity):
            velocity = self._believed.at(stamps[-1] - self._believed_at)[1]
            return Arc(arc.position, velocity, self._believed.turn)
        # Where noise has made a short window win, a longer one still shows the motion.
        if borne_out or any(_clear_of_noise(fit, times) for fit in fits):
            self._believed = arc
            self._believed_at = stamps[-1]
        return arc

    def _fits(self, times: Array, values: Array) -> list[_Fit]:
        """Fit each model for which there are enough samples."""
        count, axes = len(times), self._axes
        offsets = values - values[-1]  # Equal samples then give exactly that value.
        mean = offsets.mean()
        fits = [_Fit(Arc(values[-1] + mean), count, _squares(offsets - mean), axes * (count - 1))]
        if count >= 2:
            arc, residuals = _fit_arc(times, values, 0.0)
            fits.append(_Fit(arc, count, _squares(residuals), axes * (count - 2)))
        if count >= _NOISE_WINDOW and axes == 2:
            arc, residuals = _fit_arc(times, values, _rate_of_turn(times, values))
            fits.append(_Fit(arc, count, _squares(residuals), axes * (count - 2) - 1))
        return fits

    def _noise_variance(self, fits: list[_Fit], most_noise: float) -> float:
        if short := [fit for fit in fits if fit.samples == _NOISE_WINDOW]:
            self._variances.append(short[-1].variance)
        return min(max(noise_variance(self._variances), _LEAST_NOISE**2), most_noise**2)


def steps_alike(times: Array, values: Array, moving: bool = False) -> bool:
    """Return whether the last steps between these samples look like parts of one motion.

    That takes less if the leader is known to be ``moving``.
    """
    gaps = np.diff(times[-4:])
    velocities = np.diff(values[-4:]) / gaps
    speeds = np.abs(velocities)
    changes = np.abs(np.diff(velocities))
    scales = np.maximum(speeds[1:], speeds[:-1])
    if not moving and gaps.max() > _REGULAR * gaps.min():
        scales /= 2
    fraction = _ROUGHLY_ALIKE if moving else _CLOSELY_ALIKE
    if len(changes) and changes[-1] < fraction * scales[-1]:
        return True
    return len(changes) == 2 and bool((changes < _ROUGHLY_ALIKE * scales).all())


def _clear_of_noise(fit: _Fit, times: Array) -> bool:
    distance = abs(fit.arc.velocity) * -times[-fit.samples]
    return any(
        fit.samples >= count and distance > factor * math.sqrt(fit.variance)
        for count, factor in _CLEAR_OF_NOISE.items()
    )


def _chord(time: Array | float, turn: float) -> Array:
    """Return where a unit velocity along x leads in a time, while it turns at a rate in rad/s."""
    return np.expm1(1j * turn * time) / (1j * turn) if turn else np.asarray(time)


def _fit_arc(times: Array, values: Array, turn: float) -> tuple[Arc, Array]:
    """Return the nearest arc with this rate of turn, and the residuals."""
    chords = _chord(times, turn)
    chord, value = chords.mean(), values.mean()
    chords = chords - chord
    values = values - value
    velocity = np.vdot(chords, values) / _squares(chords)
    return Arc(value - velocity * chord, velocity, turn), values - velocity * chords


def _rate_of_turn(times: Array, values: Array) -> float:
    """Return it in rad/s: on an arc, a chord points as the velocity does halfway along it."""
    span = max(1, len(times) // 3)  # steps to a chord: long against noise, yet short of a lap
    directions = np.unwrap(np.angle(values[span:] - values[:-span]))
    halfway = (times[span:] + times[:-span]) / 2
    halfway -= halfway.mean()
    return float(halfway @ directions / (halfway @ halfway))


def _squares(values: Array) -> float:
    return float(np.vdot(values, values).real)
