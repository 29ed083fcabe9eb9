"""Makes some runs of a sweep. Those that share their timing and S are stepped as one fleet."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from coopreg_ros.design.fleet import FleetDesign, design_fleet
from coopreg_ros.errors import CoopregError
from coopreg_ros.model.common_types import EXOSYSTEM, Array, fingerprint
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.results.metrics_table import worst_first
from coopreg_ros.results.row_collector import REPORT_ROWS, Collector, row_capacity
from coopreg_ros.results.row_layout import Layout
from coopreg_ros.results.run_model import RunModel
from coopreg_ros.results.trace import Trace
from coopreg_ros.sim.agent_batches import Batches
from coopreg_ros.sim.exosystem import SimulatedExosystem
from coopreg_ros.sim.run import last_step, run
from coopreg_ros.sim.sampled_fleet import samples
from coopreg_ros.sweeps.variants import Variants

METRICS = ("settling_time", "peak_error", "steady_error", "peak_input")
Row = dict[str, Any]
_SUSPECT = 1e6  # times the run's first values: beyond this it is run again, alone


class _Run(NamedTuple):
    """One variant of the scenario, with its gains."""

    scenario: Scenario
    design: FleetDesign


def runs_at_once(scenario: Scenario) -> int:
    """Return how many such runs fit one batch, with as many samples kept as a single run keeps."""
    if scenario.avoiding_agents or scenario.formation:  # Robots of different runs must not meet.
        return 1
    rows = min(last_step(scenario.duration, scenario.period) + 1, REPORT_ROWS)
    return max(1, row_capacity(Layout.of(scenario)) // (rows + 1))


def make_runs(variants: Variants, runs: Sequence[int]) -> dict[int, Row]:
    """Return each run's results, by its number."""
    rows: dict[int, Row] = {}
    groups: dict[Hashable, dict[int, _Run]] = defaultdict(dict)
    for i in runs:
        try:
            scenario = variants.scenario(i)
            design = design_fleet(scenario).require()
        except CoopregError as error:
            rows[i] = _failed(str(error))
            continue
        timing = scenario.rate, scenario.duration, scenario.phases, scenario.course.changes
        groups[fingerprint((scenario.exosystem, *timing))][i] = _Run(scenario, design)
    for group in groups.values():
        numbers = list(group)
        size = min(runs_at_once(each.scenario) for each in group.values())
        for first in range(0, len(numbers), size):
            batch = {i: group[i] for i in numbers[first : first + size]}
            rows |= _together(batch) if len(batch) > 1 else {}
            rows |= {i: _alone(*batch[i]) for i in batch if i not in rows}
    return rows


def _failed(reason: str) -> Row:
    return {"settled": False, **dict.fromkeys(METRICS), "reason": reason}


def _row(trace: Trace) -> Row:
    """Return a run's row, with the worst of each metric over its agents."""
    metrics = trace.metrics.values()
    settled = all(each.settling_time is not None for each in metrics)
    known = [key for key in METRICS if settled or key != "settling_time"]
    worst = {key: max(getattr(each, key) for each in metrics) for key in known}
    return {
        "settled": settled,
        "settling_time": None,
        **worst,
        "reason": "" if settled else f"not settled: {trace.reason(worst_first(trace)[0]).text}",
    }


def _alone(scenario: Scenario, design: FleetDesign) -> Row:
    try:
        trace = run(scenario, design, scenario.duration, most_rows=REPORT_ROWS)
    except CoopregError as error:
        return _failed(str(error))
    return _failed(trace.failure) if trace.failure else _row(trace)


def _together(batch: dict[int, _Run]) -> dict[int, Row]:
    """Step some runs as one fleet, and return the rows of those that are far from diverging."""
    scenario, design, runs = _merged(list(batch.values()))
    steps = last_step(scenario.duration, scenario.period)
    try:
        with np.errstate(all="ignore"):
            fleet = Batches(scenario, design, scenario.h, runs)
            collector = Collector(fleet.layout, None, min(steps + 1, REPORT_ROWS), judges=False)
            for t in samples(scenario, fleet, steps, collector.extend):
                collector.add(t, fleet.row)
    except CoopregError:
        return {}
    trace = collector.trace(scenario.name)
    v = _v_of_runs(scenario, trace.t) if runs else None
    rows = {}
    for k, (i, each) in enumerate(batch.items()):
        names = [_merged_name(k, name) for name in each.scenario.agents]
        own = trace.part(names, trace.v if v is None else v[..., k])
        own.model = RunModel(
            replace(
                scenario, course=each.scenario.course, agents={n: scenario.agents[n] for n in names}
            ),
            design,
        )
        if _stayed_bounded(own, names):
            rows[i] = _row(own)
    return rows


def _v_of_runs(scenario: Scenario, t: Array) -> Array:
    """Return each run's v at these times, (times, q, runs). A trace has only the first run's."""
    source = SimulatedExosystem(scenario.exosystem.S, scenario.course, scenario.period)
    v = []
    for steps in np.diff(np.rint(t / scenario.h), prepend=0).astype(int).tolist():
        source.advance(steps)
        v.append(source.v)
    return np.array(v)


def _stayed_bounded(trace: Trace, names: Sequence[str]) -> bool:
    """Return whether these agents' last values and peak errors are in scale with their first."""
    first = [signal[name][0] for name in names for signal in (trace.x, trace.e)]
    last = [signal[name][-1] for name in names for signal in (trace.x, trace.u, trace.xi, trace.e)]
    peaks = [trace.metrics[name].peak_error for name in names]
    scale = max(1.0, *(np.abs(each).max() for each in first))
    return bool((np.abs(np.concatenate([*last, peaks])) < _SUSPECT * scale).all())


def _merged_name(k: int, name: str) -> str:
    """Return the name of an agent of a batch's run k. All runs share the exosystem."""
    return name if name == EXOSYSTEM else f"{k}/{name}"


def _merged(batch: list[_Run]) -> tuple[Scenario, FleetDesign, dict[str, int] | None]:
    """Return one fleet of all runs' agents, and if their v differ, the run of each."""
    first = batch[0].scenario
    whole = FleetDesign(first.h)
    agents = {}
    runs = {}
    for k, (scenario, design) in enumerate(batch):
        for name, agent in scenario.agents.items():
            key = _merged_name(k, name)
            links = {_merged_name(k, sender): link for sender, link in agent.links.items()}
            agents[key] = replace(agent, name=key, links=links)
            runs[key] = k
            whole.observers[key] = design.observers[name]
            if name in design.laws:
                whole.laws[key] = design.laws[name]
    v0 = np.column_stack([scenario.course.v0 for scenario, _ in batch])
    if (v0 == v0[:, :1]).all():
        return replace(first, agents=agents), whole, None
    return replace(first, agents=agents, course=replace(first.course, v0=v0)), whole, runs
