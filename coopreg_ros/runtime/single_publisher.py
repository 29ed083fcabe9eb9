"""A subscription that follows one publisher, and knows when there are two."""

from __future__ import annotations

import inspect
import math
import time
from collections.abc import Callable
from typing import Any

from coopreg_ros.message_text import name_list
from coopreg_ros.model.common_types import NANOSECONDS
from coopreg_ros.runtime.liveness import publishers_of
from coopreg_ros.safety.second_publisher import PublisherTracker

NUMBER = "publication_sequence_number"  # its key in a message's info
_WITH_INFO = inspect.signature(lambda message, info: None)
# Queries of the graph are repeated only this often.
_COUNT_INTERVAL = 1.0  # s
_NAME_INTERVAL = 2.0  # s


def with_info(callback: Callable[[Any, dict[str, Any]], None]) -> Callable[..., None]:
    """Return a callback that also passes what the middleware says of a message, if anything."""

    def receive(message: Any, info: Any = None) -> None:
        if isinstance(message, tuple):  # The events executor passes both as one.
            message, info = message
        callback(message, info or {})

    # rclpy gives the info only to a callback that seems to need it. Humble's never does.
    receive.__signature__ = _WITH_INFO  # type: ignore[attr-defined]
    return receive


def numbered(callback: Callable[[Any, int | None], None]) -> Callable[..., None]:
    """Return a callback that also passes the message's sequence number, or None."""
    return with_info(lambda message, info: callback(message, info.get(NUMBER)))


class SinglePublisher:
    """Admits one publisher's messages on a topic, and detects a second publisher.

    Where DDS gives no sequence numbers, all messages are admitted, and two publishers are detected
    only if their stamps coincide or cross.
    """

    def __init__(self, node: Any, topic: str) -> None:
        self.topic = topic
        self._node = node
        self._tracker = PublisherTracker()
        self._last_stamp = 0
        # What the graph showed, and when.
        self._graph_shows_several = False
        self._counted_at = -math.inf
        self._publisher_names = ""
        self._named_at = -math.inf

    def admit(self, number: int | None, stamp: int) -> bool:
        """Return whether to use a message with this sequence number, and this stamp in ns."""
        now = time.monotonic()
        if number is None:
            self._track_by_stamp(stamp, now)
            return True
        far_in_time = abs(stamp - self._last_stamp) > NANOSECONDS
        if far_in_time and not self._tracker.would_admit(number, now):
            return True  # A replay or another clock, which the rules for stamps deal with.
        if not self._tracker.admit(number, now):
            return False
        self._last_stamp = stamp
        return True

    def _track_by_stamp(self, stamp: int, now: float) -> None:
        """Let the stamp stand in for the sequence number, if the graph shows several publishers."""
        if now - self._counted_at > _COUNT_INTERVAL:
            self._graph_shows_several = self._node.count_publishers(self.topic) > 1
            self._counted_at = now
        if self._graph_shows_several:
            self._tracker.admit(stamp, now)

    def clash(self) -> str | None:
        """Return an error text that names the publishers, if two are active."""
        now = time.monotonic()
        if not self._tracker.clash(now):
            return None
        if now - self._named_at > _NAME_INTERVAL:
            self._publisher_names = name_list(publishers_of(self._node, self.topic))
            self._named_at = now
        return (
            f"{self.topic} has a second publisher ({self._publisher_names}). End one, or give each "
            "fleet its own namespace"
        )
