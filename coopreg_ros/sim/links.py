"""The links into a batch of observers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_matrix

from coopreg_ros.control.samples import Heard
from coopreg_ros.model.base import Array
from coopreg_ros.model.settings import Link
from coopreg_ros.sim.faults import Faults

_NEVER = -(2**40)


class PerfectLinks:
    """Deliver every message by the next sample.

    ``senders`` lists, for each listener, the columns of the spoken array that it hears.
    """

    def __init__(self, senders: Sequence[Sequence[int]], speakers: int) -> None:
        counts = [len(each) for each in senders]
        self._count = np.array(counts, dtype=float)
        self._sender = np.concatenate([np.array(each) for each in senders])
        self._listener = np.repeat(np.arange(len(senders)), counts)
        self._adjacency = _summing(self._listener, self._sender, (len(senders), speakers))

    def deliver(self, step: int, spoken: Array) -> Heard:
        """Send what is spoken at ``step``, and return what is heard by the next one."""
        return Heard(
            spoken, self._count, lambda values: _total(self._adjacency, values), self._each
        )

    def _each(self, values: Array) -> Array:
        return values[:, self._listener]


class FaultyLinks(PerfectLinks):
    """Delay, reorder and lose messages. The newest stamp wins, and silent links drop out."""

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

        self._sum = _summing(self._listener, np.arange(size), (len(senders), size))
        self._timeout = np.array(timeouts)[self._listener] // period
        depth = self._faults.longest + 1
        self._due_stamp, self._due = np.full((depth, size), _NEVER), np.zeros((depth, size, width))
        self._stamp, self._arrival = np.full(size, _NEVER), np.full(size, _NEVER)
        self._values = np.zeros((width, size))

    def deliver(self, step: int, spoken: Array) -> Heard:
        lag, sent = self._faults.lag(step), spoken[:, self._sender]
        if self._faults.noise:
            sent = sent + self._faults.noise.at(step)
        depth, kept = len(self._due), np.flatnonzero(lag)
        slot = (step + lag[kept]) % depth
        self._due_stamp[slot, kept], self._due[slot, kept] = step, sent.T[kept]

        now = (step + 1) % depth
        fresh = self._due_stamp[now] > self._stamp
        np.copyto(self._stamp, self._due_stamp[now], where=fresh)
        np.copyto(self._values, self._due[now].T, where=fresh)
        self._arrival[fresh] = step + 1
        live = step + 1 - self._arrival <= self._timeout
        age = (step - self._stamp) * live * self._period

        def total(values: Array) -> Array:
            return _total(self._sum, values * live)

        return Heard(self._values, self._sum.dot(live), total, self._each, age)


def _summing(rows: Array, columns: Array, shape: tuple[int, int]) -> Array:
    """Return the matrix that adds the given columns into the given rows: dense if small."""
    matrix = csr_matrix((np.ones(len(rows)), (rows, columns)), shape=shape)
    return matrix.toarray() if shape[0] * shape[1] <= 20_000 else matrix


def _total(matrix: Array, values: Array) -> Array:
    if isinstance(matrix, np.ndarray):
        return values.dot(matrix.T)
    return np.array([matrix @ row for row in values])
