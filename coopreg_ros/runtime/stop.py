"""``/stop``, remembered by every process so that it also holds for those that start later."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.subscription import SubscriptionEventCallbacks
from std_msgs.msg import Bool, Header

from coopreg_ros.control.stopping import DISCOVERY, PLAIN, StopMemory
from coopreg_ros.model.topics import STOP, STOP_RELAY
from coopreg_ros.runtime.wire import hearing, read_time, write_time

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_PLAYER = "rosbag2_player"


class Stop:
    """The stop of every fleet, and that of this one if it has a namespace. Either holds it."""

    def __init__(self, node: Any, fleet: str, changed: Callable[[], None]) -> None:
        self._changed, self._settles = changed, math.inf
        self.active = False
        self.switches = {prefix: _Switch(node, prefix, self._update) for prefix in {"", fleet}}

    @property
    def settled(self) -> bool:
        """Whether a stop that already stands has had the time to be heard."""
        return time.monotonic() > self._settles

    def listen(self) -> None:
        """Note that messages are being taken from now on."""
        self._settles = time.monotonic() + DISCOVERY

    def repeat(self) -> None:
        """Tell the other processes."""
        for switch in self.switches.values():
            switch.repeat()

    def _update(self) -> None:
        if self.active != any(switch.memory.active for switch in self.switches.values()):
            self.active = not self.active
            self._changed()


def relayed(active: bool, since: int) -> Header:
    """Return the message with which processes tell each other of a stop or a release."""
    message = Header(frame_id="stop" if active else "go")
    write_time(message.stamp, since)
    return message


class _Switch:
    """One stop topic. Each process repeats the last change that it knows on its relay."""

    def __init__(self, node: Any, prefix: str, changed: Callable[[], None]) -> None:
        self.memory, self._node, self._changed = StopMemory(), node, changed
        self._relay = node.create_publisher(Header, prefix + STOP_RELAY, LATCHED)
        node.create_subscription(Header, prefix + STOP_RELAY, self._on_relay, LATCHED)
        # No one QoS hears a plain, a latched and a best-effort publisher, each at its best.
        for kind, qos in ((PLAIN, 10), ("latched", LATCHED), ("best effort", hearing(False))):
            # Each is meant to mismatch some publishers, so rclpy's warning is turned off.
            self._topic = node.create_subscription(
                Bool,
                prefix + STOP,
                partial(self._on_stop, kind),
                qos,
                event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            ).topic_name

    def repeat(self) -> None:
        if self.memory.since:
            self._relay.publish(relayed(self.memory.active, self.memory.since))

    def _on_stop(self, kind: str, message: Bool) -> None:
        if self.memory.active and not message.data:
            publishers = self._node.get_publishers_info_by_topic(self._topic)
            if any(each.node_name == _PLAYER for each in publishers):
                text = f"{self._topic} is not released while a bag plays on it"
                self._node.health.warn(text, text)
                return
        if self.memory.told(kind, message.data, time.time_ns()):
            self._changed()
            self.repeat()

    def _on_relay(self, message: Header) -> None:
        self.memory.relayed(message.frame_id != "go", read_time(message.stamp))
        self._changed()
