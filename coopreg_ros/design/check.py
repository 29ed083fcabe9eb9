"""Everything that can be said of a scenario without running it."""

from __future__ import annotations

from typing import Any

import numpy as np

from coopreg_ros.design import margins
from coopreg_ros.design.assumptions import ASSUMPTIONS
from coopreg_ros.design.fleet import alike, design_fleet, law_key, observer_key
from coopreg_ros.design.law import Law
from coopreg_ros.design.notes import notes_on
from coopreg_ros.design.observers import ObserverGains
from coopreg_ros.design.sampling import poles_of, sample_plant, transition
from coopreg_ros.model.base import Array
from coopreg_ros.model.fleet import Agent, Scenario


def check_scenario(scenario: Scenario) -> dict[str, Any]:
    """Return the findings, gains, poles and margins as plain data, as ``check --json`` prints."""
    design = design_fleet(scenario)
    agents: dict[str, dict[str, Any]] = {name: {} for name in scenario.agents}
    for part, key, gains, describe in (
        ("observer", observer_key, design.observers, _observer),
        ("controller", law_key, design.laws, _controller),
    ):
        for group in alike(scenario, key):
            found = gains.get(group[0].name)
            described = describe(scenario, group[0], found) if found else None  # type: ignore[arg-type]
            for agent in group:
                agents[agent.name][part] = described
    uses_output = any(agent.observer.type == "output" for agent in scenario.agents.values())
    violated = {finding.assumption for finding in design.findings}
    return {
        "solvable": not design.problems,
        "rate": scenario.rate,
        "problems": design.problems,
        "notes": notes_on(scenario, design),
        "assumptions": {
            str(number): None if number == 6 and not uses_output else number not in violated
            for number in ASSUMPTIONS
        },
        "agents": agents,
    }


def _observer(scenario: Scenario, agent: Agent, gains: ObserverGains) -> dict[str, Any]:
    result: dict[str, Any] = {"type": gains.kind, "gains": _lists(gains.named)}
    S, F, L = scenario.exosystem.S, scenario.exosystem.F, agent.observer.L
    if agent.informed:
        result["poles"] = _poles(transition(S, scenario.h) + gains.gain @ F, scenario.h)
        if L is not None:
            result["continuous_poles"] = _poles(S + L @ F, 0.0)
    return result


def _controller(scenario: Scenario, agent: Agent, law: Law) -> dict[str, Any]:
    plant, h = agent.plant, scenario.h
    guaranteed = margins.guaranteed_uncertainty(law, plant, h)
    return {
        "type": agent.controller.type,
        "gains": _lists(law.gains),
        "poles": _poles(law.loop(sample_plant(plant, scenario.exosystem.S, h)), h),
        "continuous_poles": _poles(margins.resampled(law, plant, 0.0).loop(plant), 0.0),
        "slowest_rate": margins.slowest_rate(law, plant, h),
        "delay_margin": margins.delay_margin(law, plant, h),
        "guaranteed_uncertainty": guaranteed,
        "sampled_uncertainty": margins.sampled_uncertainty(
            law, plant, h, guaranteed, scenario.seed
        ),
    }


def _lists(matrices: dict[str, Array]) -> dict[str, Any]:
    return {name: matrix.tolist() for name, matrix in matrices.items()}


def _poles(loop: Array, h: float) -> list[list[float]]:
    poles = poles_of(loop, h)
    return np.column_stack([poles.real, poles.imag]).tolist()
