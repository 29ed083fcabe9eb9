"""Read who the agents are, and whom each hears."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coopreg_ros.model import graph
from coopreg_ros.model.common_types import EXOSYSTEM, Array
from coopreg_ros.model.fleet import seed_for
from coopreg_ros.scenario import size_caps
from coopreg_ros.scenario.defaults import suggestion
from coopreg_ros.scenario.names import check_name
from coopreg_ros.scenario.section_reader import Section
from coopreg_ros.scenario.yaml_tree import Entry

GRAPH_KEYS = ("type", "size", "informed", "degree", "undirected", "adjacency", "switching")
_MOST_DEGREE = 100  # of a generated graph
_MOST_SUGGESTED = 2000  # names that are searched for a similar one
Weighted = dict[str, float]  # an agent's senders, each with its weight


class Fleet(NamedTuple):
    """The agents, and what the ``graph`` section says of their links."""

    agents: dict[str, Entry]
    graphs: list[dict[str, Weighted]]  # one a phase, or only one if the graph does not switch
    phases: tuple[float, ...] = ()  # their lengths in s, if it switches


def read_fleet(root: Section) -> Fleet:
    """Read the agents that are listed or generated, and their graph."""
    listed = root["agents"].value if "agents" in root else {}
    if not isinstance(listed, dict):
        raise root.error("agents", "must map each agent's name to its keys.")
    section = root.section("graph", GRAPH_KEYS)
    section.either(("adjacency",), ("type", "degree", "undirected"))
    section.either(("switching",), ("adjacency", "type", "degree", "undirected", "informed"))
    size = section.integer("size", 0, 1, size_caps.AGENTS)
    if "adjacency" in section and not (size or listed):
        size = len(section.square("adjacency", size_caps.AGENTS))
        if "informed" not in section:
            size -= 1  # The first row is the exosystem's.
    generated = {
        f"agent{i + 1}": Entry({}, section.entry.source, section.entry.line) for i in range(size)
    }
    agents = generated | listed
    if not 0 < len(agents) <= size_caps.AGENTS:
        raise root.error(
            "agents", f"must hold from 1 to {size_caps.AGENTS:,} agents, or graph.size must."
        )
    for name, entry in listed.items():
        check_name(name, entry)
    if not section:
        return Fleet(agents, [{}])
    if "switching" in section:
        return Fleet(agents, *_phases(section, agents))
    names = list(generated or listed)
    if "adjacency" in section:
        return Fleet(agents, [_adjacency(section, names)])
    senders = _shape(section, names)
    return Fleet(agents, [{name: dict.fromkeys(each, 1.0) for name, each in senders.items()}])


def _phases(
    section: Section, agents: dict[str, Entry]
) -> tuple[list[dict[str, Weighted]], tuple[float, ...]]:
    graphs, lengths = [], []
    for phase in section.items("switching", ("for", "neighbors")):
        if "for" not in phase:
            raise phase.error("for", "is missing: how long the phase lasts, in s.")
        heard = phase.section("neighbors", agents)
        graphs.append(
            {name: read_neighbors(heard, name, name, agents) for name, _ in heard.entries()}
        )
        lengths.append(phase.number("for", None, above=True))
    if not 0 < len(graphs) <= size_caps.PHASES:
        raise section.error("switching", f"must list from 1 to {size_caps.PHASES} phases.")
    return graphs, tuple(lengths)


def _shape(section: Section, names: list[str]) -> dict[str, list[str]]:
    shape = section.text("type", choices=graph.SHAPES) or section["type"].value
    if shape in ("chain", "ring"):
        section.exclude(["degree"], f"to a {shape}")
    return graph.generate(
        shape,
        names,
        section.integer("informed", 1, 1, len(names)),
        section.integer("degree", 2, 1, min(_MOST_DEGREE, size_caps.LINKS // len(names))),
        section.flag("undirected"),
        seed_for(section.owner.seed, "graph"),
    )


def _adjacency(section: Section, names: list[str]) -> dict[str, Weighted]:
    """Read ``a[i][j]`` as the weight with which i hears j. With no ``informed``, v comes first."""
    nodes = names if "informed" in section else [EXOSYSTEM, *names]
    matrix = section.square("adjacency", size_caps.AGENTS)
    if len(matrix) != len(nodes):
        raise section.error(
            "adjacency",
            f"is {len(matrix)}x{len(matrix)}, but there are {len(names)} agents. Give a row an "
            "agent and list graph.informed, or put a row and a column for the exosystem first.",
        )
    if (matrix < 0).any():
        raise section.error("adjacency", "must hold no negative weight.")
    if matrix.diagonal().any():
        raise section.error(
            "adjacency", f"has a self-loop at {nodes[matrix.diagonal().argmax()]!r}."
        )
    heard = {
        name: {nodes[j]: float(row[j]) for j in np.flatnonzero(row)}
        for name, row in zip(nodes, matrix, strict=True)
    }
    if heard.pop(EXOSYSTEM, None):
        raise section.error(
            "adjacency", "must start with a row of zeros: the exosystem hears no one."
        )
    for name, entry in _informed(section, names).items():
        if name not in heard:
            raise entry.error(f"graph.informed: unknown agent {name!r}.{suggestion(name, names)}")
        heard[name] = {EXOSYSTEM: 1.0} | heard[name]
    return heard


def _informed(section: Section, names: list[str]) -> dict[str, Entry]:
    """Read ``informed``: a list of names, or a number that stands for the first so many."""
    informed = section.names("informed")
    is_one_word = len(informed) == 1 and isinstance(section["informed"].value, str)
    if is_one_word and next(iter(informed)).isdigit():
        count = section.integer("informed", 1, 1, len(names))
        return dict.fromkeys(names[:count], section.entry)
    return informed


def read_neighbors(section: Section, key: str, name: str, agents: dict[str, Entry]) -> Weighted:
    """Read an agent's senders: a list, or a mapping to their weights."""
    weighted = key in section and isinstance(section[key].value, dict)
    weights = Section(
        [section[key] if weighted else None], None, section.owner, f"{key}.", section.entry
    )
    senders = dict(weights.entries()) if weighted else section.names(key)
    for sender, entry in senders.items():
        if sender == name:
            raise entry.error(f"agent {name!r} lists itself as a neighbor. Remove that self-loop.")
        if sender != EXOSYSTEM and sender not in agents:
            known = [EXOSYSTEM, *(other for other in agents if other != name)]
            hint = suggestion(sender, known[:_MOST_SUGGESTED])
            raise entry.error(f"agent {name!r}: unknown neighbor {sender!r}.{hint}")
    return {sender: weights.number(sender, 1.0, above=True) for sender in senders}


def senders_of(phases: list[Weighted]) -> tuple[list[str], list[str]]:
    """Return whom an agent hears in any phase, and notes on what an informed one cannot use."""
    senders = list({sender: None for each in phases for sender in each})
    unused = []
    if any(each.get(EXOSYSTEM, 1) != 1 for each in phases):
        unused.append("L acts in place of a weight")
    if EXOSYSTEM in senders and len(senders) > 1:
        return [EXOSYSTEM], [*unused, "its other neighbors are not used"]
    return senders, unused


def weights_of(phases: list[Weighted], senders: list[str], switches: bool) -> Array | None:
    """Return an agent's weights, shape (phases, senders), or None if all are 1 for good."""
    if not switches and all(phases[0][sender] == 1 for sender in senders):
        return None
    table = np.array([[phase.get(sender, 0.0) for sender in senders] for phase in phases])
    return np.sign(table) if senders == [EXOSYSTEM] else table
