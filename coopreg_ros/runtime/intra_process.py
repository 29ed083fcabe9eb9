"""Vectors pass directly between a process's nodes, and over DDS only if someone outside listens.

Every publisher and subscription still exists in DDS, so the graph shows the same, and a message
from outside is heard as ever.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from coopreg_ros.model.base import Array
from coopreg_ros.runtime.message_fields import APPLIED
from coopreg_ros.runtime.vector_serialization import Vector, VectorWriter

Listener = Callable[[Vector, int | None], None]  # takes the publisher's count too
Queue = deque[tuple[Listener, Vector, int | None]]
_ECHOES = 400  # messages that may be on their way back from DDS
_KEPT = 3  # messages that a latched publisher has for a newcomer
_SLICE = 0.02  # s


class Topic:
    """One topic as a process sees it. ``listeners`` are those of its nodes that are awake."""

    def __init__(self, queue: Queue) -> None:
        self._queue = queue
        self.subscribers: list[tuple[object, Listener]] = []  # with their nodes
        self.listeners: list[Listener] = []
        self.subscriptions = 0  # in DDS
        self.publishers: list[VectorPublisher] = []
        self._echoes: dict[bytes, None] = {}

    def hand(self, message: Vector, number: int | None = None) -> None:
        """Queue a message for each listener."""
        for listener in self.listeners:
            self._queue.append((listener, message, number))

    def expect(self, data: bytes) -> None:
        """Note a message that DDS will bring back to this process."""
        if self.subscriptions:
            self._echoes[data[4:]] = None
            if len(self._echoes) > _ECHOES:
                del self._echoes[next(iter(self._echoes))]

    def is_echo(self, data: bytes) -> bool:
        """Return whether a message from DDS has been handed over already."""
        return bool(self._echoes) and data[4:] in self._echoes


class Bus:
    """Messages wait in a queue until ``deliver``, so that no callback runs inside another."""

    def __init__(self) -> None:
        self._topics: dict[str, Topic] = {}
        self.queue: Queue = deque()
        self.latched: list[VectorPublisher] = []

    def topic(self, name: str) -> Topic:
        """Return a topic by its full name."""
        return self._topics.get(name) or self._topics.setdefault(name, Topic(self.queue))

    def listen(self, name: str, node: object, listener: Listener, subscribed: bool = True) -> Topic:
        """Hand a topic's messages to a node's listener, which may also be ``subscribed`` in DDS."""
        topic = self.topic(name)
        topic.subscribers.append((node, listener))
        topic.listeners.append(listener)
        topic.subscriptions += subscribed
        return topic

    def mute(self, nodes: set[Any]) -> None:
        """Hand nothing to these nodes from now on, and all to the others."""
        for topic in self._topics.values():
            topic.listeners = [each for node, each in topic.subscribers if node not in nodes]

    def deliver(self) -> None:
        """Run what is queued. Lockstep never empties the queue, so this ends after a while."""
        queue, end = self.queue, time.monotonic() + _SLICE
        while queue and time.monotonic() < end:
            for _ in range(len(queue)):
                listener, message, number = queue.popleft()
                listener(message, number)


class VectorPublisher:
    """Publishes vectors whose entries have these names.

    DDS keeps nothing that it was not sent, so a ``latched`` one sends its last to a newcomer.
    """

    def __init__(self, bus: Bus, publisher: Any, names: Sequence[str], latched: bool) -> None:
        self.name, self._publish = publisher.topic_name, publisher.publish
        self.topic, self.write = bus.topic(self.name), VectorWriter(names).write
        self.topic.publishers.append(self)
        self._matched: Callable[[], int] = publisher.handle.get_subscription_count
        self._count, self._unsent = 0, deque[Vector](maxlen=_KEPT * latched)
        bus.latched += [self] * latched

    def send(
        self,
        stamp: int,
        values: Array,
        status: str = "",
        applied: Array | None = None,
        velocity: Sequence[float] = (),
    ) -> None:
        """Publish values that hold at a stamp in ns, with one of the other two."""
        if applied is None:
            message = Vector(stamp, values.tolist(), status, (), velocity)
        else:
            message = Vector(stamp, values.tolist(), APPLIED, applied.tolist())
        self._count += 1
        self.topic.hand(message, self._count)
        if self.heard_outside():
            self.catch_up()
            self._export(message)
        else:
            self._unsent.append(message)

    def heard_outside(self) -> bool:
        """Return whether DDS knows of more subscribers than this process's own."""
        return self._matched() > self.topic.subscriptions

    def catch_up(self) -> None:
        """Send what is kept, if someone outside now listens."""
        while self._unsent and self.heard_outside():
            self._export(self._unsent.popleft())

    def _export(self, message: Vector) -> None:
        data = self.write(message)
        self.topic.expect(data)
        self._publish(data)
