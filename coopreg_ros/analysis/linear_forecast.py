"""Predicts the response of a fleet of linear loops: simulates its start, and extrapolates.

The adaptive observers are not linear, so they are simulated until they no longer matter.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coopreg_ros.analysis.scenario_lint import slowest_agent
from coopreg_ros.design.discretization import transition
from coopreg_ros.design.fleet import FleetDesign, observer_key
from coopreg_ros.design.transient_response import free_response
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.results.between_samples import (
    Samples,
    errors_between,
    is_material,
    may_hide,
    rate_too_low,
)
from coopreg_ros.results.hidden_faults import ON_THE_AXIS
from coopreg_ros.results.row_layout import shape_of
from coopreg_ros.results.run_model import true_decay
from coopreg_ros.results.trace import TAIL, never_strayed, settling_band
from coopreg_ros.sim.agent_batches import AgentBatch, Batches
from coopreg_ros.sim.exosystem import SimulatedExosystem, jumps_of
from coopreg_ros.sim.linear_fast_path import stretch_of
from coopreg_ros.sim.matrix_extraction import matrices_of
from coopreg_ros.sim.sampled_fleet import samples

_SIMULATED = 150  # samples at least, beyond the time that robots take to fade in
_MOST_SIMULATED = 3000  # samples of a small fleet on the fast path, which take some 50 ms
_PROMPT = 50  # samples, within which a change of v must reach every agent if its way is left out
# Of each entry of v: an estimate that is this close has converged. Faulty links may never correct
# it again, so over those it must be exact.
_CONVERGED = 1e-3
_EXACT = 1e-9
_MOST_TURN = 1.0  # rad in one period, up to which a unicycle's point moves as its model says
_DENSITY = 64  # points of the response for each doubling of time
_MOST_CHANGES = 20  # jumps of v that are followed
_HORIZON = 16  # times the run's duration, over which the response is followed
_AT_ONCE = 2**21  # numbers in one block of responses
_DIVERGED = 1e6  # times the largest error or reference within the run
_FAULTS = "only a simulation shows what the links' faults do to the estimates"
_SIGNALS = ("e", "u", "y", "x")


class Forecast(NamedTuple):
    """``settling_time`` is None if the error stays, and all are None if the loop diverges.

    ``excursion`` is the peak error over the larger of the first error and the reference's peak.
    ``note`` says what keeps the agent from settling, or delays it.
    """

    peak_error: float | None
    peak_input: float | None
    settling_time: float | None
    excursion: float | None
    note: str | None = None


DIVERGES = Forecast(None, None, None, None)


class Forecasts(NamedTuple):
    """The forecasts by the agent's name, and why the others have none."""

    made: dict[str, Forecast]
    obstacle: str = ""


class _LinearLoops(NamedTuple):
    """Loops as ``s+ = A s``, with ``(e, u, y, x, v) = C s`` and ``s = (x, z, v, xi, 1)``."""

    maps: Array  # (agents, states + signals, states): A over C
    state: Array  # (agents, states): s after the simulated start
    start: Array  # (agents, samples, signals): the signals during that start


def linear_forecasts(scenario: Scenario, design: FleetDesign) -> Forecasts:
    """Return the forecasts of those agents for which the linear model is true."""
    fleet = Batches(scenario, design, scenario.h)
    found: dict[str, Forecast] = {}
    with np.errstate(all="ignore"):
        beginning = _Start(scenario, fleet)
        if beginning.obstacle and not any(map(beginning.is_unaffected, scenario.agents.values())):
            return Forecasts({}, beginning.obstacle)
        starts = beginning.simulate()
        source = SimulatedExosystem(scenario.exosystem.S, scenario.course, scenario.period)
        source.advance(starts[0].shape[1])
        Phi = transition(scenario.exosystem.S, scenario.h)
        for batch, start in zip(fleet.loops, starts, strict=True):
            LF = _corrections(scenario, design, batch)
            xi = fleet.xi[:, batch.columns]  # of the last sample, while the plants have moved on
            xi = Phi @ xi + np.einsum("aij,ja->ia", LF, xi - fleet.v[:, None])
            ones = np.ones(len(batch.agents))
            state = np.vstack(
                [batch.bodies.state, batch.linear.z, np.outer(source.v, ones), xi, ones]
            )
            loops = _LinearLoops(_loop_maps(batch, Phi, LF), state.T, start)
            found |= _batch_forecasts(scenario, batch.agents, loops, beginning.lag)
    obstacle = beginning.obstacle
    for name, agent in scenario.agents.items():
        if beginning.obstacle and not beginning.is_unaffected(agent):
            found.pop(name, None)
        elif name not in found:
            obstacle = obstacle or "a unicycle may turn too far in a period for its linear model"
        elif agent.uncertainty:
            decay = true_decay(agent, design.laws[name], design.h)
            if decay < -ON_THE_AXIS:
                found[name] = DIVERGES  # even if its error never shows it
            elif decay < ON_THE_AXIS:
                del found[name]
                obstacle = obstacle or "a mode of the true loop does not decay, and may drift"
    return Forecasts(found, obstacle)


