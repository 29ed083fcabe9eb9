"""What the paper leaves open: how slow, how late and how wrong a local loop may be."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile

import numpy as np
from scipy.linalg import block_diag

from coopreg_ros.design.discretization import held, hold, is_stable, poles_of
from coopreg_ros.design.gain_evaluation import unstable, wrong_plants
from coopreg_ros.design.linear_law import Law
from coopreg_ros.design.output_feedback import with_observer
from coopreg_ros.model.base import Array
from coopreg_ros.model.linear_systems import PlantModel

DIRECTIONS = 64
MAX_DELAY = 10.0  # s


def slowest_rate(law: Law, plant: PlantModel, h: float) -> float | None:
    """Return the rate down to which the same gains stay stable, or None if below 0.01 Hz."""

    def stable(period: float) -> bool:
        return is_stable(resampled(law, plant, period).loop(_held(plant, period)), period)

    if plant.dt and (whole := h / plant.dt) > 0.999 and abs(whole - round(whole)) < 1e-3:
        counts = np.unique(np.geomspace(whole, max(100 / plant.dt, 2 * whole), 120).round())
        good = list(takewhile(stable, counts * plant.dt))
        return None if len(good) == len(counts) else 1 / max([h, *good])
    edge = _first_failure(stable, h, max(100.0, 2 * h), 1.1)
    return None if edge is None else 1 / edge


def delay_margin(law: Law, plant: PlantModel, h: float) -> float | None:
    """Return the delay of the input, in s, up to which the loop is stable; None if over 10 s.

    A pole reaches the unit circle at frequency w when an eigenvalue of the loop gain there has
    modulus 1, and the delay turns its phase to zero. This is exact for whole periods of delay.
    """
    step = _held(plant, h)
    B = law.from_input(step)
    K = law.to_plant
    opened = law.loop(step) - B @ K

    def gains(omega: float) -> Array:
        response = np.linalg.solve(np.exp(1j * omega * h) * np.eye(len(B)) - opened, B)
        values = np.linalg.eigvals(K @ response)
        return values[np.argsort(np.abs(values))]

    grid = _frequencies(np.concatenate([poles_of(opened, h), poles_of(opened + B @ K, h)]), h)
    above = np.array([np.abs(gains(omega)) > 1 for omega in grid])
    delays = [np.inf]
    for i, j in np.argwhere(above[1:] != above[:-1]):

        def before(omega: float, i: int = i, j: int = j) -> bool:
            return bool((abs(gains(omega)[j]) > 1) == above[i, j])

        omega = _bisect(before, grid[i], grid[i + 1], 30)
        delays.append(np.angle(gains(omega)[j]) % (2 * np.pi) / omega)
    return float(min(delays)) if min(delays) < MAX_DELAY else None


def guaranteed_uncertainty(law: Law, plant: PlantModel, h: float) -> float:
    """Return r such that every error with ``||[dA dB; dC 0]|| < r`` leaves the loop stable.

    The small-gain theorem bounds the error of the sampled matrices. A series bound on the
    matrix exponential turns that into a bound on the continuous ones.
    """
    n, nz = len(plant.A), len(law.Gz)
    loop = law.loop(_held(plant, h))
    into = block_diag(h * np.eye(n), law.Ge)
    out = np.vstack([np.eye(n, n + nz), law.to_plant])
    radius = 1 / _peak_gain(loop, into, out, h)
    size = np.linalg.norm(np.hstack([plant.A, plant.B]), 2) * h

    # The sampled error is h [dA dB] plus a rest of at most this, by the exponential's series.
    def safe(r: float) -> bool:
        rest = np.exp(min(size, 700.0)) * np.expm1(min(r * h, 1.0)) - r * h
        return bool(r + rest / h < radius and r * h < 1)

    return _bisect(safe, 0.0, radius, 60)


def sampled_uncertainty(
    law: Law, plant: PlantModel, h: float, start: float, seed: int
) -> float | None:
    """Return the smallest destabilising error among random directions, in the same norm.

    Some other direction may fail sooner. None means that none failed up to 1000.
    """
    (n, m, p), random = plant.sizes, np.random.default_rng(seed)
    smallest = None
    for _ in range(DIRECTIONS):
        error = random.standard_normal((n + p, n + m))
        error[n:, n:] = 0.0
        error /= np.linalg.norm(error, 2)

        def stable(size: float, error: Array = error) -> bool:
            d = size * error
            wrong = replace(
                plant, A=plant.A + d[:n, :n], B=plant.B + d[:n, n:], C=plant.C + d[n:, :n]
            )
            return is_stable(law.loop(_held(wrong, h)), h)

        if smallest is None or not stable(smallest):
            top = smallest or min(1e3, 100 / h)
            smallest = _first_failure(stable, max(start, 1e-9), top, 2.0) or smallest
    return smallest


def fragility(law: Law, plant: PlantModel, h: float, seed: int) -> float:
    """Return the share of draws in which errors of 1% in A and B make the loop unstable."""
    wrong = wrong_plants(plant, h, 0.01, DIRECTIONS, seed)
    return float(unstable([law.loop(each) for each in wrong]).mean())


def _held(plant: PlantModel, h: float) -> PlantModel:
    A, B = held(plant, h)
    return replace(plant, A=A, B=B)


def resampled(law: Law, plant: PlantModel, h: float) -> Law:
    """Return the same gains at another period, for the plant without its delay."""
    law, gains = law.prompt or law, law.gains
    if "G1" not in gains:
        return law
    Gz, Ge = hold(gains["G1"], gains["G2"], h)
    if "L" in gains:
        Gz, Ge = with_observer(plant, hold(plant.A, gains["L"], h, plant.dt)[1], gains, Gz, Ge, h)
    return replace(law, Gz=Gz, Ge=Ge)


def _peak_gain(A: Array, B: Array, C: Array, h: float) -> float:
    """Return an upper bound, tight to 0.1%, on the H-infinity norm of a stable sampled system.

    The bilinear map keeps the norm. A level is above it exactly if the Hamiltonian of that
    level has no imaginary eigenvalue; where it has, the gain between them is a better level.
    """
    inverse = np.linalg.inv(A + np.eye(len(A)))
    A, D = 2 / h * inverse @ (A - np.eye(len(A))), -C @ inverse @ B
    B, C = 4 / h * inverse @ B, C @ inverse

    def gain(omega: float) -> float:
        return float(np.linalg.norm(C @ np.linalg.solve(1j * omega * np.eye(len(A)) - A, B) + D, 2))

    starts = [0.0, *np.abs(np.linalg.eigvals(A))]
    peak = max(float(np.linalg.norm(D, 2)), *map(gain, starts))
    while True:
        level = 1.001 * peak
        W = np.linalg.inv(level**2 * np.eye(D.shape[1]) - D.T @ D)
        M = A + B @ W @ D.T @ C
        N = C.T @ (np.eye(len(D)) + D @ W @ D.T) @ C
        values = np.linalg.eigvals(np.block([[M, level * B @ W @ B.T], [-N / level, -M.T]]))
        omegas = np.unique(np.abs(values.imag))
        peak = max(map(gain, [*omegas, *((omegas[1:] + omegas[:-1]) / 2)]))
        if peak < level:
            return level


def _frequencies(poles: Array, h: float) -> Array:
    """Return a grid up to the Nyquist frequency that is dense around each resonance."""
    near = np.outer(np.abs(poles.imag), 1 + np.outer([-1, 1], np.logspace(-7, -1, 13)).ravel())
    grid = np.unique([*np.geomspace(1e-4, np.pi / h, 400), *near.ravel()])
    return grid[(grid >= 1e-4) & (grid <= np.pi / h)]


def _first_failure(
    holds: Callable[[float], bool], low: float, top: float, factor: float
) -> float | None:
    """Step up from ``low`` until ``holds`` fails, and return the last value where it does not."""
    while low < top:
        high = min(low * factor, top)
        if not holds(high):
            return _bisect(holds, low, high, 12)
        low = high
    return None


def _bisect(holds: Callable[[float], bool], low: float, high: float, steps: int) -> float:
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return float(low)
