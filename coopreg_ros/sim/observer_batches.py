"""Observers of one kind as a batch, with the links into them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from coopreg_ros.control.agent.late_joining import Joining, StampedValue
from coopreg_ros.control.link_samples import Heard, timeout_of
from coopreg_ros.control.link_weights import Weights
from coopreg_ros.control.observer_factory import make_observer
from coopreg_ros.design.observers import ObserverGains
from coopreg_ros.design.plugin_instances import parts_of
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.sim.network.faults import heard_links
from coopreg_ros.sim.network.links import NO_SAMPLE, FaultyLinks, PerfectLinks


class ObserverBatch:
    """Feeds a batch of observers from their links.

    ``column`` gives each agent's column in the fleet's arrays. ``run``, of shape (fleet,), gives
    each column's run in a sweep. v has shape (q,) or (q, runs), and the fleet's xi (q, fleet).

    Its twin for a node is ``control.agent.reference_estimator.Estimator``, which takes one link at
    a time, since arrays cost one agent more than they save. ``test/sim/test_node_and_batch.py``
    holds the two equal.
    """

    def __init__(
        self,
        agents: Sequence[Agent],
        scenario: Scenario,
        gains: ObserverGains,
        column: dict[str, int],
        run: Array,
    ) -> None:
        self.agents = agents
        self._period = period = scenario.period
        self._informed = agents[0].informed
        zeros = np.zeros(len(scenario.exosystem.S))
        self.observer = make_observer(
            scenario.exosystem,
            gains,
            [agent.observer for agent in agents],
            [zeros if agent.xi0 is None else agent.xi0 for agent in agents],
            period,
            True,
            parts_of(scenario, agents, "observer"),
        )
        # A plug-in's own messages, of shape (length, fleet), in one array with its senders'.
        self.messages: Array | None = None
        own = [column[agent.name] for agent in agents]
        self.columns = _index_of(own)

        # Informed agents hear their run's y_v, and the others hear columns of the fleet.
        if self._informed:
            self._senders = run[own, None].tolist()
            self._sender_count = int(run.max()) + 1
        else:
            self._senders = [[column[sender] for sender in agent.links] for agent in agents]
            self._sender_count = len(column)
        self._link_settings = [link for agent in agents for link in heard_links(agent)]
        self.perfect = not scenario.phases and all(link.perfect for link in self._link_settings)
        self._perfect_links = PerfectLinks(
            self._senders, self._sender_count, () if self._informed else own
        )
        self._faulty_links: FaultyLinks | None = None  # made at the first call of step
        self.weights = _weights_of(agents, scenario)
        self.switch(0)

        self._timeouts = [timeout_of(agent.observer.timeout, period) for agent in agents]  # ns
        self._timeout_steps = np.array(self._timeouts) // period
        self._source_advanced_at = np.full(len(agents), NO_SAMPLE)  # steps
        self._joining: dict[int, Joining] = {}

    def switch(self, step: int) -> None:
        """Give perfect links the weights of a sample."""
        if self.weights:
            self._perfect_links.weigh(self.weights.at(step))

    def listen(self, v: Array, xi: Array) -> Heard:
        """Return what perfect links bring of the exosystem and of the fleet's estimates."""
        return self._perfect_links.deliver(self._sent_values(v, xi))

    def step(
        self, step: int, v: Array, xi: Array, source_steps: Array, joined: Array
    ) -> tuple[Array, Array]:
        """Advance one period from ``step``, message by message.

        ``source_steps`` is the step of the newest y_v behind each estimate. It and ``joined`` have
        shape (fleet,). Return both anew for this batch's agents.
        """
        observer = self.observer
        links = self._receive(step, v, xi, source_steps, joined)
        own_joined = joined[self.columns].copy()
        if observer.fitted and not own_joined.all():
            self._join(links, step, own_joined)
        before = source_steps[self.columns]
        listening = own_joined | (not observer.fitted)
        heard, newest = links.heard(step, before, listening, observer.ignores_stale)
        observer.step(heard)
        if not observer.fitted:
            own_joined |= (heard.degree > 0) & observer.ready
        if observer.rests:
            self._source_advanced_at[newest > before] = step + 1
            observer.rest(step + 1 - self._source_advanced_at > self._timeout_steps)
        return newest, own_joined

    def _receive(
        self, step: int, v: Array, xi: Array, source_steps: Array, joined: Array
    ) -> FaultyLinks:
        """Send this sample's messages, and return the links as they stand at the next."""
        if self._faulty_links is None:
            self._faulty_links = FaultyLinks(
                self._senders,
                self._sender_count,
                self._link_settings,
                self._timeouts,
                self.observer.width,
                self._period,
            )
        links = self._faulty_links
        if self.weights:
            links.weigh(self.weights.at(step))
        if self._informed:  # The exosystem is the source itself, and has no need to join.
            source_steps = np.full(self._sender_count, step)
            joined = np.ones(self._sender_count, dtype=bool)
        links.send(step, self._sent_values(v, xi), source_steps, joined)
        return links

    def _join(self, links: FaultyLinks, step: int, joined: Array) -> None:
        """Fit the estimates of the agents that have not ``joined``, and mark those that do."""
        observer = self.observer
        arrivals: dict[int, list[StampedValue]] = defaultdict(list)
        for i, stamp, values in links.arrivals(~joined):
            arrivals[i].append(StampedValue(stamp, values))
        for i, samples in arrivals.items():
            if i not in self._joining:
                self._joining[i] = Joining(observer.flow, observer.output_map, self._period)
            estimate = self._joining[i].fit(samples, step * self._period)
            if estimate is not None:
                observer.xi[:, i] = estimate
                joined[i] = True
                del self._joining[i]

    def live(self, agent: int) -> list[bool]:
        """Return which of an agent's links have brought a sample within their timeout."""
        count = len(self.agents[agent].links)
        if self._faulty_links is None:
            return [True] * count
        return self._faulty_links.live(agent, count)

    @property
    def up_to_date(self) -> bool:
        """Whether the links are perfect, and the source step has just risen on each of them."""
        links = self._faulty_links
        return self.perfect and links is not None and bool(links.source_advanced.all())

    def _sent_values(self, v: Array, xi: Array) -> Array:
        """Return what the senders publish, with a column each."""
        if self._informed:
            return self.observer.F.dot(v.reshape(len(v), -1))
        if self.messages is not None:
            return self.messages
        return xi if self.observer.hears_state else self.observer.F.dot(xi)


def _index_of(columns: list[int]) -> Array | slice:
    """Return an index for these columns: a slice if they are adjacent, since that copies none."""
    first, end = columns[0], columns[0] + len(columns)
    return slice(first, end) if columns == list(range(first, end)) else np.array(columns)


def _weights_of(agents: Sequence[Agent], scenario: Scenario) -> Weights | None:
    """Return the weights of all these agents' links, unless all are always 1."""
    if all(agent.weights is None for agent in agents):
        return None
    phase_count = len(scenario.phases) or 1
    tables = [
        np.ones((phase_count, len(agent.links))) if agent.weights is None else agent.weights
        for agent in agents
    ]
    return Weights(np.hstack(tables), scenario.phases, scenario.period)
