"""Robustness margins of one agent's loop: to a lower rate, an input delay and model errors.

Each takes a law that was designed for the period h, and the plant in continuous time. The loop
must be stable. "Margins" in docs/theory.md describes the methods.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import takewhile

import numpy as np
from scipy.linalg import block_diag

from coopreg_ros.design.delay_predictor import with_predictor
from coopreg_ros.design.discretization import held, hold, is_stable, poles_of
from coopreg_ros.design.gain_evaluation import perturbed_plants, unstable
from coopreg_ros.design.linear_law import Law
from coopreg_ros.design.output_feedback import sampled_observer_gain, with_observer
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.linear_systems import PlantModel

DIRECTIONS = 64  # random model errors that are tried
MAX_DELAY = 10.0  # s
_LONGEST_PERIOD = 100.0  # s
_LOWEST_FREQUENCY = 1e-4  # rad/s
_AT_ONCE = 2**18  # entries of a stack of matrices


def slowest_rate(law: Law, plant: PlantModel, h: float) -> float | None:
    """Return the rate down to which the same gains stay stable, or None if below 0.01 Hz."""

    def stable(period: float) -> bool:
        return is_stable(resampled(law, plant, period).loop(_held(plant, period)), period)

    multiple = h / plant.dt if plant.dt else 0.0
    if multiple > 0.999 and abs(multiple - round(multiple)) < 1e-3:
        # A discrete plant that is run at a multiple of its own period is tried only at others.
        most = max(_LONGEST_PERIOD / plant.dt, 2 * multiple)
        periods = np.unique(np.geomspace(multiple, most, 120).round()) * plant.dt
        stable_periods = list(takewhile(stable, periods))
        return None if len(stable_periods) == len(periods) else 1 / max([h, *stable_periods])
    longest = _first_failure(stable, h, max(_LONGEST_PERIOD, 2 * h), factor=1.1)
    return None if longest is None else 1 / longest


def delay_margin(law: Law, plant: PlantModel, h: float) -> float | None:
    """Return the delay of the input, in s, up to which the loop is stable; None if over 10 s.

    A pole reaches the unit circle at frequency w when an eigenvalue of the loop gain there has
    modulus 1, and the delay turns its phase to zero. This is exact for whole periods of delay.
    """
    sampled = _held(plant, h)
    B = law.from_input(sampled)
    K = law.to_plant
    A = law.loop(sampled) - B @ K  # the loop, cut at the plant's input

    def loop_gain(omega: float | Array) -> Array:
        """Return the eigenvalues of the loop gain, a row for each frequency."""
        z = np.exp(1j * h * np.reshape(omega, (-1, 1, 1)))
        gain = K @ np.linalg.solve(z * np.eye(len(B)) - A, B[None])
        return gain[:, 0] if len(K) == 1 else np.linalg.eigvals(gain)

    def loci(omega: float) -> Array:
        """Return those at one frequency, smallest first."""
        (values,) = loop_gain(omega)
        return values[np.argsort(np.abs(values))]

    def delay_at_crossover(locus: int, low: float, high: float, above_at_low: bool) -> float:
        def before_crossover(omega: float) -> bool:
            return bool((abs(loci(omega)[locus]) > 1) == above_at_low)

        omega = _bisect(before_crossover, low, high, 30)
        return np.angle(loci(omega)[locus]) % (2 * np.pi) / omega

    grid = _frequencies(np.concatenate([poles_of(A, h), poles_of(A + B @ K, h)]), h)
    parts = np.array_split(grid, min(len(grid), 1 + len(grid) * A.size // _AT_ONCE))
    above = np.sort(np.abs(np.vstack([loop_gain(part) for part in parts]))) > 1
    delays = [np.inf]
    for i, locus in np.argwhere(above[1:] != above[:-1]):
        delays.append(delay_at_crossover(locus, grid[i], grid[i + 1], above[i, locus]))
    return float(min(delays)) if min(delays) < MAX_DELAY else None


def guaranteed_uncertainty(law: Law, plant: PlantModel, h: float) -> float:
    """Return r such that every error with ``||[dA dB; dC 0]|| < r`` leaves the loop stable.

    The small-gain theorem bounds the error of the sampled matrices. A series bound on the
    matrix exponential turns that into a bound on the continuous ones.
    """
    n, nz = len(plant.A), len(law.Gz)
    loop = law.loop(_held(plant, h))
    # The model error takes (x, u), and adds to (x', e).
    from_error = block_diag(h * np.eye(n), law.Ge)
    to_error = np.vstack([np.eye(n, n + nz), law.to_plant])
    radius = 1 / _h_infinity_norm(loop, from_error, to_error, h)
    step_norm = np.linalg.norm(np.hstack([plant.A, plant.B]), 2) * h

    def safe(r: float) -> bool:
        # The sampled error is h [dA dB] plus at most this, by the exponential's series. The caps
        # prevent an overflow.
        remainder = np.exp(min(step_norm, 700.0)) * np.expm1(min(r * h, 1.0)) - r * h
        return bool(r + remainder / h < radius and r * h < 1)

    return _bisect(safe, 0.0, radius, 60)


def sampled_uncertainty(
    law: Law, plant: PlantModel, h: float, start: float, seed: int
) -> float | None:
    """Return the smallest destabilising error among random directions, in the same norm.

    ``start`` is a size that is known to be safe. Some other direction may fail sooner. None means
    that none failed up to 1000.
    """
    n, m, p = plant.sizes
    random = np.random.default_rng(seed)

    def stable(direction: Array, size: float) -> bool:
        error = size * direction
        dA, dB, dC = error[:n, :n], error[:n, n:], error[n:, :n]
        perturbed = replace(plant, A=plant.A + dA, B=plant.B + dB, C=plant.C + dC)
        return is_stable(law.loop(_held(perturbed, h)), h)

    smallest = None
    for _ in range(DIRECTIONS):
        direction = random.standard_normal((n + p, n + m))  # [dA dB; dC 0]
        direction[n:, n:] = 0.0
        direction /= np.linalg.norm(direction, 2)
        if smallest is None or not stable(direction, smallest):
            top = smallest or min(1e3, 100 / h)
            size = _first_failure(partial(stable, direction), max(start, 1e-9), top, factor=2.0)
            smallest = size or smallest
    return smallest


def fragility(law: Law, plant: PlantModel, h: float, seed: int) -> float:
    """Return the share of draws in which errors of 1% in A and B make the loop unstable."""
    plants = perturbed_plants(plant, h, 0.01, DIRECTIONS, seed)
    return float(unstable([law.loop(each) for each in plants]).mean())


def observer_based_law(plant: PlantModel, K1: Array, L: Array, h: float) -> Law:
    """Return ``u = K1 x`` on an estimate of x from the plant's output, with a continuous L.

    That is the loop of measurement feedback: output feedback with no internal model.
    """
    n, m, p = plant.sizes
    G1, G2 = np.zeros((0, 0)), np.zeros((0, p))
    gains = {"G1": G1, "G2": G2, "Kx": K1, "Kz": np.zeros((m, 0)), "L": L}
    Gz, Ge = with_observer(plant, sampled_observer_gain(plant, L, h), gains, G1, G2, h)
    Kxi = np.zeros((m, plant.D.shape[1]))
    law = Law(0 * K1, K1, Kxi, Gz, Ge, np.zeros((n, m)), gains, lift=np.zeros((n, p)))
    return with_predictor(law, plant, h)


def _held(plant: PlantModel, h: float) -> PlantModel:
    A, B = held(plant, h)
    return replace(plant, A=A, B=B)


def resampled(law: Law, plant: PlantModel, h: float) -> Law:
    """Return the same gains at another period, for the plant without its delay."""
    gains = law.gains
    law = law.undelayed or law
    if "G1" not in gains:  # Feedforward has no state.
        return law
    Gz, Ge = hold(gains["G1"], gains["G2"], h)
    if "L" in gains:
        L = sampled_observer_gain(plant, gains["L"], h)
        Gz, Ge = with_observer(plant, L, gains, Gz, Ge, h)
    return replace(law, Gz=Gz, Ge=Ge)


def _h_infinity_norm(A: Array, B: Array, C: Array, h: float) -> float:
    """Return an upper bound, tight to 0.1%, on the H-infinity norm of a stable sampled system.

    The bilinear map keeps the norm. A level is above it exactly if the Hamiltonian of that
    level has no imaginary eigenvalue; where it has, the gain between them is a better level.
    """
    inverse = np.linalg.inv(A + np.eye(len(A)))
    D = -C @ inverse @ B
    A = 2 / h * inverse @ (A - np.eye(len(A)))
    B = 4 / h * inverse @ B
    C = C @ inverse

    def gain(omega: float) -> float:
        return float(np.linalg.norm(C @ np.linalg.solve(1j * omega * np.eye(len(A)) - A, B) + D, 2))

    starts = [0.0, *np.abs(np.linalg.eigvals(A))]
    peak = max(float(np.linalg.norm(D, 2)), *map(gain, starts))
    while True:
        level = 1.001 * peak
        W = np.linalg.inv(level**2 * np.eye(D.shape[1]) - D.T @ D)
        M = A + B @ W @ D.T @ C
        N = C.T @ (np.eye(len(D)) + D @ W @ D.T) @ C
        hamiltonian = np.block([[M, level * B @ W @ B.T], [-N / level, -M.T]])
        omegas = np.unique(np.abs(np.linalg.eigvals(hamiltonian).imag))
        peak = max(map(gain, [*omegas, *((omegas[1:] + omegas[:-1]) / 2)]))
        if peak < level:
            return level


def _frequencies(poles: Array, h: float) -> Array:
    """Return a grid up to the Nyquist frequency that is dense around each resonance."""
    nyquist = np.pi / h
    detunings = np.outer([-1, 1], np.logspace(-7, -1, 13)).ravel()
    near_resonances = np.outer(np.abs(poles.imag), 1 + detunings).ravel()
    grid = np.unique([*np.geomspace(_LOWEST_FREQUENCY, nyquist, 400), *near_resonances])
    return grid[(grid >= _LOWEST_FREQUENCY) & (grid <= nyquist)]


def _first_failure(
    holds: Callable[[float], bool], low: float, top: float, factor: float
) -> float | None:
    """Return the value just below the first failure of ``holds``, or None if none up to ``top``."""
    while low < top:
        high = min(low * factor, top)
        if not holds(high):
            return _bisect(holds, low, high, 12)
        low = high
    return None


def _bisect(holds: Callable[[float], bool], low: float, high: float, steps: int) -> float:
    """Return the highest value found to hold, between one that does and one that does not."""
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return float(low)
