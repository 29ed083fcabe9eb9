"""A robot's command topic: its publisher, and the checks of its driver and its watchdog."""

from __future__ import annotations

import re
import time
from typing import Any

from coopreg_ros.message_text import name_list
from coopreg_ros.runtime.base_node import FleetNode
from coopreg_ros.runtime.liveness import full_name, known, publishers_of
from coopreg_ros.runtime.qos import subscriber_qos
from coopreg_ros.runtime.single_publisher import numbered

# Subscribers that are known not to be a driver.
_ONLOOKER = re.compile(r".*/(coopreg/monitor(_\d+)?|rosbag2_recorder)")
_QUERY_INTERVAL = 1.0  # s between two queries of the graph, unless the subscribers change


class CommandPublisher:
    """Publishes commands, and subscribes to them as well, to detect a second publisher.

    Given a ``safe`` message, the watchdog sends that if this process dies, or hangs for nearly
    ``timeout`` s. The owner sets ``driving`` while its last command was not the safe one.
    """

    def __init__(self, node: FleetNode, topic: str, kind: type, safe: Any, timeout: float) -> None:
        self._node = node
        self._has_watchdog = safe is not None
        self._publisher = node.create_publisher(kind, topic, 1)
        self.publish = self._publisher.publish
        self.name = self._publisher.topic_name
        node.expect_type(self.name, kind, node.get_subscriptions_info_by_topic)
        node.create_subscription(
            kind, topic, numbered(self._on_heard), subscriber_qos(lockstep=False), raw=True
        )
        if self._has_watchdog:
            node.host.watchdog.protect(self.name, safe, timeout)
        self._detector = node.single_publisher(self.name)
        self._has_driver = False
        self._subscribers = 0  # how many there were at the last query, with this node's own
        self._queried_at = 0.0
        self.driving = False

    def _on_heard(self, _data: bytes, number: int | None) -> None:
        """Pass a command on to the detector, unless it may be a watchdog's."""
        host = self._node.host
        # Until the node has settled, its predecessor's watchdog may still be publishing.
        if number is None or not host.stop.settled:
            return
        if self._has_watchdog and host.watchdog.may_have_acted():
            return
        self._detector.admit(number, stamp=0)

    def fault(self) -> str | None:
        """Return why only the safe command may be sent, or None."""
        subscribers = self._publisher.get_subscription_count()
        self._look_for_driver(subscribers)
        if not self._has_driver:
            return f"no driver subscribes to {self.name}. Start it, or correct robot.command"
        # Any subscriber may be the driver, so a start waits until the watchdog has found them all.
        # One that joins later stops no robot: then this node's own and one other are enough.
        needed = 2 if self.driving else subscribers
        if self._has_watchdog and self._node.host.watchdog.reached.get(self.name, 0) < needed:
            return f"waiting for the watchdog process to find the subscribers of {self.name}"
        return None

    def _look_for_driver(self, subscribers: int) -> None:
        """Take any subscriber for a driver, except this node's own and the onlookers."""
        outdated = time.monotonic() - self._queried_at > _QUERY_INTERVAL
        if subscribers != self._subscribers or outdated:
            self._subscribers = subscribers
            self._queried_at = time.monotonic()
            names = map(full_name, self._node.get_subscriptions_info_by_topic(self.name))
            onlookers = sum(1 for name in names if _ONLOOKER.fullmatch(name))
            self._has_driver = subscribers > 1 + onlookers

    def diagnose(self) -> None:
        """Warn of other publishers that are idle. An active one is an error, and holds."""
        node = self._node
        names = set(publishers_of(node, self.name)) - {node.get_fully_qualified_name()}
        others = sorted(filter(known, names))
        if others and not self._detector.clash():
            node.health.warn(
                "commanders", f"{self.name} has a second publisher: {name_list(others)}"
            )
