"""Predicts each agent's response from all that the scenario states, or says why it does not."""

from __future__ import annotations

import numpy as np

from coopreg_ros.analysis.linear_forecast import (
    DIVERGES,
    Forecast,
    Forecasts,
    linear_forecasts,
)
from coopreg_ros.design.fleet import FleetDesign
from coopreg_ros.errors import RunError
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.results.input_limits import has_limits
from coopreg_ros.results.trace import Trace
from coopreg_ros.sim.run import run
from coopreg_ros.sim.shortcuts import Shortcut, allows_scenario

# Samples of a small fleet that take some seconds to simulate. Collision avoidance, drones and
# plug-ins cost several times as much a sample as limits do.
_AFFORDABLE = 10_000
_AFFORDABLE_WITH_LIMITS = 50_000


def forecasts(scenario: Scenario, design: FleetDesign) -> Forecasts:
    """Return the forecasts that can be made.

    Linear loops are extrapolated. Anything more, such as a limit, is simulated to the run's end.
    """
    if scenario.leader.topic:
        return Forecasts({}, "the reference comes from a live leader")
    if allows_scenario(Shortcut.FORECAST, scenario):
        return linear_forecasts(scenario, design)
    agents = scenario.agents.values()
    cheap = any(map(has_limits, agents)) and not any(map(_is_costly, agents))
    cost = scenario.duration * scenario.rate * (1 + len(agents) / 40)
    if cost > (_AFFORDABLE_WITH_LIMITS if cheap else _AFFORDABLE):
        return Forecasts({}, "only a simulation takes in all of this scenario, and the run is long")
    trace = run(scenario, design, scenario.duration)
    if trace.failure:
        if "diverged" not in trace.failure.partition("\n")[0]:
            raise RunError(trace.failure)
        return Forecasts(dict.fromkeys(scenario.agents, DIVERGES))
    return Forecasts({name: _from_trace(trace, name) for name in scenario.agents})


def _is_costly(agent: Agent) -> bool:
    return bool(agent.keeps_apart or agent.parts or (agent.robot and agent.robot.type == "drone"))


def _from_trace(trace: Trace, name: str) -> Forecast:
    metrics = trace.metrics[name]
    note = trace.low_rate.get(name)
    if metrics.settling_time is None:
        reason = trace.reason(name)
        if reason.runs_away:
            return DIVERGES._replace(note=reason.text)
        note = f"it will not settle within the run's {trace.t[-1]:g} s: {reason.text}"
    scale = max(np.abs(trace.e[name][0]).max(), np.abs(trace.y[name] - trace.e[name]).max())
    return Forecast(
        peak_error=metrics.peak_error,
        peak_input=metrics.peak_input,
        settling_time=metrics.settling_time,
        excursion=float(metrics.peak_error / scale) if scale else None,
        note=note,
    )
