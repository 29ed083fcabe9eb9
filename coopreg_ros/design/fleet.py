"""Design a whole fleet, once for each distinct agent."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np

from coopreg_ros.design.assumptions import (
    Finding,
    exosystem_findings,
    graph_findings,
    plant_findings,
    task_findings,
)
from coopreg_ros.design.controllers import design_controller
from coopreg_ros.design.discrete_readings import reading_notes
from coopreg_ros.design.formation_spacing import overlap_findings
from coopreg_ros.design.linear_law import Law
from coopreg_ros.design.loop_speed import highest_informed_speed
from coopreg_ros.design.observers import ObserverGains, design_observer
from coopreg_ros.design.plugin_instances import blame, build, parts_of
from coopreg_ros.design.problem_statement import DesignSpec
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.message_text import name_list
from coopreg_ros.model.common_types import fingerprint
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.parallel import on_all_cores

T = TypeVar("T")
_MOST_SHOWN = 10  # problems in one error
_MOST_SERIAL = 100  # distinct designs, beyond which they are worth more processes


@dataclass
class FleetDesign:
    """Every agent's gains, as far as they exist, and what was found on the way.

    ``laws`` and ``observers`` are by the agent's name. ``plugin_gains`` has what each plug-in
    offers to ``check`` as its ``gains``, by the agent's name and the kind of plug-in.
    """

    h: float
    findings: list[Finding] = field(default_factory=list)
    laws: dict[str, Law] = field(default_factory=dict)
    observers: dict[str, ObserverGains] = field(default_factory=dict)
    plugin_gains: dict[tuple[str, str], Any] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        """The findings that do not stop a run."""
        return [finding.text for finding in self.findings if finding.text and not finding.fatal]

    @property
    def problems(self) -> list[str]:
        """The findings that do."""
        return [finding.text for finding in self.findings if finding.fatal]

    def require(self) -> FleetDesign:
        """Return the design if it is whole, and raise UnsolvableError if not."""
        problems = self.problems
        if len(problems) > _MOST_SHOWN:
            problems[_MOST_SHOWN:] = [f"... and {len(problems) - _MOST_SHOWN} more problems."]
        if problems:
            raise UnsolvableError("\n".join(problems))
        return self


def alike(scenario: Scenario, key: Callable[[Agent], Hashable]) -> list[list[Agent]]:
    """Group the agents that share a key, in the scenario's order."""
    groups = defaultdict(list)
    for agent in scenario.agents.values():
        groups[key(agent)].append(agent)
    return list(groups.values())


def spec_of(scenario: Scenario, agent: Agent) -> DesignSpec:
    """Return what an agent's law depends on."""
    return DesignSpec.of(
        agent.plant,
        scenario.exosystem,
        agent.controller,
        agent.limits,
        agent.disturbances,
        agent.offset,
        scenario.rate,
        agent.keeps_apart,
    )


def design_fleet(scenario: Scenario, h: float | None = None) -> FleetDesign:
    """Test the assumptions and design what is left out.

    ``h`` is the scenario's period by default. An agent that cannot be designed is not an error
    here: it gets no gains and a fatal finding. See ``FleetDesign.require``.
    """
    design = FleetDesign(scenario.h if h is None else h)
    design.findings += [Finding(note, fatal=False) for note in scenario.notes]
    design.findings += graph_findings(scenario)
    design.findings += overlap_findings(scenario)
    on_exosystem = list(exosystem_findings(scenario.exosystem, design.h))
    design.findings += [_prefixed(scenario.place, finding) for finding in on_exosystem]
    exosystem_ok = not any(finding.fatal for finding in on_exosystem)
    if exosystem_ok:
        _check_agents(scenario, design)
    _design_laws(scenario, design, exosystem_ok)
    if exosystem_ok:
        _design_observers(scenario, design)
    return design


def _check_agents(scenario: Scenario, design: FleetDesign) -> None:
    """Test each agent's plug-ins and task. Agents with the same finding share one message."""
    affected = defaultdict(list)
    for agent in scenario.agents.values():
        findings = list(_plug_in_findings(scenario, agent, design))
        notes = reading_notes(agent, scenario.exosystem.S, design.h)
        findings += [Finding(note, fatal=False) for note in notes]
        if "controller" not in agent.parts:
            findings += task_findings(
                agent.plant, scenario.exosystem, agent.controller, agent.offset
            )
        for finding in findings:
            affected[finding].append(agent)
    for finding, group in affected.items():
        _report(design, group, [finding])


