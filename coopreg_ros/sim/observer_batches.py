"""Observers of one kind as a batch, with the links into them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from coopreg_ros.control.agent.late_joining import Joining
from coopreg_ros.control.link_weights import Weights
from coopreg_ros.control.observer_factory import make_observer
from coopreg_ros.control.stamped_samples import Heard, timeout_of
from coopreg_ros.design.observers import ObserverGains
from coopreg_ros.design.plugin_calls import parts_of
from coopreg_ros.model.base import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.sim.network.faults import heard_links
from coopreg_ros.sim.network.links import NO_SAMPLE, FaultyLinks, PerfectLinks


class ObserverBatch:
    """``column`` gives each agent's place in the fleet's arrays, and ``run`` that of its v.

    A plug-in's own ``messages`` lie in an array with those columns, which its senders share.
    """

    def __init__(
        self,
        agents: Sequence[Agent],
        scenario: Scenario,
        gains: ObserverGains,
        column: dict[str, int],
        run: Array,
    ) -> None:
        self._period = period = scenario.period
        self.agents, zeros = agents, np.zeros(len(scenario.exosystem.S))
        self.observer = make_observer(
            scenario.exosystem,
            gains,
            [agent.observer for agent in agents],
            [zeros if agent.xi0 is None else agent.xi0 for agent in agents],
            period,
            True,
            parts_of(scenario, agents, "observer"),
        )
        self.messages: Array | None = None
        own = [column[agent.name] for agent in agents]
        adjacent = own == list(range(own[0], own[0] + len(own)))
        self.columns = slice(own[0], own[-1] + 1) if adjacent else np.array(own)
        self._informed = agents[0].informed
        if self._informed:
            senders, self._speakers = run[own, None].tolist(), int(run.max()) + 1
        else:
            senders, self._speakers = [[column[s] for s in a.links] for a in agents], len(column)
        links = [link for agent in agents for link in heard_links(agent)]
        self.perfect = not scenario.phases and all(link.perfect for link in links)
        timeouts = [timeout_of(agent.observer.timeout, period) for agent in agents]
        self._patience, self._told = np.array(timeouts) // period, np.full(len(agents), NO_SAMPLE)
        self._direct = PerfectLinks(senders, self._speakers, () if self._informed else own)
        self.weights = None
        if any(agent.weights is not None for agent in agents):
            ones = np.ones((len(scenario.phases) or 1, 1))
            table = [
                ones.repeat(len(a.links), 1) if a.weights is None else a.weights for a in agents
            ]
            self.weights = Weights(np.hstack(table), scenario.phases, period)
            self.switch(0)
        self._make_links = lambda: FaultyLinks(
            senders, self._speakers, links, timeouts, self.observer.width, period
        )
        self._links: FaultyLinks | None = None
        self._joining: dict[int, Joining] = {}

    def switch(self, step: int) -> None:
        """Give perfect links the weights of a sample."""
        if self.weights:
            self._direct.weigh(self.weights.at(step))

    def listen(self, v: Array, xi: Array) -> Heard:
        """Return what perfect links bring of the exosystem and of the fleet's estimates."""
        return self._direct.deliver(self._spoken(v, xi))

    def step(
        self, step: int, v: Array, xi: Array, news: Array, joined: Array
    ) -> tuple[Array, Array]:
        """Advance one period message by message, and return these agents' news and who has joined.

        ``news`` and ``joined`` are the whole fleet's, as ``Estimator`` has them.
        """
        links = self._links = self._links or self._make_links()
        observer = self.observer
        always = np.ones(self._speakers if self._informed else 0, dtype=bool)
        if self.weights:
            links.weigh(self.weights.at(step))
        links.send(
            step,
            self._spoken(v, xi),
            *((step * always, always) if self._informed else (news, joined)),
        )
        ready = joined[self.columns].copy()
        if observer.fitted and not ready.all():
            self._fit(links, step, ready)
        heard, newest = links.heard(
            step, news[self.columns], ready | (not observer.fitted), observer.picky
        )
        observer.step(heard)
        if not observer.fitted:
            ready |= (heard.degree > 0) & observer.ready
        if observer.rests:
            self._told[newest > news[self.columns]] = step + 1
            observer.rest(step + 1 - self._told > self._patience)
        return newest, ready

    def _fit(self, links: FaultyLinks, step: int, ready: Array) -> None:
        """Fit the estimates of those that are not ``ready``, and mark those that then are."""
        heard_by, observer = set(), self.observer
        for i, stamp, values in links.arrivals(~ready):
            if i not in self._joining:
                self._joining[i] = Joining(observer.flow, observer.shown, self._period)
            self._joining[i].add(stamp, values)
            heard_by.add(i)
        for i in heard_by:
            estimate = self._joining[i].estimate(step * self._period)
            if estimate is not None:
                observer.xi[:, i], ready[i] = estimate, True
                del self._joining[i]

    def live(self, agent: int) -> list[bool]:
        """Return which of an agent's links have spoken of late."""
        count = len(self.agents[agent].links)
        return [True] * count if self._links is None else self._links.live(agent, count)

    @property
    def flowing(self) -> bool:
        """Whether the links are perfect, and fresh news came on every one of them."""
        return self.perfect and self._links is not None and bool(self._links.moved.all())

    def _spoken(self, v: Array, xi: Array) -> Array:
        if self._informed:
            return self.observer.F.dot(v.reshape(len(v), -1))
        if self.messages is not None:
            return self.messages
        return xi if self.observer.hears_state else self.observer.F.dot(xi)
