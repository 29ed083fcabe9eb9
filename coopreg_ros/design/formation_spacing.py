"""Where robots with a radius are meant to stand, and whether there is room for them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from coopreg_ros.design.assumptions import Finding
from coopreg_ros.model.base import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.model.formation import ORDER
from coopreg_ros.model.path_and_world import gaps_between

_INSTANTS = 7


def places_at(agents: list[Agent], v: Array) -> Array:
    """Return x, y and z of these robots' places, each with a row for each row of v."""
    D = np.array([np.eye(3, len(a.offset)) @ a.plant.D for a in agents])
    offsets = np.array([np.eye(3, len(a.offset)) @ a.offset for a in agents])
    return offsets.T[:, None] - v @ D.transpose(1, 2, 0)


def close_pairs(
    agents: list[Agent], points: Array, spare: Array | float = 0.0
) -> dict[tuple[int, int], float]:
    """Return the robots that overlap at these x, y and z, with the distance of their centres."""
    from scipy.spatial import cKDTree  # slow to import

    sizes = np.array([(a.robot.radius, *a.robot.extent) for a in agents if a.robot]).T
    bodies = np.vstack([points, 0 * sizes[0], sizes[0] + spare, points[2] + sizes[1:]])
    i, j = cKDTree(points[:2].T).query_pairs(2 * bodies[4].max(), output_type="ndarray").T
    apart = np.linalg.norm(points[:, i] - points[:, j], axis=0)
    near = np.flatnonzero(gaps_between(bodies[:, i], bodies[:, j]) < -1e-9)
    return dict(sorted(((int(i[k]), int(j[k])), float(apart[k])) for k in near))


def arrangements(scenario: Scenario) -> dict[str, Array]:
    """Return states of v that show each lasting arrangement, by the words that name it."""
    formation, course = scenario.formation, scenario.course
    if formation:
        poses = np.eye(formation.size)[
            [0, *range(formation.size - len(formation.shapes), formation.size)]
        ]
        names = ["", *(f" in the shape {name!r}" for name in formation.shapes)]
        states = [formation.state(np.outer(np.eye(ORDER, 1), pose))[None] for pose in poses]
        return dict(zip(names, states, strict=True))
    starts = {"": course.v0}
    for time, *v in () if course.changes is None else course.changes[:100]:
        starts[f" from t = {time:g} s"] = np.array(v)
    times = scenario.duration * np.linspace(0, 1, _INSTANTS) ** 1.3
    with np.errstate(all="ignore"):
        flows = np.array([expm(scenario.exosystem.S * time) for time in times])
        return {name: np.nan_to_num(flows @ v).clip(-1e9, 1e9) for name, v in starts.items()}


def overlap_findings(scenario: Scenario) -> Iterator[Finding]:
    """Refuse places that overlap for good. Places that only cross are left to the robots."""
    agents = scenario.avoiding_agents
    if len(agents) < 2:
        return
    radii = np.array([agent.robot and agent.robot.radius for agent in agents])
    for words, states in arrangements(scenario).items():
        first, *later = (close_pairs(agents, at) for at in places_at(agents, states).swapaxes(0, 1))
        pairs = [pair for pair in first if all(pair in each for each in later)]
        for i, j in pairs[:3]:
            downwash = ", with more needed above and below" * (
                len(agents[i].offset) + len(agents[j].offset) > 4
            )
            yield Finding(
                f"{agents[j].place}: the places of {agents[i].name!r} and {agents[j].name!r} "
                f"overlap{words}: they are {first[i, j]:.3g} m apart, and their radii add up to "
                f"{radii[i] + radii[j]:.3g} m{downwash}. Move an offset."
            )
