"""The deployment plan: which nodes run, with which parameters and remappings."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from coopreg_ros.errors import InputError
from coopreg_ros.model.common_types import EXOSYSTEM
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.model.path_and_world import World
from coopreg_ros.model.roster import Roster
from coopreg_ros.robots import MOBILE
from coopreg_ros.scenario.defaults import suggestion
from coopreg_ros.scenario.dump import parameter_text, plain, systems_of
from coopreg_ros.scenario.network import FAULTS
from coopreg_ros.scenario.numbers import array_text
from coopreg_ros.scenario.paths import with_wait
from coopreg_ros.scenario.plugins import has_message, plain_settings
from coopreg_ros.sim.network.beacon_faults import BeaconFaults
from coopreg_ros.sim.network.faults import heard_links

BACKENDS = ("sim", "real")
_START_UP = 3.0  # s that a path waits longer for real robots, whose nodes first listen for a stop


@dataclass(frozen=True)
class Deployment:
    """How to run a scenario. ``only`` names agents, ``exosystem``, or nodes as ``AGENT/NODE``.

    ``namespace`` is the prefix of all the fleet's topics: empty, or with a leading slash.
    """

    lockstep: bool = False
    backend: str = "sim"
    only: Sequence[str] = ()
    use_sim_time: bool = False
    namespace: str = ""


@dataclass(frozen=True)
class NodePlan:
    """One node, which is named after its executable."""

    executable: str
    namespace: str
    parameters: dict[str, Any]
    remappings: dict[str, str]

    @property
    def name(self) -> str:
        """The node's name within its fleet."""
        return f"{self.namespace}/{self.executable}"

    @property
    def full_namespace(self) -> str:
        """The node's namespace, with its fleet's."""
        return f"{self.parameters.get('fleet', '')}/{self.namespace}"

    def remap_arguments(self) -> list[str]:
        """Return the remappings as ROS arguments."""
        rules = {"__ns": self.full_namespace} | self.remappings
        return [word for old, new in rules.items() for word in ("-r", f"{old}:={new}")]

    @property
    def file_name(self) -> str:
        """The name of the node's parameter file."""
        return f"{self.namespace}.{self.executable}.yaml"

    def parameter_text(self) -> str:
        """Return the contents of that file."""
        return parameter_text(f"{self.full_namespace}/{self.executable}", self.parameters)


def split_names(text: str) -> list[str]:
    """Split the value of ``only``."""
    return [name.strip("/") for name in text.replace(",", " ").split()]


def make_plan(scenario: Scenario, deployment: Deployment) -> list[NodePlan]:
    """Return the nodes to start. Raises InputError if the deployment cannot work."""
    _check(scenario, deployment)
    common = _fleet_parameters(scenario, deployment)
    source = common | _exosystem_parameters(scenario, deployment)
    nodes = [NodePlan(EXOSYSTEM, EXOSYSTEM, source, {})]
    avoidance = _avoidance_parameters(scenario, deployment.backend == "sim")
    for name, agent in scenario.agents.items():
        real = deployment.backend == "real" and agent.robot is not None
        own = common | _agent_parameters(agent)
        if not real:
            plant = own | _simulation_parameters(agent) | avoidance.get(name, {})
            nodes.append(NodePlan("plant", name, plant, {}))
        elif agent.robot and agent.robot.type != "external":
            frame = _flat(world=World(frame=scenario.world.frame))
            nodes.append(NodePlan("robot", name, own | frame | avoidance.get(name, {}), {}))
        nodes.append(_controller(scenario, agent, own, real))
    return _selected(nodes, deployment.only)


def _selected(nodes: list[NodePlan], only: Sequence[str]) -> list[NodePlan]:
    """Return the nodes that ``only`` names, or all if it is empty."""
    known = {name for node in nodes for name in (node.namespace, node.name)}
    for name in only:
        if name not in known:
            raise InputError(
                f"only: the scenario has no {name!r}.{suggestion(name, sorted(known))}"
            )
    wanted = set(only or known)
    return [node for node in nodes if node.namespace in wanted or node.name in wanted]


def _fleet_parameters(scenario: Scenario, deployment: Deployment) -> dict[str, Any]:
    """Return the parameters that every node gets."""
    parameters: dict[str, Any] = {"rate": scenario.rate}
    if deployment.lockstep:
        parameters["lockstep"] = True
    if deployment.use_sim_time:
        parameters["use_sim_time"] = True
    if deployment.namespace:
        parameters["fleet"] = deployment.namespace
    return parameters | _flat(exosystem=scenario.exosystem)


def _exosystem_parameters(scenario: Scenario, deployment: Deployment) -> dict[str, Any]:
    parameters = _flat(leader=scenario.leader, world=World(frame=scenario.world.frame))
    if not scenario.path:
        return _flat(exosystem=scenario.course) | parameters
    path = with_wait(scenario, scenario.path, _START_UP if deployment.backend == "real" else 0.0)
    bounds = World(scenario.world.bounds)
    roster = _roster(scenario)
    return parameters | _flat(path=path, formation=scenario.formation, world=bounds, roster=roster)


def _roster(scenario: Scenario) -> Roster:
    """Return the agents that have a place, or none if that would leave out a mobile robot."""
    offsets = {}
    for name, agent in scenario.agents.items():
        if agent.offsets is not None:
            offsets[name] = agent.offsets.ravel()
        elif agent.robot and agent.robot.type in MOBILE:
            return Roster()
    return Roster(tuple(offsets), np.array(list(offsets.values()))) if offsets else Roster()


def _agent_parameters(agent: Agent) -> dict[str, Any]:
    """Return the nominal model and the settings that an agent's nodes share."""
    systems = systems_of(agent)
    parameters = _flat(
        plant=systems["plant"],
        disturbances=systems["disturbances"],
        safety=agent.safety,
        robot=agent.robot,
    )
    if agent.offset.any():
        parameters["offset"] = array_text(agent.offset)
    return parameters


