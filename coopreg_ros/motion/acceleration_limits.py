"""What following its place takes of each robot's acceleration limits.

A unicycle's regulated point lies l ahead of its axle. When the point moves at V, at an angle φ
from the robot's heading, the robot drives at V cos φ and turns at V sin φ / l. So its heading
trails the place as a trailer does, and depends on the way alone, not on the timing. Backing is
unstable: sooner or later the robot swings round.

The exosystem does not hear the robots. It starts with every heading as possible, carries them all
along the reference, on which they converge, and allows for the worst that is left.

Places and steps are x + jy in m, and headings are unit complex numbers.
"""

from __future__ import annotations

from copy import copy
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.formation_exosystem import Formation

SHARE = 0.7  # of a robot's limits, for the reference. The rest is left to its feedback.
_PLANNED_SHARE = 0.63  # for one move alone, which leaves room for a blend or a change of shape
_FADE_PEAK = 1.875  # the steepest slope of the smoothstep
_FADE_PART = 0.8  # of the planned share, for a fade at top speed. The rest is for bends.
_LONGEST_FADE = 20.0  # s. Even the shortest move takes a fade, so the top speed yields instead.
_HEADINGS = 120  # that each unicycle may have at the start
# A heading this near to backing the whole way would never swing round. No real robot's is.
_EXACT = 1e-4  # rad
_REAL_SKEW = np.radians(1.0)  # what it gets instead
_WIDEST_ARC = np.pi / 4  # rad. The ends of a wider arc of headings do not speak for its middle.
# Differences of samples miss a brief peak of acceleration, by about this much of its own second
# difference: 1/12 by averaging over a step, and 1/8 by lying beside it.
_BETWEEN_SAMPLES = 0.25
_TINY = 1e-100  # keeps 0 / 0 out of a place that stands still


class _Effort(NamedTuple):
    """A speed and its rate of change, each over the limit on the latter: (samples - 2, robots)."""

    speed: Array  # s
    acceleration: Array


class AccelerationLimits:
    """The limits of the robots that state any. Poses are (samples, size), ``step`` seconds apart.

    A shape may be ordered at any time, so a robot that turns with the formation also counts as it
    would stand in each of the shapes.
    """

    def __init__(self, formation: Formation) -> None:
        assert formation.accelerations is not None
        self._formation = formation
        limited = formation.accelerations[:, :2].any(axis=1)
        rows = formation.accelerations[limited]
        offsets = formation.member_table.offsets[limited]
        if formation.shapes:
            shapes = offsets.shape[1]
            fixed = [offsets[:, [shape] * shapes] for shape in range(shapes)]
            offsets = np.concatenate([offsets, *fixed])
            rows = np.tile(rows, (1 + shapes, 1))
        if not formation.turn:  # Then only the changes of an offset matter.
            offsets = offsets - offsets[:, :1]
        _, distinct = np.unique(
            np.hstack([rows, offsets.reshape(len(rows), -1)]), axis=0, return_index=True
        )
        linear, angular, lookahead = rows[distinct].T
        self._offsets = offsets[distinct]
        self._linear = np.where(linear > 0, linear, np.inf)
        self._unicycles = lookahead > 0
        self._angular = np.where(angular > 0, angular, np.inf)[self._unicycles]
        self._lookahead = lookahead[self._unicycles]
        circle = np.exp(2j * np.pi * np.arange(_HEADINGS) / _HEADINGS)
        self._headings = np.outer(circle, np.ones(len(self._lookahead)))  # (possible, unicycles)

    def least_fade(self, speed: float) -> float:
        """Return the time in s to set off to a speed in m/s, or to come to rest from it."""
        allowed = _FADE_PART * _PLANNED_SHARE * self._linear.min()
        return min(_FADE_PEAK * speed / allowed, _LONGEST_FADE)

    def after(self, poses: Array) -> AccelerationLimits:
        """Return the limits for what follows these poses, along which the unicycles have turned."""
        steps = np.diff(self._places(poses)[:, self._unicycles], axis=0)
        if not steps.any():
            return self
        a, b = _trailing(steps, self._lookahead)
        later = copy(self)
        later._headings = _turned(_skewed(self._headings, a[-1], b[-1]), a[-1], b[-1])
        return later

    def peak(self, poses: Array, step: float) -> float:
        """Return the largest share of a limit that this motion takes."""
        return max(each.acceleration.max(initial=0.0) for each in self._efforts(poses, step))

    def least_times(self, poses: Array, step: float, fade: float) -> Array:
        """Return the least time in s for each step of a move, (samples - 1,).

        An order or a stop may fade it out or in anywhere. At a rate r, a speed w with the
        acceleration w' becomes ``w' r² + w r'``, which is at most about ``hypot(w', w max(r'))``.
        """
        stretch = np.zeros(len(poses) - 2)
        for effort in self._efforts(poses, step):
            own = effort.acceleration / _PLANNED_SHARE
            fading = effort.speed * _FADE_PEAK / fade / _PLANNED_SHARE
            # the k that solves hypot(own / k², fading / k) = 1
            k = np.sqrt((fading**2 + np.hypot(fading**2, 2 * own)) / 2)
            stretch = np.maximum(stretch, k.max(axis=1, initial=0.0))
        at_samples = np.pad(stretch, 1, "edge")
        return step * np.maximum(at_samples[:-1], at_samples[1:])

    def _places(self, poses: Array) -> Array:
        plane, _ = self._formation.places(poses, self._offsets)
        return plane

    def _efforts(self, poses: Array, step: float) -> list[_Effort]:
        """Return those of the holonomic robots, and of the unicycles' driving and turning."""
        velocity = np.diff(self._places(poses), axis=0) / step
        holonomic = ~self._unicycles
        whole = _effort(velocity[:, holonomic], step, self._linear[holonomic])
        if holonomic.all():
            return [whole]
        return [whole, *self._unicycle_efforts(velocity[:, self._unicycles], step)]

    def _unicycle_efforts(self, velocity: Array, step: float) -> list[_Effort]:
        lookahead = self._lookahead
        linear = self._linear[self._unicycles]
        first, last = self._extreme_headings(velocity * step)
        width = (np.angle(last * first.conj()) + _EXACT) % (2 * np.pi)
        may_back = width[1:] > _WIDEST_ARC
        efforts = []
        for headings in (first, last):
            turn = np.angle(headings[1:] * headings[:-1].conj())
            forward = (velocity * _unit(headings[1:] + headings[:-1]).conj()).real
            may_back |= forward < 0
            efforts += [_effort(forward, step, linear), _effort(turn / step, step, self._angular)]

        # One that may be backing can swing round at any moment. It gets the bounds over all φ of
        # v' = A_forward + (V sin φ)² / l  and  ω' = A_left / l - (V / l)² sin φ cos φ.
        backs = may_back[:-1] | may_back[1:]
        V, A = (backs * each for each in _effort(velocity, step, 1.0))
        swing = V / lookahead
        return [
            *efforts,
            _Effort(V / linear, (A + V * swing) / linear),
            _Effort(swing / self._angular, (A / lookahead + swing**2 / 2) / self._angular),
        ]

    def _extreme_headings(self, steps: Array) -> list[Array]:
        """Return the two ends, counterclockwise, of the arc of possible headings at each sample.

        Headings keep their order, and part only at the one that backs the whole way. Each end is
        (samples, unicycles).
        """
        a, b = _trailing(steps, self._lookahead)
        skew = np.angle(self._headings * _backwards(a[-1], b[-1]).conj()) % (2 * np.pi)
        ends = self._headings[[skew.argmin(axis=0), skew.argmax(axis=0)], np.arange(a.shape[1])]
        ends = _skewed(ends, a[-1], b[-1])
        return [np.vstack([end, _turned(end, a, b)]) for end in ends]


