"""Notes on where a fleet is sent: through obstacles, out of bounds, or too close together."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from coopreg_ros.analysis.scenario_lint import notes_on
from coopreg_ros.design.fleet import FleetDesign
from coopreg_ros.design.formation_spacing import close_pairs, places_at
from coopreg_ros.message_text import by_text
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.motion.polylines import (
    DENSE,
    ORDER_TOLERANCE,
    WAYPOINT_TOLERANCE,
    bends,
    simplified,
)
from coopreg_ros.robots import MOBILE
from coopreg_ros.robots.avoidance.obstacles import BOUNDS, MAP, Obstacles
from coopreg_ros.robots.avoidance.safety_filter import closing_time
from coopreg_ros.scenario.paths import travel_time
from coopreg_ros.sim.exosystem import source_of

_MOST_INSTANTS = 2000  # at which a route is sampled
_MOST_TESTS = 2e7  # of a place against an obstacle's edge, for the whole fleet
_AT_ONCE = 2**18  # such tests in one array


def all_notes(scenario: Scenario, design: FleetDesign) -> list[str]:
    """Return every note that needs no run."""
    notes = notes_on(scenario, design)
    travel = travel_time(scenario)
    if travel > scenario.duration:
        notes.append(
            f"the path takes {travel:.0f} s, but the run ends after {scenario.duration:g} s."
        )
    if scenario.path and not scenario.path.tolerance and _zigzags(scenario.path.waypoints):
        notes.append(
            "the waypoints zigzag, as a grid's steps or noise do, and following them to "
            f"{1000 * WAYPOINT_TOLERANCE:g} mm is slow. To smooth them, give the path "
            f"'tolerance: {ORDER_TOLERANCE:g}'."
        )
    obstacles = Obstacles(scenario.world)
    if obstacles.names and not scenario.avoiding_agents:
        notes.append("no robot has a radius, so none keeps clear of the world.")
    agent_notes = [
        *_route_notes(scenario, obstacles, travel),
        *_start_notes(scenario, obstacles),
        *_avoidance_notes(scenario, obstacles),
    ]
    return notes + by_text(agent_notes)


def _zigzags(waypoints: Array) -> bool:
    """Return whether most of their turning lies within the tolerance of a planner's path."""
    exact, smoothed = (
        bends(waypoints[simplified(waypoints, tolerance, DENSE)]).sum()
        for tolerance in (WAYPOINT_TOLERANCE, ORDER_TOLERANCE)
    )
    return bool(exact > 2 * smoothed + 2 * np.pi)


def _radii(agents: list[Agent]) -> Array:
    return np.array([(agent.robot and agent.robot.radius) or 0.0 for agent in agents])


def _route_notes(
    scenario: Scenario, obstacles: Obstacles, travel: float
) -> Iterator[tuple[str, str]]:
    """Follow each agent's place through the run, and yield (name, note) for what it meets."""
    agents = [
        agent
        for agent in scenario.agents.values()
        if (agent.robot and agent.robot.type in MOBILE) or (scenario.path and len(agent.offset) > 1)
    ]
    if not (agents and obstacles.names) or scenario.leader.topic:
        return
    instants = int(np.clip(_MOST_TESTS / len(agents) / len(obstacles.names), 20, _MOST_INSTANTS))
    places = places_at(agents, _sampled_v(scenario, max(travel, scenario.duration), instants))
    for agent, radius, route in zip(agents, _radii(agents), places.transpose(2, 0, 1), strict=True):
        flies = len(agent.offset) == 3
        met = _obstacles_met(obstacles, route, radius, flies, continuous=bool(scenario.path))
        for what, point in met.items():
            verb = {BOUNDS: "out of", MAP: "into a wall of"}.get(what, "through the obstacle")
            end = "It will leave its place there" if radius else "With no radius, it will go there"
            if radius and what == MAP:
                end = "It searches no way round that, so move the waypoints"
            yield (
                agent.name,
                f"its path leads {verb} {what}, near ({point.real:.2f}, {point.imag:.2f}). {end}",
            )