def _design_laws(scenario: Scenario, design: FleetDesign, exosystem_ok: bool) -> None:
    """Design each distinct built-in law. If the exosystem is at fault, only test the plants."""
    h = design.h
    groups = alike(scenario, partial(law_key, scenario))
    groups = [group for group in groups if "controller" not in group[0].parts]

    def law_of(number: int) -> tuple[Law | None, list[Finding]]:
        spec = spec_of(scenario, groups[number][0])
        findings = list(plant_findings(spec, h if exosystem_ok else 0.0))
        if spec.plant.dt and not h:
            findings.append(Finding("a plant in discrete time has no differential equations."))
        if not exosystem_ok or any(finding.fatal for finding in findings):
            return None, findings
        return _attempt(findings, design_controller, spec, h), findings

    results = on_all_cores(law_of, len(groups), len(groups) > _MOST_SERIAL)
    for group, (law, findings) in zip(groups, results, strict=True):
        if law:
            design.laws |= {agent.name: law for agent in group}
        _report(design, group, findings)


def _design_observers(scenario: Scenario, design: FleetDesign) -> None:
    for group in alike(scenario, observer_key):
        first = group[0]
        findings: list[Finding] = []
        arguments = scenario.exosystem, first.observer, first.informed, design.h, scenario.rate
        gains = _attempt(findings, design_observer, *arguments, highest_informed_speed(first.plant))
        if gains:
            design.observers |= {agent.name: gains for agent in group}
        _report(design, group, findings)


def _report(design: FleetDesign, group: list[Agent], findings: list[Finding]) -> None:
    """Add findings to the design, with the names of the agents that they concern."""
    noun = "agents" if len(group) > 1 else "agent"
    for finding in findings:
        names = name_list([agent.name for agent in group])
        design.findings.append(_prefixed(f"{group[0].place}: {noun} {names}", finding))


def _prefixed(prefix: str, finding: Finding) -> Finding:
    return finding._replace(text=f"{prefix}: {finding.text}") if finding.text else finding


def _attempt(findings: list[Finding], make: Callable[..., T], *arguments: object) -> T | None:
    """Return ``make(*arguments)``, or add its failure to ``findings`` and return None."""
    try:
        return make(*arguments)
    except UnsolvableError as error:
        findings.append(Finding(str(error)))
    except (np.linalg.LinAlgError, ValueError) as error:
        findings.append(Finding(f"the design failed numerically ({error}). Rescale the model."))
    return None


def _plug_in_findings(scenario: Scenario, agent: Agent, design: FleetDesign) -> Iterator[Finding]:
    """Build each of an agent's plug-ins once, since a constructor may refuse its agent."""
    for kind in agent.parts:
        (plugin,) = parts_of(scenario, [agent], kind)
        if kind != "plant" and not design.h:
            yield Finding(f"{blame(plugin)} is sampled, and has no differential equations.")
            continue
        try:
            instance = build(plugin)
        except UnsolvableError as error:
            yield Finding(str(error))
        else:
            design.plugin_gains[agent.name, kind] = getattr(instance, "gains", {})


def law_key(scenario: Scenario, agent: Agent) -> Hashable:
    """Return a key that is equal for agents whose built-in laws are the same."""
    if "controller" in agent.parts:
        return None
    plant = agent.plant
    feedforward = agent.controller.type == "feedforward"
    # An internal-model law depends on D only through the modes that it shows, and not on E.
    D = plant.D if feedforward or not scenario.exosystem.steered else None
    E = plant.E if feedforward else None
    own_S = agent.disturbances and agent.disturbances.S
    matrices = plant.A, plant.B, plant.C, D, E, plant.Du
    key = fingerprint((*matrices, agent.controller, agent.limits, own_S))
    return key, plant.delay, plant.dt, any(agent.offset), agent.keeps_apart


def observer_key(agent: Agent) -> Hashable:
    """Return what an agent's observer gains depend on, and its plug-in's class if it has one."""
    part = agent.parts.get("observer")
    return part and part.cls, _gains_key(agent)


def _gains_key(agent: Agent) -> Hashable:
    settings = agent.observer
    if agent.informed:
        tuning = settings.L, settings.Ld, settings.poles, settings.decay_rate
        return fingerprint(tuning), not settings.dead_zone, highest_informed_speed(agent.plant)
    choices = settings.initial_gain is None, settings.ignores_stale, not settings.dead_zone
    return settings.type, settings.decay_rate, fingerprint(settings.J), choices
