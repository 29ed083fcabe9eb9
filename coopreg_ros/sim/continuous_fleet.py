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
from coopreg_ros.model.base import NANOSECONDS, Array
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.sim.agent_batches import Batches
from coopreg_ros.sim.exosystem import source_of, steps_in
from coopreg_ros.sim.plugin_plants import PluginPlants
from coopreg_ros.sim.robot_plants import MobilePlants

# The state observer is stiff while estimates disagree, but a stiff solver needs a dense Jacobian.
_STIFF_UP_TO = 1500
# Evaluations a state, for a hard stretch and for each sample, beyond which a run would take hours.
_RESERVE, _ALLOWANCE = 2000, 5


class _Equations:
    """The fleet's state as one vector: v, then x and z by batch, then xi and gain by batch."""

    def __init__(self, scenario: Scenario, fleet: Batches, steps: int) -> None:
        self._S, self._fleet = scenario.exosystem.S, fleet
        self._formation_reference = (
            _formation_reference(scenario, steps) if scenario.formation else None
        )
        v0 = scenario.course.v0
        # Over perfect links, in continuous time, a fit takes no time.
        for each in fleet.estimators:
            each.observer.xi[:, fleet.fits[each.columns]] = v0[:, None]
            fleet.xi[:, each.columns] = each.observer.xi
        for loops in fleet.loops:
            loops.aim(v0, fleet.xi[:, loops.columns])
        parts = [v0]
        parts += [part for each in fleet.loops for part in (each.bodies.state, each.linear.z)]
        parts += [
            part for each in fleet.estimators for part in (each.observer.xi, each.observer.gain)
        ]
        ends = np.cumsum([part.size for part in parts])
        self._cuts = [
            (end - part.size, end, part.shape) for part, end in zip(parts, ends, strict=True)
        ]
        self.start = np.concatenate([part.ravel() for part in parts])

    def __call__(self, t: float, state: Array) -> Array:
        """Return the state's rate of change, and leave its signals in the fleet's row."""
        fleet = self._fleet
        v, *parts = (state[start:end].reshape(shape) for start, end, shape in self._cuts)
        pairs = list(zip(parts[::2], parts[1::2], strict=True))
        estimates = list(zip(fleet.estimators, pairs[len(fleet.loops) :], strict=True))
        fleet.v[:] = v = self._formation_reference(t) if self._formation_reference else v
        for each, (xi, gain) in estimates:
            fleet.xi[:, each.columns], fleet.gain[each.columns] = xi, gain
        rates = [self._S.dot(v)]
        for loops, view, (body, z) in zip(fleet.loops, fleet.views, pairs, strict=False):
            if isinstance(loops.bodies, PluginPlants):
                loops.bodies.time = t
            # u does not depend on y, so with a feedthrough a second pass is exact.
            for _ in range(1 + loops.bodies.feeds_through):
                x, y, e = loops.bodies.outputs(body, v)
                sensed = e if loops.measured else y
                u, dz = loops.linear.evaluate(z, x, sensed, fleet.xi[:, loops.columns])
                loops.bodies.acting = u
            view["x"][:], view["y"][:], view["e"][:], view["u"][:] = x, y, e, u
            if len(view["body"]) and isinstance(loops.bodies, MobilePlants):  # It has no heading.
                view["body"][:] = loops.bodies.base.body(np.vstack([y, 0 * y[:1]]))
            rates += [loops.bodies.evaluate(body, u, v), dz]
        for each, (xi, gain) in estimates:
            rates += each.observer.derivative(xi, gain, each.listen(v, fleet.xi))
        return np.concatenate([rate.ravel() for rate in rates])


def _formation_reference(scenario: Scenario, steps: int) -> Callable[[float], Array]:
    """Return a formation's v at any time, since S does not tell it."""
    source, rows = source_of(scenario), []
    for _ in range(steps + 6):
        rows.append(source.v)
        source.advance()
    return make_interp_spline(np.arange(len(rows)) * scenario.h, rows, 5)


def samples(scenario: Scenario, fleet: Batches, steps: int) -> Iterator[float]:
    """Fill ``fleet.row`` at each of the scenario's sample times, and yield that time."""
    equations, period = _Equations(scenario, fleet, steps), scenario.period
    rows = () if scenario.course.changes is None else scenario.course.changes
    changes = {steps_in(row[0], period): row[1:] for row in rows}
    state = equations.start
    method = LSODA if len(state) <= _STIFF_UP_TO else RK45
    solver: Any = None
    reserve = left = _RESERVE * max(len(state), 20)
    for step in range(steps + 1):
        t = step * period / NANOSECONDS
        left = min(reserve, left + reserve * _ALLOWANCE // _RESERVE)
        if step:
            while solver.t < t:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    before = solver.nfev
                    failed = solver.step() or not np.isfinite(solver.y).all()
                left -= solver.nfev - before
                if failed or left < 0:
                    raise RunError(
                        f"the integration broke off at t = {solver.t:.4g} s: the equations are too "
                        "stiff, as they are when v is very large. Rescale v, or simulate sampled."
                    )
                between = solver.dense_output()
            state = between(t)
        if step in changes:
            state[: len(fleet.v)] = changes[step]
        switches = any(
            each.weights and each.weights.phase(step) != each.weights.phase(step - 1)
            for each in fleet.estimators
        )
        for each in fleet.estimators if switches else ():
            each.switch(step)
        if not step or switches or step in changes:
            solver = method(
                equations, t, state, steps * period / NANOSECONDS, rtol=1e-9, atol=1e-11
            )
        equations(t, state)
        yield t