def _sampled_v(scenario: Scenario, duration: float, instants: int) -> Array:
    """Return v, a row an instant, at about so many even instants but at most ten a second."""
    steps = round(duration * scenario.rate)
    stride = 1 + max(steps // instants, int(scenario.rate / 10))
    source = source_of(scenario)
    rows = []
    with np.errstate(all="ignore"):
        for _ in range(steps // stride + 2):
            rows.append(source.v)
            source.advance(stride)
    return np.nan_to_num(rows).clip(-1e9, 1e9)


def _obstacles_met(
    obstacles: Obstacles, route: Array, radius: float, flies: bool, continuous: bool
) -> dict[str, complex]:
    """Return where a route, (3, instants) in m, first meets each obstacle, as x + jy by its name.

    A ``continuous`` route is also tested between its points. Any other may jump there.
    """
    x, y, z = route
    points = x + 1j * y
    met = {}
    too_high_or_low = (obstacles.headroom(z, np.array(radius)) < 0).any(axis=0)
    if flies and too_high_or_low.any():
        met[BOUNDS] = points[too_high_or_low.argmax()]
    edges = len(obstacles.start)  # The map and the bounds come after them.
    chunks = 1 + len(points) * len(obstacles.names) // _AT_ONCE
    for chunk in np.array_split(np.arange(len(points) - 1), chunks):
        _, gaps = obstacles.around(points[chunk])
        if continuous:
            between = obstacles.clearances(points[chunk], points[chunk + 1])
            gaps[:, :edges] = np.minimum(gaps[:, :edges], between)
        for k, edge in np.argwhere(gaps < max(radius, 1e-9)).tolist():
            met.setdefault(obstacles.names[edge], points[chunk[k]])
    return met


def _start_notes(scenario: Scenario, obstacles: Obstacles) -> Iterator[tuple[str, str]]:
    """Yield (name, note) where robots with a radius start, or are first sent, without room."""
    agents = scenario.avoiding_agents
    if not agents:
        return
    robots = [agent.robot for agent in agents if agent.robot]
    starts = np.zeros((3, len(robots)))
    for i, robot in enumerate(robots):
        if robot.start is not None:
            position = robot.start[:-1]  # The last entry is the yaw.
            starts[: len(position), i] = position
    for i in sorted({i for pair in close_pairs(agents, starts) for i in pair}):
        yield agents[i].name, "by robot.start their bodies overlap, so they must first part"
    if obstacles.names:
        x, y, _ = starts
        _, distances = obstacles.around(x + 1j * y)
        for i in np.flatnonzero(distances.min(axis=1) - _radii(agents) < 0).tolist():
            yield agents[i].name, "by robot.start its body is in an obstacle or out of bounds"
    places = places_at(agents, scenario.course.v0[None])[:, 0]
    half_margins = np.array([robot.margin / 2 for robot in robots])
    within_margin = close_pairs(agents, places, half_margins).keys()
    for i, j in within_margin - close_pairs(agents, places).keys():  # An overlap is an error.
        yield agents[i].name, f"its place is within robot.margin of that of {agents[j].name!r}"


def _avoidance_notes(scenario: Scenario, obstacles: Obstacles) -> Iterator[tuple[str, str]]:
    """Yield (name, note) for what collision avoidance does not protect a robot from."""
    for agent in scenario.avoiding_agents:
        robot = agent.robot
        assert robot is not None
        base = MOBILE[robot.type]
        delay = agent.plant.delay
        if agent.disturbances and base.dimensions == 2:
            yield agent.name, "keeping apart does not allow for disturbances that push its body"
        if base.dimensions == 3 and obstacles.heights is None:
            yield agent.name, "it has no floor and no ceiling, unless world.bounds has a z"
        time_to_stop = agent.safety.timeout + base.unmodelled_lag(robot) + delay
        if time_to_stop > closing_time(robot, delay, scenario.h):
            yield agent.name, "if its process hangs, safety.timeout lets it drive on into something"
