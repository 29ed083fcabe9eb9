"""Low-gain scheduling: LQR gains of many speeds, of which the best that keeps the limits is used.

They steer the nominal plant, ``w+ = A w + B v``, to zero. The input v is a part of their state
``s = (w, last v)``, and they give its change: ``v = last v + K s``. So v never jumps, and a bound
on its rate is a bound on ``K s``.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from coopreg_ros.design.block_matrices import block2x2
from coopreg_ros.design.discretization import MARGINAL, decay_of, held, is_stable
from coopreg_ros.design.eigenmodes import modes_of
from coopreg_ros.design.linear_law import Recovery
from coopreg_ros.design.riccati import riccati
from coopreg_ros.design.signal_scaling import Scales, natural_scales, state_response
from coopreg_ros.design.transient_response import free_response
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.common_types import Array, remembered
from coopreg_ros.model.linear_systems import PlantModel
from coopreg_ros.model.settings import Limits

# The speeds. They start above the linear law's, since a small step is over before that has settled.
_FASTEST = 8.0  # times the linear law's speed
_MOST_PER_SAMPLE = 0.2  # the fastest speed times the period
_RATIO = 1.3  # of two neighboring speeds. With it, an input uses most of its range.
_SPEEDS = 44  # The slowest is then 1e-4 of the linear law's.

# The weights, in natural scales
_QUICK_INPUT = 0.2  # time constants in which v changes, where it is not to take a whole one
_DAMPING = 0.3  # time constants by which the output is looked ahead, against overshoot
_HEAVY_DAMPING = 3.0  # the same, to brake a plant that oscillates with little room to push it
_LEAST_EFFECT = 1e-8  # of the inputs' weakest direction, below which it counts as having none
_STATE_WEIGHT = 1e-3  # so that modes which the output does not show come to rest too

# The choice
_DENSITY = 4  # predictions for each doubling of the time
_OVERSHOOT = 0.1  # the share of the largest error whose overshoot doubles a gain's cost
_EXCURSION = 2.0  # times the least peak error of any gain, beyond which a peak counts likewise
_HYSTERESIS = 0.9  # the factor on the cost of the gain in use, so that the input does not chatter
_EFFORT = 0.03  # the share of the first error that costs as much as using all of the room
_LONG_PAST = 1e3  # times the present error, to which the first is cut so that the end is not slow
_HORIZON = 16  # time constants of a loop's slowest pole, after which nothing is left
_TINY = 1e-300  # keeps an error of zero from dividing by zero
_HUGE = 1e100  # A prediction beyond this is only rounding.
_AS_NEAR = 1.05  # If no gain keeps the limits, those within this factor of the nearest compete.


class Room(NamedTuple):
    """How far v may go below and above 0, and change in a period. Each is (m,), and positive."""

    below: Array
    above: Array
    change: Array


class Choice(NamedTuple):
    """The best gain from a state."""

    K: Array  # m x (n + m)
    error: float  # the sum of |y| now
    samples: float  # for how long the error lasts with it: its sum over its peak
    limited: bool  # whether a better one would have broken the limits


class GainSchedule:
    """Gains for a plant that is sampled at h, with what each would do from a state s.

    Attributes:
        K: The gains, (gains, m, n + m).
        stacked: The same as the key ``Kv`` takes them, (gains m, n + m).
    """

    def __init__(self, plant: PlantModel, K: Array, h: float) -> None:
        n, m, p = plant.sizes
        A, B, C = _with_input_as_state(plant, h)
        loops = A + B @ K
        outputs = [np.eye(m, n + m, n) + K, K, np.broadcast_to(C, (len(K), p, n + m))]
        decays = np.array([max(decay_of(loop, h), MARGINAL) for loop in loops])
        horizons = _HORIZON / (decays * h)  # in samples
        with np.errstate(all="ignore"):
            samples, responses = free_response(loops, np.hstack(outputs), horizons.max(), _DENSITY)
        responses[samples[:, None] > np.maximum(horizons, n + m)] = 0.0
        # Rounding can swamp the slowest loops around a chain of integrators.
        usable = (np.abs(responses) < _HUGE).all(axis=(0, 2, 3))
        self.K = K[usable]
        self.stacked = self.K.reshape(-1, n + m)
        # v, its change and y at the samples, (2 m + p, samples, gains, n + m)
        self._responses = np.ascontiguousarray(np.moveaxis(responses[:, usable], 2, 0))
        self._spans = np.gradient(samples)

    def best(self, s: Array, room: Room, first_error: float, last_K: Array) -> Choice:
        """Return the gain that stays in the room with the least integral of |y|.

        Overshoot and a needless peak count against a gain. So does its use of the room, which tells
        once the error is small beside the move's ``first_error``: the actuator is not to thrash for
        the last 1%.
        """
        m = len(room.below)
        responses = self._responses
        predicted = (responses.reshape(-1, len(s)) @ s).reshape(responses.shape[:-1])
        v, change, y = predicted[:m], predicted[m : 2 * m], predicted[2 * m :]
        below, above, most_change = (each[:, None, None] for each in room)
        used = np.maximum(np.maximum(v / above, -v / below), np.abs(change) / most_change).max(0)
        needed = used.max(axis=0)
        fits = needed <= (1.0 if needed.min() <= 1 else _AS_NEAR * needed.min())

        error = np.abs(y).sum(axis=0)  # (samples, gains)
        peak = error.max(axis=0) + _TINY
        total = self._spans @ error
        overshoot = (-y * np.sign(y[:, :1])).max(axis=(0, 1)) / peak
        effort = self._spans @ used * _EFFORT * min(first_error, _LONG_PAST * peak.min())
        excursion = peak / peak.min(where=fits, initial=np.inf) - _EXCURSION
        excess = np.maximum(np.maximum(overshoot, excursion), 0)
        cost = total * (1 + (excess / _OVERSHOOT) ** 2) + effort
        cost[(last_K == self.K).all(axis=(1, 2))] *= _HYSTERESIS
        best = np.where(fits, cost, np.inf).argmin()
        return Choice(
            K=self.K[best],
            error=float(error[0, best]),
            samples=total[best] / peak[best],
            limited=cost[best] > cost.min(),
        )


def gain_schedule(plant: PlantModel, limits: Limits, recovery: Recovery, h: float) -> GainSchedule:
    """Return the schedule of the given gains, or design one. Agents share it whatever D and E."""
    return _schedule(replace(plant, D=plant.D[:, :0], E=plant.E[:, :0]), limits, recovery, h)


def verify_gains(plant: PlantModel, stacked: Array, h: float) -> None:
    """Raise UnsolvableError unless these are whole gains, of which one at least is stabilising."""
    n, m, _ = plant.sizes
    if len(stacked) % m:
        raise UnsolvableError(
            f"Kv must have {m} rows for each gain, but has {len(stacked)} in all."
        )
    A, B, _ = _with_input_as_state(plant, h)
    if not any(is_stable(A + B @ K, h) for K in stacked.reshape(-1, m, n + m)):
        raise UnsolvableError("no gain of Kv stabilises the plant at this rate. Leave Kv out.")


@remembered
def _schedule(plant: PlantModel, limits: Limits, recovery: Recovery, h: float) -> GainSchedule:
    n, m, _ = plant.sizes
    if recovery.gains is not None:
        return GainSchedule(plant, recovery.gains.reshape(-1, m, n + m), h)
    system = _with_input_as_state(plant, h)
    gains = []
    for weights in _weights(plant, limits, min(_FASTEST * recovery.speed, _MOST_PER_SAMPLE / h)):
        with suppress(UnsolvableError):  # The slowest may have no accurate solution.
            gains.append(_lqr(*system, weights, h))
    no_feedback = -np.eye(m, n + m, n)
    return GainSchedule(plant, np.array(gains or [no_feedback]), h)


def _with_input_as_state(plant: PlantModel, h: float) -> tuple[Array, Array, Array]:
    """Return A, B and C on s, with the change of v as the input."""
    n, m, _ = plant.sizes
    A, B = held(plant, h)
    return (
        block2x2(A, B, np.zeros((m, n)), np.eye(m)),
        np.vstack([B, np.eye(m)]),
        np.hstack([plant.C, plant.direct]),
    )


class _Weights(NamedTuple):
    """An LQR cost by Bryson's rule: the size of each signal that costs like an output of 1."""

    speed: float  # 1/s
    scales: Scales
    input_time: float  # s in which v may change by its scale
    damping: float = _DAMPING


