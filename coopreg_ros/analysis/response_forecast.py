"""Predicts each agent's peak error, peak input and settling time, mostly from a linear model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coopreg_ros.design.discretization import transition
from coopreg_ros.design.fleet import FleetDesign
from coopreg_ros.design.transient_response import free_response
from coopreg_ros.errors import RunError
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.results.row_layout import shape_of
from coopreg_ros.results.trace import never_strayed, settling_band
from coopreg_ros.sim.agent_batches import AgentBatch, Batches
from coopreg_ros.sim.exosystem import SimulatedExosystem, steps_in
from coopreg_ros.sim.matrix_extraction import matrices_of
from coopreg_ros.sim.run import run
from coopreg_ros.sim.sampled_fleet import samples
from coopreg_ros.sim.shortcuts import Shortcut, allows_scenario

_SIMULATED = 150  # samples, beyond the time that robots take to fade in
_AFFORDABLE = 10_000  # samples of a small fleet, which take some seconds
_DENSITY = 64  # points of the response for each doubling of time
_MOST_CHANGES = 20  # jumps of v that are followed
_HORIZON = 16  # times the run's duration, over which the response is followed
_AT_ONCE = 2**21  # numbers in one block of responses
_DIVERGED = 1e6  # times the largest error or reference within the run


class Forecast(NamedTuple):
    """``settling_time`` is None if the error stays, and all are None if the loop diverges.

    ``excursion`` is the peak error over the larger of the first error and the reference's peak.
    """

    peak_error: float | None
    peak_input: float | None
    settling_time: float | None
    excursion: float | None


_DIVERGES = Forecast(None, None, None, None)


class _LinearLoops(NamedTuple):
    """Agents' loops as ``s+ = A s``, with ``(e, u, y) = C s`` and ``s = (x, z, v, xi, 1)``."""

    maps: Array  # (agents, states + signals, states): A over C
    state: Array  # (agents, states): s at the end of the simulated start
    start: Array  # (agents, samples, signals): (e, u, y) during that start


def forecasts(scenario: Scenario, design: FleetDesign) -> dict[str, Forecast]:
    """Return each agent's forecast by its name, or none at all if that would take too long.

    The start is simulated, and the rest taken to be linear. From there on every agent learns v as
    an informed one does, with no limits, noise or faults.
    """
    if not allows_scenario(Shortcut.FORECAST, scenario):
        return _from_full_run(scenario, design)
    fleet = Batches(scenario, design, scenario.h)
    count = _samples_to_simulate(scenario)
    found: dict[str, Forecast] = {}
    with np.errstate(all="ignore"):
        starts = _simulate_start(scenario, fleet, count)
        source = SimulatedExosystem(scenario.exosystem.S, scenario.course, scenario.period)
        source.advance(count)
        for each in fleet.estimators:
            fleet.xi[:, each.columns] = each.observer.xi
        fleet.xi[:, ~fleet.joined] = source.v[:, None]
        for batch, start in zip(fleet.loops, starts, strict=True):
            ones = np.ones(len(batch.agents))
            v = np.outer(source.v, ones)
            xi = fleet.xi[:, batch.columns]
            state = np.vstack([batch.bodies.state, batch.linear.z, v, xi, ones]).T
            loops = _LinearLoops(_loop_maps(scenario, design, batch), state, start)
            found |= _batch_forecasts(scenario, batch.agents, loops)
    return found


def _from_full_run(scenario: Scenario, design: FleetDesign) -> dict[str, Forecast]:
    """Simulate the whole run, if that is short and there is no live leader."""
    steps = scenario.duration * scenario.rate
    if steps * (1 + len(scenario.agents) / 40) > _AFFORDABLE or scenario.leader.topic:
        return {}
    trace = run(scenario, design, scenario.duration)
    if trace.failure:
        if "diverged" not in trace.failure.partition("\n")[0]:
            raise RunError(trace.failure)
        return dict.fromkeys(scenario.agents, _DIVERGES)
    return {
        name: Forecast(each.peak_error, each.peak_input, each.settling_time, excursion=None)
        for name, each in trace.metrics.items()
    }


def _samples_to_simulate(scenario: Scenario) -> int:
    fades = [agent.safety.resume_time for agent in scenario.agents.values() if agent.robot]
    wanted = _SIMULATED + min(max(fades, default=0.0) * scenario.rate, 20 * _SIMULATED)
    return 1 + int(min(wanted, scenario.duration * scenario.rate))


def _simulate_start(scenario: Scenario, fleet: Batches, count: int) -> list[Array]:
    """Step the fleet, and return each batch's (e, applied u, y) as (agents, samples, signals)."""
    histories: list[list[Array]] = [[] for _ in fleet.views]
    for _ in samples(scenario, fleet, count - 1):
        for history, view, batch in zip(histories, fleet.views, fleet.loops, strict=True):
            shortfall = batch.bodies.shortfall
            u = view["u"] if shortfall is None else view["u"] + shortfall
            history.append(np.vstack([view["e"], u, view["y"]]))
    return [np.array(history).transpose(2, 0, 1) for history in histories]


