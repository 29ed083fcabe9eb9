"""What all nodes share: the sample grid, vector topics and health."""

from __future__ import annotations

import time
from collections.abc import Callable, Container
from typing import Any, ClassVar, NamedTuple

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.node import Node
from sensor_msgs.msg import JointState

from coopreg_ros.model.common_types import NANOSECONDS, USUAL_RATE, Array, is_finite, period_of
from coopreg_ros.model.roster import Report
from coopreg_ros.runtime import message_metadata
from coopreg_ros.runtime.diagnostics import Health
from coopreg_ros.runtime.intra_process import Listener, VectorPublisher
from coopreg_ros.runtime.node_host import Host
from coopreg_ros.runtime.parameters import Table, declare
from coopreg_ros.runtime.qos import publisher_qos, subscriber_qos
from coopreg_ros.runtime.single_publisher import SinglePublisher, numbered
from coopreg_ros.runtime.vector_serialization import Vector, VectorReader
from coopreg_ros.scenario import size_caps
from coopreg_ros.scenario.names import fleet_namespace

TIMING: Table = {
    "rate": (USUAL_RATE, "Sampling rate, Hz."),
    "lockstep": (False, "Step when the previous sample is complete, and not by the clock."),
    "fleet": ("", "The namespace that the whole fleet lies under. Default: none."),
}
_DISCOVERY_GRACE = 3.0  # s, for discovery, before a silence is worth a warning
_MAX_LEAD = NANOSECONDS // 20  # A stamp that is further in the future gets a warning.


class _TypedTopic(NamedTuple):
    """A topic, the message type that a node uses on it, and the graph query for its peers."""

    topic: str
    expected: str
    peers: Callable[[str], list[Any]]


