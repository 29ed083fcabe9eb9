"""Read a whole scenario."""

from __future__ import annotations

import os
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from coopreg_ros.errors import InputError
from coopreg_ros.model import path_and_world
from coopreg_ros.model.common_types import USUAL_RATE, Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.model.linear_systems import Course, Leader
from coopreg_ros.model.path_and_world import World
from coopreg_ros.model.settings import Rule
from coopreg_ros.model.topic_names import SIGNALS, TOPICS
from coopreg_ros.scenario import graphs, linear_systems, network, robots, size_caps
from coopreg_ros.scenario.agents import AGENT_KEYS, read_agent
from coopreg_ros.scenario.defaults import Owner, suggestion
from coopreg_ros.scenario.formation_shapes import Shapes
from coopreg_ros.scenario.paths import PATH_KEYS, read_path, travel_time
from coopreg_ros.scenario.plugins import check_listeners
from coopreg_ros.scenario.section_reader import Section, keys_of
from coopreg_ros.scenario.waypoints.keys import check_waypoints
from coopreg_ros.scenario.world import read_world
from coopreg_ros.scenario.yaml_tree import Entry, read_file

VERSION = 1
_TO_SETTLE = 1.15  # A run with no duration lasts this much longer than its path.
_USUAL_DURATION = 60.0  # s
ROOT_KEYS = (
    "version",
    "duration",
    "rate",
    "seed",
    "exosystem",
    "observer",
    "defaults",
    "agents",
    "graph",
    "network",
    "world",
)


def config_directory() -> Path:
    """Return the folder of the shipped scenarios: in a checkout, or under an install prefix."""
    package = Path(__file__).resolve().parents[1]
    shared = [
        prefix / "share/coopreg_ros/config" for prefix in (*package.parents, Path(sys.prefix))
    ]
    folders = [package.parent / "config", *shared]
    return next((path for path in folders if (path / "paper_example.yaml").exists()), shared[-1])


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario.

    Args:
        path: A YAML file, or the name of a shipped scenario such as ``paper_example``.

    Returns:
        The scenario, with its defaults merged and its random values drawn.

    Raises:
        InputError: If there is no such file, or something in it is wrong.
    """
    file = Path(os.path.expanduser(path))
    if not os.path.exists(file) or os.path.isdir(file):
        shipped = {each.stem: each for each in sorted(config_directory().glob("*.yaml"))}
        name = os.fspath(path).removesuffix(".yaml")
        if name not in shipped:
            cause = "a folder, not a scenario file" if os.path.isdir(file) else "no such file"
            raise InputError(
                f"{path}: {cause}, and no shipped scenario.{suggestion(name, shipped)}"
            )
        file = shipped[name]
    return read_scenario(read_file(file), file.stem)


def run_length(scenario: Scenario, duration: float | None, endless: bool = False) -> float:
    """Return the duration of a run that may override the scenario's; ``endless`` allows inf."""
    if duration is None:
        return scenario.duration
    longest = size_caps.STEPS / scenario.rate
    if not (0 < duration <= longest or (endless and duration == np.inf)):
        raise InputError(
            f"the duration must be above 0 and at most {longest:g} s, the limit of "
            f"{size_caps.STEPS:,} steps at this rate, not {duration:g}."
        )
    return duration


