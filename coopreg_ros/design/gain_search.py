"""Chooses the gains that are left out, by a pattern search over LQR and Kalman weights.

``gain_evaluation.py`` has the cost that it minimises.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from coopreg_ros.design.discretization import held, hold
from coopreg_ros.design.eigenmodes import Mode
from coopreg_ros.design.gain_evaluation import (
    GainCost,
    SampledGains,
    SteadyMotion,
    reference_modes,
    steady_motion,
)
from coopreg_ros.design.linear_law import GainSet, augmented_plant
from coopreg_ros.design.output_feedback import continuous_observer_gain, sampled_observer_gain
from coopreg_ros.design.p_copy_model import held_model, internal_model
from coopreg_ros.design.problem_statement import DesignSpec
from coopreg_ros.design.riccati import shifted_lqr
from coopreg_ros.design.signal_scaling import (
    Scales,
    natural_scales,
    row_norms,
    scaled_plant,
    state_response,
)
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.common_types import Array, remembered

_GOOD_ENOUGH = 0.06  # a cost at which the search stops
_POOR = 1.0  # a cost above which a stalled search also tries random moves
_RANDOM_MOVES = 20  # each of all parameters at once
_LEAST_IMPROVEMENT = 0.01
_LONGEST_STEP = 3
_NO_SHIFT = -4  # the Tuning.shift at which no decay rate is enforced


class Tuning(NamedTuple):
    """A point of the search: whole steps away from the first guess."""

    speed: int = 0  # each doubles the speed for which the plant is scaled
    shift: int = 0  # each below 0 lets the slowest pole be four times slower
    cheap_input: int = 0  # each divides R by ten
    x_weight: int = 0  # each weighs the plant's states thirty times more
    z_weight: int = 0  # each weighs the internal model's ten times more
    by_effect: int = 0  # at 1, inputs cost by their effect on y, so weak directions keep up
    process_noise: int = 0  # each makes the observer trust the output thirty times more
    state_noise: int = 0  # each multiplies by thirty the noise that enters beside the input


_RANGES = {
    "speed": (-6, 6),
    "shift": (_NO_SHIFT, 0),
    "cheap_input": (-2, 6),
    "x_weight": (-3, 3),
    "z_weight": (-4, 3),
    "by_effect": (0, 1),
    "process_noise": (-2, 5),
    "state_noise": (-3, 2),
}

# Far enough apart that one is likely to lie near the best minimum.
_STARTING_POINTS = (
    Tuning(),
    Tuning(shift=_NO_SHIFT),
    Tuning(
        shift=_NO_SHIFT, x_weight=-2, cheap_input=1, by_effect=1, process_noise=1, state_noise=-1
    ),
    Tuning(shift=_NO_SHIFT, x_weight=-3, cheap_input=3),
    Tuning(speed=2, cheap_input=1, process_noise=1),
    Tuning(shift=_NO_SHIFT, speed=-2),
    Tuning(shift=_NO_SHIFT, speed=2, x_weight=-2, by_effect=1),
    Tuning(shift=_NO_SHIFT, speed=-4, z_weight=-1),
    Tuning(speed=4),
    Tuning(speed=6),
)


class SpecifiedGains(NamedTuple):
    """What the user's settings have decided. The search designs what is None."""

    feedback: GainSet | None
    L: Array | None  # output feedback's sampled observer gain


class _ScaledPlant(NamedTuple):
    """The sampled plant in its natural scales at one speed."""

    scales: Scales
    A: Array
    B: Array
    C: Array
    transfer: Array  # p x m, complex: from u to y at that speed


class _ScaledModel(NamedTuple):
    """The sampled internal model, with the states ``z / scales``."""

    scales: Array
    Gz: Array
    Ge: Array


