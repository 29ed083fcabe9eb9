"""``/stop``, remembered by every process so that it also holds for those that start later."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import asdict
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import SubscriptionEventCallbacks
from std_msgs.msg import Bool, String

from coopreg_ros.message_text import name_list
from coopreg_ros.model.topic_names import STOP, STOP_RELAY
from coopreg_ros.runtime.liveness import full_name, known
from coopreg_ros.runtime.qos import LATCHED, subscriber_qos
from coopreg_ros.runtime.single_publisher import NUMBER, with_info
from coopreg_ros.safety import stop_attribution
from coopreg_ros.safety.stop_attribution import DEPTH, StopAttribution, StopMessage
from coopreg_ros.safety.stop_memory import COMMAND, DISCOVERY, Publisher, Record, StopMemory

_PLAYER = "/rosbag2_player"
_REPEAT = 0.5  # s between two relays
# With a depth of 1, an idle button's message would push out a pressed one's.
_ALL_LATCHED = QoSProfile(depth=DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_SUBSCRIPTIONS = {
    stop_attribution.PLAIN: DEPTH,
    stop_attribution.LATCHED: _ALL_LATCHED,
    stop_attribution.BEST_EFFORT: subscriber_qos(lockstep=False, depth=DEPTH),
}


class Stop:
    """The stop of every fleet, and that of this one if it has a namespace. Either holds it."""

    def __init__(self, node: Any, fleet: str, changed: Callable[[], None]) -> None:
        self._node = node
        self._changed = changed
        self._settles_at = math.inf
        self.active = False
        self.topics = {
            prefix: StopTopic(node, prefix, StopMemory(), self._update) for prefix in {"", fleet}
        }

    @property
    def settled(self) -> bool:
        """Whether a stop that already stands has had the time to be heard."""
        return time.monotonic() > self._settles_at

    def listen(self) -> None:
        """Note that messages are being taken from now on."""
        self._settles_at = time.monotonic() + DISCOVERY

    def watch(self) -> None:
        """Keep up with the graph and the other processes, and say who holds the fleet."""
        for prefix, topic in self.topics.items():
            topic.watch()
            if topic.standing:
                release = "coopreg stop --release" + (f" --namespace {prefix}" if prefix else "")
                text = (
                    f"{topic.name} is held by {sources_text(topic.standing.values())}. Once no "
                    f"button is pressed, {release} ends that"
                )
                self._node.health.warn(f"holders of {topic.name}", text)

    def _update(self) -> None:
        if self.active != any(topic.standing for topic in self.topics.values()):
            self.active = not self.active
            self._changed()


def sources_text(names: Iterable[str]) -> str:
    """Name the sources of stops for a message."""
    return name_list(sorted(set(filter(None, names)))) or "a publisher that is not known by name"


class StopTopic:
    """Connects a memory to one stop topic, and to the relay on which processes share theirs.

    ``standing`` has the name of each source whose stop stands.
    """

    def __init__(
        self, node: Any, prefix: str, memory: StopMemory, changed: Callable[[], None]
    ) -> None:
        self.memory = memory
        self._node = node
        self._changed = changed
        self.standing: dict[str, str] = {}
        self._senders = StopAttribution()
        self._relayed = False  # whether the last relay had any records
        self._relayed_at = -math.inf
        self._relay = node.create_publisher(String, prefix + STOP_RELAY, LATCHED)
        node.create_subscription(String, prefix + STOP_RELAY, self._on_relay, _ALL_LATCHED)
        for subscription, qos in _SUBSCRIPTIONS.items():
            # Each is meant to mismatch some publishers, so rclpy's warning is turned off.
            self.name = node.create_subscription(
                Bool,
                prefix + STOP,
                with_info(partial(self._on_stop, subscription)),
                qos,
                event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            ).topic_name

    def watch(self) -> None:
        """Look at the graph, and tell the other processes if that is due. Call it at 20 Hz."""
        now = time.monotonic()
        publishers = self._publishers()
        self._senders.look(publishers, now)
        self.memory.look(publishers, now)
        self._update(due=now - self._relayed_at > _REPEAT)

    def _publishers(self) -> list[Publisher]:
        if not self._node.count_publishers(self.name):
            return []
        return list(map(_publisher, self._node.get_publishers_info_by_topic(self.name)))

    def _on_stop(self, subscription: str, message: Bool, info: dict[str, Any]) -> None:
        now = time.monotonic()
        gid = info.get("publisher_gid")
        heard = StopMessage(
            message.data,
            subscription,
            publisher=gid and _id_of(gid["data"]),
            number=info.get(NUMBER),
            sent=info.get("source_timestamp"),
        )
        if not (heard.number and self._senders.name_of(heard.publisher)):
            self._senders.look(self._publishers(), now)
        for statement in self._senders.statements(heard, now, time.time_ns()):
            name = self._senders.name_of(statement.source)
            if statement.stop or not name.endswith(_PLAYER):  # A recording releases nothing.
                self.memory.hear(statement, now, name)
        self._update()

    def _on_relay(self, message: String) -> None:
        try:
            records = {key: _record(each) for key, each in json.loads(message.data).items()}
        except (ValueError, TypeError, AttributeError, KeyError, OverflowError):
            text = f"{self._relay.topic_name} has a message that is no list of stops. It is ignored"
            self._node.get_logger().warning(text, once=True)
            return
        self.memory.relayed(records, time.monotonic())
        self._update()

    def _update(self, due: bool = False) -> None:
        before = self.standing
        self.standing = self.memory.standing
        changed = before.keys() != self.standing.keys()
        if changed:
            self._changed()
        if changed or due:
            self._relayed_at = time.monotonic()
            records = self.memory.relay(self._relayed_at)
            if records or self._relayed:  # An empty one replaces the last that is latched.
                plain = {key: asdict(record) for key, record in records.items()}
                self._relay.publish(String(data=json.dumps(plain)))
            self._relayed = bool(records)


def _record(plain: dict[str, Any]) -> Record:
    """Return a record from its JSON, with each field of its default's type."""
    return Record(**{key: type(usual)(plain[key]) for key, usual in asdict(Record()).items()})


def _id_of(gid: Iterable[int]) -> str:
    return bytes(gid)[:16].hex()


def _publisher(endpoint: Any) -> Publisher:
    name = full_name(endpoint)
    qos = endpoint.qos_profile
    if name.startswith("/_coopreg_stop_"):
        name = COMMAND
    return Publisher(
        id=_id_of(endpoint.endpoint_gid),
        name=name if known(name) else "",
        reliable=qos.reliability != ReliabilityPolicy.BEST_EFFORT,
        latched=qos.durability == DurabilityPolicy.TRANSIENT_LOCAL,
    )