def _effort(speeds: Array, step: float, limit: Array | float) -> _Effort:
    """Return the effort at the inner samples, from the mean speed over each step."""
    mean = np.abs(speeds[1:] + speeds[:-1]) / 2
    change = np.diff(speeds, axis=0)
    peak = np.abs(change)
    peak[1:-1] += _BETWEEN_SAMPLES * np.abs(np.diff(change, 2, axis=0))
    return _Effort(mean / limit, peak / step / limit)


def _trailing(steps: Array, lookahead: Array) -> tuple[Array, Array]:
    """Return a and b, each (steps, unicycles), of the maps from the first heading to each later.

    Over a straight step of length d, tan(φ/2) shrinks by exp(-d/l). On a heading z that is the
    Möbius map ``(a z + b) / (b* z + a*)``, with a = 1 and b = tanh(d/2l) along the step. Such maps
    compose as matrices do, so their running product needs no loop over the steps.
    """
    length = np.abs(steps) + _TINY
    b = steps * (np.tanh(length / (2 * lookahead)) / length)
    a = np.ones_like(b)
    _accumulate(a, b)
    return a, b


def _accumulate(a: Array, b: Array) -> None:
    """Compose each map with all before it, in place: in pairs, the pairs likewise, and the rest."""

    def compose(later: slice, earlier: slice) -> None:
        new_a = a[later] * a[earlier] + b[later] * b[earlier].conj()
        new_b = a[later] * b[earlier] + b[later] * a[earlier].conj()
        scale = 1 / (np.abs(new_a) + _TINY)
        a[later] = new_a * scale
        b[later] = new_b * scale

    if len(a) > 1:
        compose(slice(1, None, 2), slice(0, -1, 2))
        _accumulate(a[1::2], b[1::2])
        compose(slice(2, None, 2), slice(1, -1, 2))


def _unit(z: Array) -> Array:
    z = z + _TINY
    return z * (1 / np.abs(z))


def _turned(headings: Array, a: Array, b: Array) -> Array:
    """Apply a map of ``_trailing``."""
    return _unit(_unit(a * headings + b) ** 2 * headings.conj())


def _backwards(a: Array, b: Array) -> Array:
    """Return the heading from which a robot would back the whole way of a map."""
    return -_unit(b * a.conj())


def _skewed(headings: Array, a: Array, b: Array) -> Array:
    """Return the headings, with a real robot's skew on any that would back the whole way."""
    backwards = _backwards(a, b)
    skew = np.angle(headings / backwards)
    return backwards * np.exp(
        1j * np.where(abs(skew) < _EXACT, np.copysign(_REAL_SKEW, skew), skew)
    )
