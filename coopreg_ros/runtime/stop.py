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

from coopreg_ros.model.base import NANOSECONDS
from coopreg_ros.runtime.wire import hearing, read_time, write_time

RELAY = "/coopreg/stop_state"
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
DISCOVERY = 1.0  # s: from hearing a process to having heard its stop, which it repeats at 2 Hz
_RELEASE_GAP = NANOSECONDS


class Stop:
    """Each process repeats the last change that it knows on ``RELAY``, and the newest wins.

    Whatever is in doubt leaves the fleet stopped: a repeated release must be clearly newer than
    the stop, and a latched ``false`` of unknown age releases nothing.
    """

    def __init__(self, node: Any, changed: Callable[[], None]) -> None:
        self.active, self._since, self._changed = False, 0, changed
        self._settles = math.inf
        self._stopped_by: set[str] = set()
        self._relay = node.create_publisher(Header, RELAY, _LATCHED)
        node.create_subscription(Header, RELAY, self._on_relay, _LATCHED)
        # No one QoS hears a plain, a latched and a best-effort publisher, each at its best.
        for kind, qos in (("plain", 10), ("latched", _LATCHED), ("best effort", hearing(False))):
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
        if self._since:
            message = Header(frame_id="stop" if self.active else "go")
            write_time(message.stamp, self._since)
            self._relay.publish(message)

    def _on_stop(self, kind: str, message: Bool) -> None:
        if message.data:
            self._stopped_by.add(kind)
        elif kind in self._stopped_by:
            self._stopped_by.remove(kind)
        elif kind != "plain":
            return
        self._set(message.data, max(time.time_ns(), self._since + 1))
        self.repeat()

    def _on_relay(self, message: Header) -> None:
        active, since = message.frame_id != "go", read_time(message.stamp)
        if since > self._since + (_RELEASE_GAP if self.active and not active else 0):
            self._set(active, since)

    def _set(self, active: bool, since: int) -> None:
        changed, self.active, self._since = active != self.active, active, since
        if changed:
            self._changed()
