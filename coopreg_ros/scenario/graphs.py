"""Read who the agents are, and whom each hears."""

from __future__ import annotations

import numpy as np

from coopreg_ros.model import graph
from coopreg_ros.model.base import EXOSYSTEM
from coopreg_ros.model.fleet import seed_for
from coopreg_ros.scenario import bounds
from coopreg_ros.scenario.document import Entry
from coopreg_ros.scenario.names import check_name
from coopreg_ros.scenario.section import Section, suggestion

GRAPH_KEYS = ("type", "size", "informed", "degree", "undirected", "adjacency")


def read_fleet(root: Section) -> tuple[dict[str, Entry], dict[str, list[str]]]:
    """Return each agent's entry, and the graph that the ``graph`` section gives, if any."""
    listed = root["agents"].value if "agents" in root else {}
    if not isinstance(listed, dict):
        raise root.error("agents", "must map each agent's name to its keys.")
    section = root.section("graph", GRAPH_KEYS)
    section.either(("adjacency",), ("type", "degree", "undirected"))
    size = section.integer("size", 0, 1, bounds.AGENTS)
    if "adjacency" in section and not (size or listed):
        size = len(section.square("adjacency", bounds.AGENTS)) - ("informed" not in section)
    generated = {
        f"agent{i + 1}": Entry({}, section.entry.source, section.entry.line) for i in range(size)
    }
    agents = generated | listed
    if not 0 < len(agents) <= bounds.AGENTS:
        raise root.error(
            "agents", f"must hold from 1 to {bounds.AGENTS:,} agents, or graph.size must."
        )
    for name, entry in listed.items():
        check_name(name, entry)
    if not section:
        return agents, {}
    names = list(generated or listed)
    return agents, _adjacency(section, names) if "adjacency" in section else _shape(section, names)


def _shape(section: Section, names: list[str]) -> dict[str, list[str]]:
    shape = section.text("type", choices=graph.SHAPES) or section["type"].value
    if shape in ("chain", "ring"):
        section.exclude(["degree"], f"to a {shape}")
    return graph.generate(
        shape,
        names,
        section.integer("informed", 1, 1, len(names)),
        section.integer("degree", 2, 1, min(100, bounds.LINKS // len(names))),
        section.flag("undirected"),
        seed_for(section.owner.seed, "graph"),
    )


def _adjacency(section: Section, names: list[str]) -> dict[str, list[str]]:
    """Read ``a[i][j] = 1`` for i hears j; without ``informed``, index 0 is the exosystem."""
    nodes = names if "informed" in section else [EXOSYSTEM, *names]
    matrix = section.square("adjacency", bounds.AGENTS)
    if len(matrix) != len(nodes):
        raise section.error(
            "adjacency",
            f"is {len(matrix)}x{len(matrix)}, but there are {len(names)} agents. Give a row an "
            "agent and list graph.informed, or put a row and a column for the exosystem first.",
        )
    if not np.isin(matrix, (0, 1)).all():
        raise section.error("adjacency", "must hold only 0 and 1: links have no weights.")
    if matrix.diagonal().any():
        raise section.error(
            "adjacency", f"has a self-loop at {nodes[matrix.diagonal().argmax()]!r}."
        )
    heard = {
        name: [nodes[j] for j in np.flatnonzero(row)]
        for name, row in zip(nodes, matrix, strict=True)
    }
    if heard.pop(EXOSYSTEM, None):
        raise section.error(
            "adjacency", "must start with a row of zeros: the exosystem hears no one."
        )
    informed = section.names("informed")
    if (
        len(informed) == 1
        and next(iter(informed)).isdigit()
        and isinstance(section["informed"].value, str)
    ):
        informed = dict.fromkeys(
            names[: section.integer("informed", 1, 1, len(names))], section.entry
        )
    for name, entry in informed.items():
        if name not in heard:
            raise entry.error(f"graph.informed: unknown agent {name!r}.{suggestion(name, names)}")
        heard[name].insert(0, EXOSYSTEM)
    return heard


def read_neighbors(section: Section, name: str, agents: dict[str, Entry]) -> list[str]:
    """Read an agent's own list of senders."""
    senders = section.names("neighbors")
    for sender, entry in senders.items():
        if sender == name:
            raise entry.error(f"agent {name!r} lists itself as a neighbor. Remove that self-loop.")
        if sender != EXOSYSTEM and sender not in agents:
            hint = suggestion(
                sender, [EXOSYSTEM, *(other for other in agents if other != name)][:2000]
            )
            raise entry.error(f"agent {name!r}: unknown neighbor {sender!r}.{hint}")
    return list(senders)
