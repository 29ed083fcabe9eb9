"""One agent's estimate of v on a real network: its inbox, its observer, and joining late."""

from __future__ import annotations

from coopreg_ros.control.agent.inbox import Inbox, LinkBuffer
from coopreg_ros.control.agent.late_joining import STARTING_TIME, Joining
from coopreg_ros.control.laws.observer_base import ObserverBase
from coopreg_ros.control.link_weights import Weights
from coopreg_ros.control.stamped_samples import worth_hearing
from coopreg_ros.model.base import NEVER, Array


class Estimator:
    """Until it has ``joined``, no one else should rely on the estimate.

    If the first samples say that their senders are starting too, the observer goes on from its
    initial state, as in the paper. Otherwise, and always if ``careful``, it is fitted to them.
    ``news`` is the stamp of the newest y_v behind the estimate, and ``doubtful`` says that this
    came with a warning not to move on it.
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
        self.observer, self.joined = observer, joined
        self._links, self._period, self.timeout, self._careful = links, period, timeout, careful
        self._starting_steps, self.weights = 0, weights
        self.width = observer.width
        self.forget()

    def forget(self) -> None:
        """Drop every sample, as when the clock has jumped back."""
        self.inbox = Inbox(self._links, self.width, self._period, self.timeout)
        self.live: list[LinkBuffer] = []
        self._joining = Joining(self.observer.flow, self.observer.shown, self._period)
        self.news, self.doubtful = NEVER, False
        self._told = NEVER  # the step at which the news last moved on

    def resting(self, step: int) -> bool:
        """Return whether the estimate has been brought to rest, for want of news."""
        return self.observer.rests and step - self._told > self.timeout // self._period

    @property
    def starting(self) -> bool:
        """Whether this agent took part in the fleet's start only moments ago."""
        return self._starting_steps > 0

    def step(self, step: int) -> Array:
        """Advance the estimate by one period, to ``step``, and return it."""
        self.live = live = self.inbox.live(step)
        if self.weights:
            for channel, weight in zip(
                self.inbox.channels, self.weights.at(step - 1).tolist(), strict=True
            ):
                channel.weight = weight
            live = [channel for channel in live if channel.weight]
        if live and self.observer.fitted and not self.joined:
            self._join(live, step)
        self._starting_steps -= 1
        before, self.news = self.news, max([self.news, *(channel.news for channel in live)])
        newest = [channel.doubtful for channel in live if channel.news == self.news]
        self.doubtful = any(newest) if newest else self.doubtful
        if self.observer.picky:
            moved = self.news > before
            live = [c for c in live if worth_hearing(c.news, c.moved == step, self.news, moved)]
        self.observer.step(
            self.inbox.heard(live if self.joined or not self.observer.fitted else (), step)
        )
        if not (self.joined or self.observer.fitted):
            self.joined = bool(live and self.observer.ready)
        self._told = step if self.news > before else self._told
        if self.resting(step):
            self.observer.rest()
        return self.observer.xi

    def coast(self, steps: int) -> None:
        """Advance on the model alone, across a gap in which no step was taken."""
        if self.observer.rests and steps * self._period > self.timeout:
            self.observer.rest()
        self.observer.coast(steps)

    def _join(self, live: list[LinkBuffer], step: int) -> None:
        if all(channel.starting for channel in live):
            self._starting_steps = STARTING_TIME // self._period
            if not self._careful:
                self.joined = True
                return
        for channel in live:
            if channel.arrival == step:
                self._joining.add(channel.stamp, channel.values)
        estimate = self._joining.estimate((step - 1) * self._period)
        if estimate is not None:
            self.joined, self.observer.xi = True, estimate
