"""One agent's links: the newest usable sample of each, whatever order they come in.

A *stamp* is a time in ns, and a *step* is the number of a sample. A sample's *source stamp* is
that of the newest y_v behind it, however many agents have passed it on.
"""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from itertools import count

import numpy as np

from coopreg_ros.control.link_samples import Heard
from coopreg_ros.model.common_types import NANOSECONDS, NEVER, Array
from coopreg_ros.model.plugin_interface import Sample


class LinkBuffer:
    """One link's newest sample, and those that are not yet due."""

    def __init__(self) -> None:
        self.stamp = NEVER
        self.values: Array = np.empty(0)  # (width,)
        self.source_stamp = NEVER
        self.starting = False  # The sender has only just started with the fleet.
        self.doubtful = False  # The sender warns not to move on these values.
        self.arrival = NEVER  # the step at which the sample came
        self.source_advanced_at = NEVER  # the step at which the source stamp last rose
        self.weight = 1.0
        # A heap of the tuples that Inbox.put makes. A NamedTuple would slow every message.
        self.pending: list[tuple[int, int, int, Array, bool, int, bool]] = []

    def receive(self, step: int) -> None:
        """Take the samples that are due by ``step``, and drop those repeated or overtaken."""
        while self.pending:
            due, stamp, _serial, values, starting, source_stamp, doubtful = self.pending[0]
            if due > step:
                return
            heapq.heappop(self.pending)
            if stamp <= self.stamp:
                continue
            if source_stamp > self.source_stamp:
                self.source_advanced_at = step
            self.arrival = step
            self.stamp = stamp
            self.values = values
            self.source_stamp = source_stamp
            self.starting = starting
            self.doubtful = doubtful


class Inbox:
    """Holds each sample until the step at which it is due. ``period`` and ``timeout`` are in ns.

    Its twin for batches is ``sim.network.links.FaultyLinks``. That one has a slot for every
    possible delay, which a real network does not bound. ``test/sim/test_node_and_batch.py`` holds
    the two equal.
    """

    def __init__(self, links: int, width: int, period: int, timeout: int) -> None:
        self._period = period
        self._timeout_steps = timeout // period
        self._serials = count()  # They break ties in a heap, which cannot compare arrays.
        self._nothing = Heard(np.empty((width, 0)), 0, _sum_of_links, _for_each_link)
        self.channels = [LinkBuffer() for _ in range(links)]

    def put(
        self,
        link: int,
        due: int,
        stamp: int,
        values: Array,
        starting: bool,
        source_stamp: int | None = None,
        doubtful: bool = False,
    ) -> None:
        """Take a sample of shape (width,), to be used from the step ``due`` on."""
        if source_stamp is None:
            source_stamp = stamp
        sample = due, stamp, next(self._serials), values, starting, source_stamp, doubtful
        heapq.heappush(self.channels[link].pending, sample)

    def live(self, step: int) -> list[LinkBuffer]:
        """Bring the links up to ``step``, and return those with a sample within the timeout."""
        for link in self.channels:
            link.receive(step)
        return [link for link in self.channels if step - link.arrival <= self._timeout_steps]

    def heard(self, live: Sequence[LinkBuffer], step: int) -> Heard:
        """Return these links' samples, for the observer's step that ends at ``step``."""
        if not live:
            return self._nothing
        start = (step - 1) * self._period
        ages = [start - link.stamp for link in live]
        values = np.array([link.values for link in live]).T
        return heard_of(values, ages, [link.weight for link in live])


def heard_of(values: Array, ages: Sequence[int], weights: Sequence[float]) -> Heard:
    """Return what one listener hears. ``values`` has shape (width, links), and ages are in ns."""

    def samples() -> list[Sample]:
        return list(map(Sample, values.T.copy(), [age / NANOSECONDS for age in ages], weights))

    total = _sum_of_links if set(weights) <= {1.0} else lambda columns: columns.dot(weights)
    age = np.array(ages) if any(ages) else None
    return Heard(values, sum(weights), total, _for_each_link, age, samples)


def _sum_of_links(values: Array) -> Array:
    return values[:, 0] if values.shape[1] == 1 else values.sum(axis=1)


def _for_each_link(values: Array) -> Array:
    return values[:, None]
