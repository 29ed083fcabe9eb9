"""Directed graphs, as a mapping from each agent to the senders it hears."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import csr_matrix, identity

from coopreg_ros.model.common_types import EXOSYSTEM, Array

Graph = Mapping[str, Sequence[str]]
SHAPES = ("chain", "ring", "tree", "random")
_LARGE_GRAPH = 1000  # agents
_SHORT_PATH = 100  # hops


def hops(graph: Graph) -> dict[str, int]:
    """Return the number of links from the exosystem to each agent that it reaches."""
    listeners = defaultdict(list)
    for agent, senders in graph.items():
        for sender in senders:
            listeners[sender].append(agent)
    distance = {EXOSYSTEM: 0}
    queue = [EXOSYSTEM]
    for sender in queue:
        for agent in listeners[sender]:
            if agent not in distance:
                distance[agent] = distance[sender] + 1
                queue.append(agent)
    return distance


def slowest_walk(graph: Graph) -> tuple[str, float]:
    """Return the agent that is slowest to reach consensus by averaging, and its number of steps.

    The steps are the hitting time of a random walk from the agent back to the exosystem: its mean
    plus three standard deviations. The exosystem must reach every agent.
    """
    walk = _transition_matrix(graph)
    # The LU factors of a large graph with short paths are dense, so there the walk is iterated.
    if len(graph) > _LARGE_GRAPH and max(hops(graph).values()) < _SHORT_PATH:
        steps = _hitting_times_by_iteration(walk)
    else:
        steps = _hitting_times(walk)
    return list(graph)[steps.argmax()], float(steps.max())


def _transition_matrix(graph: Graph) -> csr_matrix:
    """Return the probability of a step from each agent (row) to each of its senders (column)."""
    index = {name: i for i, name in enumerate(graph)}
    links = [
        (1 / len(senders), index[name], index[sender])
        for name, senders in graph.items()
        for sender in senders
        if sender != EXOSYSTEM
    ]
    shares, rows, columns = np.reshape(links, (-1, 3)).T
    return csr_matrix((shares, (rows.astype(int), columns.astype(int))), shape=(len(index),) * 2)


def _hitting_times(walk: csr_matrix) -> Array:
    """Return each agent's mean plus three standard deviations, by the fundamental matrix."""
    from scipy.sparse.linalg import splu  # slow to import

    size = walk.shape[0]
    solve = splu((identity(size) - walk).tocsc()).solve
    mean = solve(np.ones(size))
    variance = 2 * solve(mean) - mean - mean**2
    return mean + 3 * np.sqrt(np.maximum(variance, 0.0))


def _hitting_times_by_iteration(walk: csr_matrix) -> Array:
    """Approximate the same, taking the standard deviation to equal the mean."""
    mean = still_walking = np.ones(walk.shape[0])
    for _ in range(10 * _SHORT_PATH):
        still_walking = walk @ still_walking
        mean = mean + still_walking
    # The division allows for the walks that have not ended yet.
    return 4 * mean / max(1 - still_walking.max(), 1e-9)


def generate(
    shape: str, names: Sequence[str], informed: int, degree: int, undirected: bool, seed: int
) -> dict[str, list[str]]:
    """Return a graph that meets Assumption 1, with the first ``informed`` agents informed.

    ``degree`` is the number of children in a tree, and of senders in a random graph.
    A ring closes among the uninformed agents, since informed ones hear no other agent.
    """
    size = len(names)
    random = np.random.default_rng(seed)
    senders: list[list[int]] = [[] for _ in names]
    for i in range(informed, size):
        if shape == "tree":
            senders[i].append((i - informed) // degree)
        elif shape == "random":
            senders[i].append(int(random.integers(i)))
            while len(senders[i]) < min(degree, size - 1):
                other = int(random.integers(size))
                if other != i and other not in senders[i]:
                    senders[i].append(other)
        else:
            senders[i].append(i - 1)
    if shape == "ring" and size - informed > 1:
        senders[informed].append(size - 1)
    if undirected:
        for i in range(informed, size):
            for j in senders[i]:
                if j >= informed and i not in senders[j]:
                    senders[j].append(i)
    return {
        name: [EXOSYSTEM] if i < informed else [names[j] for j in senders[i]]
        for i, name in enumerate(names)
    }
