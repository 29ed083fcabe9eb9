"""Tries a set of gains on the model, and says how far they are from good."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from coopreg_ros.design.block_matrices import four
from coopreg_ros.design.design_spec import DesignSpec
from coopreg_ros.design.discretization import MARGINAL, decay_of, held, hold
from coopreg_ros.design.eigenmodes import Mode
from coopreg_ros.design.regulator_equations import attempt
from coopreg_ros.design.signal_scaling import Sizes, in_sizes
from coopreg_ros.design.transient_response import gentle_start, responses
from coopreg_ros.model.base import Array
from coopreg_ros.model.linear_systems import PlantModel

# Standard deviations of the errors in each entry of A and B, and what a failure at each costs.
_ERRORS = ((0.03, 0.05), (0.02, 0.2), (0.013, 0.4), (0.008, 0.7))
_DRAWS = 12


class Gains(NamedTuple):
    """``u = K (x, z)`` with the sampled internal model (Gz, Ge), and a sampled observer gain L."""

    K: Array
    Gz: Array
    Ge: Array
    L: Array | None = None

    def opened(self, plant: PlantModel, model: PlantModel) -> tuple[Array, Array, Array]:
        """Return A, B and K of the loop around a sampled plant, cut at the plant's input.

        Its state is x and z, and with L the estimate of x between them.
        """
        (n, m, _), nz, K = plant.sizes, len(self.Gz), self.K
        size = n * (1 if self.L is None else 2) + nz
        A, B = np.zeros((size, size)), np.zeros((size, m))
        A[:n, :n], B[:n] = plant.A, plant.B
        A[size - nz :, :n], A[size - nz :, size - nz :] = self.Ge @ plant.C, self.Gz
        B[size - nz :] = self.Ge @ plant.direct
        if self.L is not None:
            K = np.hstack([np.zeros((m, n)), K])
            A[n : 2 * n] = model.B @ K
            A[n : 2 * n, :n] = self.L @ plant.C
            A[n : 2 * n, n : 2 * n] += model.A - self.L @ model.C
        return A, B, K


def steady_motion(plant: PlantModel, mode: Mode, slope: float = 0.0) -> tuple[Array, Array]:
    """Return the x and u, a column an output, that go with a reference of size 1 at this mode.

    The imaginary part is for a sinusoid's other phase, or for a ramp of this slope.
    """
    real, imag = mode.value.real, mode.value.imag
    S, parts = np.array([[real]]), np.array([1.0])
    if imag or mode.order > 1:
        S = np.array([[real, imag or 1.0], [-imag, real]])
        parts = np.array([1, 1j * (1 if imag else slope)])
    undisturbed, outputs = replace(plant, E=np.zeros((len(plant.A), len(S)))), np.eye(len(plant.C))
    each = [
        attempt(replace(undisturbed, D=-np.outer(row, np.eye(len(S))[0])), S, 0.0)[0]
        for row in outputs
    ]
    return np.array([X @ parts for X, _ in each]).T, np.array([U @ parts for _, U in each]).T


def wrong_plants(
    plant: PlantModel, h: float, size: float, count: int, seed: int
) -> list[PlantModel]:
    """Return the plant sampled with seeded relative errors of this deviation in A and B."""
    n, m, _ = plant.sizes
    factors = _factors(size, count, n, m, seed)
    sampled = hold(plant.A * factors[..., :n], plant.B * factors[..., n:], h, plant.dt)
    return [replace(plant, A=A, B=B) for A, B in zip(*sampled, strict=True)]


@lru_cache(maxsize=32)
def _factors(size: float, count: int, n: int, m: int, seed: int) -> Array:
    """Return factors near 1 for the entries of ``[A B]``, in opposite pairs."""
    errors = np.random.default_rng(seed).normal(0.0, size, (count // 2, n, n + m))
    return np.stack([1 + errors, 1 - errors], axis=1).reshape(-1, n, n + m)


def unstable(loops: list[Array]) -> Array:
    """Return which of these sampled loops do not decay."""
    return np.abs(np.linalg.eigvals(np.array(loops))).max(axis=1) >= 1


class Trial:
    """Starts the plant from rest towards references of size 1, in the plant's natural sizes.

    ``motions`` has the steady motion at each of the ``reference_modes``.
    """

    def __init__(
        self, spec: DesignSpec, speed: float, sizes: Sizes, motions: Sequence[tuple[Array, Array]]
    ) -> None:
        plant, self._h, self._speed = in_sizes(spec.plant, sizes), 1 / spec.rate, speed
        self._model = PlantModel(*held(plant, self._h), plant.C, plant.D, plant.E, Du=plant.Du)
        self._wrong = cache(lambda i: wrong_plants(plant, self._h, _ERRORS[i][0], _DRAWS, i))
        modes = reference_modes(spec)
        self._x = np.array([x / sizes.x[:, None] for x, _ in motions])
        self._u = np.array([u / sizes.u[:, None] for _, u in motions])
        self._lift = self._x[0].real
        quickest = max(speed, np.linalg.eigvals(plant.A).real.max(), abs(modes[-1].value))
        self._delays = {1.5: 3.0, max(2.0, 0.1 * spec.rate / quickest): 0.3}  # in samples
        self._room = _room(spec) / sizes.u

    def misfit(self, gains: Gains, lag: float, enough: float) -> float:
        """Return 0 for gains that are good in every way, or stop counting at ``enough``.

        Each shortfall counts by the logarithm of its ratio to what is good, and less where the
        plant evidently allows nothing good. ``lag`` is the time
        constant that the start aims for, in s.
        """
        (n, m, p), h, speed = self._model.sizes, self._h, self._speed
        A, B, K = gains.opened(self._model, self._model)
        loop = A + B @ K
        decay = decay_of(loop, h)
        if decay <= MARGINAL:
            return np.inf
        rows = np.vstack([np.hstack([self._model.C, np.zeros((p, len(A) - n))]), K])
        rows[:p] += self._model.direct @ K
        numbers, both = responses(loop, rows, 8 / (decay * h))
        # The loop's states for a deviation of x that the controller knows, and for one of z.
        known = np.eye(len(A))[:, len(A) - gains.K.shape[1] :]
        known[:n, :n] = np.eye(n)
        seen, gentle = both @ known, np.eye(gains.K.shape[1])[:, :n]
        if len(gains.Gz):
            step = (loop @ known)[len(A) - gains.K.shape[1] :]
            gentle[n:] = gentle_start(numbers, seen[:, :p], seen[:, p:], step, n, lag / h)
        started = self._sizes(seen @ gentle)
        peak, surprises = started[:, :p].max(), [seen[:, :p, :n]]
        if gains.L is not None:  # An observer knows only the part that shows in the error.
            guess = self._lift @ self._model.C
            surprises.append(seen[:, :p] @ gentle @ guess + both[:, :p, :n] @ (np.eye(n) - guess))
        jumps = np.max([self._sizes(each).max(axis=1) for each in surprises], axis=0)
        worst = np.maximum(started[:, :p].max(axis=1), jumps)
        settling = h * numbers[np.flatnonzero(worst > 0.02).max(initial=0)]
        # A reference that starts where the output is leaves a small error, with a band of its own.
        small = np.abs(seen[:, :p] @ gentle @ self._x.imag.sum(axis=2).T).max(axis=1)
        tail = (
            h
            * numbers[
                np.flatnonzero((small > 0.02 * small.max(axis=0) + 1e-6).any(axis=1)).max(initial=0)
            ]
        )
        inputs, steady = started[:, p:].max(axis=0), np.abs(self._u).sum(axis=2).max(axis=0)
        # A reference whose steady input alone would not fit is taken to be smaller than 1.
        effort = (inputs / self._room).max() / max(1.0, 2 * (steady / self._room).max())
        total = (
            3 * _over(peak, 1.3)
            + 5 * _over(peak, 2.2)
            + 0.5 * _over(jumps.max(), 2.2)
            + 1.0 * min(_over(jumps.max(), 2.2), 1.5)
            + 1.2 * _over(settling * speed, 14)
            + 0.2 * _over(0.6 * speed / decay, 1)
            + 1.0 * min(_over(0.7 * speed / decay, 1), 1.2)
            + 0.5 * _over(tail * speed, 40)
            + 1.5 * _over(effort, 1)
            + 0.25 * _over((inputs / (1 + steady)).max(), 5)
        )
        if total >= enough:
            return total
        for i, (_, cost) in enumerate(_ERRORS):
            opened = (gains.opened(plant, self._model) for plant in self._wrong(i))
            failed = unstable([A + B @ K for A, B, K in opened]).sum()
            total += cost * failed
            if not failed or total >= enough:
                break
        late = []
        for delay in self._delays:
            a = (delay - 1) / (delay + 1)  # the all-pass filter with that delay
            late.append(four(A - a * B @ K, (1 - a * a) * B, K, a * np.eye(m)))
        return float(total + np.array(list(self._delays.values())) @ unstable(late))

    def _sizes(self, maps: Array) -> Array:
        """Return each row's largest response: to one unit reference, or to 1 on every output."""
        each = maps[None] @ self._x[:, None]
        return np.maximum(np.linalg.norm(each, axis=3), np.abs(each.sum(axis=3))).max(axis=0)


def reference_modes(spec: DesignSpec) -> list[Mode]:
    """Return the modes that the output may have to follow, slowest first."""
    modes = [mode for mode in spec.followed or spec.modes if mode.persistent]
    constant = not modes or (spec.offset and modes[0].value)
    return [Mode(0j, 1), *modes] if constant else modes


def _room(spec: DesignSpec) -> Array:
    """Return how far each input can swing, and within the loop's time constant."""
    limits, room = spec.limits, np.full(spec.plant.B.shape[1], np.inf)
    bounds = [np.abs(bound) for bound in (limits.input_min, limits.input_max) if bound is not None]
    if bounds and np.max(bounds, axis=0).all():
        room = np.max(bounds, axis=0)
    return room if limits.input_rate is None else np.minimum(room, limits.input_rate / spec.speed)


def _over(value: float, good: float) -> float:
    return float(np.log(max(value / good, 1.0)))
