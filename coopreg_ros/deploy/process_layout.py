"""Spread a plan's nodes over processes, no more of them than can discover each other."""

from __future__ import annotations

import os
from collections.abc import Iterable
from itertools import groupby, pairwise
from pathlib import Path

from coopreg_ros.deploy.plan import NodePlan
from coopreg_ros.errors import InputError
from coopreg_ros.model.base import EXOSYSTEM

# With discovery kept to loopback, a process looks for peers on this many ports only.
# Cyclone DDS always does.
LOOPBACK_PEERS = 32
_HUMBLE_CYCLONE_PEERS = 10
_SPARE = 4  # for the ros2 command, rqt and a recorder
_MOST_APART = 24  # Beyond this many nodes, a process each wastes memory and start-up time.
_NODES_A_CORE = 20
_UNBATCHED = {
    *("hardware", "leader.topic", "keeps_apart", "observer.settings", "controller.settings"),
    *(f"robot.{key}" for key in ("radius", "interface", "downwash")),
    *(f"plant.{key}" for key in ("delay", "Du", "Cm", "type")),
}


def can_be_batched(parameters: Iterable[str]) -> bool:
    """Return whether a node that is given these parameters can be stepped with others."""
    return _UNBATCHED.isdisjoint(parameters)


def _cyclone() -> bool:
    return "cyclonedds" in os.environ.get("RMW_IMPLEMENTATION", "")


def _most_peers() -> int | None:
    """Return how many processes of one host can find each other, or None if any number can."""
    ranged = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "").upper()
    local = ranged == "LOCALHOST" or os.environ.get("ROS_LOCALHOST_ONLY") == "1"
    if not _cyclone():
        return LOOPBACK_PEERS if local else None
    if os.environ.get("CYCLONEDDS_URI"):
        return None  # It may raise the limit.
    if os.environ.get("ROS_DISTRO") == "humble":
        return _HUMBLE_CYCLONE_PEERS if os.environ.get("ROS_LOCALHOST_ONLY") == "1" else None
    return LOOPBACK_PEERS


def free_peers() -> int | None:
    """Return how many more processes this domain can hold here, or None if there is no limit."""
    if os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "").upper() == "OFF":
        return 1
    most = _most_peers()
    return None if most is None else len(set(range(most)) - taken_slots())


def taken_slots() -> set[int]:
    """Return the numbers of this domain's DDS participants on this host, by their ports."""
    domain = os.environ.get("ROS_DOMAIN_ID", "")
    first = 7410 + 250 * (int(domain) if domain.isdigit() else 0)  # the RTPS port numbering
    table = Path("/proc/net/udp")
    sockets = table.read_text().splitlines()[1:] if table.exists() else []
    ports = {int(line.split()[1].split(":")[1], 16) for line in sockets}
    return {slot for slot in range(120) if first + 2 * slot in ports}


def require_peers(count: int, free: int | None) -> None:
    """Refuse to start more processes than would hear each other."""
    if free is not None and count > free:
        limit, remedy = "this ROS_AUTOMATIC_DISCOVERY_RANGE", "the range SUBNET"
        if _cyclone():
            limit, remedy = "Cyclone DDS", "a higher MaxAutoParticipantIndex in CYCLONEDDS_URI"
        raise InputError(
            f"This needs {count} processes, but with {limit} only {free} more can find each other "
            f"in this ROS_DOMAIN_ID. Use compose:=true, another domain, or {remedy}."
        )


def processes_for(groups: list[list[NodePlan]]) -> int:
    """Return how many processes these groups make, with a guardian for each that drives a robot."""
    return sum(1 + any(node.executable == "robot" for node in group) for group in groups)


def spread(
    nodes: list[NodePlan], compose: bool | None, cores: int, free: int | None
) -> list[list[NodePlan]]:
    """Return each process's nodes. The monitor joins the first, which may hold no other.

    ``compose`` None composes simulated agents. With real robots it gives each node a process,
    unless the fleet is too large for that.
    """
    apart = [[], *([node] for node in nodes)]
    room = processes_for(apart) if free is None else max(1, free - _SPARE)
    if compose is None:
        real = any("hardware" in node.parameters for node in nodes)
        compose = not real or len(nodes) > _MOST_APART or processes_for(apart) > room
    if compose:
        # An agent's nodes stay together, since most messages pass between them.
        agents = [list(group) for _, group in groupby(nodes, lambda node: node.namespace)]
        # One batch in one process beats any number of cores.
        together = nodes[0].executable == EXOSYSTEM and all(
            can_be_batched(node.parameters) for node in nodes
        )
        count = 1 if together else min(cores, room, -(-len(nodes) // _NODES_A_CORE))
        cuts = [len(agents) * i // count for i in range(count + 1)]
        groups = [[node for agent in agents[a:b] for node in agent] for a, b in pairwise(cuts)]
    else:
        groups = apart
    require_peers(processes_for(groups), free)
    return groups
