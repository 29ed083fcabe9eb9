"""Spread a plan's nodes over processes, no more of them than can discover each other."""

from __future__ import annotations

import math
import os
from itertools import chain, groupby, pairwise
from pathlib import Path

from coopreg_ros.deploy.plan import NodePlan
from coopreg_ros.errors import InputError
from coopreg_ros.model.common_types import EXOSYSTEM
from coopreg_ros.sim.shortcuts import Shortcut, allows_parameters

# With discovery kept to loopback, a process looks for peers on this many ports only.
# Cyclone DDS always does.
LOOPBACK_PEERS = 32
_HUMBLE_CYCLONE_PEERS = 10
_SPARE = 4  # for the ros2 command, rqt and a recorder
_MOST_APART = 24  # Beyond this many nodes, a process each wastes memory and start-up time.
_NODES_A_CORE = 20  # Fewer are not worth a process of their own; tuned.
# RTPS gives a domain's participant the port _FIRST_PORT + _PORTS_A_DOMAIN * domain + 2 * its slot.
_FIRST_PORT = 7410
_PORTS_A_DOMAIN = 250
_SLOTS_A_DOMAIN = 120


def _cyclone() -> bool:
    return "cyclonedds" in os.environ.get("RMW_IMPLEMENTATION", "")


def _most_peers() -> int | None:
    """Return how many processes of one host can find each other, or None if any number can."""
    discovery_range = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "").upper()
    local = discovery_range == "LOCALHOST" or os.environ.get("ROS_LOCALHOST_ONLY") == "1"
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
    first = _FIRST_PORT + _PORTS_A_DOMAIN * (int(domain) if domain.isdigit() else 0)
    ports = _udp_ports_in_use()
    return {slot for slot in range(_SLOTS_A_DOMAIN) if first + 2 * slot in ports}


def _udp_ports_in_use() -> set[int]:
    table = Path("/proc/net/udp")
    lines = table.read_text().splitlines()[1:] if table.exists() else []
    local_addresses = [line.split()[1] for line in lines]  # HOST:PORT, in hexadecimal
    return {int(address.partition(":")[2], 16) for address in local_addresses}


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
    """Return how many processes these groups make, with a watchdog for each that drives a robot."""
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
    groups = _composed(nodes, min(cores, room)) if compose else apart
    require_peers(processes_for(groups), free)
    return groups


def _composed(nodes: list[NodePlan], most_processes: int) -> list[list[NodePlan]]:
    """Share the agents evenly among some processes."""
    # One batch in one process beats any number of cores.
    if nodes[0].executable == EXOSYSTEM and all(
        allows_parameters(Shortcut.BATCH_EXECUTOR, node.parameters) for node in nodes
    ):
        return [list(nodes)]
    # An agent's nodes stay together, since most messages pass between them.
    agents = [list(group) for _, group in groupby(nodes, lambda node: node.namespace)]
    count = min(most_processes, math.ceil(len(nodes) / _NODES_A_CORE))
    cuts = [len(agents) * i // count for i in range(count + 1)]
    return [list(chain.from_iterable(agents[first:end])) for first, end in pairwise(cuts)]
