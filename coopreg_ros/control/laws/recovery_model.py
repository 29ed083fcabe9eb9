"""One agent's matrices for model-recovery anti-windup, and what its limits leave to the recovery.

The recovery's state stacks three parts. With an input delay of d periods, they are:

    w       (n,)           the plant's state minus the one that it would have without limits
    excess  ((d + 1) m,)   the last d + 1 values of ``u - u_c``, oldest first
    v       (m,)           the excess that was last asked for

The oldest excess has already reached the plant, and still shows in a feedthrough.

The *transient* is what the start and the jumps of xi have left in the linear loop: their share of
x, z and the last u, stacked, and counted from the steady state. Disturbances are no part of it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from coopreg_ros.control.laws.regulator_spec import RegulatorSpec
from coopreg_ros.design.delay_predictor import prediction
from coopreg_ros.design.discretization import decay_of, held, transition
from coopreg_ros.design.gain_schedule import GainSchedule, Room, gain_schedule
from coopreg_ros.design.signal_scaling import natural_scales
from coopreg_ros.design.transient_response import TIME_CONSTANTS, free_response
from coopreg_ros.model.common_types import Array, remembered

_SHARE = 0.9  # of the room, for v. The rest is for the linear law, against errors of the model.
_LEAST_ROOM = 0.02  # of the input's range, so that a steady input at its limit still leaves some
_PREDICTIONS = 48  # of the linear law's input. All agents have as many, to share a batch.
_NEGLIGIBLE = 1e-9  # in natural scales
_PHASES = 64  # at which an oscillating steady input is looked at
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples cover each frequency's phases evenly.


class RecoveryModel:
    """The maps on the recovery's state, and on the transient.

    Attributes:
        decay: That of the linear loop's slowest pole, in 1/s.
        step: To the next state, if the excess is v.
        from_shortfall: From the applied input minus the wanted one, to the next state.
        to_measured: To the part of x and then y that the limits have made.
        to_scheduled: To the schedule's s: the w that v will find after the delay, and v.
        to_z: To what z lacks of the real plant: its estimate of x, and its queue of inputs.
        transient_step: From a transient to the next.
        transient_from_jump: From a jump of xi to what it adds to the transient.
        transient_inputs: From a transient to its inputs at times to come, and then their changes.
        from_transient: From a transient to what it adds to the state when that takes it over.
    """

    def __init__(self, spec: RegulatorSpec) -> None:
        law, plant, limits = spec.law, spec.plant, spec.limits
        assert law.recovery
        self._spec = spec
        self._recovery = law.recovery
        n, m, _ = plant.sizes
        self._min = np.full(m, -np.inf) if limits.input_min is None else limits.input_min
        self._max = np.full(m, np.inf) if limits.input_max is None else limits.input_max
        rate = np.full(m, np.inf) if limits.input_rate is None else limits.input_rate
        self._max_change = rate * spec.h

        size = n + law.queue + 2 * m
        # Each signal stands for the rows of the identity that select it.
        w, arrived, under_way, v = np.split(np.eye(size), [n, n + m, size - m])
        A, B = held(plant, spec.h)
        next_excess = np.vstack([under_way, v])
        self.step = np.vstack([A @ w + B @ next_excess[:m], next_excess, v])
        self.from_shortfall = self.step[:, -m:] - v.T
        self.to_measured = np.vstack([w, plant.C @ w + plant.direct @ arrived])
        from_w, from_queue = prediction(A, B, law.queue // m)
        self.to_scheduled = np.vstack([from_w @ w + from_queue @ under_way, v])
        estimate = w if spec.is_output_feedback else w[:0]
        internal_model = np.zeros((len(law.Gz) - len(estimate) - law.queue, size))
        self.to_z = np.vstack([estimate, internal_model, under_way])

        # The paper's form does not know the steady state.
        self._absorbs = spec.deviation or spec.is_feedforward
        q = len(spec.S)
        X = spec.steady.X if self._absorbs else np.zeros((n, q))
        self._U = spec.steady.U if self._absorbs else np.zeros((m, q))
        Z = spec.steady_z.Z if self._absorbs else np.zeros((len(law.Gz), q))
        self.transient_from_jump = -np.vstack([X, Z, self._U])

        loop = law.loop(replace(plant, A=A, B=B))
        self.decay = decay_of(loop, spec.h)
        K = np.hstack([law.Kx, law.Kz])
        self.transient_step = np.pad(np.vstack([loop, K]), ((0, 0), (0, m)))
        self.transient_inputs = _input_responses(self.transient_step, m, spec.h)
        x, z, last_u = np.split(np.eye(len(loop) + m), [n, len(loop)])
        self.from_transient = np.vstack([x, last_u, z[len(z) - law.queue :], last_u])

    @cached_property
    def schedule(self) -> GainSchedule:
        """The gains for v."""
        spec = self._spec
        return gain_schedule(spec.plant, spec.limits, self._recovery, spec.h)

    def transient_of_start(self, x: Array, z: Array, xi: Array, u: Array) -> Array:
        """Return the transient of a loop that starts from x and z, after the input u."""
        if not self._absorbs:
            return np.zeros(len(self.transient_step))
        x0, u0 = self._spec.equilibrium
        transient = np.concatenate([x - x0, z - self._spec.steady_z.z0, u - u0])
        transient += self.transient_from_jump @ xi
        if self._spec.is_output_feedback:  # It knows x only by the estimate at the head of z.
            transient[: len(x)] = transient[len(x) : 2 * len(x)]
        return transient

    def room(self, u_linear: Array, xi: Array, v: Array) -> Room:
        """Return what the limits leave to v, if the linear law keeps its distance from U xi."""
        lowest, highest, change = self._steady_input(xi)
        distance = u_linear - self._U @ xi
        span = self._max - self._min
        least = _LEAST_ROOM * np.where(np.isfinite(span), span / 2, np.abs(u_linear) + np.abs(v))
        least += _NEGLIGIBLE * self._scales[-len(v) :]
        below = np.maximum(lowest + distance - self._min, least)
        above = np.maximum(self._max - highest - distance, least)
        # A v that is beyond its share already need only come back from there.
        return Room(
            below=np.maximum(_SHARE * below, -v),
            above=np.maximum(_SHARE * above, v),
            change=_SHARE * np.maximum(self._max_change - change, _LEAST_ROOM * self._max_change),
        )

    def is_negligible(self, state: Array) -> bool:
        """Return whether nothing is left to recover."""
        return bool((np.abs(state) < _NEGLIGIBLE * self._scales).all())

    @cached_property
    def _scales(self) -> Array:
        x, u = natural_scales(self._spec.plant, self.decay)
        return np.concatenate([x, np.resize(u, len(self.step) - len(x))])

    def _steady_input(self, xi: Array) -> tuple[Array, Array, Array]:
        """Return the least and the most of U xi from now on, and its largest change in a period."""
        ahead, one_period = _phases(self._spec.S, self._spec.h)
        inputs = (ahead @ xi) @ self._U.T
        changes = (ahead @ (one_period @ xi)) @ self._U.T - inputs
        return inputs.min(axis=0), inputs.max(axis=0), np.abs(changes).max(axis=0)


@remembered
def _input_responses(step: Array, m: int, h: float) -> Array:
    """Return the maps from a transient to the inputs to come, and then to their changes."""
    horizon = TIME_CONSTANTS / (decay_of(step, h) * h)
    maps = free_response(step, np.eye(len(step))[-m:], horizon, density=4).maps
    last = maps[np.linspace(0, len(maps) - 1, _PREDICTIONS).round().astype(int)]
    return np.concatenate([last @ step, last @ step - last]).reshape(-1, len(step))


@remembered
def _phases(S: Array, h: float) -> tuple[Array, Array]:
    """Return ``exp(S t)`` at times that cover the oscillations of S, and at h."""
    frequencies = np.abs(np.linalg.eigvals(S).imag)
    frequencies = frequencies[frequencies > 1e-4]  # Below that, rounding has split a repeated mode.
    times = np.zeros(1)
    if len(frequencies):
        times = np.arange(_PHASES) * _GOLDEN % 1 * 2 * np.pi / frequencies.min()
    return np.array([transition(S, t) if t else np.eye(len(S)) for t in times]), transition(S, h)