def _simulation_parameters(agent: Agent) -> dict[str, Any]:
    """Return what only a simulated plant knows: its true model and its initial state."""
    parameters = _flat(plant=systems_of(agent)["true_plant"]) | {"x0": array_text(agent.x0)}
    if agent.uncertainty and agent.uncertainty.delay:
        parameters |= {"plant.delay": agent.true_plant.delay, "stated_delay": agent.plant.delay}
    return parameters | _plug_in(agent, "plant")


def _avoidance_parameters(scenario: Scenario, simulated: bool) -> dict[str, dict[str, Any]]:
    """Return, for each robot with a radius, the world and the other robots to avoid."""
    names = [agent.name for agent in scenario.avoiding_agents]
    world = _flat(world=scenario.world)
    if len(names) < 2:
        return dict.fromkeys(names, world)
    result = {}
    beacon_faults = BeaconFaults(scenario)
    for i, name in enumerate(names):
        others = (i + np.arange(1, len(names))) % len(names)
        own = world | {"others.names": [names[j] for j in others]}
        if simulated:
            faults = beacon_faults.between(others, np.full_like(others, i))
            table = np.column_stack([getattr(faults, key) for key in FAULTS])  # a row a sender
            if table.any():
                own |= {"others.faults": array_text(table), "others.seed": scenario.seed}
            if len(faults.outages):
                own["others.outages"] = array_text(faults.outages)
        result[name] = own
    return result


def _controller(scenario: Scenario, agent: Agent, own: dict[str, Any], real: bool) -> NodePlan:
    parameters = _law_parameters(scenario, agent, own, real)
    if agent.weights is not None and agent.links:
        parameters["weights"] = array_text(agent.weights)
        if scenario.phases:
            parameters["phases"] = array_text(np.array(scenario.phases))
    if agent.keeps_apart:
        parameters["keeps_apart"] = True
    if agent.informed:
        parameters["informed"] = True
    else:
        parameters["neighbors"] = len(agent.links)
    remappings = _link_remappings(agent, own.get("fleet", ""))
    links = heard_links(agent)
    if real:
        parameters["hardware"] = True
        if scenario.path and agent.robot and agent.robot.type == "external":
            parameters["reports_output"] = True
    elif agent.noise or not all(link.perfect for link in links):
        sensor_seed, _ = agent.seeds
        parameters |= {"faults": True, "noise": agent.noise, "seed": sensor_seed}
        parameters |= _flat(**dict(zip(remappings, links, strict=True)))
    return NodePlan("controller", agent.name, parameters, remappings)


def _law_parameters(
    scenario: Scenario, agent: Agent, own: dict[str, Any], real: bool
) -> dict[str, Any]:
    """Return what a controller may know of its agent's ``own`` parameters, and its laws."""
    parameters = {key: value for key, value in own.items() if not key.startswith("robot.")}
    if agent.robot and agent.robot.type in MOBILE:
        parameters.pop("safety.command", None)  # a twist, which only the robot's node can send
    parameters |= _flat(observer=agent.observer, controller=agent.controller, limits=agent.limits)
    for key in ("disturbances.E", "disturbances.v0"):
        parameters.pop(key, None)
    if agent.xi0 is not None:
        parameters["xi0"] = array_text(agent.xi0)
    if agent.robot and not real:
        parameters["is_robot"] = True
    parameters |= _plug_in(agent, "observer") | _plug_in(agent, "controller")
    laws = [agent.parts.get(kind) for kind in ("observer", "controller")]
    if not agent.informed and all(law and not law.cls.needs_S for law in laws):
        parameters["exosystem.S"] = array_text(np.zeros(scenario.exosystem.S.shape))  # its size
    return parameters


def _link_remappings(agent: Agent, fleet: str) -> dict[str, str]:
    """Return the topic that each of a controller's links subscribes to."""
    if agent.informed:
        return {"reference": f"{fleet}/{EXOSYSTEM}/output"}
    if has_message(agent):
        topic = "message"
    else:
        topic = "estimate" if agent.observer.type == "state" else "estimate_output"
    return {f"neighbor_{i}": f"{fleet}/{sender}/{topic}" for i, sender in enumerate(agent.links)}


def _plug_in(agent: Agent, kind: str) -> dict[str, Any]:
    part = agent.parts.get(kind)
    if part is None:
        return {}
    return {f"{kind}.type": part.name, f"{kind}.settings": json.dumps(plain_settings(part))}


def _flat(**sections: Any) -> dict[str, Any]:
    """Return the fields of these settings as parameters, named ``section.field``."""
    return {
        f"{name}.{key}": value
        for name, each in sections.items()
        for key, value in plain(each).items()
    }


def _check(scenario: Scenario, deployment: Deployment) -> None:
    if deployment.backend not in BACKENDS:
        raise InputError(f"the backend must be sim or real, not {deployment.backend!r}.")
    real = [a for a in scenario.agents.values() if a.robot and deployment.backend == "real"]
    outside = {
        "real robots": real,
        "a live leader": scenario.leader.topic,
        "use_sim_time": deployment.use_sim_time,
    }
    for what, present in outside.items():
        if present and deployment.lockstep:
            raise InputError(
                f"Lockstep makes its own time, so it cannot go with {what}. Run in real time."
            )
    for agent in real:
        if agent.controller.error == "measured" and agent.robot and agent.robot.type != "external":
            raise InputError(
                f"{agent.place}: agent {agent.name!r}: a real {agent.robot.type} robot has no "
                "sensor for e. Use error: estimated, or an external robot that publishes its error."
            )
