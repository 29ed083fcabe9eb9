"""Directed graphs, as a mapping from each agent to the senders it hears."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import csr_matrix, identity

from coopreg_ros.model.base import EXOSYSTEM

Graph = Mapping[str, Sequence[str]]
SHAPES = ("chain", "ring", "tree", "random")
_FACTORED, _SHORT = 1000, 100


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
    """Return the agent that is slowest to agree when each takes its senders' mean, and its steps.

    Those are the mean and three standard deviations of a random walk back to the exosystem, which
    must reach every agent.
    """
    index = {name: i for i, name in enumerate(graph)}
    links = [
        (1 / len(senders), index[name], index[sender])
        for name, senders in graph.items()
        for sender in senders
        if sender != EXOSYSTEM
    ]
    shares, rows, columns = np.reshape(links, (-1, 3)).T
    walk = csr_matrix((shares, (rows.astype(int), columns.astype(int))), shape=(len(index),) * 2)
    # The factors of a large graph with short paths are dense, so there the walk is followed.
    if len(index) > _FACTORED and max(hops(graph).values()) < _SHORT:
        mean = left = np.ones(len(index))
        for _ in range(10 * _SHORT):
            left = walk @ left
            mean = mean + left
        steps = 4 * mean / max(1 - left.max(), 1e-9)
    else:
        from scipy.sparse.linalg import splu  # slow to import

        solve = splu((identity(len(index)) - walk).tocsc()).solve
        mean = solve(np.ones(len(index)))
        steps = mean + 3 * np.sqrt(np.maximum(2 * solve(mean) - mean - mean**2, 0.0))
    return list(index)[steps.argmax()], float(steps.max())


def generate(
    shape: str, names: Sequence[str], informed: int, degree: int, undirected: bool, seed: int
) -> dict[str, list[str]]:
    """Return a graph that meets Assumption 1, with the first ``informed`` agents informed.

    ``degree`` is the number of children in a tree, and of senders in a random graph.
    A ring closes among the uninformed agents, since informed ones hear no other agent.
    """
    size, random = len(names), np.random.default_rng(seed)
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
