"""Chooses the gains that are left out: LQR weights, walked until the trial has no complaint."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from coopreg_ros.design.block_matrices import four
from coopreg_ros.design.design_spec import DesignSpec
from coopreg_ros.design.discretization import held, hold
from coopreg_ros.design.eigenmodes import Mode
from coopreg_ros.design.gain_evaluation import Gains, Trial, reference_modes, steady_motion
from coopreg_ros.design.linear_law import Choice
from coopreg_ros.design.p_copy_model import held_model, internal_model
from coopreg_ros.design.riccati import hurried
from coopreg_ros.design.signal_scaling import Sizes, in_sizes, natural_sizes, response, row_sizes
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import Array, remembered

_GOOD = 0.06
_ASKEW = 20  # tries with all knobs at once, when no single one helps


class Knobs(NamedTuple):
    """Steps away from the first guess."""

    speed: int = 0  # each doubles it
    hurry: int = 0  # each below 0 lets the slowest pole be four times slower
    effort: int = 0  # each makes the input ten times cheaper
    states: int = 0  # each weighs the states thirty times more
    memory: int = 0  # each weighs z ten times more
    even: int = 0  # at 1, inputs cost by their effect, so weak directions keep up
    trust: int = 0  # each makes the observer trust the output thirty times more
    doubt: int = 0  # each makes it doubt the model's states thirty times more


_LOWEST, _HIGHEST = Knobs(-6, -4, -2, -3, -4, 0, -2, -3), Knobs(6, 0, 6, 3, 3, 1, 5, 2)


class Search:
    """``fixed`` holds what the user's wishes have decided: the model with K, or L, or neither."""

    def __init__(
        self, spec: DesignSpec, fixed: Callable[[float], tuple[Choice | None, Array | None]]
    ) -> None:
        self._spec, self._speed, self._fixed = spec, spec.speed, cache(fixed)
        self._observes = spec.settings.type == "output_feedback"
        self._feedback, self._scaled = cache(self._design_feedback), cache(self._scale)
        self._observer = cache(self._design_observer)

    def best(self, h: float) -> Choice:
        """Return the best choice at the brief's rate, designed again for this period."""
        spec, period = self._spec, 1 / self._spec.rate
        feedback, L = self._fixed(h)
        free = ["speed", "hurry"] if feedback is None or (self._observes and L is None) else []
        if feedback is None:
            free += ["effort", "states"]
            free += ["memory"] * (spec.settings.type != "feedforward")
            free += ["even"] * (min(spec.plant.sizes[1:]) > 1)
        free += ["trust", "doubt"] * (self._observes and L is None)
        if spec.settings.decay_rate and free:
            free.remove("hurry")
        return self._choice(self._walk(free, period) if free else Knobs(), h)

    def _walk(self, free: list[str], h: float) -> Knobs:
        try:
            sizes = self._scaled(0, h)[0]
            trial = Trial(self._spec, self._speed, sizes, self._motions)
        except UnsolvableError:
            # The plant cannot be sampled, but may be wanted in continuous time.
            return Knobs()
        scores: dict[Knobs, float] = {}
        best, least = Knobs(), np.inf
        states = len(self._spec.plant.A) + len(self._spec.plant.C) * len(self._spec.modes)
        budget = int(np.clip(4e5 / states**2, 12, 200))

        def improves(knobs: Knobs) -> bool:
            nonlocal best, least
            if least <= _GOOD or len(scores) >= budget or knobs in scores:
                return False
            scores[knobs] = np.inf
            with np.errstate(all="ignore"), suppress(UnsolvableError, ValueError):
                choice = self._choice(knobs, h)
                scores[knobs] = trial.misfit(
                    _gains(choice, sizes, h), 1 / (choice.speed or self._speed), least
                )
            if not scores[knobs] < least - 0.01:
                return False
            best, least = knobs, scores[knobs]
            return True

        for guess in _guesses(free):
            improves(guess)
        random, stalls = np.random.default_rng(0), 0
        while stalls < 3 and least > _GOOD:
            before = best
            for name in free:
                for step in (stalls + 1, -stalls - 1):
                    while improves(_moved(best, {name: step})):
                        pass
            for _ in range(_ASKEW if best == before and least > 1 else 0):
                improves(_moved(best, {name: int(random.integers(-2, 3)) for name in free}))
            stalls = stalls + 1 if best == before else 0
        return best

    def _choice(self, knobs: Knobs, h: float) -> Choice:
        choice, L = self._fixed(h)
        choice = choice or self._feedback(knobs._replace(trust=0, doubt=0), h)
        if self._observes and L is None:
            L = self._observer(knobs.speed, knobs.hurry, knobs.trust, knobs.doubt, h)
        return choice._replace(L=L)

    @cached_property
    def _motions(self) -> list[tuple[Array, Array]]:
        """The x and u that follow references of size 1, at each mode."""
        plant, slope = self._spec.plant, self._speed / 50
        return [steady_motion(plant, mode, slope) for mode in reference_modes(self._spec)]

    @cached_property
    def _reach(self) -> Array:
        """The size of each state in those motions, a ramp's slope aside."""
        modes = reference_modes(self._spec)
        xs = [
            x if mode.value.imag else x.real
            for mode, (x, _) in zip(modes, self._motions, strict=True)
        ]
        return np.abs(np.hstack(xs)).max(axis=1)

    def _pace(self, steps: int) -> float:
        return min(self._speed * 2.0**steps, max(self._speed, 0.3 * self._spec.rate))

    def _decay(self, steps: int, hurry: int) -> float:
        slowest = 0.0 if hurry < -3 else 0.7 * min(self._speed, self._pace(steps)) * 4.0**hurry
        return self._spec.settings.decay_rate or slowest

    def _scale(self, steps: int, h: float) -> tuple[Sizes, Array, Array, Array, Array]:
        """Return the natural sizes at a speed, and in them the sampled plant and its response."""
        sizes = natural_sizes(self._spec.plant, self._pace(steps))
        plant = in_sizes(self._spec.plant, sizes)
        effect = plant.C @ response(plant.A, plant.B, self._pace(steps)) + plant.direct
        return sizes, *held(plant, h), plant.C, effect

    def _design_feedback(self, knobs: Knobs, h: float) -> Choice:
        spec, speed = self._spec, self._pace(knobs.speed)
        (n, m, p), (sizes, A, B, C, effect) = spec.plant.sizes, self._scaled(knobs.speed, h)
        G1, G2 = np.zeros((0, 0)), np.zeros((0, p))
        if spec.settings.type != "feedforward":
            G1, G2 = internal_model(spec, speed)
        z, Gz, Ge = _scaled_model(G1, G2, spec.modes, speed, h)
        # A state that has far to go, such as a wall that warms slowly, is not pushed there.
        far = np.maximum(1.0, self._reach / sizes.x)
        Q = np.diag(
            np.append(0.3 * 30.0**knobs.states / n / far**2, [0.3 * 10.0**knobs.memory] * len(z))
        )
        Q[:n, :n] += C.T @ C
        R = (effect.conj().T @ effect).real + 1e-4 * np.eye(m) if knobs.even else np.eye(m)
        K = hurried(
            four(A, np.zeros((n, len(z))), Ge @ C, Gz),
            np.vstack([B, Ge @ (spec.plant.direct * sizes.u)]),
            Q,
            R / 10.0**knobs.effort,
            h,
            self._decay(knobs.speed, knobs.hurry),
        )
        return Choice(G1, G2, sizes.u[:, None] * K / np.concatenate([sizes.x, z]), None, speed)

    def _design_observer(self, steps: int, hurry: int, trust: int, doubt: int, h: float) -> Array:
        """Return a Kalman gain, for noise that enters mostly where the input does."""
        sizes, A, B, C, _ = self._scaled(steps, h)
        unit = self._pace(steps) * (h or 1.0)
        noise = B @ B.T + 0.03 * 30.0**doubt * unit**2 * np.eye(len(A))
        gain = hurried(
            A.T,
            unit * C.T,
            noise * (30.0 ** (trust + 1) / unit**2),
            np.eye(len(C)),
            h,
            self._decay(steps, hurry),
        )
        return -unit * sizes.x[:, None] * gain.T


