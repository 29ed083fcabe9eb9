"""The links into a batch of observers.

Arrays over links list the first listener's links, then the second's, and so on. A message's
*source step* is the number of the newest sample of y_v behind it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np
from scipy.sparse import block_diag, csr_matrix

from coopreg_ros.control.link_samples import Heard, worth_hearing
from coopreg_ros.model.common_types import NANOSECONDS, NEVER, Array
from coopreg_ros.model.plugin_interface import Sample
from coopreg_ros.model.settings import Link
from coopreg_ros.sim.network.faults import LOST, Faults

NO_SAMPLE = -(2**40)  # the step of what has not come
_LAPLACIAN_UP_TO = 2_000  # listeners, up to which the Laplacian is quicker than its parts
_DENSE_UP_TO = 20_000  # entries, up to which a dense matrix is the quicker


def stamp_of(step: int, start: int, period: int) -> int:
    """Return a step's stamp as a node has it, if step 0 was at ``start``. Times are in ns."""
    # A NO_SAMPLE may have been counted up since, but never by half.
    return NEVER if step < NO_SAMPLE // 2 else start + step * period


class PerfectLinks:
    """Deliver every message by the next sample.

    What is sent has shape (width, sender_count). ``senders`` lists, for each listener, the columns
    that it hears. If the listeners send there too, ``own`` gives their columns.
    """

    def __init__(
        self, senders: Sequence[Sequence[int]], sender_count: int, own: Sequence[int] = ()
    ) -> None:
        listeners = np.arange(len(senders))
        self._own = np.array(own, dtype=int)
        self._sender = np.concatenate([np.array(each) for each in senders])  # of each link
        self._listener = np.repeat(listeners, [len(each) for each in senders])  # of each link
        self._first_link = np.searchsorted(self._listener, listeners)  # of each listener
        self._shape = len(senders), sender_count
        self._laplacian: Callable[[Array], Array] | None = None
        self.weigh(np.ones(len(self._sender)))

    def weigh(self, weights: Array) -> None:
        """Give each link its weight from now on."""
        self._weights = weights
        self._degree = np.bincount(self._listener, weights)
        self._adjacency = _product(self._listener, self._sender, self._shape, weights)
        if 0 < len(self._own) <= _LAPLACIAN_UP_TO:
            rows = np.append(self._listener, np.arange(len(self._own)))
            columns = np.append(self._sender, self._own)
            entries = np.append(-weights, self._degree)
            self._laplacian = _product(rows, columns, self._shape, entries)

    def deliver(self, sent: Array) -> Heard:
        """Return what the listeners hear of what is sent."""
        samples = partial(self._current_samples, sent)
        return Heard(
            sent, self._degree, self._adjacency, self._for_each_link, None, samples, self._laplacian
        )

    def _current_samples(self, sent: Array) -> list[Sample]:
        return self._samples(sent[:, self._sender], np.zeros(len(self._sender)), self._weights)

    def _samples(self, values: Array, ages: Array, weights: Array) -> list[Sample]:
        """Return each listener's first link, then its second, with weight 0 where it has none."""
        rank = np.arange(len(weights)) - self._first_link[self._listener]

        def by_rank(of_links: Array) -> Array:
            table = np.zeros((rank.max() + 1, *of_links.shape[:-1], len(self._first_link)))
            table[rank, ..., self._listener] = of_links.T
            return table

        return list(map(Sample, by_rank(values), by_rank(ages / NANOSECONDS), by_rank(weights)))

    def _for_each_link(self, of_listeners: Array) -> Array:
        return of_listeners[:, self._listener]


