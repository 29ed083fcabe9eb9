"""Liveness reports, and the check that no node of a fleet runs twice.

While anyone subscribes, each process reports which nodes it runs, and whether they are stopped.
Only such traffic proves that a node is alive: a killed one stays in the ROS graph for a while.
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
from coopreg_ros.model.topic_names import LIVENESS, STOP_RELAY
from coopreg_ros.runtime.qos import subscriber_qos
from coopreg_ros.runtime.spinning import spin_for

# Discovery mostly takes a tenth of a second. If a peer's list of nodes is missed, it comes with
# Fast DDS's next heartbeat, 3 s later, so a wait must last well beyond that.
_USUAL_DISCOVERY = 0.4  # s
SLOW_DISCOVERY = 4.5  # s
_REPORT_TIMEOUT = 0.6  # s for a process that has been discovered to report
_STARTUP_TIME = 10.0  # s for which a new process still exits in favour of an older duplicate
_GID_PREFIX = 12  # The first bytes of an endpoint's id name its DDS participant.
REPORT_QOS = subscriber_qos(lockstep=False, depth=100)


class LivenessReport(NamedTuple):
    """What one process says of itself. The names of the fields are the keys in the message."""

    nodes: list[str]  # their full names; the first also names the process
    stops: list[str]  # the namespaces whose stop holds it, each with a final slash
    sources: list[str]  # the ids of the sources whose stops stand
    peers: list[str]  # the processes that it knows of
    born: list[str]  # one entry: when it started, in ns, padded so that it sorts as text

    def message(self) -> DiagnosticStatus:
        """Return the report as a message."""
        values = [KeyValue(key=key, value=" ".join(words)) for key, words in self._asdict().items()]
        return DiagnosticStatus(values=values)

    @classmethod
    def read(cls, message: DiagnosticStatus) -> LivenessReport:
        """Return the report in a message."""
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


def publishers_of(node: Any, topic: str) -> list[str]:
    """Return the nodes that the graph shows to publish a topic, except for watchdogs."""
    names = map(full_name, node.get_publishers_info_by_topic(topic))
    return sorted(name for name in names if "/coopreg/guardian_" not in name)


class Liveness:
    """Publishes one process's reports, in its fleet's namespace and at the root."""

    def __init__(self, node: Any, fleet: str, nodes: list[str]) -> None:
        self._node = node
        self._nodes = nodes
        self._publishers = {
            prefix: node.create_publisher(DiagnosticStatus, prefix + LIVENESS, 1)
            for prefix in {"", fleet}
        }
        self._topic = self._publishers[fleet].topic_name
        self._born = [f"{time.time_ns():020}"]
        self._started_at = time.monotonic()
        self._subscription: Any = None  # to the others' reports, once a duplicate is suspected
        self._older_nodes: set[str] = set()  # of live processes that started before this one

    def report(self, standing: Mapping[str, Collection[str]]) -> None:
        """Publish, if anyone subscribes. ``standing`` has the sources of stops by namespace."""
        for prefix, publisher in self._publishers.items():
            if publisher.get_subscription_count():
                report = LivenessReport(
                    nodes=self._nodes,
                    stops=[f"{namespace}/" for namespace, sources in standing.items() if sources],
                    sources=list(standing[prefix]),
                    # A Discovery Server shows only the publishers of topics that a process reads.
                    peers=processes_on(self._node, prefix + STOP_RELAY),
                    born=self._born,
                )
                publisher.publish(report.message())

    def refuse_late_duplicates(self) -> None:
        """Raise InputError if a duplicate that started earlier has been discovered only now."""
        _raise_if_duplicated(self._nodes, self._older_nodes)
        starting = self._is_starting()
        if self._subscription and not starting:
            self._node.destroy_subscription(self._subscription)  # which does nothing a second time
        elif starting and not self._subscription and _graph_has_duplicate(self._node, self._nodes):
            self._subscription = self._node.create_subscription(
                DiagnosticStatus, self._topic, self._on_report, REPORT_QOS
            )

    def _is_starting(self) -> bool:
        return time.monotonic() - self._started_at < _STARTUP_TIME

    def _on_report(self, message: DiagnosticStatus) -> None:
        report = LivenessReport.read(message)
        if report.born < self._born and self._is_starting():
            self._older_nodes.update(report.nodes)


def hidden_node(purpose: str) -> Any:
    """Return a node that is no part of the fleet, and that ``ros2 node list`` leaves out."""
    return rclpy.create_node(
        f"_coopreg_{purpose}_{os.getpid()}",
        use_global_arguments=False,
        enable_rosout=False,
        start_parameter_services=False,
    )


@contextmanager
def client_node(purpose: str) -> Iterator[tuple[Any, Callable[[float], None]]]:
    """Yield a temporary hidden node, and a function that spins it for so many seconds."""
    node = hidden_node(purpose)
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        yield node, partial(spin_for, executor)
    finally:
        executor.shutdown()
        node.destroy_node()


def refuse_duplicates(fleet: str, names: Sequence[str], since: float) -> None:
    """Raise InputError if one of these nodes is alive in another process.

    ``since`` is when this process's DDS discovery began, on ``time.monotonic``.
    """
    live_nodes: set[str] = set()
    reporters: set[str] = set()  # the first node of each process

    def on_report(message: DiagnosticStatus) -> None:
        nodes = LivenessReport.read(message).nodes
        reporters.update(nodes[:1])
        live_nodes.update(nodes)

    with client_node("scout") as (node, spin):
        node.create_subscription(DiagnosticStatus, fleet + LIVENESS, on_report, REPORT_QOS)

        # Wait until the other processes are discovered,
        while undiscovered(node) and time.monotonic() < since + SLOW_DISCOVERY:
            spin(0.05)
        spin(max(since + _USUAL_DISCOVERY - time.monotonic(), 0.05))

        # and until each has reported.
        deadline = time.monotonic() + _REPORT_TIMEOUT
        while (
            len(reporters) < node.count_publishers(fleet + LIVENESS) and time.monotonic() < deadline
        ):
            spin(0.02)

        # A duplicate that is in the graph but has not reported is dead, or on a busy computer.
        deadline = time.monotonic() + SLOW_DISCOVERY
        while (
            not _duplicates(names, live_nodes)
            and _graph_has_duplicate(node, names)
            and time.monotonic() < deadline
        ):
            spin(0.05)
    _raise_if_duplicated(names, live_nodes)


def undiscovered(node: Any) -> bool:
    """Return whether this host has more DDS participants than the graph knows the nodes of."""
    participants: set[bytes] = set()
    for topic in ("/parameter_events", "/rosout"):  # Nearly every node publishes one of these.
        for publisher in node.get_publishers_info_by_topic(topic):
            if known(publisher.node_name):
                participants.add(bytes(publisher.endpoint_gid[:_GID_PREFIX]))
    return len(participants) < len(taken_slots())


def _graph_has_duplicate(node: Any, names: Sequence[str]) -> bool:
    """Return whether the graph has a second node, alive or not, in the role of one of these."""
    shown = node.get_node_names_and_namespaces()
    roles = Counter(_role(f"{namespace}/{name}") for name, namespace in shown)
    return any(roles[_role(name)] > 1 for name in names)


def _duplicates(names: Sequence[str], live_nodes: set[str]) -> list[str]:
    """Return the live nodes that have the role of one of these. Monitors may run twice."""
    roles = {_role(name) for name in names if "/coopreg/monitor" not in name}
    return sorted(name for name in live_nodes if _role(name) in roles)


def _raise_if_duplicated(names: Sequence[str], live_nodes: set[str]) -> None:
    if taken := _duplicates(names, live_nodes):
        raise InputError(
            f"Already running in this ROS domain: {name_list(taken)}. Two of a kind would pull the "
            "same machines two ways, so this one ends. End the other run, or give this one "
            "its own --namespace or ROS_DOMAIN_ID."
        )


def _role(name: str) -> str:
    """Return a node's name, with a simulated plant counted as the robot that it stands for."""
    return name.removesuffix("/plant") + "/robot" if name.endswith("/plant") else name