class _Start:
    """Simulates a fleet until every agent's estimate can be taken to be an informed agent's.

    ``obstacle`` says why that cannot be done, as soon as that is known. ``lag`` is the time in s
    by which an uninformed agent's estimate may trail after that.
    """

    def __init__(self, scenario: Scenario, fleet: Batches) -> None:
        self._scenario = scenario
        self._fleet = fleet
        self._signals: list[list[Array]] = [[] for _ in fleet.loops]
        self._count = 0
        self._size = np.zeros(fleet.layout.q)  # the peak of each entry of v
        self._first_error: Array | None = None
        self._faulty = not all(each.perfect for each in fleet.estimators)
        self._prompt = not self._faulty and _follows_promptly(scenario)
        self.lag = 0.0
        jumps = jumps_of(scenario.course, scenario.period)
        self._jumps = [j.step for j in jumps if 0 < j.step <= scenario.duration * scenario.rate]

        fades = [agent.safety.resume_time for agent in scenario.agents.values() if agent.robot]
        self._fewest = self._most = _SIMULATED + int(max(fades, default=0.0) * scenario.rate)
        undisturbed = self._prompt and all(step > self._fewest for step in self._jumps)
        if not undisturbed and stretch_of(scenario, fleet):
            self._most = max(self._most, int(_MOST_SIMULATED / (1 + len(scenario.agents) / 40)))
        self._shared_obstacle = self._obstacle_to_all()
        self.obstacle = self._shared_obstacle or self._obstacle_to_estimates()

    def is_unaffected(self, agent: Agent) -> bool:
        """Return whether an agent's forecast holds in spite of the obstacle."""
        perfect = all(link.perfect for link in agent.links.values())
        return agent.informed and perfect and not (agent.noise or self._shared_obstacle)

    def simulate(self) -> list[Array]:
        """Return each batch's (e, u, y, x, v) as (agents, samples, signals)."""
        scenario, fleet = self._scenario, self._fleet
        waiting: list[Array] = []  # single rows, which are quicker to take together

        def take(_times: Array | None = None, rows: Array | None = None) -> bool:
            if waiting:
                self._take(np.array(waiting))
                waiting.clear()
            if rows is not None and len(rows):
                self._take(rows)
            return True

        for t in samples(scenario, fleet, self._most, take):
            waiting.append(fleet.row.copy())
            enough = round(t / scenario.h) >= self._fewest
            if enough or len(waiting) * fleet.layout.width > _AT_ONCE:
                take()
            if enough and (self.obstacle or self._is_over()):
                break
        else:
            self.obstacle = _FAULTS if self._faulty else "the estimates converge too slowly"
        return [np.concatenate(each).transpose(2, 0, 1) for each in self._signals]

    def _obstacle_to_all(self) -> str:
        if self._fewest > _MOST_SIMULATED + _SIMULATED:
            return "the robots take too many samples to fade in"
        if sum(step > self._fewest for step in self._jumps) > _MOST_CHANGES:
            return f"v changes more than {_MOST_CHANGES} times"
        return ""

    def _obstacle_to_estimates(self) -> str:
        agents = self._scenario.agents.values()
        if any(a.noise or any(link.noise for link in a.links.values()) for a in agents):
            return "only a simulation shows what noise does"
        changes_later = any(step >= self._most for step in self._jumps)
        # An exact estimate stays exact over any links. But only the state observer is sure not to
        # amplify its rounding errors there.
        stays_exact = all(
            each.perfect if each.agents[0].informed else each.observer.hears_state
            for each in self._fleet.estimators
        )
        if self._faulty and (changes_later or not stays_exact):
            return _FAULTS
        if changes_later and not self._prompt:
            return "only a simulation shows how a change of v spreads over these observers"
        return ""

    def _take(self, rows: Array) -> None:
        layout = self._fleet.layout
        v = layout.block(rows, "v")
        for i, history in enumerate(self._signals):
            blocks = [layout.block(rows, key, i) for key in _SIGNALS]
            shared = np.broadcast_to(v[..., None], (*v.shape, blocks[0].shape[2]))
            history.append(np.concatenate([*blocks, shared], axis=1))
        if self._first_error is None:
            self._first_error = np.abs(layout.block(rows[0], "xi") - v[0, :, None]).max(axis=1)
        self._count += len(rows)
        self._size = np.maximum(self._size, np.abs(v).max(axis=0))

    def _is_over(self) -> bool:
        if not self._fleet.joined.all():
            return False
        if all(step < self._count for step in self._jumps) and self._has_converged():
            return True
        if not self._prompt or any(0 < self._count - step < 2 * _PROMPT for step in self._jumps):
            return False
        self.lag = slowest_agent(self._scenario)[1] * self._scenario.h
        return True

    def _has_converged(self) -> bool:
        fleet = self._fleet
        seen = fleet.layout.seen
        assert seen is not None
        assert self._first_error is not None
        error = np.abs(seen @ seen.T @ (fleet.xi - fleet.v[:, None])).max(axis=1)
        size = np.where(self._size > 0, self._size, self._first_error)
        tolerance = _EXACT * size.max() + (0.0 if self._faulty else _CONVERGED * size)
        return bool((error <= tolerance).all())