def _weights(plant: PlantModel, limits: Limits, fastest: float) -> Iterator[_Weights]:
    """Yield a smooth and a quick input for each speed, since either may suit the limits."""
    low_gain = np.full(plant.B.shape[1], np.inf)
    poles = [mode.value for mode in modes_of(plant.A)]
    oscillates = any(pole.imag for pole in poles)
    for speed in fastest / _RATIO ** np.arange(_SPEEDS):
        x, u = natural_scales(plant, speed)
        # Below a stable plant's own speed its input's scale stays, but the gain must still fall.
        low_gain = np.minimum(u, low_gain / _RATIO)
        quick = _QUICK_INPUT / speed
        yield _Weights(speed, Scales(x, u), 1 / speed)
        yield _Weights(speed, Scales(x, low_gain), quick)
        if oscillates:
            yield _Weights(speed, Scales(x, low_gain), quick, _HEAVY_DAMPING)
        elif max(pole.real for pole in poles) < -MARGINAL:  # Lags are best driven by a step.
            yield _Weights(speed, Scales(x, low_gain), np.sqrt(quick * _QUICK_INPUT / fastest))
        if min(len(u), len(plant.C)) > 1:  # An output that is hard to move must not upset the rest.
            transfer = plant.C @ state_response(plant.A, plant.B, speed) + plant.direct
            weakest = max(np.linalg.svd(transfer * u, compute_uv=False)[-1], _LEAST_EFFECT)
            yield _Weights(speed, Scales(x / weakest, u / weakest), quick)
        if len(u) > 1:  # An input with a small range must not hold back one that can do its work.
            yield _Weights(speed, Scales(x, _by_range(low_gain, limits, speed)), quick)


