"""A subscription that follows one publisher, and knows when there are two."""

from __future__ import annotations

import inspect
import math
import time
from collections.abc import Callable
from typing import Any

from coopreg_ros.message_text import name_list
from coopreg_ros.model.base import NANOSECONDS
from coopreg_ros.runtime.liveness import publishers_of
from coopreg_ros.safety.second_publisher import PublisherTracker

NUMBER = "publication_sequence_number"
_WITH_INFO = inspect.signature(lambda message, info: None)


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
    """Return a callback that also passes the publisher's count, where DDS gives it."""
    return with_info(lambda message, info: callback(message, info.get(NUMBER)))


class SinglePublisher:
    """Guards one topic. Without DDS's counts, two publishers show only if their stamps cross."""

    def __init__(self, node: Any, topic: str) -> None:
        self._node, self.topic, self._sources = node, topic, PublisherTracker()
        self._stamp, self._text, self._named_at = 0, "", -math.inf
        self._crowded, self._counted_at = False, -math.inf

    def admit(self, number: int | None, stamp: int) -> bool:
        """Return whether to use a message."""
        now, sources = time.monotonic(), self._sources
        if number is None:
            if now - self._counted_at > 1:
                self._crowded, self._counted_at = self._node.count_publishers(self.topic) > 1, now
            if self._crowded:
                sources.admit(stamp, now)
            return True
        if abs(stamp - self._stamp) > NANOSECONDS and not sources.continues(number, now):
            return True  # A replay or another clock, which the rules for stamps deal with.
        if not sources.admit(number, now):
            return False
        self._stamp = stamp
        return True

    def clash(self) -> str | None:
        """Name the publishers, if two are speaking."""
        now = time.monotonic()
        if not self._sources.clash(now):
            return None
        if now - self._named_at > 2:
            names = publishers_of(self._node, self.topic)
            self._named_at, self._text = now, name_list(names)
        return (
            f"{self.topic} has a second publisher ({self._text}). End one, or give each fleet its "
            "own namespace"
        )
