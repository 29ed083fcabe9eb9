"""The paper's differential equations, integrated by SciPy.

Links are perfect, and there are no limits, noise or kinematics: a robot is its linear model.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.integrate import LSODA, RK45
from scipy.interpolate import make_interp_spline

from coopreg_ros.errors import RunError
from coopreg_ros.model.common_types import NANOSECONDS, Array
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.sim.agent_batches import AgentBatch, Batches
from coopreg_ros.sim.exosystem import jumps_of, source_of
from coopreg_ros.sim.plugin_plants import PluginPlants
from coopreg_ros.sim.robot_plants import MobilePlants

# The state observer is stiff while estimates disagree, but a stiff solver needs a dense Jacobian.
_STIFF_UP_TO = 1500  # states
# The budget of evaluations for each state, beyond which a run would take hours.
_RESERVE = 2000  # at most, for a hard stretch
_ALLOWANCE = 5  # added at each sample
_FEWEST_STATES = 20  # A smaller fleet gets the budget of this many.
_SPLINE_DEGREE = 5


class _Equations:
    """The fleet's state as one vector: v, then x and z by batch, then xi and gain by batch."""

    def __init__(self, scenario: Scenario, fleet: Batches, steps: int) -> None:
        self._S = scenario.exosystem.S
        self._fleet = fleet
        self._formation_reference = (
            _formation_reference(scenario, steps) if scenario.formation else None
        )
        v0 = scenario.course.v0
        # Over perfect links, in continuous time, a fit takes no time.
        for each in fleet.estimators:
            each.observer.xi[:, fleet.fits[each.columns]] = v0[:, None]
            fleet.xi[:, each.columns] = each.observer.xi
        parts = [v0]
        for batch in fleet.loops:
            batch.initialise(v0, fleet.xi[:, batch.columns])
            parts += [batch.bodies.state, batch.linear.z]
        for each in fleet.estimators:
            parts += [each.observer.xi, each.observer.gain]
        ends = np.cumsum([part.size for part in parts])
        self._spans = [
            (slice(end - part.size, end), part.shape) for part, end in zip(parts, ends, strict=True)
        ]
        self.initial_state = np.concatenate([part.ravel() for part in parts])

    def __call__(self, t: float, state: Array) -> Array:
        """Return the state's rate of change, and leave its signals in the fleet's row."""
        fleet = self._fleet
        parts = (state[span].reshape(shape) for span, shape in self._spans)
        v = next(parts)
        loop_states = [(next(parts), next(parts)) for _ in fleet.loops]
        observer_states = [(each, next(parts), next(parts)) for each in fleet.estimators]
        if self._formation_reference:
            v = self._formation_reference(t)
        fleet.v[:] = v
        for each, xi, gain in observer_states:
            fleet.xi[:, each.columns] = xi
            fleet.gain[each.columns] = gain
        rates = [self._S.dot(v)]
        for batch, view, (x, z) in zip(fleet.loops, fleet.views, loop_states, strict=True):
            rates += self._loop_rates(batch, view, t, x, z, v)
        for each, xi, gain in observer_states:
            rates += each.observer.derivative(xi, gain, each.listen(v, fleet.xi))
        return np.concatenate([rate.ravel() for rate in rates])

    def _loop_rates(
        self, batch: AgentBatch, view: dict[str, Array], t: float, state: Array, z: Array, v: Array
    ) -> tuple[Array, Array]:
        """Return the rates of a batch's plants and regulators, and write their signals."""
        plants = batch.bodies
        xi = self._fleet.xi[:, batch.columns]
        if isinstance(plants, PluginPlants):
            plants.time = t
        # u does not depend on y, so with a feedthrough a second pass is exact.
        for _ in range(2 if plants.feeds_through else 1):
            x, y, e = plants.outputs(state, v)
            u, z_rate = batch.linear.evaluate(z, x, e if batch.measured else y, xi)
            plants.acting = u
        view["x"][:], view["y"][:], view["e"][:], view["u"][:] = x, y, e, u
        if len(view["applied"]):  # The equations have no limits.
            view["applied"][:] = u
        if len(view["body"]) and isinstance(plants, MobilePlants):  # It has no heading.
            view["body"][:] = plants.base.body(np.vstack([y, 0 * y[:1]]))
        return plants.evaluate(state, u, v), z_rate


class _Integrator:
    """SciPy's solver, with a budget of evaluations. It must be restarted at each discontinuity."""

    def __init__(self, equations: _Equations, end: float) -> None:
        states = len(equations.initial_state)
        self._equations = equations
        self._end = end
        self._method = LSODA if states <= _STIFF_UP_TO else RK45
        self._reserve = _RESERVE * max(states, _FEWEST_STATES)
        self._allowance = _ALLOWANCE * max(states, _FEWEST_STATES)
        self._evaluations_left = self._reserve
        self._solver: Any = None
        self._interpolant: Any = None  # over the solver's last step

    def restart(self, t: float, state: Array) -> None:
        """Go on from this state."""
        self._solver = self._method(self._equations, t, state, self._end, rtol=1e-9, atol=1e-11)

    def state_at(self, t: float) -> Array:
        """Integrate up to the next sample, which is at t."""
        solver = self._solver
        self._evaluations_left = min(self._reserve, self._evaluations_left + self._allowance)
        while solver.t < t:
            before = solver.nfev
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                failed = solver.step() or not np.isfinite(solver.y).all()
            self._evaluations_left -= solver.nfev - before
            if failed or self._evaluations_left < 0:
                raise RunError(
                    f"the integration broke off at t = {solver.t:.4g} s: the equations are too "
                    "stiff, as they are when v is very large. Rescale v, or simulate sampled."
                )
            self._interpolant = solver.dense_output()
        return self._interpolant(t)


def _formation_reference(scenario: Scenario, steps: int) -> Callable[[float], Array]:
    """Return a formation's v at any time, since S does not tell it."""
    source = source_of(scenario)
    rows = []
    for _ in range(steps + 1 + _SPLINE_DEGREE):
        rows.append(source.v)
        source.advance()
    return make_interp_spline(np.arange(len(rows)) * scenario.h, rows, _SPLINE_DEGREE)


def _switch_graph(fleet: Batches, step: int) -> bool:
    """Give the links new weights if a phase begins at this sample, and return whether one does."""
    weights = [each.weights for each in fleet.estimators if each.weights]
    if all(each.phase(step) == each.phase(step - 1) for each in weights):
        return False
    for each in fleet.estimators:
        each.switch(step)
    return True


def samples(scenario: Scenario, fleet: Batches, steps: int) -> Iterator[float]:
    """Fill ``fleet.row`` at each of the scenario's sample times, and yield that time in s."""
    period = scenario.period
    equations = _Equations(scenario, fleet, steps)
    integrator = _Integrator(equations, steps * period / NANOSECONDS)
    jumps = {jump.step: jump.v for jump in jumps_of(scenario.course, period)}
    for step in range(steps + 1):
        t = step * period / NANOSECONDS
        state = integrator.state_at(t) if step else equations.initial_state
        if step in jumps:
            state[: len(fleet.v)] = jumps[step]
        switched = _switch_graph(fleet, step)
        if step == 0 or switched or step in jumps:
            integrator.restart(t, state)
        equations(t, state)
        yield t
