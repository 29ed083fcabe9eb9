"""Notes on where a fleet is sent: through obstacles, out of bounds, or too close together."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from coopreg_ros.analysis.scenario_lint import notes_on
from coopreg_ros.design.fleet import FleetDesign
from coopreg_ros.design.formation_spacing import close_pairs, places_at
from coopreg_ros.message_text import by_text
from coopreg_ros.model.base import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.robots import MOBILE
from coopreg_ros.robots.avoidance.obstacles import BOUNDS, Obstacles
from coopreg_ros.robots.avoidance.safety_filter import closing_time
from coopreg_ros.scenario.paths import travel_time
from coopreg_ros.sim.exosystem import source_of

_MOST_INSTANTS, _MOST_TESTS = 2000, 2e7
_AT_ONCE = 2**18


def all_notes(scenario: Scenario, design: FleetDesign) -> list[str]:
    """Return every note that needs no run."""
    notes = notes_on(scenario, design)
    if (travel := travel_time(scenario)) > scenario.duration:
        notes.append(
            f"the path takes {travel:.0f} s, but the run ends after {scenario.duration:g} s."
        )
    obstacles = Obstacles(scenario.world)
    if obstacles.names and not scenario.avoiding_agents:
        notes.append("no robot has a radius, so none keeps clear of the world.")
    doubts = *_collisions(scenario, obstacles, travel), *_bodies(scenario, obstacles)
    return notes + by_text(doubts)


def _radii(agents: list[Agent]) -> Array:
    return np.array([(agent.robot and agent.robot.radius) or 0.0 for agent in agents])


def _collisions(
    scenario: Scenario, obstacles: Obstacles, travel: float
) -> Iterator[tuple[str, str]]:
    """Follow each place through the run, and name what it meets."""
    agents = [
        agent
        for agent in scenario.agents.values()
        if (agent.robot and agent.robot.type in MOBILE) or (scenario.path and len(agent.offset) > 1)
    ]
    if not (agents and obstacles.names) or scenario.leader.topic:
        return
    instants = int(np.clip(_MOST_TESTS / len(agents) / len(obstacles.names), 20, _MOST_INSTANTS))
    steps = round(max(travel, scenario.duration) * scenario.rate)
    source = source_of(scenario)
    stride = 1 + max(steps // instants, int(scenario.rate / 10))
    rows = []
    with np.errstate(all="ignore"):
        for _ in range(steps // stride + 2):
            rows.append(source.v)
            source.advance(stride)
    places = places_at(agents, np.nan_to_num(rows).clip(-1e9, 1e9))
    for agent, radius, (x, y, z) in zip(
        agents, _radii(agents), places.transpose(2, 0, 1), strict=True
    ):
        way, beyond = x + 1j * y, (obstacles.headroom(z, radius) < 0).any(axis=0)
        met = {BOUNDS: way[beyond.argmax()]} if len(agent.offset) == 3 and beyond.any() else {}
        for part in np.array_split(
            np.arange(len(way) - 1), 1 + len(way) * len(obstacles.names) // _AT_ONCE
        ):
            gaps, edges = obstacles.around(way[part])[1], len(obstacles.start)
            if scenario.path:  # Other places may jump.
                gaps[:, :edges] = np.minimum(
                    gaps[:, :edges], obstacles.clearances(way[part], way[part + 1])
                )
            for k, edge in np.argwhere(gaps < max(radius, 1e-9)).tolist():
                met.setdefault(obstacles.names[edge], way[part[k]])
        for what, point in met.items():
            verb = "out of" if what == BOUNDS else "through the obstacle"
            end = "It will leave its place there" if radius else "With no radius, it will go there"
            yield (
                agent.name,
                f"its path leads {verb} {what}, near ({point.real:.2f}, {point.imag:.2f}). {end}",
            )


def _bodies(scenario: Scenario, obstacles: Obstacles) -> Iterator[tuple[str, str]]:
    """Name what is doubtful in how the robots with a radius start, and what they are told."""
    agents = scenario.avoiding_agents
    robots, radii = [agent.robot for agent in agents if agent.robot], _radii(agents)
    if not agents:
        return
    starts = np.array(
        [np.zeros(3) if r.start is None else np.append(r.start[:-1], 0)[:3] for r in robots]
    ).T
    for i in sorted({i for pair in close_pairs(agents, starts) for i in pair}):
        yield agents[i].name, "by robot.start their bodies overlap, so they must first part"
    if obstacles.names:
        gaps = obstacles.around(starts[0] + 1j * starts[1])[1].min(axis=1) - radii
        for i in np.flatnonzero(gaps < 0).tolist():
            yield agents[i].name, "by robot.start its body is in an obstacle or out of bounds"
    places = places_at(agents, scenario.course.v0[None])[:, 0]
    spare = np.array([r.margin / 2 for r in robots])
    for i, j in close_pairs(agents, places, spare).keys() - close_pairs(agents, places).keys():
        yield agents[i].name, f"its place is within robot.margin of that of {agents[j].name!r}"
    for agent, robot in zip(agents, robots, strict=True):
        base, delay = MOBILE[robot.type], agent.plant.delay
        if agent.disturbances and base.dimensions == 2:
            yield agent.name, "keeping apart does not allow for disturbances that push its body"
        if base.dimensions == 3 and obstacles.heights is None:
            yield agent.name, "it has no floor and no ceiling, unless world.bounds has a z"
        if agent.safety.timeout + base.unmodelled_lag(robot) + delay > closing_time(
            robot, delay, scenario.h
        ):
            yield agent.name, "if its process hangs, safety.timeout lets it drive on into something"
