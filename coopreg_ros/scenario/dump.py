"""Write settings back out: as node parameters, and as a scenario with nothing left to draw."""

from __future__ import annotations

import json
from dataclasses import fields, replace
from typing import Any

import numpy as np
import yaml

from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.model.linear_systems import PlantModel
from coopreg_ros.model.occupancy_map import OccupancyMap
from coopreg_ros.robots import model_of
from coopreg_ros.scenario.load import VERSION
from coopreg_ros.scenario.map_files import map_text
from coopreg_ros.scenario.network import FAULTS
from coopreg_ros.scenario.numbers import array_text
from coopreg_ros.scenario.plugins import plain_settings


def plain(settings: Any) -> dict[str, Any]:
    """Return the fields of a dataclass that differ from their defaults, with arrays as text."""
    result: dict[str, Any] = {}
    for field in fields(settings) if settings is not None else ():
        value = getattr(settings, field.name)
        if isinstance(value, np.ndarray):
            result[field.name] = array_text(value)
        elif isinstance(value, OccupancyMap):
            result[field.name] = map_text(value)
        elif value != field.default:
            result[field.name] = list(value) if isinstance(value, tuple) else value
    return result


def systems_of(agent: Agent) -> dict[str, Any]:
    """Return an agent's plant, true plant, uncertainty and disturbances as users give them."""
    found = {
        key: getattr(agent, key) for key in ("plant", "true_plant", "uncertainty", "disturbances")
    }
    dt = agent.plant.dt
    if not dt:
        return found
    for key, each in found.items():
        if isinstance(each, PlantModel):
            found[key] = each.as_given(dt)
        elif each:
            found[key] = replace(each, E=dt * each.E)
    return found


def yaml_text(data: Any) -> str:
    """Write YAML in the order given, without folding lines."""
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(data, Dumper=dumper, sort_keys=False, width=2**30)


def parameter_text(node: str, values: dict[str, Any]) -> str:
    """Write a parameter file. All text is quoted, since rcl reads a bare y as true."""

    def written(value: Any) -> str:
        if isinstance(value, float):
            return yaml_text([value]).removeprefix("- ").strip()
        return json.dumps(value, ensure_ascii=False)

    lines = [f"    {key}: {written(value)}\n" for key, value in values.items()]
    return f"{node}:\n  ros__parameters:\n{''.join(lines)}"


def resolved_text(scenario: Scenario, duration: float = np.inf) -> str:
    """Return a file that runs exactly like this scenario, for ``duration`` if finite."""
    shapes = scenario.formation.shapes if scenario.formation else ()
    return yaml_text(
        _filled(
            version=VERSION,
            duration=duration if duration < np.inf else scenario.duration,
            rate=scenario.rate,
            seed=scenario.seed,
            exosystem=_exosystem(scenario, shapes),
            world=plain(scenario.world),
            agents={
                name: _agent(agent, shapes, bool(scenario.phases))
                for name, agent in scenario.agents.items()
            },
            graph=_switching(scenario),
            network=_network(scenario),
        )
    )


def _exosystem(scenario: Scenario, shapes: tuple[str, ...]) -> dict[str, Any]:
    leader = plain(scenario.leader)
    path = scenario.path
    if not path:
        return _filled(**plain(scenario.exosystem), **plain(scenario.course), leader=leader)
    rules = [
        {"from": first, "to": last, "shape": shapes[shape - 1]}
        for first, last, shape in ([] if path.shapes is None else path.shapes.tolist())
    ]
    pauses = [
        {"at": int(at), "duration": duration}
        for at, duration in ([] if path.pauses is None else path.pauses.tolist())
    ]
    keys = plain(path) | _filled(shapes=rules, pauses=pauses)
    return {"leader": leader} if leader else {"path": keys}


def _senders(agent: Agent, phase: int) -> Any:
    if agent.weights is None:
        return list(agent.links)
    return {
        name: w for name, w in zip(agent.links, agent.weights[phase].tolist(), strict=True) if w
    }


def _switching(scenario: Scenario) -> dict[str, Any]:
    phases = [
        {
            "for": seconds,
            "neighbors": _filled(**{n: _senders(a, i) for n, a in scenario.agents.items()}),
        }
        for i, seconds in enumerate(scenario.phases)
    ]
    return _filled(switching=phases)


def _network(scenario: Scenario) -> dict[str, Any]:
    """The rules for positions come first, so that each link's own faults replace them."""
    links, outages = _beacon_rules(scenario)
    has_rules = bool(links)  # Then even a link's zeros are written, to replace the rule's values.
    for name, agent in scenario.agents.items():
        for sender, link in agent.links.items():
            ends = {"from": sender, "to": name}
            faults = {key: getattr(link, key) for key in FAULTS if has_rules or getattr(link, key)}
            if faults:
                links.append(ends | faults)
            spans = [] if link.outages is None else link.outages.tolist()
            outages += [ends | {"start": start, "end": end} for start, end in spans]
    return _filled(links=links, outages=outages)


def _beacon_rules(scenario: Scenario) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Return the ``links`` and the ``outages`` that apply to the positions that robots exchange."""
    links: list[dict[str, Any]] = []
    outages = []
    for rule in scenario.rules:
        everyone = [] if len(scenario.avoiding_agents) == len(scenario.agents) else _names(scenario)
        ends = _filled(**{"from": [*rule.senders] or everyone, "to": [*rule.listeners] or everyone})
        if rule.outage:
            start, end = rule.outage
            outages.append(ends | {"start": start, "end": end})
        elif any(rule.faults.values()) or links:
            links.append(ends | rule.faults)
    return links, outages


def _names(scenario: Scenario) -> list[str]:
    return [agent.name for agent in scenario.avoiding_agents]


def _agent(agent: Agent, shapes: tuple[str, ...], switches: bool) -> dict[str, Any]:
    systems = systems_of(agent)
    plant = plain(systems["plant"])
    uncertainty = plain(systems["uncertainty"])
    p = len(agent.offset)
    vectors = {"x0": agent.x0, "offset": agent.offset}
    if agent.robot and model_of(agent.robot):  # Its model is built anew when the file is read.
        vectors["x0"] = agent.x0[:p]
        plant = _without(plant, *"ABCE")
        uncertainty = _without(uncertainty, *"ABCDE")
    places = {}
    if agent.offsets is not None:  # So is the D of a formation's member.
        vectors["offset"], *others = agent.offsets[:, :p]
        places = dict(zip(shapes, map(array_text, others), strict=True))
        del plant["D"]
    sections = ("observer", "controller", "limits", "safety", "robot")
    keys = _filled(
        neighbors=None if switches else _senders(agent, 0),
        plant=plant,
        uncertainty=uncertainty,
        disturbances=plain(systems["disturbances"]),
        shapes=places,
        **{key: array_text(vector) for key, vector in vectors.items() if vector.any()},
        xi0=None if agent.xi0 is None else array_text(agent.xi0),
        noise=agent.noise,
        **{key: plain(getattr(agent, key)) for key in sections},
    )
    for kind, part in agent.parts.items():
        keys[kind] = keys.get(kind, {}) | {"type": part.name} | plain_settings(part)
    return keys


def _without(values: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key not in keys}


def _filled(**values: Any) -> dict[str, Any]:
    """Return the values that are neither empty, zero nor None."""
    return {key: value for key, value in values.items() if value}
