"""Read the ``network`` section into the faults of each link."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from coopreg_ros.model.base import EXOSYSTEM
from coopreg_ros.model.fleet import seed_for
from coopreg_ros.model.settings import Link
from coopreg_ros.scenario import bounds
from coopreg_ros.scenario.section import Section, suggestion

FAULTS = ("delay", "jitter", "loss", "noise")
NETWORK_KEYS = (*FAULTS, "links", "outages")


def read_faults(section: Section, base: Link) -> Link:
    """Lay a section's delay, jitter, loss and noise over a link."""
    most = {"delay": bounds.DELAY, "jitter": bounds.DELAY, "loss": 1.0, "noise": np.inf}
    return replace(
        base, **{key: section.number(key, getattr(base, key), 0, most[key]) for key in FAULTS}
    )


def read_links(section: Section, graph: dict[str, list[str]]) -> dict[str, dict[str, Link]]:
    """Return each agent's links. Only a rule that names the exosystem touches its links."""
    perfect = Link()
    common = read_faults(section, perfect)
    links = {
        name: {sender: perfect if sender == EXOSYSTEM else common for sender in senders}
        for name, senders in graph.items()
    }
    for rule in section.items("links", ("from", "to", *FAULTS)):
        for sender, name in _matches(rule, graph):
            links[name][sender] = read_faults(rule, links[name][sender])
    outages = defaultdict(list)
    for rule in section.items("outages", ("from", "to", "start", "end")):
        start = rule.number("start", 0.0)
        end = rule.number("end", bounds.MAGNITUDE, start, above=True)
        for pair in _matches(rule, graph):
            outages[pair].append([start, end])
    for name, senders in links.items():
        for sender, link in senders.items():
            if not link.perfect or (sender, name) in outages:
                spans = np.array(outages[sender, name]) if (sender, name) in outages else None
                seed = seed_for(section.owner.seed, "link", sender, name)
                senders[sender] = replace(link, outages=spans, seed=seed)
    return links


def _matches(rule: Section, graph: dict[str, list[str]]) -> list[tuple[str, str]]:
    senders, listeners = rule.names("from"), rule.names("to")
    for name, entry in (senders | listeners).items():
        if name not in graph and name != EXOSYSTEM:
            raise entry.error(f"network: unknown agent {name!r}.{suggestion(name, graph)}")
    pairs = [
        (sender, name)
        for name in listeners or graph
        for sender in graph.get(name, ())
        if (sender in senders if senders else sender != EXOSYSTEM)
    ]
    if not pairs:
        raise rule.error(
            "to",
            "hears nothing from that sender: the graph has no such link. A link runs "
            "from the agent that speaks to the one that lists it.",
        )
    return pairs