class FaultyLinks(PerfectLinks):
    """Delay, reorder and lose messages. The newest one wins, and silent links drop out.

    ``timeouts``, one a listener, and ``period`` are in ns.

    Its twin for a node is ``control.agent.inbox.Inbox``, which queues messages one by one and
    would be far too slow for a fleet. ``test/sim/test_node_and_batch.py`` holds the two equal.
    """

    def __init__(
        self,
        senders: Sequence[Sequence[int]],
        sender_count: int,
        links: Sequence[Link],
        timeouts: Sequence[int],
        width: int,
        period: int,
    ) -> None:
        super().__init__(senders, sender_count)
        count = len(links)
        self._period = period
        self._faults = Faults(links, width, period)
        self._timeout_steps = np.array(timeouts)[self._listener] // period
        self._sum_by_listener = _product(
            self._listener, np.arange(count), (len(senders), count), np.ones(count)
        )
        # The messages under way, in a ring with a slot for each step at which they fall due.
        self._slots = self._faults.longest + 1
        self._due_sent_at = np.full((self._slots, count), NO_SAMPLE)
        self._due_source_step = np.full((self._slots, count), NO_SAMPLE)
        self._due_values = np.zeros((self._slots, count, width))
        # Each link's newest message.
        self._sent_at = np.full(count, NO_SAMPLE)
        self._arrival = np.full(count, NO_SAMPLE)
        self._source_step = np.full(count, NO_SAMPLE)
        self._values = np.zeros((width, count))
        self._just_arrived = np.zeros(count, dtype=bool)
        self.source_advanced = np.zeros(count, dtype=bool)
        self._live = np.zeros(count, dtype=bool)

    def weigh(self, weights: Array) -> None:
        self._weights = weights
        self._in_graph = weights > 0

    def send(self, step: int, sent: Array, source_steps: Array, joined: Array) -> None:
        """Send the messages of ``step``, and receive those that are due at the next.

        The arrays have a last axis of senders. Only senders that have ``joined`` are heard.
        """
        lag, values = self._faults.transmit(step, sent[:, self._sender])
        kept = np.flatnonzero((lag != LOST) & joined[self._sender])
        slot = (step + lag[kept]) % self._slots
        self._due_sent_at[slot, kept] = step
        self._due_values[slot, kept] = values.T[kept]
        self._due_source_step[slot, kept] = source_steps[self._sender[kept]]
        self._receive(step + 1)

    def _receive(self, step: int) -> None:
        """Take the messages that are due at ``step``, unless they have been overtaken."""
        slot = step % self._slots
        self._just_arrived = newer = self._due_sent_at[slot] > self._sent_at
        self.source_advanced = newer & (self._due_source_step[slot] > self._source_step)
        np.copyto(self._sent_at, self._due_sent_at[slot], where=newer)
        np.copyto(self._source_step, self._due_source_step[slot], where=newer)
        np.copyto(self._values, self._due_values[slot].T, where=newer)
        self._arrival[newer] = step
        self._live = step - self._arrival <= self._timeout_steps

    def live(self, listener: int, count: int) -> list[bool]:
        """Return which of a listener's ``count`` links have brought a message in their timeout."""
        first = self._first_link[listener]
        return self._live[first : first + count].tolist()

    def arrivals(self, listening: Array) -> Iterator[tuple[int, int, Array]]:
        """Yield the listener, the stamp in ns and the values of what has just come to these."""
        wanted = self._just_arrived & self._in_graph & listening[self._listener]
        for link in np.flatnonzero(wanted).tolist():
            stamp = int(self._sent_at[link]) * self._period
            yield int(self._listener[link]), stamp, self._values[:, link].copy()

    def heard(
        self, step: int, source_steps: Array, listening: Array, ignores_stale: bool
    ) -> tuple[Heard, Array]:
        """Return what those ``listening`` hear by the next sample, and the new ``source_steps``.

        Both arrays have shape (listeners,). ``ignores_stale`` applies ``worth_hearing``.
        """
        usable = self._in_graph & self._live
        offered = np.where(usable, self._source_step, NO_SAMPLE)
        newest = np.maximum(source_steps, np.maximum.reduceat(offered, self._first_link))
        used = usable & listening[self._listener]
        if ignores_stale:
            advanced = (newest > source_steps)[self._listener]
            used &= worth_hearing(
                self._source_step, self.source_advanced, newest[self._listener], advanced
            )
        ages = (step - self._sent_at) * used * self._period
        weights = used * self._weights

        def total(values: Array) -> Array:
            return self._sum_by_listener(values * weights)

        degree = self._sum_by_listener(weights[None])[0]
        samples = partial(self._samples, self._values, ages, weights)
        age = ages if ages.any() else None
        return Heard(self._values, degree, total, self._for_each_link, age, samples), newest


def _product(
    rows: Array, columns: Array, shape: tuple[int, int], entries: Array
) -> Callable[[Array], Array]:
    """Return the function ``values -> values @ M.T``, for the sparse matrix M of these entries."""
    matrix = csr_matrix((entries, (rows, columns)), shape=shape)
    if math.prod(shape) <= _DENSE_UP_TO:
        dense = matrix.T.toarray(order="C")
        return lambda values: values.dot(dense)
    # A copy of M for each row of the values makes it a single product.
    repeated = cache(lambda count: block_diag([matrix] * count, format="csr"))
    return lambda values: (repeated(len(values)) @ values.ravel()).reshape(len(values), -1)
