"""One agent's estimate of v on a real network: its inbox, its observer, and joining late."""

from __future__ import annotations

from coopreg_ros.control.agent.inbox import Inbox, LinkBuffer
from coopreg_ros.control.agent.late_joining import STARTING_TIME, Joining, StampedValue
from coopreg_ros.control.laws.observer_base import ObserverBase
from coopreg_ros.control.link_samples import worth_hearing
from coopreg_ros.control.link_weights import Weights
from coopreg_ros.model.common_types import NEVER, Array


class Estimator:
    """Feeds an observer from its links. No one should rely on it until it has ``joined``.

    If the first samples say that their senders are starting too, the observer goes on from its
    initial state, as in the paper. Otherwise, and always if ``careful``, it is fitted to them.
    ``period`` and ``timeout`` are in ns.

    Its twin for batches is ``sim.observer_batches.ObserverBatch``, whose ``step`` has the same
    stages on arrays. ``test/sim/test_node_and_batch.py`` holds the two equal.
    """

    def __init__(
        self,
        observer: ObserverBase,
        links: int,
        period: int,
        timeout: int,
        *,
        joined: bool,
        careful: bool,
        weights: Weights | None = None,
    ) -> None:
        self.observer = observer
        self.joined = joined
        self.timeout = timeout
        self.weights = weights
        self.width = observer.width
        self._link_count = links
        self._period = period
        self._careful = careful
        self._starting_steps = 0  # for which it still counts as starting
        self.forget()

    def forget(self) -> None:
        """Drop every sample, as when the clock has jumped back."""
        self.inbox = Inbox(self._link_count, self.width, self._period, self.timeout)
        self.live: list[LinkBuffer] = []
        self.source_stamp = NEVER  # ns, of the newest y_v behind the estimate
        self.doubtful = False  # That y_v came with a warning not to move on it.
        self._source_advanced_at = NEVER  # the step at which the source stamp last rose
        self._joining = Joining(self.observer.flow, self.observer.output_map, self._period)

    def resting(self, step: int) -> bool:
        """Return whether the estimate is brought to rest, since no newer y_v has come in time."""
        return (
            self.observer.rests and step - self._source_advanced_at > self.timeout // self._period
        )

    @property
    def starting(self) -> bool:
        """Whether this agent took part in the fleet's start only moments ago."""
        return self._starting_steps > 0

    def step(self, step: int) -> Array:
        """Advance the estimate by one period, to ``step``, and return it with shape (q,)."""
        observer = self.observer
        links = self._receive(step)
        if links and observer.fitted and not self.joined:
            self._join(links, step)
        self._starting_steps -= 1
        links = self._follow_source(links, step)
        listening = self.joined or not observer.fitted
        observer.step(self.inbox.heard(links if listening else (), step))
        if not (self.joined or observer.fitted):
            self.joined = bool(links and observer.ready)
        if self.resting(step):
            observer.rest()
        return observer.xi

    def coast(self, steps: int) -> None:
        """Advance on the model alone, across a gap in which no step was taken."""
        if self.observer.rests and steps * self._period > self.timeout:
            self.observer.rest()
        self.observer.coast(steps)

    def _receive(self, step: int) -> list[LinkBuffer]:
        """Return the links that are live, and that the graph has in this period."""
        self.live = self.inbox.live(step)
        if not self.weights:
            return self.live
        weights = self.weights.at(step - 1).tolist()
        for link, weight in zip(self.inbox.channels, weights, strict=True):
            link.weight = weight
        return [link for link in self.live if link.weight]

    def _join(self, links: list[LinkBuffer], step: int) -> None:
        if all(link.starting for link in links):
            self._starting_steps = STARTING_TIME // self._period
            if not self._careful:
                self.joined = True
                return
        arrivals = [StampedValue(link.stamp, link.values) for link in links if link.arrival == step]
        estimate = self._joining.fit(arrivals, (step - 1) * self._period)
        if estimate is not None:
            self.observer.xi = estimate
            self.joined = True

    def _follow_source(self, links: list[LinkBuffer], step: int) -> list[LinkBuffer]:
        """Take on the newest source stamp, and return the links that the observer should use."""
        newest = max([self.source_stamp, *(link.source_stamp for link in links)])
        advanced = newest > self.source_stamp
        if advanced:
            self.source_stamp = newest
            self._source_advanced_at = step
        if warnings := [link.doubtful for link in links if link.source_stamp == newest]:
            self.doubtful = any(warnings)
        if not self.observer.ignores_stale:
            return links
        return [
            link
            for link in links
            if worth_hearing(link.source_stamp, link.source_advanced_at == step, newest, advanced)
        ]