@remembered
def _scaled_model(
    G1: Array, G2: Array, modes: tuple[Mode, ...], speed: float, h: float
) -> tuple[Array, Array, Array]:
    """Return the natural sizes of an internal model's states, and in them the sampled model."""
    z = np.zeros(0)
    if len(G1):
        z = row_sizes(np.hstack([response(G1, G2, speed, mode.value) for mode in modes]))
    return z, *hold(G1 * z / z[:, None], G2 / z[:, None], h)


def _moved(knobs: Knobs, steps: dict[str, int]) -> Knobs:
    moved = knobs._replace(**{name: getattr(knobs, name) + step for name, step in steps.items()})
    return Knobs(*np.clip(moved, _LOWEST, _HIGHEST).tolist())


def _guesses(free: list[str]) -> Iterator[Knobs]:
    """Yield starting points far enough apart that one is likely to lie in the right valley."""
    for guess in (
        {},
        {"hurry": -4},
        {"hurry": -4, "states": -2, "effort": 1, "even": 1, "trust": 1, "doubt": -1},
        {"hurry": -4, "states": -3, "effort": 3},
        {"speed": 2, "effort": 1, "trust": 1},
        {"hurry": -4, "speed": -2},
        {"hurry": -4, "speed": 2, "states": -2, "even": 1},
        {"hurry": -4, "speed": -4, "memory": -1},
        {"speed": 4},
        {"speed": 6},
    ):
        yield Knobs(**{name: steps for name, steps in guess.items() if name in free})


def _gains(choice: Choice, sizes: Sizes, h: float) -> Gains:
    """Return a choice in the sizes that the trial uses."""
    columns = np.concatenate([sizes.x, np.ones(len(choice.G1))])
    L = None if choice.L is None else choice.L / sizes.x[:, None]
    return Gains(choice.K * columns / sizes.u[:, None], *held_model(choice.G1, choice.G2, h), L)
