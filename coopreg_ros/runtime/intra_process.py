"""Vectors pass directly between a process's nodes, and over DDS only if someone outside listens.

Every publisher and subscription still exists in DDS, so the graph shows the same, and a message
from outside is heard as ever.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.topic_names import APPLIED
from coopreg_ros.runtime.vector_serialization import Vector, VectorWriter

Listener = Callable[[Vector, int | None], None]  # takes a message and its sequence number
Queue = deque[tuple[Listener, Vector, int | None]]
_MAX_ECHOES = 400  # messages that may be on their way back from DDS
_LATCHED_DEPTH = 3  # messages that a latched publisher has for a late subscriber
_MAX_DELIVERY_TIME = 0.02  # s
_CDR_HEADER = 4  # bytes that name the encoding, and are left out when messages are compared


class Topic:
    """One topic as a process sees it. ``listeners`` are the subscribers that are not muted."""

    def __init__(self, queue: Queue) -> None:
        self._queue = queue
        self.subscribers: list[tuple[object, Listener]] = []  # with their nodes
        self.listeners: list[Listener] = []
        self.subscriptions = 0  # in DDS
        self.publishers: list[VectorPublisher] = []
        self._echoes: dict[bytes, None] = {}  # a set that keeps its order, oldest first

    def hand(self, message: Vector, number: int | None = None) -> None:
        """Queue a message for each listener."""
        for listener in self.listeners:
            self._queue.append((listener, message, number))

    def expect_echo(self, data: bytes) -> None:
        """Note a message that DDS will bring back to this process."""
        if self.subscriptions:
            self._echoes[data[_CDR_HEADER:]] = None
            if len(self._echoes) > _MAX_ECHOES:
                del self._echoes[next(iter(self._echoes))]

    def is_echo(self, data: bytes) -> bool:
        """Return whether a message from DDS has been handed over already."""
        return bool(self._echoes) and data[_CDR_HEADER:] in self._echoes


class Bus:
    """Messages wait in a queue until ``deliver``, so that no callback runs inside another."""

    def __init__(self) -> None:
        self._topics: dict[str, Topic] = {}
        self.queue: Queue = deque()
        self.latched: list[VectorPublisher] = []

    def topic(self, name: str) -> Topic:
        """Return a topic by its full name."""
        if name not in self._topics:
            self._topics[name] = Topic(self.queue)
        return self._topics[name]

    def listen(self, name: str, node: object, listener: Listener, subscribed: bool = True) -> Topic:
        """Hand a topic's messages to a node's listener, which may also be ``subscribed`` in DDS."""
        topic = self.topic(name)
        topic.subscribers.append((node, listener))
        topic.listeners.append(listener)
        if subscribed:
            topic.subscriptions += 1
        return topic

    def mute(self, nodes: set[Any]) -> None:
        """Hand nothing to these nodes from now on, and all to the others."""
        for topic in self._topics.values():
            topic.listeners = [each for node, each in topic.subscribers if node not in nodes]

    def deliver(self) -> None:
        """Run what is queued. Lockstep never empties the queue, so this ends after a while."""
        queue = self.queue
        end = time.monotonic() + _MAX_DELIVERY_TIME
        while queue and time.monotonic() < end:
            for _ in range(len(queue)):
                listener, message, number = queue.popleft()
                listener(message, number)


class VectorPublisher:
    """Publishes vectors whose entries have these names.

    DDS keeps nothing that it was not sent, so a ``latched`` publisher keeps its last few messages
    itself, and sends them once a subscriber outside the process appears.
    """

    def __init__(self, bus: Bus, publisher: Any, names: Sequence[str], latched: bool) -> None:
        self.name = publisher.topic_name
        self._publish = publisher.publish
        self.topic = bus.topic(self.name)
        self.write = VectorWriter(names).write
        self.topic.publishers.append(self)
        self._subscription_count: Callable[[], int] = publisher.handle.get_subscription_count
        self._sequence_number = 0
        self._unsent: deque[Vector] = deque(maxlen=_LATCHED_DEPTH if latched else 0)
        if latched:
            bus.latched.append(self)

    def send(
        self,
        stamp: int,
        values: Array,
        status: str = "",
        applied: Array | None = None,
        velocity: Sequence[float] = (),
        unchanged: Array | None = None,
    ) -> None:
        """Publish values that hold at a stamp in ns.

        ``values`` has an entry for each name. ``applied`` is the input that the machine really got,
        if that is not the one sent. It takes the place of ``status`` and ``velocity``. Without
        it, ``unchanged`` may give the input that the machine got as it was sent, for reports.
        """
        if applied is None:
            effort = () if unchanged is None else unchanged.tolist()
            message = Vector(stamp, values.tolist(), status, effort, velocity)
        else:
            message = Vector(stamp, values.tolist(), APPLIED, applied.tolist())
        self._sequence_number += 1
        self.topic.hand(message, self._sequence_number)
        if self.heard_outside():
            self.catch_up()
            self._publish_over_dds(message)
        else:
            self._unsent.append(message)

    def heard_outside(self) -> bool:
        """Return whether DDS knows of more subscribers than this process's own."""
        return self._subscription_count() > self.topic.subscriptions

    def catch_up(self) -> None:
        """Send what is kept, if someone outside now listens."""
        while self._unsent and self.heard_outside():
            self._publish_over_dds(self._unsent.popleft())

    def _publish_over_dds(self, message: Vector) -> None:
        data = self.write(message)
        self.topic.expect_echo(data)
        self._publish(data)
