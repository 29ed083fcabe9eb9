"""Observers of one kind as a batch, with the links into them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from coopreg_ros.control.joining import Joining
from coopreg_ros.control.observers import OBSERVERS
from coopreg_ros.control.samples import Heard, timeout_of
from coopreg_ros.design.observers import ObserverGains
from coopreg_ros.model.base import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.sim.faults import heard_links
from coopreg_ros.sim.links import NO_SAMPLE, FaultyLinks, PerfectLinks


class Estimators:
    """``column`` gives each agent's place in the fleet's arrays."""

    def __init__(
        self,
        agents: Sequence[Agent],
        scenario: Scenario,
        gains: ObserverGains,
        column: dict[str, int],
    ) -> None:
        self._period = period = scenario.period
        zeros = np.zeros(len(scenario.exosystem.S))
        self.observer = OBSERVERS[gains.kind](
            scenario.exosystem,
            gains,
            [agent.observer for agent in agents],
            [zeros if agent.xi0 is None else agent.xi0 for agent in agents],
            period,
            batched=True,
        )
        own = [column[agent.name] for agent in agents]
        run = own == list(range(own[0], own[0] + len(own)))
        self.columns = slice(own[0], own[-1] + 1) if run else np.array(own)
        self._informed, self._shown = agents[0].informed, self.observer.shown
        senders = [[column.get(sender, 0) for sender in agent.links] for agent in agents]
        speakers = 1 if self._informed else len(column)
        links = [link for agent in agents for link in heard_links(scenario, agent)]
        self.perfect = all(link.perfect for link in links)
        timeouts = [timeout_of(agent.observer.timeout, period) for agent in agents]
        self._patience, self._told = np.array(timeouts) // period, np.full(len(agents), NO_SAMPLE)
        self._direct = PerfectLinks(senders, speakers)
        self._make_links = lambda: FaultyLinks(
            senders,
            speakers,
            links,
            timeouts,
            len(self._shown),
            period,
        )
        self._links: FaultyLinks | None = None
        self._joining: dict[int, Joining] = {}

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
        told = (np.array([step]), np.array([True])) if self._informed else (news, joined)
        links.send(step, self._spoken(v, xi), *told)
        ready, heard_by = joined[self.columns].copy(), set()
        for i, stamp, values in links.arrivals(~ready):
            if i not in self._joining:
                self._joining[i] = Joining(self.observer.flow, self._shown, self._period)
            self._joining[i].add(stamp, values)
            heard_by.add(i)
        for i in heard_by:
            estimate = self._joining[i].estimate(step * self._period)
            if estimate is not None:
                self.observer.xi[:, i], ready[i] = estimate, True
                del self._joining[i]
        heard, newest = links.heard(step, news[self.columns], ready, self.observer.picky)
        self.observer.step(heard)
        if self.observer.rests:
            self._told[newest > news[self.columns]] = step + 1
            self.observer.rest(step + 1 - self._told > self._patience)
        return newest, ready

    @property
    def flowing(self) -> bool:
        """Whether the links are perfect, and fresh news came on every one of them."""
        return self.perfect and self._links is not None and bool(self._links.moved.all())

    def _spoken(self, v: Array, xi: Array) -> Array:
        spoken = v[:, None] if self._informed else xi
        return spoken if self.observer.hears_state else self.observer.F.dot(spoken)
