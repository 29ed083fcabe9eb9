"""The places of robots with a radius in their formation, and whether there is room for them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from coopreg_ros.design.assumptions import Finding
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.model.formation_exosystem import ORDER, WEIGHTS, Formation
from coopreg_ros.model.path_and_world import gaps_between

_INSTANTS = 7  # at which the places are compared, if they move
_MOST_CHANGES = 100  # jumps of v that are looked at
_MOST_PAIRS = 3  # that are reported for one arrangement


def places_at(agents: list[Agent], v: Array) -> Array:
    """Return the robots' places ``offset - D v`` in m, (3, instants, agents), for v (instants, q).

    The first axis is x, y and z. A robot in the plane has z = 0.
    """
    D = np.array([np.eye(3, len(a.offset)) @ a.plant.D for a in agents])
    offsets = np.array([np.eye(3, len(a.offset)) @ a.offset for a in agents])
    return offsets.T[:, None] - v @ D.transpose(1, 2, 0)


def close_pairs(
    agents: list[Agent], points: Array, spare: Array | float = 0.0
) -> dict[tuple[int, int], float]:
    """Return the pairs of robots that overlap, by index, with the distance of their centres in m.

    ``points`` has their positions, (3, agents), and ``spare`` is added to their radii.
    """
    from scipy.spatial import cKDTree  # slow to import

    robots = [agent.robot for agent in agents if agent.robot]
    radii = np.array([robot.radius for robot in robots]) + spare
    extents = np.array([robot.extent for robot in robots]).T
    # The rows of a body topic: x, y, z, yaw (unused), radius, bottom and top.
    bodies = np.vstack([points, np.zeros(len(robots)), radii, points[2] + extents])
    i, j = cKDTree(points[:2].T).query_pairs(2 * radii.max(), output_type="ndarray").T
    distances = np.linalg.norm(points[:, i] - points[:, j], axis=0)
    overlapping = np.flatnonzero(gaps_between(bodies[:, i], bodies[:, j]) < -1e-9)
    return dict(sorted(((int(i[k]), int(j[k])), float(distances[k])) for k in overlapping))


def arrangements(scenario: Scenario) -> dict[str, Array]:
    """Return samples of v, (instants, q), for each lasting arrangement, by its name in a message.

    An arrangement is a formation's shape, or else the motion from v0 or from a jump of v.
    """
    if scenario.formation:
        return _shapes(scenario.formation)
    course = scenario.course
    starts = {"": course.v0}
    if course.changes is not None:
        for time, *v in course.changes[:_MOST_CHANGES]:
            starts[f" from t = {time:g} s"] = np.array(v)
    times = scenario.duration * np.linspace(0, 1, _INSTANTS) ** 1.3
    with np.errstate(all="ignore"):
        flows = np.array([expm(scenario.exosystem.S * time) for time in times])
        return {name: np.nan_to_num(flows @ v).clip(-1e9, 1e9) for name, v in starts.items()}


def _shapes(formation: Formation) -> dict[str, Array]:
    """Return v, (1, q), with the formation at rest in each of its shapes."""
    unit_poses = np.eye(formation.size)
    poses = [unit_poses[0], *unit_poses[WEIGHTS]]  # The first gives no weight to any other shape.
    names = ["", *(f" in the shape {name!r}" for name in formation.shapes)]
    at_rest = np.eye(ORDER, 1)
    states = [formation.state(np.outer(at_rest, pose))[None] for pose in poses]
    return dict(zip(names, states, strict=True))


def overlap_findings(scenario: Scenario) -> Iterator[Finding]:
    """Refuse places that overlap for good. Places that only cross are left to the robots."""
    agents = scenario.avoiding_agents
    if len(agents) < 2:
        return
    radii = np.array([agent.robot and agent.robot.radius for agent in agents])
    for words, states in arrangements(scenario).items():
        instants = places_at(agents, states).swapaxes(0, 1)
        first, *later = (close_pairs(agents, places) for places in instants)
        pairs = [pair for pair in first if all(pair in each for each in later)]
        for i, j in pairs[:_MOST_PAIRS]:
            either_flies = len(agents[i].offset) + len(agents[j].offset) > 4
            downwash = ", with more needed above and below" if either_flies else ""
            yield Finding(
                f"{agents[j].place}: the places of {agents[i].name!r} and {agents[j].name!r} "
                f"overlap{words}: they are {first[i, j]:.3g} m apart, and their radii add up to "
                f"{radii[i] + radii[j]:.3g} m{downwash}. Move an offset."
            )
