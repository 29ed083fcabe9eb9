"""The stops that stand on one stop topic, as one process knows them.

Each source, a publisher or a ``coopreg stop``, has a stop of its own, and any one holds the fleet.
Processes relay what they know, and merge it by taking maxima, so the order of arrival does not
matter. Times are in s on a steady clock.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

DISCOVERY = 1.0  # from hearing a process to having heard its stop, which it repeats at 2 Hz
QUIET = 2.5  # A publisher that repeats itself at 1 Hz may lose a message and still be heard.
STALL = 0.5  # After a longer pause of this process, messages may be waiting that it has not taken.
COMMAND = "coopreg stop"
_BURST = 1.0  # A one-off may be sent several times within this long.
_LATER = 0.5  # A one-off false must follow a true by more than their delays could differ.
_SLOWEST = 10.0  # the longest period that still counts as repeating
_RELAYED = 10.0  # for which the end of a stop is passed on
_KEPT = 3600.0  # for which a source with no stop is remembered


class Publisher(NamedTuple):
    """A publisher of the stop topic, as the ROS graph shows it. ``name`` is its node's."""

    id: str
    name: str
    reliable: bool
    latched: bool


class Statement(NamedTuple):
    """A ``true`` or a ``false``, credited to a source.

    ``order`` rises with each message of that source. ``number`` counts them, where that is known.
    One that is not ``certain`` may have come from another source. An order that is ``by_clock``
    may have been set back, so such a ``true`` counts whatever its order, unless it is a ``copy``.
    """

    source: str
    stop: bool
    order: int
    number: int | None = None
    certain: bool = True
    by_clock: bool = False
    copy: bool = False  # of a message that has come on another subscription


@dataclass
class Record:
    """What processes tell each other of one source.

    The three orders are those of its newest ``true``, its newest ``false``, and the newest ``true``
    that a person has released. ``asserted_for`` is how long the sender vouches that it is pressed.
    """

    name: str = ""
    command: bool = False
    stopped: int = 0
    withdrawn: int = 0
    released: int = 0
    asserted_for: float = 0.0

    @property
    def stands(self) -> bool:
        """Whether this source's stop holds the fleet."""
        return self.stopped > max(self.withdrawn, self.released)


@dataclass
class _OneOff:
    """A new publisher's ``false``, and the stops that it releases if it is not repeated."""

    began: float
    heard_at: float
    stops: dict[str, int]
    from_first: bool = False  # whether the publisher's very first message was heard


@dataclass
class _Source:
    record: Record = field(default_factory=Record)
    # The newest true that this process heard itself.
    heard: int = 0
    heard_at: float = -math.inf
    period: float = 0.0
    certain: bool = False
    # What any process heard.
    stopped_at: float = -math.inf
    vouched_until: float = -math.inf
    relay_until: float = -math.inf
    seen_at: float = -math.inf


