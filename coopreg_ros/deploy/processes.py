"""Spread a plan's nodes over processes, no more of them than can discover each other."""

from __future__ import annotations

import os
from itertools import groupby, pairwise
from pathlib import Path

from coopreg_ros.deploy.plan import NodePlan
from coopreg_ros.errors import InputError

# With discovery kept to loopback, a process looks for peers on this many ports only.
LOOPBACK_PEERS = 32
_SPARE = 4  # for the ros2 command, rqt and a recorder
_MOST_APART = 24  # Beyond this many nodes, a process each wastes memory and start-up time.
_NODES_A_CORE = 20


def free_peers() -> int | None:
    """Return how many more processes this domain can hold here, or None if there is no limit."""
    ranged = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "").upper()
    if ranged == "OFF":
        return 1
    if ranged != "LOCALHOST" and os.environ.get("ROS_LOCALHOST_ONLY") != "1":
        return None
    domain = os.environ.get("ROS_DOMAIN_ID", "")
    first = 7410 + 250 * (int(domain) if domain.isdigit() else 0)  # the RTPS port numbering
    table = Path("/proc/net/udp")
    sockets = table.read_text().splitlines()[1:] if table.exists() else []
    taken = {int(line.split()[1].split(":")[1], 16) for line in sockets}
    return len(set(range(first, first + 2 * LOOPBACK_PEERS, 2)) - taken)


def require_peers(count: int, free: int | None) -> None:
    """Refuse to start more processes than would hear each other."""
    if free is not None and count > free:
        raise InputError(
            f"This needs {count} processes, but with this ROS_AUTOMATIC_DISCOVERY_RANGE only "
            f"{free} more can find each other in this ROS_DOMAIN_ID. Use compose:=true, another "
            "domain, or the range SUBNET."
        )


def spread(
    nodes: list[NodePlan], compose: bool | None, cores: int, free: int | None
) -> list[list[NodePlan]]:
    """Return each process's nodes. The monitor joins the first, which may hold no other.

    ``compose`` None gives each node a process unless the fleet is too large for that.
    """
    room = len(nodes) + 1 if free is None else max(1, free - _SPARE)
    if compose is None:
        compose = len(nodes) > _MOST_APART or len(nodes) >= room
    if compose:
        # An agent's nodes stay together, since most messages pass between them.
        agents = [list(group) for _, group in groupby(nodes, lambda node: node.namespace)]
        count = min(cores, room, -(-len(nodes) // _NODES_A_CORE))
        cuts = [len(agents) * i // count for i in range(count + 1)]
        groups = [[node for agent in agents[a:b] for node in agent] for a, b in pairwise(cuts)]
    else:
        groups = [[], *([node] for node in nodes)]
    require_peers(len(groups), free)
    return groups