def _loop_maps(scenario: Scenario, design: FleetDesign, batch: AgentBatch) -> Array:
    """Return ``_LinearLoops.maps``. An uninformed agent borrows an informed one's observer."""
    Phi = transition(scenario.exosystem.S, scenario.h)
    informed = next(name for name, agent in scenario.agents.items() if agent.informed)
    names = [agent.name if agent.informed else informed for agent in batch.agents]
    LF = np.array([design.observers[name].gain for name in names]) @ scenario.exosystem.F

    def step(x: Array, z: Array, v: Array, xi: Array) -> list[Array]:
        x, z, e, u, _, y = batch.evaluate(x, z, xi, v)
        # matrices_of gives every agent the same arguments, so the first column stands for all.
        xi = Phi @ xi + (LF @ (xi - v)[:, 0]).T
        return [x, z, Phi @ v, xi, e, u, y]

    sizes = [len(batch.bodies.state), len(batch.linear.z), len(Phi), len(Phi)]
    keeps_the_one = np.eye(sum(sizes) + 1)[-1]
    return np.insert(matrices_of(step, sizes, len(names)), sum(sizes), keeps_the_one, axis=1)


def _batch_forecasts(
    scenario: Scenario, agents: Sequence[Agent], loops: _LinearLoops
) -> dict[str, Forecast]:
    """Return the forecasts of one batch, taking a few agents at a time to bound the memory."""
    _, m, p = agents[0].plant.sizes
    at_once = 1 + _AT_ONCE // (1000 * loops.state.shape[1])
    found = {}
    for first in range(0, len(agents), at_once):
        part = slice(first, first + at_once)
        some = _LinearLoops(loops.maps[part], loops.state[part], loops.start[part])
        numbers, signals = _extrapolate(scenario, some)
        for agent, own in zip(agents[part], signals, strict=True):
            e, u, y = np.split(own, [p, p + m], axis=1)
            simulated = loops.start.shape[1]
            u[simulated:] = _within_limits(agent, u[simulated:])
            found[agent.name] = _measure(agent, numbers * scenario.h, scenario.duration, e, u, y)
    return found


def _extrapolate(scenario: Scenario, loops: _LinearLoops) -> tuple[Array, Array]:
    """Continue the simulated start, from one jump of v to the next and on to the horizon.

    Returns the numbers of some samples, and (e, u, y) at them as (agents, samples, signals).
    """
    q = len(scenario.course.v0)
    now = loops.start.shape[1]
    last = scenario.duration * scenario.rate
    # States are rows here, so the matrices are transposed.
    state = loops.state[:, None]
    A, C = (each.transpose(0, 2, 1) for each in np.split(loops.maps, [state.shape[2]], axis=1))
    v_entries = slice(-2 * q - 1, -q - 1)

    changes = () if scenario.course.changes is None else scenario.course.changes
    new_v = {steps_in(time, scenario.period): v for time, *v in changes}
    jumps = [sample for sample in new_v if now < sample <= last][:_MOST_CHANGES]
    horizon = now + 1 + int(_HORIZON * last)

    numbers = [np.arange(now)]
    signals = [loops.start]
    for end in [*jumps, horizon]:
        elapsed, states = free_response(A, state, end - now, _DENSITY)
        before_end = elapsed < end - now
        numbers.append(now + elapsed[before_end])
        signals.append(states[before_end, :, 0].transpose(1, 0, 2) @ C)
        if end in jumps:
            state = state @ np.linalg.matrix_power(A, end - now)
            state[..., v_entries] = new_v[end]
            now = end
    return np.concatenate(numbers), np.concatenate(signals, axis=1)


def _within_limits(agent: Agent, u: Array) -> Array:
    """Return inputs, a row each, within the agent's limits. A robot is taken to face its way."""
    low = -np.inf if agent.limits.input_min is None else agent.limits.input_min
    high = np.inf if agent.limits.input_max is None else agent.limits.input_max
    u = np.clip(u, low, high)
    if agent.robot and agent.robot.max_linear:
        u /= np.maximum(np.linalg.norm(u, axis=1, keepdims=True) / agent.robot.max_linear, 1.0)
    return u


def _measure(agent: Agent, t: Array, duration: float, e: Array, u: Array, y: Array) -> Forecast:
    """Return the forecast for signals with a row for each time t, in s, also beyond the run."""
    error = np.abs(e).max(axis=1)
    reference = y - e
    in_run = t <= duration
    peak_error = error[in_run].max()
    peak_reference = np.abs(reference)[in_run].max()
    # Rounding grows with a growing reference, which says nothing of the loop.
    usable = in_run | (np.abs(reference).max(axis=1) < 1e6 * peak_reference)
    bounded = error[usable].max() <= _DIVERGED * max(peak_error, peak_reference)
    if not (bounded and np.isfinite(peak_error)):
        return _DIVERGES

    outside = np.flatnonzero(usable & (error > settling_band(peak_error, peak_reference)))
    settling = float(t[min(outside[-1] + 1, len(t) - 1)]) if len(outside) else 0.0
    mobile = shape_of(agent).mobile
    if settling >= 0.9 * duration and never_strayed(peak_error, reference[in_run], mobile):
        settling = 0.0

    scale = max(error[0], peak_reference)
    return Forecast(
        peak_error=float(peak_error),
        peak_input=float(np.abs(u[in_run]).max()),
        settling_time=settling if settling < 0.9 * t[usable][-1] else None,
        excursion=float(peak_error / scale) if scale else None,
    )