class StopMemory:
    """A stop ends by its own source's ``false``, or by a person once that source is not pressed.

    A source is pressed while it is latched and present, and for ``patience`` after each ``true``.
    """

    def __init__(self, patience: float = QUIET) -> None:
        self._patience = patience
        self._sources: dict[str, _Source] = defaultdict(_Source)
        self._one_offs: dict[str, _OneOff] = {}
        self._latched: set[str] = set()
        self._looked_at = self._stalled_at = -math.inf

    @property
    def standing(self) -> dict[str, str]:
        """The name of each source whose stop stands."""
        return {key: s.record.name for key, s in self._sources.items() if s.record.stands}

    def pressed(self, now: float) -> dict[str, str]:
        """Return those of ``standing`` that this process or another still hears asserted."""
        return {
            key: name
            for key, name in self.standing.items()
            if self._asserted_for(key, now) or now < self._sources[key].vouched_until
        }

    def command(self, key: str) -> None:
        """Make the stop of a ``coopreg stop``, which only ``release`` ends."""
        self._sources[key].record = Record(COMMAND, command=True, stopped=1)

    def release(self, now: float) -> None:
        """End every stop that is known now, unless one is pressed. Newer ones are not touched."""
        for key in () if self.pressed(now) else self.standing:
            self._merge(key, Record(released=self._sources[key].record.stopped), now)

    def hear(self, statement: Statement, now: float, name: str = "") -> None:
        """Take a message from the stop topic, with its source's name if that is known."""
        key, order = statement.source, statement.order
        if not statement.stop:
            self._note_one_off(statement, now)
            self._merge(key, Record(name, withdrawn=order), now)
            if statement.by_clock:  # Though its stop may stand, it may no longer be pressed.
                self._sources[key].certain = False
            return
        source = self._sources[key]
        record = source.record
        overrides = statement.by_clock and not statement.copy
        if overrides:
            order = max(order, record.withdrawn + 1, record.released + 1)
        if order > source.heard or overrides:
            gap = now - source.heard_at
            if source.heard <= record.withdrawn or gap > _SLOWEST:
                source.period = 0.0
            elif gap > STALL:  # A shorter one may be the same message on another subscription.
                source.period = gap
            source.heard, source.heard_at = max(order, source.heard), now
            source.certain = statement.certain
        self._merge(key, Record(name, stopped=order), now)

    def relayed(self, records: Mapping[str, Record], now: float) -> None:
        """Take what another process knows."""
        for key, record in records.items():
            source = self._sources[key]
            source.vouched_until = max(source.vouched_until, now + record.asserted_for)
            self._merge(key, record, now)
            if record.stands:  # If it has ended, the sender has yet to learn that.
                source.relay_until = now + _RELAYED

    def relay(self, now: float) -> dict[str, Record]:
        """Return what to tell the other processes."""
        return {
            key: replace(source.record, asserted_for=self._asserted_for(key, now))
            for key, source in self._sources.items()
            if source.record.stands or now < source.relay_until
        }

    def look(self, publishers: Iterable[Publisher], now: float) -> None:
        """Take the publishers that the graph shows, and let time pass. Call it often."""
        if now - self._looked_at > STALL:
            self._stalled_at = now
        self._looked_at, self._latched = now, set()
        for publisher in publishers:
            if publisher.latched:
                self._latched.add(publisher.id)
            if publisher.id in self._sources:
                self._merge(publisher.id, Record(publisher.name), now)
        for key, one_off in list(self._one_offs.items()):
            if now - max(one_off.heard_at, self._stalled_at) > QUIET:
                self._end_one_off(key, now)
        for key, source in list(self._sources.items()):
            if now - source.seen_at > _KEPT and not source.record.stands:
                del self._sources[key]

    def _asserted_for(self, key: str, now: float) -> float:
        """Return for how long a source counts as pressed, by what this process heard itself."""
        source = self._sources[key]
        if source.heard <= source.record.withdrawn:
            return 0.0
        if source.certain and key in self._latched:
            return QUIET
        patience = max(self._patience, QUIET * source.period if source.certain else 0.0)
        return min(max(source.heard_at + patience - now, 0.0), QUIET)

    def _merge(self, key: str, relayed: Record, now: float) -> None:
        source = self._sources[key]
        record, source.seen_at = source.record, now
        stood = record.stands or relayed.stands
        if relayed.stopped > record.stopped:
            source.stopped_at = now
        record.name = relayed.name or record.name
        record.command |= relayed.command
        record.stopped = max(record.stopped, relayed.stopped)
        record.withdrawn = max(record.withdrawn, relayed.withdrawn)
        record.released = max(record.released, relayed.released)
        if not record.stands and self._asserted_for(key, now):
            # Whoever released it did not know that it is pressed.
            record.stopped = max(record.stopped, record.released + 1)
        if stood:
            source.relay_until = now + _RELAYED

    def _note_one_off(self, statement: Statement, now: float) -> None:
        key = statement.source
        if key not in self._sources:
            stops = {
                other: source.record.stopped
                for other, source in self._sources.items()
                if source.record.stands
                and not source.record.command
                and now - source.stopped_at > _LATER
            }
            self._one_offs[key] = _OneOff(now, now, stops)
        if one_off := self._one_offs.get(key):
            one_off.heard_at = now
            one_off.from_first |= (statement.number or 1) == 1
            if now - one_off.began > _BURST or not statement.certain:
                del self._one_offs[key]  # It is an idle button, or may be.

    def _end_one_off(self, key: str, now: float) -> None:
        """Release the earlier stops, unless a button has merely said that it is idle."""
        one_off = self._one_offs.pop(key)
        is_button = key in self._latched or self._sources[key].record.stopped
        if one_off.from_first and not is_button:
            for other in one_off.stops.keys() - self.pressed(now).keys():
                self._merge(other, Record(released=one_off.stops[other]), now)