class GainSearch:
    """Completes the gains that are ``specified``, which is a function of the period.

    They are tuned at ``rate``. If that is below the spec's, the same gains serve at every period.
    """

    def __init__(
        self, spec: DesignSpec, specified: Callable[[float], SpecifiedGains], rate: float
    ) -> None:
        self._spec = spec
        self._speed = spec.speed
        self._rate = rate
        self._has_observer = spec.settings.type == "output_feedback"
        # Neighboring points of the search share most of their design.
        self._specified = cache(specified)
        self._scaled_plant = cache(self._scale_plant)
        self._feedback = cache(self._design_feedback)
        self._observer = cache(self._design_observer)

    def best(self, h: float) -> GainSet:
        """Return the gains for this period, with the tuning that is best at the search's rate.

        Their loop may be unstable, if no tuning gave a stable one. Raises UnsolvableError if they
        cannot be computed.
        """
        free = self._free_parameters(self._specified(h))
        tuning = self._search(free, 1 / self._rate) if free else Tuning()
        return self._gains(tuning, h)

    def _free_parameters(self, specified: SpecifiedGains) -> list[str]:
        """Return the fields of ``Tuning`` that have an effect, in the order of the search."""
        settings = self._spec.settings
        _, m, p = self._spec.plant.sizes
        designs_K = specified.feedback is None
        designs_L = self._has_observer and specified.L is None
        is_free = {
            "speed": designs_K or designs_L,
            "shift": (designs_K or designs_L) and not settings.decay_rate,
            "cheap_input": designs_K,
            "x_weight": designs_K,
            "z_weight": designs_K and settings.type != "feedforward",
            "by_effect": designs_K and min(m, p) > 1,
            "process_noise": designs_L,
            "state_noise": designs_L,
        }
        return [name for name in is_free if is_free[name]]

    def _search(self, free: list[str], h: float) -> Tuning:
        try:
            scales = self._scaled_plant(0, h).scales
            gain_cost = GainCost(self._spec, self._rate, scales, self._motions)
        except UnsolvableError:
            # The plant cannot be sampled, but may be wanted in continuous time.
            return Tuning()

        def cost(tuning: Tuning, cutoff: float) -> float:
            with np.errstate(all="ignore"), suppress(UnsolvableError, ValueError):
                gains = self._gains(tuning, h)
                lag = 1 / (gains.speed or self._speed)
                return gain_cost.of(_sampled_and_scaled(gains, scales, h), lag, cutoff)
            return np.inf

        # A large loop is slow to evaluate, and gets fewer tries.
        n, _, p = self._spec.plant.sizes
        states = n + p * len(self._spec.modes)
        return _pattern_search(cost, free, budget=int(np.clip(4e5 / states**2, 12, 200)))

    def _gains(self, tuning: Tuning, h: float) -> GainSet:
        feedback, L = self._specified(h)
        period = 1 / self._rate if h and self._rate < self._spec.rate else h
        if feedback is None:
            feedback = self._feedback(tuning._replace(process_noise=0, state_noise=0), period)
        if self._has_observer and L is None:
            L = self._observer(
                tuning.speed, tuning.shift, tuning.process_noise, tuning.state_noise, period
            )
            if period != h:
                plant = self._spec.plant
                L = sampled_observer_gain(plant, continuous_observer_gain(plant, L, period), h)
        return feedback._replace(L=L)

    @cached_property
    def _motions(self) -> list[SteadyMotion]:
        """The x and u that follow references of size 1, at each mode."""
        slope = self._speed / 50
        return [
            steady_motion(self._spec.plant, mode, slope) for mode in reference_modes(self._spec)
        ]

    @cached_property
    def _state_travel(self) -> Array:
        """The size of each state in those motions, a ramp's slope aside."""
        states = [
            motion.x if mode.value.imag else motion.x.real
            for mode, motion in zip(reference_modes(self._spec), self._motions, strict=True)
        ]
        return np.abs(np.hstack(states)).max(axis=1)

    def _speed_at(self, doublings: int) -> float:
        """Return the speed for a ``Tuning.speed``, in 1/s, as far as the rate allows."""
        return min(self._speed * 2.0**doublings, max(self._speed, 0.3 * self._rate))

    def _least_decay(self, doublings: int, shift: int) -> float:
        """Return the decay rate that every pole is to have, in 1/s."""
        if self._spec.settings.decay_rate:
            return self._spec.settings.decay_rate
        if shift == _NO_SHIFT:
            return 0.0
        return 0.7 * min(self._speed, self._speed_at(doublings)) * 4.0**shift

    def _scale_plant(self, doublings: int, h: float) -> _ScaledPlant:
        speed = self._speed_at(doublings)
        scales = natural_scales(self._spec.plant, speed)
        plant = scaled_plant(self._spec.plant, scales)
        transfer = plant.C @ state_response(plant.A, plant.B, speed) + plant.direct
        A, B = held(plant, h)
        return _ScaledPlant(scales, A, B, plant.C, transfer)

    def _design_feedback(self, tuning: Tuning, h: float) -> GainSet:
        """Return an internal model and the LQR gain on (x, z), designed in scaled units."""
        spec = self._spec
        n, m, p = spec.plant.sizes
        speed = self._speed_at(tuning.speed)
        plant = self._scaled_plant(tuning.speed, h)
        scales = plant.scales
        if spec.settings.type == "feedforward":
            G1, G2 = np.zeros((0, 0)), np.zeros((0, p))
        else:
            G1, G2 = internal_model(spec, speed)
        model = _scaled_model(G1, G2, spec.modes, speed, h)
        Du = spec.plant.direct * scales.u
        A, B = augmented_plant(plant.A, plant.B, plant.C, Du, model.Gz, model.Ge)

        # A state that has far to go, such as a wall that warms slowly, is not pushed there.
        travel = np.maximum(1.0, self._state_travel / scales.x)
        x_weights = 0.3 * 30.0**tuning.x_weight / n / travel**2
        z_weights = np.full(len(G1), 0.3 * 10.0**tuning.z_weight)
        Q = np.diag(np.append(x_weights, z_weights))
        Q[:n, :n] += plant.C.T @ plant.C
        R = np.eye(m)
        if tuning.by_effect:
            R = (plant.transfer.conj().T @ plant.transfer).real + 1e-4 * np.eye(m)
        R = R / 10.0**tuning.cheap_input

        scaled_K = shifted_lqr(A, B, Q, R, h, self._least_decay(tuning.speed, tuning.shift))
        K = scales.u[:, None] * scaled_K / np.concatenate([scales.x, model.scales])
        return GainSet(G1, G2, K, speed=speed)

    def _design_observer(
        self, doublings: int, shift: int, process_noise: int, state_noise: int, h: float
    ) -> Array:
        """Return a sampled Kalman gain, n x p, for noise that enters mostly with the input."""
        scales, A, B, C, _ = self._scaled_plant(doublings, h)
        period = self._speed_at(doublings) * (h or 1.0)  # in time constants of that speed
        noise_shape = B @ B.T + 0.03 * 30.0**state_noise * period**2 * np.eye(len(A))
        Q = noise_shape * (30.0 ** (process_noise + 1) / period**2)
        R = np.eye(len(C))
        dual_gain = shifted_lqr(A.T, period * C.T, Q, R, h, self._least_decay(doublings, shift))
        return -period * scales.x[:, None] * dual_gain.T


