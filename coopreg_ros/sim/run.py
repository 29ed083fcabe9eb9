"""Simulate a scenario from start to end."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np

from coopreg_ros.design.fleet import FleetDesign
from coopreg_ros.errors import RunError
from coopreg_ros.model.common_types import NANOSECONDS
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.results.failure_causes import Causes
from coopreg_ros.results.row_collector import Collector
from coopreg_ros.results.row_layout import shape_of
from coopreg_ros.results.run_model import RunModel
from coopreg_ros.results.trace import Trace
from coopreg_ros.sim import sampled_fleet
from coopreg_ros.sim.agent_batches import Batches


def last_step(duration: float, period: int) -> int:
    """Return the number of the last sample of a run."""
    return max(1, round(duration * NANOSECONDS / period))


def left_out(scenario: Scenario, continuous: bool) -> list[str]:
    """Return notes on what the scenario asks for and the simulation cannot give."""
    notes = []
    if scenario.leader.topic:
        stand_in = (
            "one that stands at 0" if scenario.formation else "the exosystem's model, from v0"
        )
        notes.append(f"the live leader is replaced by {stand_in}.")
    if continuous and not all(map(_is_ideal, scenario.agents.values())):
        notes.append("the paper's equations have no limits, noise, network faults or kinematics.")
    if continuous and any(agent.true_plant.delay for agent in scenario.agents.values()):
        notes.append("the paper's equations have no input delay.")
    if continuous and scenario.avoiding_agents:
        notes.append("in the paper's equations robots do not keep apart.")
    return notes


def _is_ideal(agent: Agent) -> bool:
    return not (
        agent.noise
        or shape_of(agent).mobile
        or agent.limits.any_given
        or not all(link.perfect for link in agent.links.values())
    )


def run(
    scenario: Scenario,
    design: FleetDesign,
    duration: float,
    *,
    continuous: bool = False,
    csv: Path | None = None,
    most_rows: int | None = None,
    go_on: Callable[[float], bool] = lambda t: True,
) -> Trace:
    """Return the trace, which ends early if it diverges or if ``go_on(t)`` turns false."""
    fleet = Batches(scenario, design, 0.0 if continuous else scenario.h)
    steps = last_step(duration, scenario.period)
    rows = min(steps + 1, most_rows or steps + 1)
    with closing(Collector(fleet.layout, csv, rows)) as collector, np.errstate(all="ignore"):
        if continuous:
            from coopreg_ros.sim import continuous_fleet  # SciPy's integrators are slow to import.

            times = continuous_fleet.samples(scenario, fleet, steps)
        else:
            times = sampled_fleet.samples(scenario, fleet, steps, collector.extend)
        try:
            for t in times:
                if not (collector.add(t, fleet.row) and go_on(t)):
                    break
        except RunError as error:
            collector.failure = str(error)
    trace = collector.trace(scenario.name)
    trace.model = RunModel(scenario, design)
    causes = Causes()
    for name, text in fleet.complaints().items():
        causes.add(name, 1, text)
    trace.causes = causes.sentences()
    return trace
