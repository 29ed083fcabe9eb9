"""The roll call. While anyone listens, each process says which nodes it runs, and if they stand.

Only such traffic proves that a node lives: a killed one stays in the graph for a while.
"""

from __future__ import annotations

import os
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import rclpy
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from rclpy.executors import SingleThreadedExecutor

from coopreg_ros.deploy.process_layout import taken_slots
from coopreg_ros.errors import InputError
from coopreg_ros.message_text import name_list
from coopreg_ros.model.topic_names import ROLL, STOP_RELAY
from coopreg_ros.runtime.qos import subscriber_qos
from coopreg_ros.runtime.spinning import spin_for

# Times in s. Discovery mostly takes a tenth of a second. If a peer's list of nodes is missed,
# it comes with Fast DDS's next heartbeat, 3 s later, so a wait must last well beyond that.
_DISCOVERY, SLOW_DISCOVERY, _ANSWER, _YOUTH = 0.4, 4.5, 0.6, 10.0


class LivenessReport(NamedTuple):
    """A process's nodes, the namespaces whose stop holds it, and the processes that it knows of.

    ``sources`` are those whose stops stand. ``born`` has one entry: when it started, in ns.
    """

    nodes: list[str]
    stops: list[str]
    sources: list[str]
    peers: list[str]
    born: list[str]

    def message(self) -> DiagnosticStatus:
        """Return the answer as it is sent."""
        pairs = zip(self._fields, self, strict=True)
        return DiagnosticStatus(values=[KeyValue(key=k, value=" ".join(v)) for k, v in pairs])

    @classmethod
    def read(cls, message: DiagnosticStatus) -> LivenessReport:
        """Return the answer that was sent."""
        values = {pair.key: pair.value.split() for pair in message.values}
        return cls(*(values.get(key, []) for key in cls._fields))


def full_name(endpoint: Any) -> str:
    """Return the name of an endpoint's node, as the graph has it."""
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"


def known(name: str) -> bool:
    """Return whether this names a node. DDS finds an endpoint before it finds whose it is."""
    return "_UNKNOWN_" not in name


def processes_on(node: Any, topic: str) -> list[str]:
    """Return the first node of each process that publishes a topic, the dead ones included."""
    names = map(full_name, node.get_publishers_info_by_topic(topic))
    return sorted(name for name in names if known(name) and "/_coopreg_" not in name)


class Liveness:
    """One process's part in the roll call of its fleet, and in that of all fleets."""

    def __init__(self, node: Any, fleet: str, nodes: list[str]) -> None:
        self._node, self._nodes = node, nodes
        self._publishers = {
            prefix: node.create_publisher(DiagnosticStatus, prefix + ROLL, 1)
            for prefix in {"", fleet}
        }
        self._topic = self._publishers[fleet].topic_name
        self._born, self._began = [f"{time.time_ns():020}"], time.monotonic()
        self._listening: Any = None
        self._elders: set[str] = set()

    def answer(self, standing: Mapping[str, Collection[str]]) -> None:
        """Speak, if anyone listens. ``standing`` has the sources of stops under each namespace."""
        for prefix, publisher in self._publishers.items():
            if publisher.get_subscription_count():
                stops = [f"{namespace}/" for namespace, sources in standing.items() if sources]
                # A Discovery Server shows only the publishers of a topic that this process reads.
                peers = processes_on(self._node, prefix + STOP_RELAY)
                answer = LivenessReport(
                    self._nodes, stops, list(standing[prefix]), peers, self._born
                )
                publisher.publish(answer.message())

    def give_way(self) -> None:
        """Raise InputError if a duplicate that started earlier has been discovered only now."""
        _refuse(self._nodes, self._elders)
        young = time.monotonic() - self._began < _YOUTH
        if self._listening and not young:
            self._node.destroy_subscription(self._listening)  # which does nothing a second time
        elif young and not self._listening and _twinned(self._node, self._nodes):
            self._listening = self._node.create_subscription(
                DiagnosticStatus, self._topic, self._on_answer, subscriber_qos(False, 100)
            )

    def _on_answer(self, message: DiagnosticStatus) -> None:
        answer = LivenessReport.read(message)
        if answer.born < self._born and time.monotonic() - self._began < _YOUTH:
            self._elders.update(answer.nodes)


