"""Where robots with a radius are meant to stand, and whether there is room for them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from coopreg_ros.design.assumptions import Finding
from coopreg_ros.model.base import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.model.formation import ORDER

_INSTANTS = 7


def places_at(agents: list[Agent], v: Array) -> Array:
    """Return x + jy of these robots' places, with a row for each row of v."""
    D, offsets = np.array([a.plant.D[:2] for a in agents]), np.array([a.offset[:2] for a in agents])
    return offsets @ [1, 1j] - v @ (D[:, 0] + 1j * D[:, 1]).T


def close_pairs(points: Array, radii: Array) -> dict[tuple[int, int], float]:
    """Return the pairs of discs that overlap, with the distance of their centres."""
    from scipy.spatial import cKDTree  # slow to import

    tree = cKDTree(np.column_stack([points.real, points.imag]))
    i, j = tree.query_pairs(2 * radii.max(), output_type="ndarray").T
    apart = np.abs(points[i] - points[j])
    near = np.flatnonzero(apart < radii[i] + radii[j] - 1e-9)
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
    agents = scenario.keepers
    if len(agents) < 2:
        return
    radii = np.array([agent.robot and agent.robot.radius for agent in agents])
    for words, states in arrangements(scenario).items():
        first, *later = (close_pairs(row, radii) for row in places_at(agents, states))
        pairs = [pair for pair in first if all(pair in each for each in later)]
        for i, j in pairs[:3]:
            yield Finding(
                f"{agents[j].place}: the places of {agents[i].name!r} and {agents[j].name!r} "
                f"overlap{words}: they are {first[i, j]:.3g} m apart, and their radii add up to "
                f"{radii[i] + radii[j]:.3g} m. Move an offset."
            )
