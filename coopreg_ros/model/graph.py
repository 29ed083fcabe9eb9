"""Directed graphs, as a mapping from each agent to the senders it hears."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from coopreg_ros.model.base import EXOSYSTEM

Graph = Mapping[str, Sequence[str]]
SHAPES = ("chain", "ring", "tree", "random")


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