def hidden_node(purpose: str) -> Any:
    """Return a node that is no part of the fleet, and that ``ros2 node list`` leaves out."""
    return rclpy.create_node(
        f"_coopreg_{purpose}_{os.getpid()}",
        use_global_arguments=False,
        enable_rosout=False,
        start_parameter_services=False,
    )


@contextmanager
def caller(purpose: str) -> Iterator[tuple[Any, Callable[[float], None]]]:
    """Give a hidden node for a roll call, and a function that spins it for a while."""
    node, executor = hidden_node(purpose), SingleThreadedExecutor()
    executor.add_node(node)
    try:
        yield node, partial(spin_for, executor)
    finally:
        executor.shutdown()
        node.destroy_node()


def refuse_duplicates(fleet: str, names: Sequence[str], since: float) -> None:
    """Raise InputError if one of these nodes is alive. DDS has been looking for peers ``since``."""
    live: set[str] = set()
    answered: set[str] = set()

    def on_answer(message: DiagnosticStatus) -> None:
        nodes = LivenessReport.read(message).nodes
        answered.update(nodes[:1])
        live.update(nodes)

    with caller("scout") as (node, spin):
        node.create_subscription(
            DiagnosticStatus, fleet + ROLL, on_answer, subscriber_qos(False, 100)
        )
        while undiscovered(node) and time.monotonic() < since + SLOW_DISCOVERY:
            spin(0.05)
        spin(max(since + _DISCOVERY - time.monotonic(), 0.05))
        end = time.monotonic() + _ANSWER
        while len(answered) < node.count_publishers(fleet + ROLL) and time.monotonic() < end:
            spin(0.02)
        # On a busy computer, a twin shows in the graph well before it answers. It may also be dead.
        end = time.monotonic() + SLOW_DISCOVERY
        while not _taken(names, live) and _twinned(node, names) and time.monotonic() < end:
            spin(0.05)
    _refuse(names, live)


def undiscovered(node: Any) -> bool:
    """Return whether this host has more DDS participants than the graph knows the nodes of."""
    publishers = (
        p for t in ("/parameter_events", "/rosout") for p in node.get_publishers_info_by_topic(t)
    )
    named = {bytes(p.endpoint_gid[:12]) for p in publishers if known(p.node_name)}
    return len(named) < len(taken_slots())


def _twinned(node: Any, names: Sequence[str]) -> bool:
    """Return whether the graph has a second node in the place of one of these."""
    shown = node.get_node_names_and_namespaces()
    roles = Counter(_role(f"{namespace}/{name}") for name, namespace in shown)
    return any(roles[_role(name)] > 1 for name in names)


def _taken(names: Sequence[str], live: set[str]) -> list[str]:
    roles = {_role(name) for name in names if "/coopreg/monitor" not in name}
    return sorted(name for name in live if _role(name) in roles)


def _refuse(names: Sequence[str], live: set[str]) -> None:
    if taken := _taken(names, live):
        raise InputError(
            f"Already running in this ROS domain: {name_list(taken)}. Two of a kind would pull the "
            "same machines two ways, so this one ends. End the other run, or give this one "
            "its own --namespace or ROS_DOMAIN_ID."
        )


def _role(name: str) -> str:
    """A simulated plant and a real robot take the same place."""
    return name.removesuffix("/plant") + "/robot" if name.endswith("/plant") else name


def publishers_of(node: Any, topic: str) -> list[str]:
    """Return the nodes that the graph shows to publish a topic, but for the guardians."""
    names = map(full_name, node.get_publishers_info_by_topic(topic))
    return sorted(name for name in names if "/coopreg/guardian_" not in name)