def _follows_promptly(scenario: Scenario) -> bool:
    """Return whether, over perfect links, all estimates are the same but for a few samples' lag."""
    informed = [agent for agent in scenario.agents.values() if agent.informed]
    others = [agent for agent in scenario.agents.values() if not agent.informed]
    if not others:
        return True
    fastest = all(
        agent.observer.type == "state"
        and agent.observer.initial_gain is None
        and not agent.observer.dead_zone
        and agent.weights is None
        for agent in others
    )
    alike = len(set(map(observer_key, informed))) == 1
    return fastest and alike and slowest_agent(scenario)[1] <= _PROMPT


def _corrections(scenario: Scenario, design: FleetDesign, batch: AgentBatch) -> Array:
    """Return each agent's L F, (agents, q, q). An uninformed agent borrows an informed one's."""
    informed = next(name for name, agent in scenario.agents.items() if agent.informed)
    names = [agent.name if agent.informed else informed for agent in batch.agents]
    return np.array([design.observers[name].gain for name in names]) @ scenario.exosystem.F


def _loop_maps(batch: AgentBatch, Phi: Array, LF: Array) -> Array:
    """Return ``_LinearLoops.maps``."""

    def step(state: Array, z: Array, v: Array, xi: Array) -> list[Array]:
        state, z, e, u, x, y = batch.evaluate(state, z, xi, v)
        # matrices_of gives every agent the same arguments, so the first column stands for all.
        xi = Phi @ xi + (LF @ (xi - v)[:, 0]).T
        return [state, z, Phi @ v, xi, e, u, y, x, v]

    sizes = [len(batch.bodies.state), len(batch.linear.z), len(Phi), len(Phi)]
    keeps_the_one = np.eye(sum(sizes) + 1)[-1]
    return np.insert(matrices_of(step, sizes, len(LF)), sum(sizes), keeps_the_one, axis=1)


