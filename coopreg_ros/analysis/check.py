"""The report of ``coopreg check``: assumptions, gains, poles, margins and predictions."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from coopreg_ros.analysis.linear_forecast import DIVERGES, Forecast
from coopreg_ros.analysis.response_forecast import forecasts
from coopreg_ros.analysis.route_lint import all_notes
from coopreg_ros.design import stability_margins
from coopreg_ros.design.assumptions import ASSUMPTIONS
from coopreg_ros.design.discretization import poles_of, sample_plant, transition
from coopreg_ros.design.eigenmodes import estimated_part
from coopreg_ros.design.fleet import FleetDesign, alike, design_fleet, law_key, observer_key
from coopreg_ros.design.linear_law import Law
from coopreg_ros.design.observers import ObserverGains
from coopreg_ros.message_text import by_text, name_list
from coopreg_ros.model.common_types import Array, fingerprint
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.model.settings import MEASURING
from coopreg_ros.results.between_samples import may_hide, rate_too_low, steady_ripple
from coopreg_ros.results.failure_causes import by_kind
from coopreg_ros.results.trace import BAND
from coopreg_ros.scenario.pinning import controller_gains

_MOST_EXCURSION = 3  # times the reference, beyond which a peak error gets a note
_FRAGILE = (
    "the loop is fragile: errors of 1% in the entries of A and B can make it unstable. "
    "It needs an accurate model"
)
_ANALYSIS = (
    "poles",
    "continuous_poles",
    "slowest_rate",
    "delay_margin",
    "fragility",
    "guaranteed_uncertainty",
    "sampled_uncertainty",
)


def check_scenario(scenario: Scenario) -> dict[str, Any]:
    """Return the findings, gains, poles and margins as plain data, as ``check --json`` prints."""
    design = design_fleet(scenario)
    agents = _agent_reports(scenario, design)
    agent_notes = [
        (name, _FRAGILE)
        for name, report in agents.items()
        if report["controller"] and report["controller"].get("fragility")
    ]
    notes = all_notes(scenario, design) + by_text(agent_notes)
    if not design.problems:
        notes += _predict(scenario, design, agents, notes)
    return {
        "solvable": not design.problems,
        "rate": scenario.rate,
        "problems": design.problems,
        "notes": notes,
        "assumptions": _assumptions(scenario, design),
        "agents": agents,
    }


def _agent_reports(scenario: Scenario, design: FleetDesign) -> dict[str, dict[str, Any]]:
    """Describe each agent's "observer" and "controller". One that has no design is None."""
    reports: dict[str, dict[str, Any]] = {name: {} for name in scenario.agents}

    def share(group: list[Agent], kind: str, report: dict[str, Any] | None) -> None:
        for agent in group:
            reports[agent.name][kind] = None if report is None else dict(report)

    for group in alike(scenario, _observer_key):
        gains = design.observers.get(group[0].name)
        share(group, "observer", _observer(scenario, group[0], gains) if gains else None)
    for group in alike(scenario, partial(law_key, scenario)):
        law = design.laws.get(group[0].name)
        share(group, "controller", _controller(scenario, group[0], law) if law else None)
        if law and ("Z0" in law.gains or law.recovery):
            shown = _lists(controller_gains(group[0], scenario, design) | law.gains)
            for agent in group:
                used = controller_gains(agent, scenario, design)
                reports[agent.name]["controller"]["gains"] = {key: shown[key] for key in used}
    for (name, kind), offered in design.plugin_gains.items():
        if kind != "plant":
            reports[name][kind] = _plug_in(scenario.agents[name].parts[kind].name, offered)
    for group in alike(scenario, partial(_plug_in_key, design)):
        if (group[0].name, "controller") in design.plugin_gains:
            analysis = _plug_in_analysis(scenario, group[0], design)
            for agent in group:
                reports[agent.name]["controller"] = analysis | reports[agent.name]["controller"]
    return reports


def _predict(
    scenario: Scenario, design: FleetDesign, agents: dict[str, dict[str, Any]], known: list[str]
) -> list[str]:
    """Add the predictions to the agents' reports. Return the notes that are not yet ``known``."""
    predicted, obstacle = forecasts(scenario, design)
    told = " ".join(known)
    pairs = [(name, note) for name in predicted for note in _forecast_notes(predicted[name])]
    notes = by_kind((name, note) for name, note in pairs if note.split(": ")[-1] not in told)
    if missing := [name for name in agents if name not in predicted]:
        notes += by_kind(pair for pair in _ripple_notes(scenario) if pair[0] not in predicted)
        notes.append(f"{name_list(missing)}: not predicted, as {obstacle}. Run 'coopreg simulate'.")
    for name, report in agents.items():
        forecast = predicted.get(name, DIVERGES)
        report["controller"] |= {
            "predicted": name in predicted,
            "peak_error": forecast.peak_error,
            "peak_input": forecast.peak_input,
            "settling_time": forecast.settling_time,
        }
    return notes