def _pattern_search(cost: Callable[[Tuning, float], float], free: list[str], budget: int) -> Tuning:
    """Return the best tuning that ``budget`` tries find, moving only the ``free`` fields.

    From the best starting point, each field is moved for as long as that helps. After a round
    with no improvement the steps grow. ``cost`` is also given the cost to beat.
    """
    tried: set[Tuning] = set()
    best = Tuning()
    best_cost = np.inf

    def improves(tuning: Tuning) -> bool:
        """Try a tuning, and keep it if it is the best so far."""
        nonlocal best, best_cost
        if best_cost <= _GOOD_ENOUGH or len(tried) >= budget or tuning in tried:
            return False
        tried.add(tuning)
        new_cost = cost(tuning, best_cost)
        if new_cost < best_cost - _LEAST_IMPROVEMENT:
            best, best_cost = tuning, new_cost
            return True
        return False

    for point in _STARTING_POINTS:
        improves(Tuning(**{name: getattr(point, name) for name in free}))
    random = np.random.default_rng(0)
    step = 1
    while step <= _LONGEST_STEP and best_cost > _GOOD_ENOUGH:
        before = best
        for name in free:
            for signed_step in (step, -step):
                while improves(_moved(best, {name: signed_step})):
                    pass
        if best == before and best_cost > _POOR:
            for _ in range(_RANDOM_MOVES):
                improves(_moved(best, {name: int(random.integers(-2, 3)) for name in free}))
        step = step + 1 if best == before else 1
    return best


def _moved(tuning: Tuning, steps: dict[str, int]) -> Tuning:
    """Return the tuning after these steps, within the ranges."""
    values = tuning._asdict()
    for name, step in steps.items():
        lowest, highest = _RANGES[name]
        values[name] = min(max(values[name] + step, lowest), highest)
    return Tuning(**values)


@remembered
def _scaled_model(
    G1: Array, G2: Array, modes: tuple[Mode, ...], speed: float, h: float
) -> _ScaledModel:
    """Scale an internal model's states by their response around each mode, and sample it."""
    scales = np.zeros(0)
    if len(G1):
        scales = row_norms(np.hstack([state_response(G1, G2, speed, mode.value) for mode in modes]))
    Gz, Ge = hold(G1 * scales / scales[:, None], G2 / scales[:, None], h)
    return _ScaledModel(scales, Gz, Ge)


def _sampled_and_scaled(gains: GainSet, scales: Scales, h: float) -> SampledGains:
    """Return gains in the form that ``GainCost`` takes."""
    columns = np.concatenate([scales.x, np.ones(len(gains.G1))])
    K = gains.K * columns / scales.u[:, None]
    Gz, Ge = held_model(gains.G1, gains.G2, h)
    L = None if gains.L is None else gains.L / scales.x[:, None]
    return SampledGains(K, Gz, Ge, L)
