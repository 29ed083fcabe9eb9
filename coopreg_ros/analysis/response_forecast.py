"""What each agent's loop will do, without stepping through the whole run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coopreg_ros.design.discretization import transition
from coopreg_ros.design.fleet import FleetDesign
from coopreg_ros.design.transient_response import responses
from coopreg_ros.errors import RunError
from coopreg_ros.model.base import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.results.row_layout import shape_of
from coopreg_ros.results.trace import never_strayed, settling_band
from coopreg_ros.sim.agent_batches import AgentBatch, Batches
from coopreg_ros.sim.exosystem import SimulatedExosystem, steps_in
from coopreg_ros.sim.linearization import matrices_of
from coopreg_ros.sim.run import run
from coopreg_ros.sim.sampled_fleet import samples
from coopreg_ros.sim.shortcuts import Shortcut, allows_scenario

_SIMULATED = 150  # samples, beyond the time that robots take to fade in
_AFFORDABLE = 10_000  # samples of a small fleet, which take some seconds
_DENSITY = 64
_MOST_CHANGES = 20
_BEYOND = 16  # times the run's duration
_AT_ONCE = 2**21  # numbers in one block of responses


class Forecast(NamedTuple):
    """``settling_time`` is None if the error stays, and all are None if the loop diverges.

    ``excursion`` is the peak error over the larger of the first error and the reference's peak.
    """

    peak_error: float | None
    peak_input: float | None
    settling_time: float | None
    excursion: float | None


def forecasts(scenario: Scenario, design: FleetDesign) -> dict[str, Forecast]:
    """Return each agent's forecast. The start is simulated, and the rest taken to be linear.

    From there on every agent learns v as an informed one does, with no limits, noise or faults.
    """
    if not allows_scenario(Shortcut.FORECAST, scenario):
        return _simulated(scenario, design)
    fleet, first = Batches(scenario, design, scenario.h), _first_samples(scenario)
    found: dict[str, Forecast] = {}
    with np.errstate(all="ignore"):
        heads = [
            [np.vstack([view[key] for key in "euy"]) for view in fleet.views]
            for _ in samples(scenario, fleet, first - 1)
        ]
        source = SimulatedExosystem(scenario.exosystem.S, scenario.course, scenario.period)
        source.advance(first)
        for each in fleet.estimators:
            fleet.xi[:, each.columns] = each.observer.xi
        fleet.xi[:, ~fleet.joined] = source.v[:, None]
        informed = next(name for name, agent in scenario.agents.items() if agent.informed)
        for loops, head in zip(fleet.loops, zip(*heads, strict=True), strict=True):
            gains = [
                design.observers[a.name if a.informed else informed].gain for a in loops.agents
            ]
            ones = np.ones(len(gains))
            parts = loops.bodies.state, loops.linear.z, np.outer(source.v, ones)
            state = np.vstack([*parts, fleet.xi[:, loops.columns], ones]).T
            maps = _matrices(scenario, loops, np.array(gains) @ scenario.exosystem.F)
            found |= _of_batch(
                scenario, loops.agents, maps, state, np.array(head).transpose(2, 0, 1)
            )
    return found


def _simulated(scenario: Scenario, design: FleetDesign) -> dict[str, Forecast]:
    """What is more than a linear loop is run in full, if that is short."""
    steps = scenario.duration * scenario.rate
    if steps * (1 + len(scenario.agents) / 40) > _AFFORDABLE or scenario.leader.topic:
        return {}
    trace = run(scenario, design, scenario.duration)
    if trace.failure:
        if "diverged" not in trace.failure.partition("\n")[0]:
            raise RunError(trace.failure)
        return dict.fromkeys(scenario.agents, Forecast(None, None, None, None))
    return {
        name: Forecast(each.peak_error, each.peak_input, each.settling_time, None)
        for name, each in trace.metrics.items()
    }


def _first_samples(scenario: Scenario) -> int:
    fades = [agent.safety.resume_time for agent in scenario.agents.values() if agent.robot]
    wanted = _SIMULATED + min(max(fades, default=0.0) * scenario.rate, 20 * _SIMULATED)
    return 1 + int(min(wanted, scenario.duration * scenario.rate))


def _matrices(scenario: Scenario, loops: AgentBatch, learning: Array) -> Array:
    """Return each agent's map from (x, z, v, xi, 1) to their next values, e, u and y."""
    flow = transition(scenario.exosystem.S, scenario.h)

    def law(body: Array, z: Array, v: Array, xi: Array) -> list[Array]:
        body, z, e, u, _, y = loops.evaluate(body, z, xi, v)
        xi = flow @ xi + (learning @ (xi - v)[:, 0]).T
        return [body, z, flow @ v, xi, e, u, y]

    sizes = [len(loops.bodies.state), len(loops.linear.z), len(flow), len(flow)]
    one = np.eye(sum(sizes) + 1)[-1]
    return np.insert(matrices_of(law, sizes, len(learning)), sum(sizes), one, axis=1)