def _by_range(scales: Array, limits: Limits, speed: float) -> Array:
    """Lower the inputs' scales until they are in proportion to what their limits allow."""
    ranges = np.full(len(scales), np.inf)
    if limits.input_min is not None and limits.input_max is not None:
        ranges = (limits.input_max - limits.input_min) / 2
    if limits.input_rate is not None:
        ranges = np.minimum(ranges, limits.input_rate / speed)
    return (
        np.minimum(scales, ranges * (scales / ranges).min())
        if np.isfinite(ranges).all()
        else scales
    )


def _lqr(A: Array, B: Array, C: Array, weights: _Weights, h: float) -> Array:
    """Return K, (m, n + m), which is designed in the weights' scales."""
    speed, (x_scales, u_scales), input_time, damping = weights
    n, m = len(x_scales), len(u_scales)
    s_scales = np.concatenate([x_scales, u_scales])
    change_scales = u_scales * h / input_time
    A = A * s_scales / s_scales[:, None]
    B = B * change_scales / s_scales[:, None]
    C = C * s_scales
    slope = damping / (speed * h) * C @ (A - np.eye(n + m))
    Q = C.T @ C + slope.T @ slope + block_diag(_STATE_WEIGHT * np.eye(n), np.eye(m))
    return change_scales[:, None] * riccati(A, B, Q, np.eye(m), h).K / s_scales
