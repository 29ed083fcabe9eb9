"""Finds the agents that a process can step together, and describes them as a scenario.

Such an agent has its plant and its controller here, wired as usual, and hears only others like it
or this process's exosystem. All that its nodes are given is on the allow-list in ``sim.shortcuts``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coopreg_ros.control.agent.control_loop import BuiltInLaws, Loop
from coopreg_ros.design.fleet import FleetDesign
from coopreg_ros.model.common_types import EXOSYSTEM, NANOSECONDS, fingerprint
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.model.linear_systems import Course, Leader, PlantModel
from coopreg_ros.model.settings import Link
from coopreg_ros.nodes.controller.node import ControllerNode
from coopreg_ros.nodes.exosystem.node import ExosystemNode
from coopreg_ros.nodes.plant.node import PlantNode
from coopreg_ros.runtime.base_node import FleetNode
from coopreg_ros.runtime.node_host import Host
from coopreg_ros.sim.shortcuts import Shortcut, allows_parameters


class Pair(NamedTuple):
    """One agent's nodes."""

    plant: PlantNode
    controller: ControllerNode


class Eligible(NamedTuple):
    """The exosystem, the agents by name, and their scenario and design."""

    source: ExosystemNode
    pairs: dict[str, Pair]
    scenario: Scenario
    design: FleetDesign


@dataclass(frozen=True, eq=False)
class _Simulated(Agent):
    """A plant's node knows the true plant, and not what was added to the model."""

    true: Any = None

    @cached_property
    def true_plant(self) -> PlantModel:
        return self.true


def find_eligible(host: Host) -> Eligible | None:
    """Return the agents that can be stepped together, if there are any."""
    sources = [node for node in host.nodes if isinstance(node, ExosystemNode)]
    if len(sources) != 1 or not _is_simple(sources[0]):
        return None
    source = sources[0]
    pairs = {name: pair for name, pair in _pairs_of(host).items() if _is_eligible(pair, source)}
    weights = [pair.controller.loop.estimator.weights for pair in pairs.values()]
    phases = next((each.phases for each in weights if each), ())
    senders = _senders_by_topic(source, pairs)
    graph = _self_contained(
        {name: _links_of(pair.controller, senders, phases) for name, pair in pairs.items()}
    )
    if not graph:
        return None
    pairs = {name: pairs[name] for name in graph}
    scenario = Scenario(
        name="",
        duration=0,
        rate=NANOSECONDS / source.period,
        seed=0,
        exosystem=source.exosystem,
        course=Course(np.zeros(len(source.exosystem.S)), None),
        leader=Leader(),
        agents={name: _agent(name, pair, graph[name]) for name, pair in pairs.items()},
        place="",
        phases=phases,
    )
    design = FleetDesign(source.h)
    for name, pair in pairs.items():
        design.laws[name] = pair.controller.loop.linear.specs[0].law
        design.observers[name] = _laws_of(pair.controller.loop).gains
    return Eligible(source, pairs, scenario, design)


def _is_simple(node: FleetNode) -> bool:
    return allows_parameters(Shortcut.BATCH_EXECUTOR, node.settings.dotted())


def _laws_of(loop: Loop) -> BuiltInLaws:
    assert loop.built_in_laws
    return loop.built_in_laws


def _pairs_of(host: Host) -> dict[str, Pair]:
    """Return the agents that have both their nodes here, by namespace."""
    plants = {n.get_namespace(): n for n in host.nodes if isinstance(n, PlantNode)}
    controllers = {n.get_namespace(): n for n in host.nodes if isinstance(n, ControllerNode)}
    return {name: Pair(plants[name], each) for name, each in controllers.items() if name in plants}


def _is_eligible(pair: Pair, source: ExosystemNode) -> bool:
    return (
        all(map(_is_simple, pair))
        and pair.controller.loop.built_in_laws is not None
        and _wired_as_usual(pair, source)
        and _models_agree(pair, source)
    )


