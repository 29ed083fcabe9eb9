"""The cost that the gain search minimises: how far a loop misses the goals of the design.

The goals are tabled under "Designed gains" in docs/theory.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from coopreg_ros.design.block_matrices import block2x2
from coopreg_ros.design.discretization import MARGINAL, decay_of, held, hold
from coopreg_ros.design.eigenmodes import CONSTANT, Mode
from coopreg_ros.design.problem_statement import DesignSpec
from coopreg_ros.design.regulator_equations import least_squares_fit
from coopreg_ros.design.signal_scaling import Scales, scaled_plant
from coopreg_ros.design.transient_response import TIME_CONSTANTS, free_response, initial_z_map
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.linear_systems import PlantModel


class _ModelError(NamedTuple):
    deviation: float  # standard deviation of the relative error in each entry of A and B
    cost: float  # of each draw that is unstable


_MODEL_ERRORS = (
    _ModelError(deviation=0.03, cost=0.05),
    _ModelError(deviation=0.02, cost=0.2),
    _ModelError(deviation=0.013, cost=0.4),
    _ModelError(deviation=0.008, cost=0.7),
)
_DRAWS = 12  # of each model error
_SETTLING_BAND = 0.02


class OpenLoop(NamedTuple):
    """A sampled loop that is cut at the plant's input: ``s+ = A s + B u``, closed by ``u = K s``.

    s is (x, z), or with an observer (x, the estimate of x, z).
    """

    A: Array
    B: Array
    K: Array

    def closed(self) -> Array:
        """Return the closed loop's matrix."""
        return self.A + self.B @ self.K

    def closed_with_delay(self, samples: float) -> Array:
        """Return it with each input delayed by a first-order all-pass filter."""
        A, B, K = self
        a = (samples - 1) / (samples + 1)
        return block2x2(A - a * B @ K, (1 - a * a) * B, K, a * np.eye(len(K)))


class SampledGains(NamedTuple):
    """``u = K (x, z)`` with the sampled internal model (Gz, Ge), and a sampled observer gain L."""

    K: Array
    Gz: Array
    Ge: Array
    L: Array | None = None

    def open_loop(self, plant: PlantModel, model: PlantModel) -> OpenLoop:
        """Return the loop around a sampled plant. An observer runs on the sampled ``model``."""
        n, m, _ = plant.sizes
        first_z = n if self.L is None else 2 * n
        size = first_z + len(self.Gz)
        x, estimate, z = slice(n), slice(n, first_z), slice(first_z, size)
        A = np.zeros((size, size))
        B = np.zeros((size, m))
        A[x, x] = plant.A
        A[z, x] = self.Ge @ plant.C
        A[z, z] = self.Gz
        B[x] = plant.B
        B[z] = self.Ge @ plant.direct
        if self.L is None:
            return OpenLoop(A, B, self.K)
        K = np.hstack([np.zeros((m, n)), self.K])
        A[estimate] = model.B @ K
        A[estimate, x] = self.L @ plant.C
        A[estimate, estimate] += model.A - self.L @ model.C
        return OpenLoop(A, B, K)


class SteadyMotion(NamedTuple):
    """The steady state that follows a unit reference at one mode, with a column for each output.

    The imaginary part is for a sinusoid's other phase, or for a ramp.
    """

    x: Array  # n x p
    u: Array  # m x p


def reference_modes(spec: DesignSpec) -> list[Mode]:
    """Return the modes that the output may have to follow, slowest first."""
    modes = [mode for mode in spec.followed or spec.modes if mode.persistent]
    lacks_constant = not modes or (spec.offset and modes[0].value != 0)
    return [CONSTANT, *modes] if lacks_constant else modes


def steady_motion(plant: PlantModel, mode: Mode, slope: float = 0.0) -> SteadyMotion:
    """Solve the regulator equations for a unit reference at this mode, on each output in turn.

    A repeated real mode also has a ramp of this ``slope``, in 1/s.
    """
    real, imag = mode.value.real, mode.value.imag
    if imag or mode.order > 1:
        S = np.array([[real, imag or 1.0], [-imag, real]])
        v = np.array([1, 1j * (1 if imag else slope)])
    else:
        S = np.array([[real]])
        v = np.array([1.0])
    undisturbed = replace(plant, E=np.zeros((len(plant.A), len(S))))
    x, u = [], []
    for output in np.eye(len(plant.C)):
        D = -np.outer(output, np.eye(len(S))[0])  # This output follows the first entry of v.
        X, U = least_squares_fit(replace(undisturbed, D=D), S, 0.0).steady_state
        x.append(X @ v)
        u.append(U @ v)
    return SteadyMotion(np.array(x).T, np.array(u).T)


