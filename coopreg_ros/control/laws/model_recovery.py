"""A regulator that stays stable under input limits, by model-recovery anti-windup.

The linear law is left to control the plant as it would be without limits. A copy of the nominal
model holds the difference w that they have made, and an extra input v steers that back to zero:

    u_c, z+ = the linear law, on x - w and y - C w
    u       = u_c + v, limited
    w+      = A w + B (u - u_c)

v comes from a ``GainSchedule``, so it keeps to what u_c leaves of the limits. While w is zero this
is the linear law. If the transient of a start or of a jump of the reference would break the limits,
all of it is moved into w beforehand, so that the schedule alone makes the move.

Holds, fades and what a robot makes of u are no limits of the model, and are still back-calculated.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from coopreg_ros.control.batch_math import apply, stack_matrices
from coopreg_ros.control.laws.recovery_model import RecoveryModel
from coopreg_ros.control.laws.regulator import Regulator
from coopreg_ros.control.laws.regulator_spec import RegulatorSpec
from coopreg_ros.design.discretization import transition
from coopreg_ros.model.common_types import Array

_LINEAR_SHARE = 0.5  # of the room, for a transient. The rest is for disturbances and model errors.
_ROUNDING = 1e-9  # of xi. A smaller change is no jump.
_CHOICES = 20  # of a gain, in the time for which the error is predicted to last
_LONGEST = 5  # time constants of the linear law, to which that time is cut


def regulator_for(specs: Sequence[RegulatorSpec], h: float, batched: bool) -> Regulator:
    """Return the regulator for agents whose laws all have a recovery, or all have none."""
    recovers = specs[0].law.recovery is not None
    return (RecoveringRegulator if recovers else Regulator)(specs, h, batched)


class RecoveringRegulator(Regulator):
    """Its own arrays have a last axis of agents, even if there is only one.

    ``recovering`` says for each agent whether w is in use. ``RecoveryModel`` describes the state.
    """

    def __init__(self, specs: Sequence[RegulatorSpec], h: float, batched: bool) -> None:
        super().__init__(specs, h, batched)
        self._models = models = [RecoveryModel(spec) for spec in specs]
        self._h = h
        self._Phi = transition(specs[0].S, h)
        self._step = stack_matrices([model.step for model in models])
        self._from_shortfall = stack_matrices([model.from_shortfall for model in models])
        self._to_measured = stack_matrices([model.to_measured for model in models])
        self._to_scheduled = stack_matrices([model.to_scheduled for model in models])
        self._transient_step = stack_matrices([model.transient_step for model in models])
        self._transient_from_jump = stack_matrices([model.transient_from_jump for model in models])
        self._transient_inputs = stack_matrices([model.transient_inputs for model in models])
        self._from_transient = stack_matrices([model.from_transient for model in models])

        agents = len(specs)
        self._state = np.zeros((len(models[0].step), agents))
        self._transient = np.zeros((len(models[0].transient_step), agents))
        self._expected_xi = np.zeros((len(self._Phi), agents))
        self._K = np.zeros((self._m, len(models[0].to_scheduled), agents))
        self._wait = np.zeros(agents)  # samples until the gain is chosen anew
        self._first_error = np.zeros(agents)  # the largest in this recovery
        self._starting = np.zeros(agents, dtype=bool)  # whether it has just been initialised
        self._at_limits = np.zeros(agents, dtype=bool)  # whether they cut u, or decided the gain
        self.recovering = np.zeros(agents, dtype=bool)
        if not batched:  # A node cannot wait for the design when it first meets a limit.
            _ = models[0].schedule

    def step_law(self, x: Array, y: Array, xi: Array, share: Array | float) -> Array:
        self._follow_transient(_columns(xi))
        if not self.recovering.any():
            return super().step_law(x, y, xi, share)
        state, m = self._state, self._m
        measured = apply(self._to_measured, state).reshape(-1, *x.shape[1:])
        u_linear = super().step_law(x - measured[: len(x)], y - measured[len(x) :], xi, share)

        self._wait -= 1
        for agent in np.flatnonzero(self.recovering & (self._wait <= 0)).tolist():
            self._choose_gain(agent, _columns(u_linear)[:, agent], _columns(xi)[:, agent])
        state[-m:] += apply(self._K, apply(self._to_scheduled, state))
        self._state = apply(self._step, state)
        return u_linear + state[-m:].reshape(u_linear.shape)

    def unwind_sample(self, wanted: Array, faded: Array, u: Array, share: Array | float) -> None:
        """Put what the limits have cut into w. An agent that is held forgets its recovery."""
        cut = _columns(u - faded)
        if cut.any():
            self._state += apply(self._from_shortfall, cut)
            self._at_limits |= cut.any(axis=0)
            self.recovering |= self._at_limits
        if faded is not wanted:
            self.unwind(faded - wanted)
            self._hand_back(share == 0)

    def initialise(
        self, x: Array, y: Array, xi: Array, first: bool, agents: Array | bool = True
    ) -> None:
        chosen = self._hand_back(agents)
        super().initialise(x, y, xi, first, agents)
        for agent in chosen:
            signals = (_columns(each)[:, agent] for each in (x, self.z, xi, self.u))
            self._transient[:, agent] = self._models[agent].transient_of_start(*signals)
        self._expected_xi[:, chosen] = _columns(xi)[:, chosen]
        self._starting[chosen] = True

    def reset(self) -> None:
        self._hand_back(True)
        super().reset()

    def snapshot(self) -> Array:
        gains = self._K.reshape(-1, len(self._wait))
        vectors = _columns(self.z), self._state, self._transient, self._expected_xi, gains
        flags = self._starting, self._at_limits, self.recovering
        rows = np.vstack([*vectors, self._wait, self._first_error, *flags])
        return rows.reshape(-1, *self.z.shape[1:])

    def restore(self, snapshot: Array) -> None:
        sizes = [len(each) for each in (self.z, self._state, self._transient, self._expected_xi)]
        parts = np.split(_columns(snapshot).copy(), np.cumsum([*sizes, self._K[..., 0].size]))
        z, self._state, self._transient, self._expected_xi, gains, scalars = parts
        self.z = z.reshape(self.z.shape)
        self._K = gains.reshape(self._K.shape)
        self._wait, self._first_error = scalars[:2]
        self._starting, self._at_limits, self.recovering = scalars[2:] > 0

    def _follow_transient(self, xi: Array) -> None:
        """Add any jump of xi to the transient, and move that into w where the limits need it."""
        jump = xi - self._expected_xi
        self._expected_xi = apply(self._Phi, xi)
        transient = self._transient + apply(self._transient_from_jump, jump)
        changed = self._starting | (np.abs(jump) > _ROUNDING * np.abs(xi).max(axis=0)).any(axis=0)
        absorbed = self._at_limits
        if changed.any():
            too_large = changed & self._is_too_large(transient)
            absorbed = absorbed | too_large
            self.recovering |= too_large
            self._wait[too_large] = 0
            self._starting[:] = False
        if absorbed.any():
            moved = transient * absorbed
            self._state += apply(self._from_transient, moved)
            self.z = self.z - moved[-len(self.z) - self._m : -self._m].reshape(self.z.shape)
            transient -= moved
        self._transient = apply(self._transient_step, transient)

    def _is_too_large(self, transient: Array) -> Array:
        """Return for each agent whether a transient needs more than its share of the room."""
        m, shape = self._m, self.u.shape
        last_excess = self._state[-2 * m : -m]
        steady = self.u - (last_excess + transient[-m:]).reshape(shape)
        predicted = apply(self._transient_inputs, transient / _LINEAR_SHARE)
        inputs, changes = predicted.reshape(2, -1, *shape)
        beyond = np.zeros(shape, dtype=bool)
        if self._min is not None:
            beyond |= steady + inputs.min(axis=0) < self._min
        if self._max is not None:
            beyond |= steady + inputs.max(axis=0) > self._max
        if self._max_change is not None:
            beyond |= np.abs(changes).max(axis=0) > self._max_change
        return np.logical_or.reduce(_columns(beyond))

    def _choose_gain(self, agent: int, u_linear: Array, xi: Array) -> None:
        model, state = self._models[agent], self._state[:, agent]
        if model.is_negligible(state):
            self._end_recovery(agent)
            return
        room = model.room(u_linear, xi, state[-self._m :])
        choice = model.schedule.best(
            model.to_scheduled @ state, room, self._first_error[agent], self._K[..., agent]
        )
        self._first_error[agent] = max(self._first_error[agent], choice.error)
        self._K[..., agent] = choice.K
        self._at_limits[agent] = choice.limited
        self._wait[agent] = min(choice.samples, _LONGEST / (model.decay * self._h)) / _CHOICES

    def _hand_back(self, agents: Array | bool) -> list[int]:
        """Let the linear law see the plant as it is, where a mask is true. Return those agents."""
        chosen = np.flatnonzero(np.broadcast_to(agents, self.recovering.shape)).tolist()
        for agent in chosen:
            _columns(self.z)[:, agent] += self._models[agent].to_z @ self._state[:, agent]
            self._transient[:, agent] = 0.0
            self._end_recovery(agent)
        return chosen

    def _end_recovery(self, agent: int) -> None:
        self._state[:, agent] = self._K[..., agent] = 0.0
        self._wait[agent] = self._first_error[agent] = 0
        self._at_limits[agent] = self.recovering[agent] = False


def _columns(signal: Array) -> Array:
    """Return a view with a last axis of agents."""
    return signal if signal.ndim == 2 else signal[:, None]