def read_scenario(document: Entry, name: str) -> Scenario:
    """Merge the defaults, draw the random values and check every key."""
    seed = _read_seed(document)
    root = Section([document], ROOT_KEYS, Owner(seed=seed), "", document)
    rate = root.number("rate", USUAL_RATE, *size_caps.RATE)
    duration = root.number("duration", _USUAL_DURATION, above=True)
    if duration * rate > size_caps.STEPS:
        raise root.error(
            "duration", f"at this rate is over the limit of {size_caps.STEPS:,} steps."
        )
    source = root.section("exosystem", linear_systems.EXOSYSTEM_KEYS)
    path, leader = _read_steering(source)
    if not path:
        exosystem, course = linear_systems.read_exosystem(source)
        leader = linear_systems.read_leader(source.section("leader", keys_of(Leader)), exosystem)
    world = read_world(root.section("world", keys_of(World)), path.frame if path else "")

    fleet = graphs.read_fleet(root)
    sections = {agent: _section_of(root, agent, entry) for agent, entry in fleet.agents.items()}
    graph, weights, notes = _read_graph(fleet, sections)
    shapes = formation = None
    if path:
        shapes = Shapes(source.section("path", PATH_KEYS), path, sections.values())
        exosystem = shapes.formation.exosystem
    observer = root.get("observer")
    agents = {
        agent: read_agent(agent, sections.pop(agent), exosystem, observer, shapes, weights[agent])
        for agent in fleet.agents
    }
    rules = _link_agents(root.section("network", network.NETWORK_KEYS), graph, agents)
    if shapes:
        from coopreg_ros.motion.trajectory_planning import (
            first_state,  # SciPy's splines are slow to import
        )

        path, formation = shapes.finish(agents)
        notes += check_waypoints(source.section("path", PATH_KEYS), path.waypoints, agents.values())
        course = Course(first_state(formation, path), None)
    _check_commands(agents)
    check_listeners(agents)
    if "rate" not in root:
        rate = _rate_for({agent.plant.dt for agent in agents.values()} - {0.0}, rate)
    for (place, key), count in root.owner.unused_defaults.items():
        if count == len(agents):
            notes.append(f"{place}: the default {key} applies to no agent.")
    scenario = Scenario(
        name=name,
        duration=duration,
        rate=rate,
        seed=seed,
        exosystem=exosystem,
        course=course,
        leader=leader,
        agents=agents,
        place=source.entry.place,
        notes=notes + root.owner.notes,
        path=path,
        formation=formation,
        world=world,
        rules=rules,
        phases=fleet.phases,
        document=document,
    )
    if path and "duration" not in root:
        whole = min(np.ceil(_TO_SETTLE * travel_time(scenario)), size_caps.STEPS // rate)
        scenario = replace(scenario, duration=max(duration, float(whole)))
    return scenario


def _read_graph(
    fleet: graphs.Fleet, sections: dict[str, Section]
) -> tuple[dict[str, list[str]], dict[str, Array | None], list[str]]:
    """Return each agent's senders and weights, and notes. Its own ``neighbors`` have priority."""
    graph = {}
    weights = {}
    notes = []
    for agent, entry in fleet.agents.items():
        by_phase = [each.get(agent, {}) for each in fleet.graphs]
        if "neighbors" in sections[agent]:
            own = graphs.read_neighbors(sections[agent], "neighbors", agent, fleet.agents)
            by_phase = [own] * len(fleet.graphs)
        graph[agent], unused = graphs.senders_of(by_phase)
        notes += [f"{entry.place}: agent {agent!r} is informed, so {text}." for text in unused]
        weights[agent] = graphs.weights_of(by_phase, graph[agent], bool(fleet.phases))
    return graph, weights, notes


def _link_agents(
    section: Section, graph: dict[str, list[str]], agents: dict[str, Agent]
) -> list[Rule]:
    """Give each agent its links, and return the rules for the positions that robots exchange."""
    avoiding_agents = dict.fromkeys(name for name, agent in agents.items() if agent.keeps_apart)
    links, rules = network.read_links(section, graph, avoiding_agents)
    for name, incoming in links.items():
        agents[name].links.update(incoming)
    return rules


def _read_seed(document: Entry) -> int:
    """A later version may have keys that this one lacks, so the version is read first."""
    keys = document.value if isinstance(document.value, dict) else ()
    loose = Section([document], keys, Owner(), "", document)
    if loose.integer("version", VERSION) != VERSION:
        raise loose.error("version", f"is not one that this release reads: it reads {VERSION}.")
    return int(loose.integer("seed", 0))


def _section_of(root: Section, agent: str, entry: Entry) -> Section:
    own = Entry({}, entry.source, entry.line) if entry.value is None else entry
    owner = replace(root.owner, prefix=f"agent {agent!r}: ")
    return Section([root.get("defaults"), own], AGENT_KEYS, owner, "", entry)


def _read_steering(source: Section) -> tuple[path_and_world.Path | None, Leader]:
    """Return the path if the exosystem is to be built. A leader with no S stands for one."""
    source.either(("path",), linear_systems.LINEAR_KEYS)
    source.either(("path",), ("leader",))
    if "path" in source:
        return read_path(source.section("path", PATH_KEYS)), Leader()
    if "leader" not in source or any(key in source for key in linear_systems.LINEAR_KEYS):
        return None, Leader()
    leader = linear_systems.read_leader(source.section("leader", keys_of(Leader)), None)
    origin = np.zeros((1, 2 if leader.type == "vector" else 3))
    return path_and_world.Path(origin, turn=leader.turn, wait=0.0) if leader.topic else None, leader


def _rate_for(periods: set[float], usual: float) -> float:
    """Return the highest rate, up to the usual one, whose samples all discrete plants share."""
    if not periods:
        return usual
    longest = max(periods)
    # The fleet's period is a multiple of the longest. Those up to four times the first are tried.
    first = int(np.ceil(1 / usual / longest - 1e-6))
    for count in range(first, 4 * first + 1):
        ratios = count * longest / np.array(list(periods))
        if np.allclose(ratios, ratios.round(), rtol=1e-7):
            return round(1 / (count * longest), 9)
    return round(1 / (first * longest), 9)


def _check_commands(agents: dict[str, Agent]) -> None:
    """Refuse a command topic that is one of the agent's own, or that two agents share."""
    users = defaultdict(list)
    for name, agent in agents.items():
        if agent.robot and agent.robot.command:
            topic = robots.hardware_topic(name, agent.robot.command)
            own_topics = SIGNALS if agent.keeps_apart else TOPICS
            if topic in {f"/{name}/{own}" for own in (*own_topics.values(), "estimate_output")}:
                raise InputError(
                    f"{agent.place}: agent {name!r}: robot.command must not be its own {topic}."
                )
            users[topic].append(name)
            if len(users[topic]) > 1:
                raise InputError(
                    f"{agent.place}: agents {users[topic][0]!r} and {name!r} both command {topic}. "
                    "Give each robot its own topic."
                )