def _forecast_notes(forecast: Forecast) -> Iterator[str]:
    if forecast.excursion and forecast.excursion > _MOST_EXCURSION:
        yield f"its error will peak at over {_MOST_EXCURSION} times the reference"
    if forecast.note:
        yield forecast.note


def _ripple_notes(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Name the agents whose steady state is far off between samples, which needs no forecast."""
    for group in alike(scenario, lambda a: fingerprint((a.true_plant, a.disturbances, a.offset))):
        if may_hide(scenario, group[0], 1.0, BAND):
            with np.errstate(all="ignore"):
                ripple, size = steady_ripple(scenario, group[0])
            if ripple > BAND * size:
                yield from ((a.name, rate_too_low(scenario, group[0], ripple)) for a in group)


def _assumptions(scenario: Scenario, design: FleetDesign) -> dict[str, bool | None]:
    """Return whether each assumption holds, by its number. None means that it is not needed."""
    holds: dict[int | None, bool | None] = dict.fromkeys(ASSUMPTIONS, True)
    if not any(agent.observer.type == "output" for agent in scenario.agents.values()):
        holds[6] = None
    holds |= {finding.assumption: None for finding in design.findings if not finding.text}
    holds |= {finding.assumption: False for finding in design.findings if finding.text}
    return {str(number): holds[number] for number in ASSUMPTIONS}


def _observer_key(agent: Agent) -> Hashable:
    return observer_key(agent), agent.observer.initial_gain


def _observer(scenario: Scenario, agent: Agent, gains: ObserverGains) -> dict[str, Any]:
    result: dict[str, Any] = {"type": gains.kind, "gains": _lists(gains.named)}
    if not agent.informed:
        given = agent.observer.initial_gain
        result["initial_gain"] = gains.initial if given is None else given
        return result
    S, F = scenario.exosystem.S, scenario.exosystem.F
    basis = estimated_part(S, F)
    if basis.size:
        step = transition(S, scenario.h) + gains.gain @ F
        result["poles"] = _poles(basis.T @ step @ basis, scenario.h)
        if agent.observer.L is not None:
            result["continuous_poles"] = _poles(basis.T @ (S + agent.observer.L @ F) @ basis, 0.0)
    return result


def _controller(scenario: Scenario, agent: Agent, law: Law) -> dict[str, Any]:
    plant = agent.plant
    h = scenario.h
    undelayed_loop = (law.undelayed or law).loop(sample_plant(plant, scenario.exosystem.S, h))
    guaranteed = stability_margins.guaranteed_uncertainty(law, plant, h)
    return {
        "type": agent.controller.type,
        "gains": _lists(law.gains),
        "poles": _poles(undelayed_loop, h),
        "continuous_poles": _poles(stability_margins.resampled(law, plant, 0.0).loop(plant), 0.0),
        "slowest_rate": stability_margins.slowest_rate(law, plant, h),
        "delay_margin": stability_margins.delay_margin(law, plant, h),
        "fragility": stability_margins.fragility(law, plant, h, scenario.seed),
        "guaranteed_uncertainty": guaranteed,
        "sampled_uncertainty": stability_margins.sampled_uncertainty(
            law, plant, h, guaranteed, scenario.seed
        ),
    }


def _plug_in(name: str, gains: Any) -> dict[str, Any]:
    pairs = gains.items() if isinstance(gains, dict) else ()
    return {"type": name, "gains": _lists({str(key): np.atleast_2d(M) for key, M in pairs})}


def _plug_in_key(design: FleetDesign, agent: Agent) -> Hashable:
    """Return a key that is equal for agents whose plug-in controllers have one analysis."""
    built = (agent.name, "controller") in design.plugin_gains
    if not (built and agent.controller.type == MEASURING):
        return built
    gains = design.plugin_gains[agent.name, "controller"]
    return fingerprint((agent.plant, gains["K1"], gains["L"]))


def _plug_in_analysis(scenario: Scenario, agent: Agent, design: FleetDesign) -> dict[str, Any]:
    """Return the poles and margins of measurement feedback. Those of other plug-ins are None."""
    if agent.controller.type != MEASURING:
        return dict.fromkeys(_ANALYSIS)
    gains = design.plugin_gains[agent.name, "controller"]
    plant = agent.plant.as_sensed
    law = stability_margins.observer_based_law(plant, gains["K1"], gains["L"], scenario.h)
    return _controller(scenario, replace(agent, plant=plant), law)


def _lists(matrices: dict[str, Array]) -> dict[str, Any]:
    return {name: matrix.tolist() for name, matrix in matrices.items()}


def _poles(loop: Array, h: float) -> list[list[float]]:
    """Return [real, imaginary] of each pole, in 1/s, slowest first."""
    poles = poles_of(loop, h)
    return np.column_stack([poles.real, poles.imag]).tolist()
