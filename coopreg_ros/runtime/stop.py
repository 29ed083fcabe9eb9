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
from coopreg_ros.runtime.wire import hearing, read_time, write_time

RELAY = "/coopreg/stop_state"
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Stop:
    """Each process repeats the last change that it knows on ``RELAY``."""

    def __init__(self, node: Any, changed: Callable[[], None]) -> None:
        self.active, self._memory, self._changed = False, StopMemory(), changed
        self._settles = math.inf
        self._relay = node.create_publisher(Header, RELAY, _LATCHED)
        node.create_subscription(Header, RELAY, self._on_relay, _LATCHED)
        # No one QoS hears a plain, a latched and a best-effort publisher, each at its best.
        for kind, qos in ((PLAIN, 10), ("latched", _LATCHED), ("best effort", hearing(False))):
            # Each is meant to mismatch some publishers, so rclpy's warning is turned off.
            node.create_subscription(
                Bool,
                "/stop",
                partial(self._on_stop, kind),
                qos,
                event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            )

    @property
    def settled(self) -> bool:
        """Whether a stop that already stands has had the time to be heard."""
        return time.monotonic() > self._settles

    def listen(self) -> None:
        """Note that messages are being taken from now on."""
        self._settles = time.monotonic() + DISCOVERY

    def repeat(self) -> None:
        """Tell the other processes."""
        if self._memory.since:
            message = Header(frame_id="stop" if self.active else "go")
            write_time(message.stamp, self._memory.since)
            self._relay.publish(message)

    def _on_stop(self, kind: str, message: Bool) -> None:
        if self._memory.told(kind, message.data, time.time_ns()):
            self._update()
            self.repeat()

    def _on_relay(self, message: Header) -> None:
        self._memory.relayed(message.frame_id != "go", read_time(message.stamp))
        self._update()

    def _update(self) -> None:
        if self.active != self._memory.active:
            self.active = self._memory.active
            self._changed()
