"""Read the ``network`` section into the faults of each link."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from coopreg_ros.model.common_types import EXOSYSTEM
from coopreg_ros.model.fleet import seed_for
from coopreg_ros.model.settings import Link, Rule
from coopreg_ros.scenario import size_caps
from coopreg_ros.scenario.defaults import suggestion
from coopreg_ros.scenario.section_reader import Section

FAULTS = ("delay", "jitter", "loss", "noise")
NETWORK_KEYS = (*FAULTS, "links", "outages")


def read_faults(section: Section, base: Link) -> Link:
    """Lay a section's delay, jitter, loss and noise over a link."""
    most = {"delay": size_caps.DELAY, "jitter": size_caps.DELAY, "loss": 1.0, "noise": np.inf}
    return replace(
        base, **{key: section.number(key, getattr(base, key), 0, most[key]) for key in FAULTS}
    )


def read_links(
    section: Section, graph: dict[str, list[str]], avoiding_agents: Collection[str]
) -> tuple[dict[str, dict[str, Link]], list[Rule]]:
    """Return each agent's links, and the rules for the positions that ``avoiding_agents`` exchange.

    Only a rule that names the exosystem touches its links.
    """
    perfect = Link()
    common = read_faults(section, perfect)
    rules = [Rule((), (), {key: getattr(common, key) for key in FAULTS})]
    links = {
        name: {sender: perfect if sender == EXOSYSTEM else common for sender in senders}
        for name, senders in graph.items()
    }
    for rule in section.items("links", ("from", "to", *FAULTS)):
        for sender, name in _matches(rule, graph, avoiding_agents):
            links[name][sender] = read_faults(rule, links[name][sender])
        if ends := _among(rule, avoiding_agents):
            link = read_faults(rule, perfect)
            rules.append(Rule(*ends, {key: getattr(link, key) for key in FAULTS if key in rule}))
    outages = defaultdict(list)
    for rule in section.items("outages", ("from", "to", "start", "end")):
        start = rule.number("start", 0.0)
        end = rule.number("end", size_caps.MAGNITUDE, start, above=True)
        for pair in _matches(rule, graph, avoiding_agents):
            outages[pair].append([start, end])
        if ends := _among(rule, avoiding_agents):
            rules.append(Rule(*ends, {}, (start, end)))
    for name, senders in links.items():
        for sender, link in senders.items():
            if not link.perfect or (sender, name) in outages:
                spans = np.array(outages[sender, name]) if (sender, name) in outages else None
                seed = seed_for(section.owner.seed, "link", sender, name)
                senders[sender] = replace(link, outages=spans, seed=seed)
    return links, rules if len(avoiding_agents) > 1 else []


def _among(
    rule: Section, avoiding_agents: Collection[str]
) -> tuple[tuple[str, ...], tuple[str, ...]] | None:
    """Return a rule's senders and listeners among the ``avoiding_agents``, if it has both."""
    named_senders, named_listeners = rule.names("from"), rule.names("to")
    senders = tuple(name for name in named_senders if name in avoiding_agents)
    listeners = tuple(name for name in named_listeners if name in avoiding_agents)
    if len(avoiding_agents) < 2:
        return None
    if (named_senders and not senders) or (named_listeners and not listeners):
        return None
    return None if len(senders) == 1 and senders == listeners else (senders, listeners)


def _matches(
    rule: Section, graph: dict[str, list[str]], avoiding_agents: Collection[str]
) -> list[tuple[str, str]]:
    """Return the sender and the listener of each link of the graph that a rule applies to."""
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
    if not (pairs or _among(rule, avoiding_agents)):
        raise rule.error(
            "to",
            "hears nothing from that sender: the graph has no such link. A link runs "
            "from the agent that speaks to the one that lists it.",
        )
    return pairs