def _wired_as_usual(pair: Pair, source: ExosystemNode) -> bool:
    """Return whether the two nodes hear each other and the source, and share no topic of theirs."""
    plant, controller = pair
    v_topic, _ = source.topics
    input_outlet, *_ = controller.outlets
    names = [outlet.name for outlet in plant.outlets]
    plant_topics = dict(zip(("error", "output", "state"), names, strict=True))
    return (
        plant.source == v_topic
        and plant.vital == [input_outlet.name]
        and controller.sensors.topics.items() <= plant_topics.items()
        and all(len(each.topic.publishers) == 1 for each in (*plant.outlets, *controller.outlets))
    )


def _models_agree(pair: Pair, source: ExosystemNode) -> bool:
    """Return whether the three nodes were told the same, wherever a batch keeps only one copy."""
    plant = pair.plant.setup
    controller = pair.controller.setup
    timings = {(node.period, node.lockstep) for node in (*pair, source)}
    exosystems = {fingerprint(each.exosystem) for each in (plant, controller, source)}
    return (
        len(timings) == len(exosystems) == 1
        and pair.controller.settings.flag("is_robot") == bool(plant.robot)
        and plant.plant.sizes == controller.plant.sizes
        and np.array_equal(plant.offset, controller.offset)
        and np.array_equal(plant.safe_input, controller.safe_input)
    )


def _senders_by_topic(source: ExosystemNode, pairs: dict[str, Pair]) -> dict[tuple[str, str], str]:
    """Return who sends on each topic, by that topic and the kind of observer that reads it."""
    _, y_v_topic = source.topics
    senders = {(y_v_topic, "informed"): EXOSYSTEM}
    for name, pair in pairs.items():
        _, estimate, estimate_output, _ = pair.controller.outlets
        senders[estimate.name, "state"] = name
        senders[estimate_output.name, "output"] = name
    return senders


def _links_of(
    controller: ControllerNode, senders: dict[tuple[str, str], str], phases: tuple[float, ...]
) -> dict[str, Link]:
    """Return a controller's links by their senders, or nothing if one of those is not here."""
    kind = _laws_of(controller.loop).gains.kind
    weights = controller.loop.estimator.weights
    names = [senders.get((topic, kind)) for topic in controller.links.topics.values()]
    if None in names or len(set(names)) < len(names) or (weights and weights.phases != phases):
        return {}
    return dict(zip(map(str, names), controller.links.links, strict=True))


def _self_contained(graph: dict[str, dict[str, Link]]) -> dict[str, dict[str, Link]]:
    """Drop the agents that have no links, and then all that hear one that was dropped."""
    while True:
        present = {EXOSYSTEM, *graph}
        kept = {name: links for name, links in graph.items() if links and present.issuperset(links)}
        if len(kept) == len(graph):
            return graph
        graph = kept


def _agent(name: str, pair: Pair, links: dict[str, Link]) -> Agent:
    given = pair.controller.settings
    loop = pair.controller.loop
    machine = pair.plant.setup
    weights = loop.estimator.weights
    noise = given.number("noise", 0.0) * given.flag("faults")
    reference = links.get(EXOSYSTEM, Link())
    if noise and EXOSYSTEM in links:  # The node was told the two noises on y_v as one.
        link_noise = max(reference.noise**2 - noise**2, 0.0) ** 0.5
        links = {EXOSYSTEM: replace(reference, noise=link_noise)}
    return _Simulated(
        name=name,
        links=links,
        plant=pair.controller.setup.plant,
        uncertainty=None,
        disturbances=machine.disturbances,
        x0=pair.plant.x0,
        xi0=given.vector("xi0", len(machine.exosystem.S), None),
        offset=machine.offset,
        noise=noise,
        observer=_laws_of(loop).observer,
        controller=_laws_of(loop).controller,
        limits=loop.linear.specs[0].limits,
        safety=machine.safety,
        robot=machine.robot,
        place="",
        weights=weights.table if weights else None,
        seeds=(given.integer("seed", 0), reference.seed),
        true=machine.plant,
    )