def perturbed_plants(
    plant: PlantModel, h: float, deviation: float, count: int, seed: int
) -> list[PlantModel]:
    """Return ``count`` sampled plants, with Gaussian relative errors in each entry of A and B."""
    n, m, _ = plant.sizes
    factors = _error_factors(deviation, count, n, m, seed)
    sampled = hold(plant.A * factors[..., :n], plant.B * factors[..., n:], h, plant.dt)
    return [replace(plant, A=A, B=B) for A, B in zip(sampled.A, sampled.B, strict=True)]


@lru_cache(maxsize=32)
def _error_factors(deviation: float, count: int, n: int, m: int, seed: int) -> Array:
    """Return factors near 1 for the entries of ``[A B]``, in opposite pairs."""
    errors = np.random.default_rng(seed).normal(0.0, deviation, (count // 2, n, n + m))
    return np.stack([1 + errors, 1 - errors], axis=1).reshape(-1, n, n + m)


def unstable(loops: list[Array]) -> Array:
    """Return a flag for each of these sampled loops: whether it fails to decay."""
    return np.abs(np.linalg.eigvals(np.array(loops))).max(axis=1) >= 1


class _Transient(NamedTuple):
    """The nominal loop's worst response to unit references."""

    start_peak: float  # of the error, from rest
    jump_peak: float  # of the error, after a jump of the reference
    settling_time: float  # s, of both
    tail_time: float  # s: the settling time for a reference that starts where the output is
    input_peaks: Array  # (m,): of each input's deviation from its steady state, from rest


class GainCost:
    """Scores gains on the model, as it starts from rest towards references of size 1.

    Everything is counted in the plant's natural ``scales``. The loop is sampled at ``rate``, and
    ``motions`` has the steady motion at each of the ``reference_modes``.
    """

    def __init__(
        self, spec: DesignSpec, rate: float, scales: Scales, motions: Sequence[SteadyMotion]
    ) -> None:
        plant = scaled_plant(spec.plant, scales)
        self._h = h = 1 / rate
        self._speed = speed = spec.speed
        self._model = PlantModel(*held(plant, h), plant.C, plant.D, plant.E, Du=plant.Du)
        self._perturbed = cache(
            lambda deviation, seed: perturbed_plants(plant, h, deviation, _DRAWS, seed)
        )
        self._steady_x = np.array([each.x / scales.x[:, None] for each in motions])  # (modes, n, p)
        steady_u = np.array([each.u / scales.u[:, None] for each in motions])
        self._steady_input = np.abs(steady_u).sum(axis=2).max(axis=0)  # (m,)
        self._lift = self._steady_x[0].real  # see Law.lift

        # The input delays that the loop should tolerate, in samples, and what instability costs.
        fastest_growth = np.linalg.eigvals(plant.A).real.max()
        fastest = max(speed, fastest_growth, abs(reference_modes(spec)[-1].value))
        self._delay_costs = {1.5: 3.0, max(2.0, 0.1 * rate / fastest): 0.3}

    def of(self, gains: SampledGains, lag: float, cutoff: float) -> float:
        """Return 0 for gains that meet every goal, and infinity if the nominal loop is unstable.

        ``lag`` is the time constant that the start aims for, in s. To save time, a cost that
        reaches ``cutoff`` may be returned before all of it is counted.
        """
        nominal = gains.open_loop(self._model, self._model)
        loop = nominal.closed()
        decay = decay_of(loop, self._h)
        if decay <= MARGINAL:
            return np.inf
        total = self._nominal_cost(self._transient(gains, loop, nominal.K, decay, lag), decay)
        if total >= cutoff:
            return total
        for seed, error in enumerate(_MODEL_ERRORS):
            plants = self._perturbed(error.deviation, seed)
            loops = [gains.open_loop(plant, self._model).closed() for plant in plants]
            failures = unstable(loops).sum()
            total += error.cost * failures
            if not failures or total >= cutoff:
                break
        delayed = [nominal.closed_with_delay(delay) for delay in self._delay_costs]
        return float(total + np.array(list(self._delay_costs.values())) @ unstable(delayed))

    def _nominal_cost(self, transient: _Transient, decay: float) -> float:
        """Sum ``weight * _excess(value, goal)`` over the goals.

        A term is capped where a miss so large shows that the plant allows nothing good.
        """
        speed, steady = self._speed, self._steady_input
        return (
            3 * _excess(transient.start_peak, 1.3)
            + 5 * _excess(transient.start_peak, 2.2)
            + 0.5 * _excess(transient.jump_peak, 2.2)
            + 1.0 * min(_excess(transient.jump_peak, 2.2), 1.5)
            + 1.2 * _excess(transient.settling_time * speed, 14)
            + 0.2 * _excess(0.6 * speed / decay, 1)
            + 1.0 * min(_excess(0.7 * speed / decay, 1), 1.2)
            + 0.5 * _excess(transient.tail_time * speed, 40)
            + 0.25 * _excess((transient.input_peaks / (1 + steady)).max(), 5)
        )

    def _transient(
        self, gains: SampledGains, loop: Array, K: Array, decay: float, lag: float
    ) -> _Transient:
        """Measure the response of the closed ``loop``, whose input is K times its state.

        A step of the reference leaves x off its new steady state, so each case is a free response.
        """
        model, h = self._model, self._h
        n, _, p = model.sizes
        e, u = slice(p), slice(p, None)  # among the outputs
        outputs = np.vstack([np.hstack([model.C, np.zeros((p, len(loop) - n))]), K])
        outputs[e] += model.direct @ K
        samples, from_state = free_response(loop, outputs, TIME_CONSTANTS / (decay * h))

        # The loop's state for a deviation (x, z) that the controller knows: any estimate equals x.
        size = gains.K.shape[1]
        known = np.eye(len(loop))[:, -size:]
        known[:n, :n] = np.eye(n)
        from_known = from_state @ known

        # At the start, z is chosen to suit x.
        start = np.eye(size)[:, :n]
        if len(gains.Gz):
            step = (loop @ known)[-size:]
            start[n:] = initial_z_map(samples, from_known[:, e], from_known[:, u], step, n, lag / h)
        after_start = self._worst_case(from_known @ start)
        start_error = from_known[:, e] @ start

        # At a jump it is not. And an observer knows only the part of x that shows in the error.
        jumps = [from_known[:, e, :n]]
        if gains.L is not None:
            inferred = self._lift @ model.C
            jumps.append(start_error @ inferred + from_state[:, e, :n] @ (np.eye(n) - inferred))
        after_jump = np.max([self._worst_case(jump).max(axis=1) for jump in jumps], axis=0)
        unsettled = np.maximum(after_start[:, e].max(axis=1), after_jump) > _SETTLING_BAND

        # A reference that starts where the output is leaves a small error, with a band of its own.
        tail = np.abs(start_error @ self._steady_x.imag.sum(axis=2).T).max(axis=1)
        in_tail = (tail > _SETTLING_BAND * tail.max(axis=0) + 1e-6).any(axis=1)
        return _Transient(
            start_peak=after_start[:, e].max(),
            jump_peak=after_jump.max(),
            settling_time=h * samples[np.flatnonzero(unsettled).max(initial=0)],
            tail_time=h * samples[np.flatnonzero(in_tail).max(initial=0)],
            input_peaks=after_start[:, u].max(axis=0),
        )

    def _worst_case(self, maps: Array) -> Array:
        """Turn responses to x, (points, signals, n), into their worst sizes, (points, signals).

        The cases are each mode, with a reference of norm 1 or with 1 on every output.
        """
        each = maps[None] @ self._steady_x[:, None]  # (modes, points, signals, p)
        return np.maximum(np.linalg.norm(each, axis=3), np.abs(each.sum(axis=3))).max(axis=0)


def _excess(value: float, goal: float) -> float:
    """Return the logarithm of the factor by which a value exceeds its goal, or 0."""
    return float(np.log(max(value / goal, 1.0)))
