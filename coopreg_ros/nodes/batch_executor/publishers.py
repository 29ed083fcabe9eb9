"""Publishes the batches' samples through the nodes' publishers, on the topics that anyone hears.

Asking DDS who listens costs more than the control itself. So in a large fleet each topic is polled
only every few samples, and a new subscriber is then sent those that it has missed.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from coopreg_ros.model.common_types import Array
from coopreg_ros.nodes.batch_executor.eligibility import Pair
from coopreg_ros.nodes.common.outgoing_status import estimate_status, input_status
from coopreg_ros.runtime import message_metadata
from coopreg_ros.runtime.intra_process import VectorPublisher
from coopreg_ros.sim.agent_batches import Batches
from coopreg_ros.sim.network.links import stamp_of

_SIGNALS = ("e", "y", "x", "u", "xi", "mu", "gain")  # of a pair's outlets, in the order of sending
_POLLS_A_SAMPLE = 60  # topics, as far as the next limit allows
_LONGEST_INTERVAL = 8  # samples between two polls of a topic


class LimitedInputs(NamedTuple):
    """A batch's inputs, and what its plants' own limits changed. Both have shape (m, agents)."""

    sent: Array
    shortfall: Array


class Snapshot(NamedTuple):
    """A sample's row, and what its messages say besides."""

    stamp: int  # ns
    first_stamp: int  # ns, of the stepper's sample 0
    row: Array
    starting: bool  # The fleet has only just started.
    joined: Sequence[bool]  # by agent, like the next two
    held: Array
    source_steps: Sequence[int]
    limited: Sequence[LimitedInputs | None]  # by batch, of the sample before


class _Topic(NamedTuple):
    """One signal of one agent."""

    publisher: VectorPublisher
    signal: str
    span: slice  # in the row
    agent: int  # its column in the fleet
    batch: int
    column: int  # in that batch


class BatchPublishers:
    """``pairs`` are in the order of the fleet's columns, and ``period`` is in ns."""

    def __init__(self, fleet: Batches, pairs: Sequence[Pair], F: Array, period: int) -> None:
        self._F = F
        self._period = period
        self._topics: list[_Topic] = []
        for number, batch in enumerate(fleet.loops):
            for column, agent in enumerate(batch.agents):
                i = batch.columns.start + column
                publishers = (*pairs[i].plant.outlets, *pairs[i].controller.outlets)
                for publisher, signal in zip(publishers, _SIGNALS, strict=True):
                    span = fleet.layout.columns["xi" if signal == "mu" else signal][agent.name]
                    self._topics.append(_Topic(publisher, signal, span, i, number, column))
        self._interval = min(1 + len(self._topics) // _POLLS_A_SAMPLE, _LONGEST_INTERVAL)
        self._since_last_poll: deque[Snapshot] = deque(maxlen=self._interval - 1)
        self._heard: list[int] = []  # numbers of topics, in order
        self._turn = 0

    def publish(self, sample: Snapshot, everything: bool) -> None:
        """Send a sample to those who listen, or ``everything`` for those who will."""
        self._poll()
        for k in range(len(self._topics)) if everything else self._heard:
            self._send(sample, self._topics[k])
        if not everything:
            self._since_last_poll.append(sample)

    def forget(self) -> None:
        """Start anew, after the nodes have published for themselves."""
        self._since_last_poll.clear()
        self._turn = 0

    def _poll(self) -> None:
        """Ask who hears the topics whose turn it is, or at first all. Catch new subscribers up."""
        polled = range(len(self._topics))
        if self._turn:
            polled = polled[self._turn % self._interval :: self._interval]
        heard_before = set(self._heard)
        heard_now = {k for k in polled if _is_heard(self._topics[k].publisher)}
        for k in heard_now - heard_before:
            for missed in self._since_last_poll:
                self._send(missed, self._topics[k])
        if heard_now != heard_before.intersection(polled):
            self._heard = sorted(heard_before.difference(polled) | heard_now)
        self._turn += 1

    def _send(self, sample: Snapshot, topic: _Topic) -> None:
        publisher, signal, span, agent, batch, column = topic
        stamp = sample.stamp
        values = sample.row[span]
        limited = sample.limited[batch]
        if signal in ("xi", "mu"):
            status = estimate_status(joined=sample.joined[agent], starting=sample.starting)
            source_stamp = stamp_of(sample.source_steps[agent], sample.first_stamp, self._period)
            age = message_metadata.age_of(stamp, source_stamp)
            values = values if signal == "xi" else self._F.dot(values)
            publisher.send(stamp, values, status, velocity=age)
        elif signal == "u":
            publisher.send(stamp, values, input_status(sample.held[agent]))
        elif signal != "gain" and limited and limited.shortfall[:, column].any():
            applied = limited.sent[:, column] + limited.shortfall[:, column]
            publisher.send(stamp, values, applied=applied)
        elif signal == "e" and limited:
            publisher.send(stamp, values, unchanged=limited.sent[:, column])
        else:
            publisher.send(stamp, values)


def _is_heard(publisher: VectorPublisher) -> bool:
    return bool(publisher.topic.listeners) or publisher.heard_outside()
