"""The speed that a designed loop aims for. It suits the plant, and the rate only caps it."""

from __future__ import annotations

import numpy as np

from coopreg_ros.design.discretization import MARGINAL
from coopreg_ros.design.eigenmodes import Mode, modes_of
from coopreg_ros.design.signal_scaling import row_norms
from coopreg_ros.model.common_types import Array, remembered
from coopreg_ros.model.linear_systems import PlantModel

USUAL_SPEED = 0.5  # 1/s: six decades in half a minute
_FASTEST_PART = 2.0  # times a loop's speed: the part of its response that sets the input's peak
_MOST_SPEEDUP = 10.0  # of a first-order lag
_MOST_SPEEDUP_OF_NEXT = 3.0  # of the second slowest pole, as the slowest may only creep
_MOST_FORCING = 20.0  # times the steady input, as those take. Beyond them, half of it is allowed.
_QUASI_STATIC = 0.01  # of a loop's speed: a motion this slow counts as steady
_DIRECTION = np.exp(0.5j)  # in the s-plane: near the real axis, but off the zeros that lie on it
_POLE_PER_SPEED = 500  # so far below its slowest pole, a plant follows at no extra input
_GROWTH_PER_SPEED = 30  # An unstable plant's loop is that much faster already.
_AMPLE_SAMPLES = 200  # in a time constant of the loop, as the usual rate has at the usual speed
_AMPLE_SAMPLES_PER_RADIAN = 20  # of a resonance, or of an unstable mode's growth
_DIED_OUT = 5  # time constants: a mode that has this many in a sample can be ignored


@remembered
def plant_speed(plant: PlantModel, followed: tuple[Mode, ...], rate: float) -> float:
    """Return the speed for a plant whose output follows these modes, in 1/s."""
    speed = USUAL_SPEED / max(1.0, plant.delay)
    poles = [mode.value for mode in modes_of(plant.A)]  # smallest first
    nonzero = [abs(pole) for pole in poles if abs(pole) > MARGINAL]
    if max(pole.real for pole in poles) < -MARGINAL:
        speed = min(speed, _MOST_SPEEDUP * abs(poles[-1]))
    if nonzero:
        speed = _gentle_speed(plant, followed, speed, nonzero)
    return _fitting_speed(max(speed, min(_least_speed(plant.A), 0.001 * rate)), followed, rate)


def observer_speed(modes: tuple[Mode, ...], rate: float, highest: float = np.inf) -> float:
    """Return the speed for an observer of these modes, in 1/s.

    A high rate raises it, but not beyond ``highest``.
    """
    return _fitting_speed(max(USUAL_SPEED, min(0.001 * rate, highest)), modes, rate)


def highest_informed_speed(plant: PlantModel) -> float:
    """Return the ``highest`` speed for the informed observer beside this plant.

    After a jump of v a fast observer's estimate peaks, and a slow plant's input with it. The
    result is the usual speed times a power of two, so that unlike agents still share a batch.
    """
    if np.abs(plant.A).sum() <= _GROWTH_PER_SPEED * USUAL_SPEED:  # It bounds every pole.
        return USUAL_SPEED
    doublings = np.ceil(np.log2(max(1.0, _least_speed(plant.A) / USUAL_SPEED)))
    return float(USUAL_SPEED * 2**doublings)


def given_gains_speed(plant: PlantModel, followed: tuple[Mode, ...], rate: float) -> float:
    """Return the speed at which inputs are weighed in the start of a law whose gains are given.

    Such runs keep their numbers in every release, so this rule must not change.
    """
    speed = USUAL_SPEED / max(1.0, plant.delay)
    poles = np.linalg.eigvals(plant.A)
    if poles.real.max() < -MARGINAL:
        slowest, fastest = np.abs(poles).min(), np.abs(poles).max()
        speed = min(speed, max(0.01 * rate, 5 * slowest), 10 * fastest)
    return _fitting_speed(max(speed, 0.001 * rate), followed, rate)


def ample_rate(plant: PlantModel, modes: tuple[Mode, ...], speed: float) -> float:
    """Return the rate, in Hz, beyond which sampling no longer matters to a loop of this speed."""
    least = _AMPLE_SAMPLES * speed
    values = [mode.value for mode in (*modes_of(plant.A), *modes)]
    lasting = [value for value in values if value.real > -_DIED_OUT * least]
    fastest = max((max(value.real, value.imag) for value in lasting), default=0.0)
    own_rate = 1 / plant.dt if plant.dt else 0.0
    return max(least, _AMPLE_SAMPLES_PER_RADIAN * fastest, own_rate)


def _least_speed(A: Array) -> float:
    """Return a speed with which a plant that lives in milliseconds does not take many seconds."""
    poles = [mode.value for mode in modes_of(A)]
    slowest = min((abs(pole) for pole in poles if abs(pole) > MARGINAL), default=0.0)
    return max(slowest / _POLE_PER_SPEED, max(pole.real for pole in poles) / _GROWTH_PER_SPEED)


def _fitting_speed(speed: float, modes: tuple[Mode, ...], rate: float) -> float:
    """Raise a speed to a quarter of the slowest mode, then cap it at 5% of the rate."""
    slowest = min((abs(mode.value) for mode in modes), default=0.0)
    return min(max(speed, slowest / 4), 0.05 * rate)


def _gentle_speed(
    plant: PlantModel, followed: tuple[Mode, ...], highest: float, poles: list[float]
) -> float:
    """Return the highest speed whose input is a modest multiple of what following takes.

    A plant that integrates holds a constant with no input at all, and keeps the ``highest``.
    ``poles`` has the magnitudes of the plant's nonzero ones, smallest first.
    """
    within_reach = max(_MOST_SPEEDUP * poles[0], _MOST_SPEEDUP_OF_NEXT * poles[:2][-1])

    def is_gentle(speed: float, modes: tuple[Mode, ...] = followed) -> bool:
        slow = _QUASI_STATIC * speed * _DIRECTION
        points = [_FASTEST_PART * speed * _DIRECTION, slow, *(mode.value + slow for mode in modes)]
        transfers = _transfers(plant, np.array(points))
        # Each input counts by its effect at this speed, so its unit does not matter.
        inverses = np.linalg.pinv(transfers / row_norms(transfers[0].T))
        forced, *needed = np.linalg.norm(inverses, axis=(1, 2))
        most = _MOST_FORCING if speed <= within_reach else _MOST_FORCING / 2
        return bool(forced <= most * max(needed))

    if is_gentle(highest) or not is_gentle(_QUASI_STATIC * poles[0], modes=()):
        return highest
    low, high = min(highest, _QUASI_STATIC * poles[0]), highest
    while high > 1.02 * low:
        middle = np.sqrt(low * high)
        low, high = (middle, high) if is_gentle(middle) else (low, middle)
    return float(low)


def _transfers(plant: PlantModel, points: Array) -> Array:
    """Return the transfer matrix from u to y at each of these s, (points, p, m)."""
    resolvents = points[:, None, None] * np.eye(len(plant.A)) - plant.A
    return plant.C @ np.linalg.solve(resolvents, plant.B[None]) + plant.direct
