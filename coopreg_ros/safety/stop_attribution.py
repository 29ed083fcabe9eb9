"""Which publisher sent a message on the stop topic.

From Kilted on, the message says so. Before that only the graph can tell, and a doubt leaves the
fleet stopped: a ``true`` is credited to every publisher that may have sent it, and a ``false`` only
once all of those are known to have sent one. Times are in s on a steady clock, and stamps in ns.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from coopreg_ros.model.common_types import NANOSECONDS
from coopreg_ros.safety.stop_memory import STALL, Publisher, Statement

# No one QoS hears a plain, a latched and a best-effort publisher, each at its best.
PLAIN, LATCHED, BEST_EFFORT = "plain", "latched", "best effort"
DEPTH = 100  # of each subscription, which all publishers share
_DELAY = 1.0  # the most that a message is taken to be late, where it does not say who sent it


class StopMessage(NamedTuple):
    """A message, the subscription that it came on, and what the middleware says of it."""

    stop: bool
    subscription: str
    publisher: str | None = None
    number: int | None = None  # counted by its publisher
    sent: int | None = None  # stamped by its publisher's clock


def matches(publisher: Publisher, subscription: str) -> bool:
    """Return whether DDS passes this publisher's messages to a subscription."""
    if subscription == LATCHED:
        return publisher.reliable and publisher.latched
    return publisher.reliable or subscription == BEST_EFFORT


@dataclass
class _Stream:
    """What has come on one subscription while these were its ``candidates``."""

    candidates: frozenset[str] = frozenset()
    number: int | None = None
    unseen: str | None = None  # stands for a publisher that the graph may have missed
    _falses: list[int] = field(default_factory=list)
    _earliest: int = 0

    def all_withdrew(self, number: int | None, order: int) -> int:
        """Take a ``false``. Return since when every candidate has sent one, or 0.

        One publisher's numbers rise. So messages whose numbers never rise have a publisher each,
        and the longest such subsequence counts the publishers that have spoken.
        """
        if number is None:
            return order if len(self.candidates) == 1 else 0
        self._earliest = min(self._earliest, order) if self._falses else order
        place = bisect_right(self._falses, -number)
        self._falses[place : place + 1] = [-number]
        if len(self._falses) < len(self.candidates):
            return 0
        self._falses = []
        return self._earliest

    def restart(self) -> None:
        """Count only the ``false`` messages that come from now on."""
        self._falses = []


class StopAttribution:
    """Turns messages into statements of sources."""

    def __init__(self) -> None:
        self._seen: dict[str, tuple[Publisher, float]] = {}  # with when each last was
        self._streams: dict[str, _Stream] = defaultdict(_Stream)
        self._trues: deque[tuple[int | None, int | None]] = deque(maxlen=3 * DEPTH)
        self._looked_at = self._stalled_at = -math.inf

    def look(self, publishers: Iterable[Publisher], now: float) -> None:
        """Take the publishers that the graph shows. Call it often, and before each message."""
        if now - self._looked_at > STALL:
            self._stalled_at = now
        self._looked_at = now
        self._seen = {key: (p, at) for key, (p, at) in self._seen.items() if now - at < _DELAY}
        self._seen.update({publisher.id: (publisher, now) for publisher in publishers})

    def name_of(self, source: str | None) -> str:
        """Return the name of a source's node, or nothing if the graph has not shown it."""
        return next((p.name for p, _ in self._seen.values() if p.id == source), "")

    def statements(self, message: StopMessage, now: float, wall: int) -> list[Statement]:
        """Return what a message says of which sources. ``wall`` is this host's clock."""
        if message.publisher and message.number:
            return [Statement(message.publisher, message.stop, message.number, message.number)]
        seen = (publisher for publisher, _ in self._seen.values())
        candidates = frozenset(each.id for each in seen if matches(each, message.subscription))
        if self._streams[message.subscription].candidates != candidates:
            self._streams[message.subscription] = _Stream(candidates)
        stream = self._streams[message.subscription]
        unexplained = self._follow(stream, message.number, now)
        certain = len(candidates) == 1 and not unexplained
        said = Statement("", message.stop, 0, message.number, certain, by_clock=True)
        if message.stop:
            copy = bool(message.sent) and (message.sent, message.number) in self._trues
            self._trues.append((message.sent, message.number))
            said = said._replace(order=message.sent or wall, copy=copy)
            stream.restart()
            if unexplained:
                stream.unseen = f"unseen_{said.order}" if message.number else "unseen"
            return [said._replace(source=each) for each in (*candidates, stream.unseen) if each]
        # Of a true and a false with the same stamp, the true wins.
        order = message.sent - 1 if message.sent else wall - round(_DELAY * NANOSECONDS)
        since = 0 if unexplained else stream.all_withdrew(message.number, order)
        statements = [said._replace(source=each, order=since) for each in candidates]
        if stream.unseen:
            statements.append(said._replace(source=stream.unseen, order=order, certain=False))
        return statements

    def _follow(self, stream: _Stream, number: int | None, now: float) -> bool:
        """Note a message's number, and return whether an unseen publisher may have sent it."""
        previous, stream.number = stream.number, number
        if previous and number == previous + 1 and len(stream.candidates) <= 1:
            return False
        stream.unseen = None
        went_back = previous and number and number <= previous and len(stream.candidates) == 1
        return bool(went_back or not stream.candidates or now - self._stalled_at < _DELAY)
