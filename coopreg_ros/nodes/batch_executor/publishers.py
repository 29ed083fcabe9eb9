"""Publishes a crew's samples through its nodes' publishers, on the topics that anyone hears.

Asking DDS who listens is dearer than the control itself. So in a large crew each quiet topic is
asked about only every few samples, and a newcomer is then sent those that it has missed.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from coopreg_ros.model.base import Array
from coopreg_ros.nodes.batch_executor.eligibility import Pair
from coopreg_ros.runtime import message_fields
from coopreg_ros.runtime.intra_process import VectorPublisher
from coopreg_ros.sim.agent_batches import Batches

_KEYS = ("e", "y", "x", "u", "xi", "mu", "gain")  # of a pair's outlets, in the order of sending
_ASKED, _RAREST = 60, 8  # topics a sample, and the most samples between two questions


class Snapshot(NamedTuple):
    """A sample's row, and by agent what its messages say besides.

    ``applied`` has, for each batch with limits of its own, its last inputs and what they lost.
    """

    stamp: int
    row: Array
    held: Array
    ages: Array
    statuses: Sequence[str]
    applied: Sequence[Array | None]


class BatchPublishers:
    """``pairs`` are in the order of the fleet's columns."""

    def __init__(self, fleet: Batches, pairs: Sequence[Pair], F: Array) -> None:
        self._F, self._all = F, []
        for batch, loops in enumerate(fleet.loops):
            for column, agent in enumerate(loops.agents):
                i = loops.columns.start + column
                for outlet, key in zip(
                    (*pairs[i][0].outlets, *pairs[i][1].outlets), _KEYS, strict=True
                ):
                    span = fleet.layout.columns["xi" if key == "mu" else key][agent.name]
                    self._all.append((outlet, key, span, i, batch, column))
        self._recent: deque[Snapshot] = deque(maxlen=min(1 + len(self._all) // _ASKED, _RAREST))
        self._heard: list[int] = []
        self._turn = 0

    def publish(self, sample: Snapshot, everything: bool) -> None:
        """Send a sample to those who listen, or ``everything`` for those who will."""
        recent, stride = self._recent, self._recent.maxlen or 1
        asked = (
            range(self._turn % stride, len(self._all), stride)
            if self._turn
            else range(len(self._all))
        )
        heard, wanted = set(self._heard), {k for k in asked if _is_heard(self._all[k][0])}
        for k in wanted - heard:
            for earlier in list(recent)[1 - stride :] if stride > 1 else ():
                self._send(earlier, *self._all[k])
        if wanted != heard.intersection(asked):
            self._heard = sorted(heard.difference(asked) | wanted)
        for k in range(len(self._all)) if everything else self._heard:
            self._send(sample, *self._all[k])
        self._turn += 1
        if not everything:
            recent.append(sample)

    def forget(self) -> None:
        """Start anew, after the nodes have published for themselves."""
        self._recent.clear()
        self._turn = 0

    def _send(
        self,
        sample: Snapshot,
        outlet: VectorPublisher,
        key: str,
        span: slice,
        i: int,
        batch: int,
        column: int,
    ) -> None:
        stamp, values, told = sample.stamp, sample.row[span], sample.applied[batch]
        if key in ("xi", "mu"):
            values, age = values if key == "xi" else self._F.dot(values), sample.ages[i].item()
            outlet.send(
                stamp, values, sample.statuses[i], velocity=(age if age < 1e6 else math.inf,)
            )
        elif key in ("u", "gain"):
            outlet.send(stamp, values, message_fields.HOLD if key == "u" and sample.held[i] else "")
        elif told is not None and told[1, :, column].any():
            outlet.send(stamp, values, applied=told[..., column].sum(axis=0))
        else:
            outlet.send(stamp, values)


def _is_heard(outlet: VectorPublisher) -> bool:
    return bool(outlet.topic.listeners) or outlet.heard_outside()
