"""A robot's command topic: who listens to it, who else speaks on it, and its guardian."""

from __future__ import annotations

import re
import time
from typing import Any

from coopreg_ros.message_text import name_list
from coopreg_ros.runtime.base_node import FleetNode
from coopreg_ros.runtime.liveness import full_name, known, publishers_of
from coopreg_ros.runtime.qos import subscriber_qos
from coopreg_ros.runtime.single_publisher import numbered

_ONLOOKER = re.compile(r".*/(coopreg/monitor(_\d+)?|rosbag2_recorder)")


class CommandPublisher:
    """Publishes commands, and hears the topic to notice another publisher's.

    With a ``safe`` message, it has a guardian. ``driving`` says that the last command was not safe.
    """

    def __init__(self, node: FleetNode, topic: str, kind: type, safe: Any, timeout: float) -> None:
        self._node, self._guarded = node, safe is not None
        self._publisher = node.create_publisher(kind, topic, 1)
        self.publish, self.name = self._publisher.publish, self._publisher.topic_name
        node.expect_type(self.name, kind, node.get_subscriptions_info_by_topic)
        node.create_subscription(
            kind, topic, numbered(self._on_heard), subscriber_qos(False), raw=True
        )
        if self._guarded:
            node.host.watchdog.protect(self.name, safe, timeout)
        self._source = node.single_publisher(self.name)
        self._driver, self._matched, self._looked_at = False, 0, 0.0
        self.driving = False

    def _on_heard(self, _data: bytes, number: int | None) -> None:
        # Until the node has settled, its predecessor's guardian may still be speaking.
        host = self._node.host
        if (
            number is not None
            and host.stop.settled
            and not (self._guarded and host.watchdog.may_have_acted())
        ):
            self._source.admit(number, 0)

    def fault(self) -> str | None:
        """Return why no command should be sent, if so."""
        matched = self._publisher.get_subscription_count()
        if matched != self._matched or time.monotonic() - self._looked_at > 1:
            self._matched, self._looked_at = matched, time.monotonic()
            names = map(full_name, self._node.get_subscriptions_info_by_topic(self.name))
            self._driver = matched > 1 + sum(bool(_ONLOOKER.fullmatch(name)) for name in names)
        if not self._driver:
            return f"no driver subscribes to {self.name}. Start it, or correct robot.command"
        # Any subscriber may be the driver, so a start waits until the guardian has found them all.
        # One that comes later stops no robot. The first of two is this node's own.
        needed = 2 if self.driving else matched
        if self._guarded and self._node.host.watchdog.reached.get(self.name, 0) < needed:
            return f"waiting for the guardian process to find the subscribers of {self.name}"
        return None

    def diagnose(self) -> None:
        """Name other publishers, which hold the robot only while they speak."""
        node = self._node
        names = set(publishers_of(node, self.name)) - {node.get_fully_qualified_name()}
        others = sorted(filter(known, names))
        if others and not self._source.clash():
            node.health.warn(
                "commanders", f"{self.name} has a second publisher: {name_list(others)}"
            )