def _of_batch(
    scenario: Scenario, agents: Sequence[Agent], maps: Array, states: Array, head: Array
) -> dict[str, Forecast]:
    size, (_, m, p), found = states.shape[1], agents[0].plant.sizes, {}
    count = 1 + _AT_ONCE // (1000 * size)
    for start in range(0, len(maps), count):
        part = slice(start, start + count)
        numbers, signals = _go_on(scenario, maps[part], states[part, None], head[part])
        for agent, own in zip(agents[part], signals, strict=True):
            e, u, y = np.split(own, [p, p + m], axis=1)
            found[agent.name] = _validator(agent, numbers * scenario.h, scenario.duration, e, u, y)
    return found


def _go_on(scenario: Scenario, maps: Array, state: Array, head: Array) -> tuple[Array, Array]:
    """Return sample numbers and each agent's signals at them, from one change of v to the next."""
    at, q, last = head.shape[1], len(scenario.course.v0), scenario.duration * scenario.rate
    step, out = (each.transpose(0, 2, 1) for each in np.split(maps, [state.shape[2]], axis=1))
    rows = () if scenario.course.changes is None else scenario.course.changes
    changes = {steps_in(row[0], scenario.period): row[1:] for row in rows}
    ends = [end for end in changes if at < end <= last][:_MOST_CHANGES]
    numbers, signals = [np.arange(at)], [head]
    for end in [*ends, at + 1 + int(_BEYOND * last)]:
        since, states = responses(step, state, end - at, _DENSITY)
        numbers.append(at + since[since < end - at])
        signals.append(states[since < end - at, :, 0].transpose(1, 0, 2) @ out)
        if end in ends:
            state, at = state @ np.linalg.matrix_power(step, end - at), end
            state[..., -2 * q - 1 : -q - 1] = changes[end]
    return np.concatenate(numbers), np.concatenate(signals, axis=1)


def _validator(agent: Agent, t: Array, duration: float, e: Array, u: Array, y: Array) -> Forecast:
    error, during, limits = np.abs(e).max(axis=1), t <= duration, agent.limits
    peak, reference = error[during].max(), np.abs(y - e)[during].max()
    # Rounding grows with a growing reference, which says nothing of the loop.
    usable = during | (np.abs(y - e).max(axis=1) < 1e6 * reference)
    if not error[usable].max() <= 1e6 * max(peak, reference) or not np.isfinite(peak):
        return Forecast(None, None, None, None)
    outside = np.flatnonzero(usable & (error > settling_band(peak, reference)))
    settling = float(t[min(outside[-1] + 1, len(t) - 1)]) if len(outside) else 0.0
    low = -np.inf if limits.input_min is None else limits.input_min
    u = np.clip(u[during], low, np.inf if limits.input_max is None else limits.input_max)
    size = max(error[0], reference)
    if settling >= 0.9 * duration and never_strayed(peak, (y - e)[during], shape_of(agent).mobile):
        settling = 0.0
    return Forecast(
        float(peak),
        float(np.abs(u).max()),
        settling if settling < 0.9 * t[usable][-1] else None,
        float(peak / size) if size else None,
    )
