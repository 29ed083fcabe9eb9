"""A subscription that follows one publisher, and knows when there are two."""

from __future__ import annotations

import inspect
import math
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

from coopreg_ros.message_text import name_list
from coopreg_ros.model.common_types import NANOSECONDS
from coopreg_ros.runtime.liveness import publishers_of
from coopreg_ros.safety.second_publisher import Alternation, PublisherTracker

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
    only if their stamps cross, or coincide. The latter says nothing of a ``sensor``, whose clock
    may be coarser than its messages, unless its readings alternate too.
    """

    def __init__(self, node: Any, topic: str, sensor: bool = False) -> None:
        self.topic = topic
        self._node = node
        self._sensor = sensor
        self._trackers: dict[str, PublisherTracker] = defaultdict(
            PublisherTracker
        )  # by joint, or under ''
        self._last_stamps: dict[str, int] = defaultdict(int)
        self._readings: dict[str, Alternation] = defaultdict(Alternation)
        # What the graph showed, and when.
        self._graph_shows_several = False
        self._counted_at = -math.inf
        self._publisher_names = ""
        self._named_at = -math.inf

    def admit(
        self, number: int | None, stamp: int, joints: Mapping[str, float] | None = None
    ) -> bool:
        """Return whether to use a message with this sequence number, and this stamp in ns.

        Given the positions of the ``joints`` that it is about, each may have its own publisher.
        """
        now = time.monotonic()
        if not joints:
            return self._admit("", 0.0, number, stamp, now)
        admitted = [self._admit(*joint, number, stamp, now) for joint in joints.items()]
        return all(admitted)

    def _admit(
        self, subject: str, value: float, number: int | None, stamp: int, now: float
    ) -> bool:
        tracker, last_stamp = self._trackers[subject], self._last_stamps[subject]
        if number is None:
            # The stamp stands in for the sequence number.
            alternates = self._readings[subject].goes_back(value)
            is_coarse = self._sensor and stamp == last_stamp and not alternates
            if self._has_several(now) and not is_coarse:
                tracker.admit(stamp, now)
        elif abs(stamp - last_stamp) > NANOSECONDS and not tracker.would_admit(number, now):
            return True  # A replay or another clock, which the rules for stamps deal with.
        elif not tracker.admit(number, now):
            return False
        self._last_stamps[subject] = stamp
        return True

    def _has_several(self, now: float) -> bool:
        """Return whether the graph shows several publishers."""
        if now - self._counted_at > _COUNT_INTERVAL:
            self._graph_shows_several = self._node.count_publishers(self.topic) > 1
            self._counted_at = now
        return self._graph_shows_several

    def clash(self) -> str | None:
        """Return an error text that names the publishers, if two are active."""
        now = time.monotonic()
        subjects = [subject for subject, tracker in self._trackers.items() if tracker.clash(now)]
        if not subjects:
            return None
        if now - self._named_at > _NAME_INTERVAL:
            self._publisher_names = name_list(publishers_of(self._node, self.topic))
            self._named_at = now
        about = f" of {name_list(subjects)}" if any(subjects) else ""
        return (
            f"{self.topic} has a second publisher ({self._publisher_names}){about}. End one, or "
            "give each fleet its own namespace"
        )
