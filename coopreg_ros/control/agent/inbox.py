"""One agent's links: the newest usable sample of each, whatever order they come in."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from itertools import count

import numpy as np

from coopreg_ros.control.stamped_samples import Heard
from coopreg_ros.model.base import NANOSECONDS, NEVER, Array
from coopreg_ros.model.plugin_interface import Sample


class LinkBuffer:
    """One link. ``stamp`` and ``values`` are its newest sample, which came at step ``arrival``.

    ``news`` is the stamp of the newest y_v behind it, which last rose at step ``moved``.
    """

    def __init__(self) -> None:
        self.stamp = self.arrival = self.news = self.moved = NEVER
        self.values: Array = np.empty(0)
        self.weight = 1.0
        self.starting = self.doubtful = False
        self.pending: list[tuple[int, int, int, Array, bool, int, bool]] = []


class Inbox:
    """Holds each sample until the step at which it is due."""

    def __init__(self, links: int, width: int, period: int, timeout: int) -> None:
        self._period, self._timeout, self._order = period, timeout // period, count()
        self._nothing = Heard(np.empty((width, 0)), 0, _total, _each)
        self.channels = [LinkBuffer() for _ in range(links)]

    def put(
        self,
        link: int,
        due: int,
        stamp: int,
        values: Array,
        starting: bool,
        news: int | None = None,
        doubtful: bool = False,
    ) -> None:
        """Take a sample. One that is repeated or overtaken is dropped when it falls due."""
        news = stamp if news is None else news
        sample = due, stamp, next(self._order), values, starting, news, doubtful
        heapq.heappush(self.channels[link].pending, sample)

    def live(self, step: int) -> list[LinkBuffer]:
        """Return the links that have spoken within the timeout, brought up to ``step``."""
        for channel in self.channels:
            pending = channel.pending
            while pending and pending[0][0] <= step:
                _, stamp, _, values, starting, news, doubtful = heapq.heappop(pending)
                if stamp > channel.stamp:
                    channel.stamp, channel.values, channel.arrival = stamp, values, step
                    channel.moved = step if news > channel.news else channel.moved
                    channel.starting, channel.news, channel.doubtful = starting, news, doubtful
        return [channel for channel in self.channels if step - channel.arrival <= self._timeout]

    def heard(self, live: Sequence[LinkBuffer], step: int) -> Heard:
        """Return their samples, for the observer's step that ends at ``step``."""
        if not live:
            return self._nothing
        start = (step - 1) * self._period
        ages = [start - channel.stamp for channel in live]
        values = np.array([channel.values for channel in live]).T
        return heard_of(values, ages, [channel.weight for channel in live])


def heard_of(values: Array, ages: Sequence[int], weights: Sequence[float]) -> Heard:
    """Return what one listener hears, given a column a link. Ages are in ns."""

    def samples() -> list[Sample]:
        return list(map(Sample, values.T.copy(), [age / NANOSECONDS for age in ages], weights))

    total = _total if set(weights) <= {1.0} else lambda each: each.dot(weights)
    return Heard(values, sum(weights), total, _each, np.array(ages) if any(ages) else None, samples)


def _total(values: Array) -> Array:
    return values[:, 0] if values.shape[1] == 1 else values.sum(axis=1)


def _each(values: Array) -> Array:
    return values[:, None]
