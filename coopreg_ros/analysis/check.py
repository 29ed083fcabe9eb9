"""Everything that can be said of a scenario without running it."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

from coopreg_ros.analysis.response_forecast import forecasts
from coopreg_ros.analysis.route_lint import all_notes
from coopreg_ros.design import stability_margins
from coopreg_ros.design.assumptions import ASSUMPTIONS
from coopreg_ros.design.discretization import poles_of, sample_plant, transition
from coopreg_ros.design.eigenmodes import estimated_part
from coopreg_ros.design.fleet import alike, design_fleet, law_key, observer_key
from coopreg_ros.design.linear_law import Law
from coopreg_ros.design.observers import ObserverGains
from coopreg_ros.message_text import by_text
from coopreg_ros.model.base import Array
from coopreg_ros.model.fleet import Agent, Scenario

_WILD = 3
_FRAGILE = (
    "the loop is fragile: errors of 1% in the entries of A and B can make it unstable. "
    "It needs an accurate model"
)


def check_scenario(scenario: Scenario) -> dict[str, Any]:
    """Return the findings, gains, poles and margins as plain data, as ``check --json`` prints."""
    design = design_fleet(scenario)
    agents: dict[str, dict[str, Any]] = {name: {} for name in scenario.agents}
    for part, gains, describe, key in (
        ("observer", design.observers, _observer, _observer_key),
        ("controller", design.laws, _controller, partial(law_key, scenario)),
    ):
        for group in alike(scenario, key):
            found = gains.get(group[0].name)
            described = describe(scenario, group[0], found) if found else None  # type: ignore[arg-type]
            for agent in group:
                agents[agent.name][part] = described and dict(described)
    for (name, kind), shown in design.shown.items():
        if kind != "plant":
            pairs = shown.items() if isinstance(shown, dict) else ()
            matrices = _lists({str(key): np.atleast_2d(M) for key, M in pairs})
            agents[name][kind] = {"type": scenario.agents[name].parts[kind].name, "gains": matrices}
    uses_output = any(agent.observer.type == "output" for agent in scenario.agents.values())
    doubts = [
        (name, _FRAGILE)
        for name, parts in agents.items()
        if parts["controller"] and parts["controller"].get("fragility")
    ]
    predicted = {} if design.problems else forecasts(scenario, design)
    for name, (peak_error, peak_input, settling, excursion) in predicted.items():
        agents[name]["controller"] |= {
            "peak_error": peak_error,
            "peak_input": peak_input,
            "settling_time": settling,
        }
        if excursion and excursion > _WILD:
            doubts.append((name, f"its error will peak at over {_WILD} times the reference"))
        if settling and settling > scenario.duration:
            doubts.append((name, f"it will not settle within the run's {scenario.duration:g} s"))
    holds: dict[int | None, bool | None] = dict.fromkeys(ASSUMPTIONS, True)
    holds[6] = uses_output or None
    holds |= {finding.assumption: None for finding in design.findings if not finding.text}
    holds |= {finding.assumption: False for finding in design.findings if finding.text}
    return {
        "solvable": not design.problems,
        "rate": scenario.rate,
        "problems": design.problems,
        "notes": all_notes(scenario, design) + by_text(doubts),
        "assumptions": {str(number): holds[number] for number in ASSUMPTIONS},
        "agents": agents,
    }


def _observer_key(agent: Agent) -> Hashable:
    return observer_key(agent), agent.observer.initial_gain


def _observer(scenario: Scenario, agent: Agent, gains: ObserverGains) -> dict[str, Any]:
    result: dict[str, Any] = {"type": gains.kind, "gains": _lists(gains.named)}
    S, F, L = scenario.exosystem.S, scenario.exosystem.F, agent.observer.L
    if not agent.informed:
        given = agent.observer.initial_gain
        result["initial_gain"] = gains.initial if given is None else given
    elif (seen := estimated_part(S, F)).size:
        step = transition(S, scenario.h) + gains.gain @ F
        result["poles"] = _poles(seen.T @ step @ seen, scenario.h)
        if L is not None:
            result["continuous_poles"] = _poles(seen.T @ (S + L @ F) @ seen, 0.0)
    return result


def _controller(scenario: Scenario, agent: Agent, law: Law) -> dict[str, Any]:
    plant, h = agent.plant, scenario.h
    guaranteed = stability_margins.guaranteed_uncertainty(law, plant, h)
    return {
        "type": agent.controller.type,
        "gains": _lists(law.gains),
        "poles": _poles((law.prompt or law).loop(sample_plant(plant, scenario.exosystem.S, h)), h),
        "continuous_poles": _poles(stability_margins.resampled(law, plant, 0.0).loop(plant), 0.0),
        "slowest_rate": stability_margins.slowest_rate(law, plant, h),
        "delay_margin": stability_margins.delay_margin(law, plant, h),
        "fragility": stability_margins.fragility(law, plant, h, scenario.seed),
        "guaranteed_uncertainty": guaranteed,
        "sampled_uncertainty": stability_margins.sampled_uncertainty(
            law, plant, h, guaranteed, scenario.seed
        ),
    }


def _lists(matrices: dict[str, Array]) -> dict[str, Any]:
    return {name: matrix.tolist() for name, matrix in matrices.items()}


def _poles(loop: Array, h: float) -> list[list[float]]:
    poles = poles_of(loop, h)
    return np.column_stack([poles.real, poles.imag]).tolist()
