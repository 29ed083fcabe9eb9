"""What all nodes share: the sample grid, vector topics and health."""

from __future__ import annotations

import time
from collections.abc import Callable, Container
from typing import Any, ClassVar

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.node import Node
from sensor_msgs.msg import JointState

from coopreg_ros.model.base import NANOSECONDS, USUAL_RATE, Array, is_finite, period_of
from coopreg_ros.runtime import message_fields
from coopreg_ros.runtime.diagnostics import Health
from coopreg_ros.runtime.intra_process import Listener, VectorPublisher
from coopreg_ros.runtime.node_host import Host
from coopreg_ros.runtime.parameters import Table, declare
from coopreg_ros.runtime.qos import publisher_qos, subscriber_qos
from coopreg_ros.runtime.single_publisher import SinglePublisher, numbered
from coopreg_ros.runtime.vector_serialization import Vector, VectorReader
from coopreg_ros.scenario import input_bounds
from coopreg_ros.scenario.names import fleet_namespace

TIMING: Table = {
    "rate": (USUAL_RATE, "Sampling rate, Hz."),
    "lockstep": (False, "Step when the previous sample is complete, and not by the clock."),
    "fleet": ("", "The namespace that the whole fleet lies under. Default: none."),
}
_GRACE = 3.0  # s, for discovery, before a silence is worth a warning


class FleetNode(Node):
    """Sample k falls at k periods on the host's clock, so all nodes agree on the instants."""

    PARAMETERS: ClassVar[Table] = TIMING

    def __init__(self, host: Host, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        self.host, self.lean = host, not options.get("start_parameter_services", True)
        self.settings = declare(self, self.PARAMETERS, host.arguments)
        self.fleet = fleet_namespace(self.settings.text("fleet"))
        self.period = period_of(self.settings.number("rate", USUAL_RATE, *input_bounds.RATE))
        self.h = self.period / NANOSECONDS
        self.lockstep = self.settings.flag("lockstep")
        self.health = Health(self.get_fully_qualified_name(), self.get_logger())
        self._born = time.monotonic()
        self._guarded: list[SinglePublisher] = []
        self._typed: list[tuple[str, str, Callable[[str], list[Any]]]] = []

    def tick(self, step: int) -> None:
        """Do the work of a sample whose time has come; some before it may have been skipped."""

    def rewind(self) -> None:
        """Forget all stamps, since the clock has jumped."""

    def watch(self) -> None:
        """Look after what cannot wait for a sample. Called at 20 Hz of wall time."""

    def farewell(self) -> None:
        """Send the last messages. Called several times."""

    def finish(self) -> None:
        """Close what is open."""

    def diagnose(self) -> dict[str, object]:
        """Raise the problems that stand, and return the values for ``/diagnostics``."""
        return {}

    @property
    def young(self) -> bool:
        """Whether discovery may still be under way."""
        return time.monotonic() - self._born < _GRACE

    def status(self, mixed: Container[str]) -> DiagnosticStatus:
        """Return this node's entry in ``/diagnostics``; ``mixed`` topics have several types."""
        # DDS passes nothing between mismatched types, and says nothing either.
        for topic, expected, peers in self._typed:
            for peer in peers(topic) if topic in mixed else ():
                if peer.topic_type != expected and not peer.node_name.startswith("_coopreg_"):
                    text = f"{peer.node_name} uses {peer.topic_type}, not {expected}"
                    self.health.error(f"type of {topic}", f"wrong type on {topic}: {text}")
        for guarded in self._guarded:
            if clash := guarded.clash():
                self.health.error(f"sources of {guarded.topic}", clash)
        return self.health.status(self.diagnose())

    def single_publisher(self, topic: str) -> SinglePublisher:
        """Return the guard of a topic, by its full name, which ``clash`` then covers."""
        self._guarded.append(SinglePublisher(self, topic))
        return self._guarded[-1]

    def clash(self, topics: Container[str] | None = None) -> str | None:
        """Return which of these topics has two live publishers, or of all that are guarded."""
        for guarded in self._guarded:
            if (topics is None or guarded.topic in topics) and guarded.clash():
                return f"two sources on {guarded.topic}"
        return None

    def expect_type(self, topic: str, kind: type, peers: Callable[[str], list[Any]]) -> None:
        """Report peers on a topic that use another type than ``kind``."""
        self._typed.append((topic, message_fields.type_name(kind), peers))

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
            if not own.is_echo(data):
                self.host.disturb(self)
                listener(read(data), number)

        name = self.listen(topic, JointState, numbered(from_outside), qos, raw=True)
        own = self.host.bus.listen(name, self, listener)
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

        Unless the topic is ``shared``, only one publisher is followed.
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
        """Return whether a stamp lies within these many ns of now, and report one that is off."""
        if self.lockstep:
            return True
        now = self.host.clock.now()
        lead = stamp - now
        if lead > NANOSECONDS // 20 and now:  # Time is zero until /clock has been heard.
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
