"""The links into a batch of observers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np
from scipy.sparse import block_diag, csr_matrix

from coopreg_ros.control.stamped_samples import Heard, worth_hearing
from coopreg_ros.model.base import NANOSECONDS, Array
from coopreg_ros.model.plugin_interface import Sample
from coopreg_ros.model.settings import Link
from coopreg_ros.sim.network.faults import Faults

NO_SAMPLE = -(2**40)
_FEW = 2_000  # listeners, up to which the Laplacian is quicker than its parts
_DENSE = 20_000  # entries, up to which a dense matrix is the quicker


class PerfectLinks:
    """Deliver every message by the next sample.

    ``senders`` lists, for each listener, the columns of the spoken array that it hears. If the
    listeners speak there too, ``own`` gives their columns.
    """

    def __init__(
        self, senders: Sequence[Sequence[int]], speakers: int, own: Sequence[int] = ()
    ) -> None:
        self._own = np.array(own, dtype=int)
        self._laplacian: Callable[[Array], Array] | None = None
        counts = [len(each) for each in senders]
        self._sender = np.concatenate([np.array(each) for each in senders])
        self._listener = np.repeat(np.arange(len(senders)), counts)
        self._first = np.searchsorted(self._listener, np.arange(len(senders)))
        self._shape = len(senders), speakers
        self.weigh(np.ones(len(self._sender)))

    def weigh(self, weights: Array) -> None:
        """Give each link its weight from now on."""
        self._weights, self._degree = weights, np.bincount(self._listener, weights)
        self._total = _summing(self._listener, self._sender, self._shape, weights)
        if 0 < len(self._own) <= _FEW:
            rows = np.append(self._listener, np.arange(len(self._own)))
            columns, terms = np.append(self._sender, self._own), np.append(-weights, self._degree)
            self._laplacian = _summing(rows, columns, self._shape, terms)

    def deliver(self, spoken: Array) -> Heard:
        """Return what is heard of what is spoken."""
        samples = partial(self._current, spoken)
        return Heard(spoken, self._degree, self._total, self._each, None, samples, self._laplacian)

    def _current(self, spoken: Array) -> list[Sample]:
        return self._samples(spoken[:, self._sender], 0 * self._weights, self._weights)

    def _samples(self, values: Array, ages: Array, weights: Array) -> list[Sample]:
        """Return each listener's first link, then its second, with weight 0 where it has none."""
        rank = np.arange(len(weights)) - self._first[self._listener]
        table = np.zeros((rank.max() + 1, len(values) + 2, len(self._first)))
        table[rank, :, self._listener] = np.vstack([values, ages / NANOSECONDS, weights]).T
        return [Sample(each[:-2], each[-2], each[-1]) for each in table]

    def _each(self, values: Array) -> Array:
        return values[:, self._listener]


class FaultyLinks(PerfectLinks):
    """Delay, reorder and lose messages. The newest stamp wins, and silent links drop out.

    They also carry each sender's news. Stamps and news are sample numbers here.
    """

    def __init__(
        self,
        senders: Sequence[Sequence[int]],
        speakers: int,
        links: Sequence[Link],
        timeouts: Sequence[int],
        width: int,
        period: int,
    ) -> None:
        super().__init__(senders, speakers)
        size = len(links)
        self._faults, self._period = Faults(links, width, period), period
        self._sum = _summing(self._listener, np.arange(size), (len(senders), size), np.ones(size))
        self._timeout = np.array(timeouts)[self._listener] // period
        depth = self._faults.longest + 1
        self._due_stamp, self._due_news = np.full((2, depth, size), NO_SAMPLE)
        self._due = np.zeros((depth, size, width))
        self._stamp, self._arrival, self._news = np.full((3, size), NO_SAMPLE)
        self._values = np.zeros((width, size))
        self._fresh = self._live = self.moved = np.zeros(size, dtype=bool)

    def weigh(self, weights: Array) -> None:
        self._weights, self._on = weights, weights > 0

    def send(self, step: int, spoken: Array, news: Array, speaking: Array) -> None:
        """Send what the senders that are ``speaking`` say at ``step``, and receive what is due."""
        lag, sent = self._faults.lag(step), spoken[:, self._sender]
        if self._faults.noise:
            sent = sent + self._faults.noise.at(step)
        depth, kept = len(self._due), np.flatnonzero(lag * speaking[self._sender])
        slot = (step + lag[kept]) % depth
        self._due_stamp[slot, kept], self._due[slot, kept] = step, sent.T[kept]
        self._due_news[slot, kept] = news[self._sender[kept]]

        now = (step + 1) % depth
        self._fresh = fresh = self._due_stamp[now] > self._stamp
        self.moved = fresh & (self._due_news[now] > self._news)
        np.copyto(self._stamp, self._due_stamp[now], where=fresh)
        np.copyto(self._news, self._due_news[now], where=fresh)
        np.copyto(self._values, self._due[now].T, where=fresh)
        self._arrival[fresh] = step + 1
        self._live = step + 1 - self._arrival <= self._timeout

    def live(self, listener: int, count: int) -> list[bool]:
        """Return which of a listener's links have spoken within their timeout."""
        return self._live[self._first[listener] :][:count].tolist()

    def arrivals(self, listening: Array) -> Iterator[tuple[int, int, Array]]:
        """Yield the listener, the stamp in ns and the values of what has just come to these."""
        for link in np.flatnonzero(self._fresh & self._on & listening[self._listener]).tolist():
            stamp = int(self._stamp[link]) * self._period
            yield int(self._listener[link]), stamp, self._values[:, link].copy()

    def heard(self, step: int, news: Array, listening: Array, picky: bool) -> tuple[Heard, Array]:
        """Return what those ``listening`` hear by the next sample, and every listener's news."""
        told = np.where(self._on & self._live, self._news, NO_SAMPLE)
        best = np.maximum(news, np.maximum.reduceat(told, self._first))
        used = self._live & self._on & listening[self._listener]
        if picky:
            moved = (best > news)[self._listener]
            used &= worth_hearing(self._news, self.moved, best[self._listener], moved)
        age, weights = (step - self._stamp) * used * self._period, used * self._weights

        def total(values: Array) -> Array:
            return self._sum(values * weights)

        late = age if age.any() else None
        samples = partial(self._samples, self._values, age, weights)
        degree = self._sum(weights[None])[0]
        return Heard(self._values, degree, total, self._each, late, samples), best


def _summing(
    rows: Array, columns: Array, shape: tuple[int, int], weights: Array
) -> Callable[[Array], Array]:
    """Return what adds the given columns of an array into the given ones of another."""
    matrix = csr_matrix((weights, (rows, columns)), shape=shape)
    if math.prod(shape) <= _DENSE:
        dense = matrix.T.toarray(order="C")
        return lambda values: values.dot(dense)
    whole = cache(lambda count: block_diag([matrix] * count, format="csr"))  # for all rows at once
    return lambda values: (whole(len(values)) @ values.ravel()).reshape(len(values), -1)