class FleetNode(Node):
    """The base of every node. The host calls the hooks from ``tick`` to ``diagnose``.

    Sample k falls at k periods on the host's clock, so all nodes agree on the instants. ``period``
    is in ns, and ``h`` is the same in s.
    """

    PARAMETERS: ClassVar[Table] = TIMING

    def __init__(self, host: Host, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        self.host = host
        self.lean = not options.get("start_parameter_services", True)
        self.settings = declare(self, self.PARAMETERS, host.arguments)
        self.fleet = fleet_namespace(self.settings.text("fleet"))
        self.period = period_of(self.settings.number("rate", USUAL_RATE, *size_caps.RATE))
        self.h = self.period / NANOSECONDS
        self.lockstep = self.settings.flag("lockstep")
        self.health = Health(self.get_fully_qualified_name(), self.get_logger())
        self._discovery_began = time.monotonic()
        self._single_publishers: list[SinglePublisher] = []
        self._typed_topics: list[_TypedTopic] = []

    def tick(self, step: int) -> None:
        """Do the work of a sample whose time has come; some before it may have been skipped."""

    def rewind(self) -> None:
        """Forget all stamps, since the clock has jumped."""

    def watch(self) -> None:
        """Check what cannot wait for a sample. Called at 20 Hz of wall time."""

    def on_shutdown(self) -> None:
        """Send the last messages before the process exits. Called several times."""

    def finish(self) -> None:
        """Close what is open."""

    def reports(self) -> list[Report]:
        """Return what a formation's status needs to know of this node's agent."""
        return []

    def diagnose(self) -> dict[str, object]:
        """Report the current problems to ``health``, and return the values for ``/diagnostics``."""
        return {}

    @property
    def just_started(self) -> bool:
        """Whether discovery may still be under way."""
        return time.monotonic() - self._discovery_began < _DISCOVERY_GRACE

    def status(self, mixed: Container[str]) -> DiagnosticStatus:
        """Return this node's entry in ``/diagnostics``; ``mixed`` topics have several types."""
        # DDS passes nothing between mismatched types, and says nothing either.
        for topic, expected, peers in self._typed_topics:
            if topic not in mixed:
                continue
            for peer in peers(topic):
                if peer.topic_type != expected and not peer.node_name.startswith("_coopreg_"):
                    text = f"{peer.node_name} uses {peer.topic_type}, not {expected}"
                    self.health.error(f"type of {topic}", f"wrong type on {topic}: {text}")
        for detector in self._single_publishers:
            if clash := detector.clash():
                self.health.error(f"sources of {detector.topic}", clash)
        return self.health.status(self.diagnose())

    def single_publisher(self, topic: str, sensor: bool = False) -> SinglePublisher:
        """Return a detector of second publishers for a full topic name. ``clash`` asks it."""
        self._single_publishers.append(SinglePublisher(self, topic, sensor))
        return self._single_publishers[-1]

    def clash(self, topics: Container[str] | None = None) -> str | None:
        """Return a fault if one of these topics has two live publishers. Default: any topic."""
        for detector in self._single_publishers:
            if (topics is None or detector.topic in topics) and detector.clash():
                return f"two sources on {detector.topic}"
        return None

    def expect_type(self, topic: str, kind: type, peers: Callable[[str], list[Any]]) -> None:
        """Report peers on a topic that use another type than ``kind``."""
        self._typed_topics.append(_TypedTopic(topic, message_metadata.type_name(kind), peers))

    def listen(
        self,
        topic: str,
        kind: type,
        callback: Callable[..., None],
        qos: Any = None,
        raw: bool = False,
    ) -> str:
        """Subscribe, and return the topic's name after remapping."""
        qos = qos or subscriber_qos(self.lockstep)
        name = self.create_subscription(kind, topic, callback, qos, raw=raw).topic_name
        self.expect_type(name, kind, self.get_publishers_info_by_topic)
        return name

    def hear(
        self,
        topic: str,
        listener: Listener,
        qos: Any = None,
        raw: Callable[[bytes], Vector] | None = None,
    ) -> str:
        """Subscribe to vectors from inside and outside the process. ``raw`` decodes the latter."""
        read = raw or VectorReader().read

        def from_outside(data: bytes, number: int | None) -> None:
            if not local_topic.is_echo(data):
                self.host.wake(self)
                listener(read(data), number)

        name = self.listen(topic, JointState, numbered(from_outside), qos, raw=True)
        local_topic = self.host.bus.listen(name, self, listener)
        return name

    def listen_to_vector(
        self,
        topic: str,
        size: int,
        callback: Callable[[int, Array, Vector], None],
        on_bad: Callable[[], None] = lambda: None,
        qos: Any = None,
        shared: bool = False,
    ) -> str:
        """Subscribe to a vector; the callback gets its stamp, its values and the message.

        The stamp is in ns, and the values have the shape (size,). For a message of another size, or
        one that is not finite, ``on_bad`` is called instead. Unless the topic is ``shared``, only
        one publisher is followed. Returns the topic's name after remapping.
        """

        def receive(message: Vector, number: int | None) -> None:
            values = message.values
            if len(values) == size and is_finite(values):
                stamp = self.instant(message.stamp)
                if source is None or source.admit(number, stamp):
                    callback(stamp, np.array(values), message)
                return
            if len(values) == size:
                self.health.error(f"values of {name}", f"{name} is not finite")
            else:
                self.health.error(
                    f"size of {name}", f"wrong size on {name}: {len(values)} values, not {size}"
                )
            on_bad()

        name = self.hear(topic, receive, qos)
        source = None if shared or self.lockstep else self.single_publisher(name)
        return name

    def instant(self, stamp: int) -> int:
        """Return when a message holds, in ns. One without a stamp is taken to hold now."""
        clock = self.host.clock
        if clock.simulated:
            clock.observe(stamp)
        return stamp if stamp or self.lockstep else clock.now()

    def plausible(self, topic: str, stamp: int, ahead: int, behind: int) -> bool:
        """Return whether a stamp is at most so many ns ahead of now or behind, and warn if off."""
        if self.lockstep:
            return True
        now = self.host.clock.now()
        lead = stamp - now
        if lead > _MAX_LEAD and now:  # Time is zero until /clock has been heard.
            self.health.warn(
                f"future on {topic}",
                f"{topic} has stamps {lead / NANOSECONDS:.3g} s in the future: the clocks differ",
            )
        elif -lead > behind:
            self.health.warn(
                f"past on {topic}",
                f"{topic} has stamps {-lead / NANOSECONDS:.3g} s old: stale, or clocks differ",
            )
        return -behind <= lead <= ahead

    def vector_publisher(self, topic: str, names: list[str]) -> VectorPublisher:
        """Return a publisher of vectors with these entries."""
        publisher = self.create_publisher(JointState, topic, publisher_qos(self.lockstep))
        return VectorPublisher(self.host.bus, publisher, names, self.lockstep)