def _batch_forecasts(
    scenario: Scenario, agents: Sequence[Agent], loops: _LinearLoops, lag: float
) -> dict[str, Forecast]:
    """Return the forecasts of one batch, taking a few agents at a time to bound the memory."""
    n, m, p = agents[0].plant.sizes
    at_once = 1 + _AT_ONCE // (1000 * loops.state.shape[1])
    found = {}
    for first in range(0, len(agents), at_once):
        part = slice(first, first + at_once)
        some = _LinearLoops(loops.maps[part], loops.state[part], loops.start[part])
        numbers, signals = _extrapolate(scenario, some)
        t = numbers * scenario.h
        columns = np.split(signals, np.cumsum([p, m, p, n]), axis=2)
        for agent, e, u, y, x, v in zip(agents[part], *columns, strict=True):
            extrapolated = slice(loops.start.shape[1], t.searchsorted(scenario.duration))
            if not _turns_too_far(agent, u[extrapolated], scenario.h):
                own_lag = 0.0 if agent.informed else lag
                found[agent.name] = _measure(
                    scenario, agent, Samples(t, v, x, u), e, y - e, own_lag
                )
    return found


def _extrapolate(scenario: Scenario, loops: _LinearLoops) -> tuple[Array, Array]:
    """Continue the simulated start, from one jump of v to the next and on to the horizon.

    Returns the numbers of some samples, and the signals at them as (agents, samples, signals).
    """
    q = len(scenario.course.v0)
    now = loops.start.shape[1]
    last = round(scenario.duration * scenario.rate)
    # States are rows here, so the matrices are transposed.
    state = loops.state[:, None]
    A, C = (each.transpose(0, 2, 1) for each in np.split(loops.maps, [state.shape[2]], axis=1))
    v_entries = slice(-2 * q - 1, -q - 1)

    new_v = dict(jumps_of(scenario.course, scenario.period))
    jumps = [sample for sample in new_v if now < sample <= last]
    horizon = now + 1 + _HORIZON * last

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


def _turns_too_far(agent: Agent, u: Array, h: float) -> bool:
    robot = agent.robot
    if not (robot and robot.type == "unicycle"):
        return False
    return bool(np.linalg.norm(u, axis=1).max(initial=0.0) * h / robot.lookahead > _MOST_TURN)


def _measure(
    scenario: Scenario, agent: Agent, signals: Samples, e: Array, reference: Array, lag: float
) -> Forecast:
    """Return the forecast for signals that go on beyond the run."""
    duration = scenario.duration
    t = signals.t
    error = np.abs(e).max(axis=1)
    sizes = np.abs(reference).max(axis=1)
    in_run = slice(t.searchsorted(duration * (1 + 1e-9)))
    peak_error = error[in_run].max()
    peak_reference = sizes[in_run].max()
    # Rounding grows with a growing reference, which says nothing of the loop.
    usable = sizes <= 1e6 * peak_reference
    if not error[usable].max() <= _DIVERGED * max(peak_error, peak_reference) < np.inf:
        return DIVERGES
    band = settling_band(peak_error, peak_reference)
    tail = int(t.searchsorted((1 - TAIL) * duration))

    def settled_from(error: Array) -> int | None:
        outside = np.flatnonzero(usable & (error > band))
        if not len(outside):
            return 0
        mobile = shape_of(agent).mobile
        if outside[-1] >= tail - 1 and never_strayed(
            error[in_run].max(), reference[in_run], mobile
        ):
            return 0
        return int(outside[-1]) + 1 if t[outside[-1]] < (1 - TAIL) * t[usable][-1] else None

    row = settled_from(error)
    note = None
    if may_hide(scenario, agent, max(peak_error, peak_reference), band):
        first = min(tail - 1, tail if row is None else row)
        between = errors_between(scenario, agent, signals, first)
        overall = settled_from(np.fmax(error, between))
        end = slice(tail - 1, in_run.stop)
        times = [None if each is None else t[each] / scenario.h for each in (row, overall)]
        if is_material(times[0], times[1], between[end].max(), error[end].max()):
            row = overall
            worst = between[end if row is None else slice(first, in_run.stop)].max()
            note = rate_too_low(scenario, agent, worst)
    settling_time = None if row is None else float(t[row] + lag * bool(row))
    if settling_time and settling_time > (1 - TAIL) * duration and not note:
        note = f"it will not settle within the run's {duration:g} s"
    if row is None and not note and error[tail - 1 : in_run.stop].max() <= band:
        note = "its error is within its band as the run ends, but will leave it again"
    scale = max(error[0], peak_reference)
    return Forecast(
        peak_error=float(peak_error),
        peak_input=float(np.abs(signals.u[in_run]).max()),
        settling_time=settling_time,
        excursion=float(peak_error / scale) if scale else None,
        note=note,
    )
