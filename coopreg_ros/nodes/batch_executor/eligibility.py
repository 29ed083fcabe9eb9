"""Finds the agents that a process can step together, and describes them as a scenario.

Such an agent has its plant and its controller here, wired as usual, and hears only others like it
or this process's exosystem. It has the built-in laws, and a plant with nothing more than its state.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coopreg_ros.control.agent.control_loop import Loop, Recipe
from coopreg_ros.deploy.process_layout import can_be_batched
from coopreg_ros.design.fleet import FleetDesign
from coopreg_ros.model.base import EXOSYSTEM, NANOSECONDS, fingerprint
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.model.linear_systems import Course, Leader, PlantModel
from coopreg_ros.model.settings import Link
from coopreg_ros.nodes.controller.node import ControllerNode
from coopreg_ros.nodes.exosystem.node import ExosystemNode
from coopreg_ros.nodes.plant.node import PlantNode
from coopreg_ros.runtime.node_host import Host


class Pair(NamedTuple):
    """One agent's nodes."""

    plant: PlantNode
    controller: ControllerNode


class Mustered(NamedTuple):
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


def muster(host: Host) -> Mustered | None:
    """Return the agents that can be stepped together, if there are any."""
    sources = [node for node in host.nodes if isinstance(node, ExosystemNode)]
    if len(sources) != 1 or not can_be_batched(sources[0].settings.dotted()):
        return None
    source = sources[0]
    plants = {n.get_namespace(): n for n in host.nodes if isinstance(n, PlantNode)}
    controllers = {n.get_namespace(): n for n in host.nodes if isinstance(n, ControllerNode)}
    pairs = {name: Pair(plants[name], each) for name, each in controllers.items() if name in plants}
    pairs = {name: pair for name, pair in pairs.items() if _fits(pair, source)}
    phases = next(
        (w.phases for p in pairs.values() if (w := p.controller.loop.estimator.weights)), ()
    )
    spoken = {(source.topics[1], "informed"): EXOSYSTEM}
    for name, pair in pairs.items():
        _, estimate, output, _ = pair.controller.outlets
        spoken |= {(estimate.name, "state"): name, (output.name, "output"): name}
    senders = {name: _senders(pair.controller, spoken, phases) for name, pair in pairs.items()}
    while lost := [
        n
        for n, own in senders.items()
        if not own or any(s != EXOSYSTEM and s not in senders for s in own)
    ]:
        senders = {name: own for name, own in senders.items() if name not in set(lost)}
    if not senders:
        return None
    design, agents = FleetDesign(source.h), {}
    for name, links in senders.items():
        loop = pairs[name].controller.loop
        agents[name] = _agent(name, pairs[name], links)
        design.laws[name], design.observers[name] = loop.linear.tasks[0].law, _recipe(loop).gains
    course, rate = Course(np.zeros(len(source.exosystem.S)), None), NANOSECONDS / source.period
    scenario = Scenario(
        "", 0, rate, 0, source.exosystem, course, Leader(), agents, "", phases=phases
    )
    return Mustered(source, {name: pairs[name] for name in agents}, scenario, design)


def _recipe(loop: Loop) -> Recipe:
    assert loop.recipe
    return loop.recipe


def _fits(pair: Pair, source: ExosystemNode) -> bool:
    """Return whether the two nodes can be batched, and agree with each other and the source."""
    plant, controller = pair
    own, told = plant.setup, controller.setup
    topics = [each.name for each in plant.outlets]
    wires = dict(zip(("error", "output", "state"), topics, strict=True))
    timings = {(node.period, node.lockstep) for node in (*pair, source)}
    models = {fingerprint(each.exosystem) for each in (own, told, source)}
    return (
        all(can_be_batched(node.settings.dotted()) for node in pair)
        and controller.loop.recipe is not None
        and len(timings) == len(models) == 1
        and (plant.source, plant.vital) == (source.topics[0], [controller.outlets[0].name])
        and controller.sensors.topics.items() <= wires.items()
        and all(len(each.topic.publishers) == 1 for each in (*plant.outlets, *controller.outlets))
        and controller.settings.flag("is_robot") == bool(own.robot)
        and own.plant.sizes == told.plant.sizes
        and np.array_equal([*own.offset, *own.safe_input], [*told.offset, *told.safe_input])
    )


def _senders(
    controller: ControllerNode, spoken: dict[tuple[str, str], str], phases: tuple[float, ...]
) -> dict[str, Link]:
    """Return a controller's links by their senders, or nothing if one of those is not here."""
    kind, weights = _recipe(controller.loop).gains.kind, controller.loop.estimator.weights
    names = [spoken.get((topic, kind)) for topic in controller.links.topics.values()]
    if None in names or len(set(names)) < len(names) or (weights and weights.phases != phases):
        return {}
    return dict(zip(map(str, names), controller.links.links, strict=True))


def _agent(name: str, pair: Pair, links: dict[str, Link]) -> Agent:
    (plant, controller), given = pair, pair.controller.settings
    loop = controller.loop
    noise, link = given.number("noise", 0.0) * given.flag("faults"), links.get(EXOSYSTEM, Link())
    if noise and EXOSYSTEM in links:  # The node was told the two noises on y_v as one.
        links = {EXOSYSTEM: replace(link, noise=max(link.noise**2 - noise**2, 0.0) ** 0.5)}
    own, weights = plant.setup, loop.estimator.weights
    return _Simulated(
        name=name,
        links=links,
        plant=controller.setup.plant,
        uncertainty=None,
        disturbances=own.disturbances,
        x0=plant.x0,
        xi0=given.vector("xi0", len(own.exosystem.S), None),
        offset=own.offset,
        noise=noise,
        observer=_recipe(loop).observer,
        controller=_recipe(loop).controller,
        limits=loop.linear.tasks[0].limits,
        safety=own.safety,
        robot=own.robot,
        place="",
        weights=weights.table if weights else None,
        seeds=(given.integer("seed", 0), link.seed),
        true=own.plant,
    )
