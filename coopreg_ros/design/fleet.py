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
from coopreg_ros.design.design_spec import DesignSpec
from coopreg_ros.design.formation_spacing import overlap_findings
from coopreg_ros.design.linear_law import Law
from coopreg_ros.design.observers import ObserverGains, design_observer
from coopreg_ros.design.plugin_calls import blame, build, parts_of
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.message_text import name_list
from coopreg_ros.model.base import fingerprint
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.parallel import on_all_cores

T = TypeVar("T")
_MOST_SHOWN = 10
_MANY = 100  # distinct designs, beyond which they are worth more processes


@dataclass
class FleetDesign:
    """Every agent's gains, as far as they exist, and what was found on the way."""

    h: float
    findings: list[Finding] = field(default_factory=list)
    laws: dict[str, Law] = field(default_factory=dict)
    observers: dict[str, ObserverGains] = field(default_factory=dict)
    shown: dict[tuple[str, str], Any] = field(default_factory=dict)  # plug-ins' gains, for people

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


def brief_of(scenario: Scenario, agent: Agent) -> DesignSpec:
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
    """Test the assumptions and design what is left out, at the scenario's rate by default."""
    h = scenario.h if h is None else h
    exosystem, design = scenario.exosystem, FleetDesign(h)
    design.findings += [Finding(note, fatal=False) for note in scenario.notes]
    design.findings += graph_findings(scenario)
    design.findings += overlap_findings(scenario)
    shared = [
        f._replace(text=f.text and f"{scenario.place}: {f.text}")
        for f in exosystem_findings(exosystem, h)
    ]
    design.findings += shared
    usable = not any(finding.fatal for finding in shared)

    def report(group: list[Agent], finding: Finding) -> None:
        who = f"agent{'s' * (len(group) > 1)} {name_list([agent.name for agent in group])}"
        text = finding.text and f"{group[0].place}: {who}: {finding.text}"
        design.findings.append(finding._replace(text=text))

    unfit = defaultdict(list)
    for agent in scenario.agents.values() if usable else ():
        for finding in _plug_in_findings(scenario, agent, design):
            unfit[finding].append(agent)
        for finding in (
            ()
            if "controller" in agent.parts
            else task_findings(agent.plant, exosystem, agent.controller, agent.offset)
        ):
            unfit[finding].append(agent)
    for finding, group in unfit.items():
        report(group, finding)
    groups = [
        g for g in alike(scenario, partial(law_key, scenario)) if "controller" not in g[0].parts
    ]

    def law_of(number: int) -> tuple[Law | None, list[Finding]]:
        spec = brief_of(scenario, groups[number][0])
        findings = list(plant_findings(spec, h if usable else 0.0))
        if spec.plant.dt and not h:
            findings.append(Finding("a plant in discrete time has no differential equations."))
        if not usable or any(finding.fatal for finding in findings):
            return None, findings
        return _attempt(findings, design_controller, spec, h), findings

    for group, (law, findings) in zip(
        groups, on_all_cores(law_of, len(groups), len(groups) > _MANY), strict=True
    ):
        design.laws |= {agent.name: law for agent in group if law}
        for finding in findings:
            report(group, finding)
    for group in alike(scenario, observer_key) if usable else ():
        findings, wishes = [], (group[0].observer, group[0].informed, h, scenario.rate)
        gains = _attempt(findings, design_observer, exosystem, *wishes)
        design.observers |= {agent.name: gains for agent in group if gains}
        for finding in findings:
            report(group, finding)
    return design


def _attempt(findings: list[Finding], make: Callable[..., T], *arguments: object) -> T | None:
    try:
        return make(*arguments)
    except UnsolvableError as error:
        findings.append(Finding(str(error)))
    except (np.linalg.LinAlgError, ValueError) as error:
        findings.append(Finding(f"the design failed numerically ({error}). Rescale the model."))
    return None


def _plug_in_findings(scenario: Scenario, agent: Agent, design: FleetDesign) -> Iterator[Finding]:
    """Build each of an agent's plug-ins once, to hear what it has against the agent."""
    for kind in agent.parts:
        (order,) = parts_of(scenario, [agent], kind)
        if kind != "plant" and not design.h:
            yield Finding(f"{blame(order)} is sampled, and has no differential equations.")
            continue
        try:
            instance = build(order)
        except UnsolvableError as error:
            yield Finding(str(error))
        else:
            design.shown[agent.name, kind] = getattr(instance, "gains", {})


def law_key(scenario: Scenario, agent: Agent) -> Hashable:
    """Return what an agent's built-in law depends on."""
    if "controller" in agent.parts:
        return None
    plant, forward = agent.plant, agent.controller.type == "feedforward"
    reference = plant.D if forward or not scenario.exosystem.steered else None
    model = plant.A, plant.B, plant.C, reference, plant.E if forward else None, plant.Du
    own = agent.controller, agent.limits, agent.disturbances and agent.disturbances.S
    return fingerprint((*model, *own)), plant.delay, plant.dt, any(agent.offset), agent.keeps_apart


def observer_key(agent: Agent) -> Hashable:
    """Return what an agent's observer gains depend on, and its plug-in's class if it has one."""
    part = agent.parts.get("observer")
    return part and part.cls, _gains_key(agent)


def _gains_key(agent: Agent) -> Hashable:
    settings = agent.observer
    if agent.informed:
        return fingerprint(
            (settings.L, settings.poles, settings.decay_rate, not settings.dead_zone)
        )
    return settings.type, settings.initial_gain is None, settings.decay_rate, not settings.dead_zone
