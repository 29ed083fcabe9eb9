"""Seeded faults on the beacons between any two robots, the same in the simulator and the nodes.

There are too many pairs to keep a generator for each, so a draw is a hash of its pair and sample.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import NANOSECONDS, Array
from coopreg_ros.model.fleet import Scenario, seed_for
from coopreg_ros.scenario.network import FAULTS

_DEVIATIONS = 5.0  # of a noisy position that are allowed for
_JITTER, _LOSS, _NOISE_SIZE, _NOISE_ANGLE = range(4)  # the draws of one pair and sample


class PairFaults(NamedTuple):
    """Arrays with an entry for each pair of a sender and a listener."""

    delay: Array  # s
    jitter: Array  # s
    loss: Array  # probability
    noise: Array  # m, the standard deviation
    seed: Array
    outages: Array  # a row each: the pair's entry, and the start and the end in s

    def lag(self, step: int | Array, period: int) -> Array:
        """Return after how many samples each beacon can be used, or 0 if it is lost."""
        delay = self.delay
        if self.jitter.any():
            delay = delay + self.jitter * (2 * self._draw(step, _JITTER) - 1)
        lag = np.maximum(1, np.ceil(np.round(delay * NANOSECONDS) / period)).astype(int)
        if self.loss.any():
            lag *= self._draw(step, _LOSS) >= self.loss
        if len(self.outages):
            pair, start, end = self.outages.T
            time = step * period / NANOSECONDS
            lag[pair[(start <= time) & (time < end)].astype(int)] = 0
        return lag

    def error(self, step: int | Array) -> Array:
        """Return the noise on each position, as rows of x and y, by the Box-Muller transform."""
        size = self.noise * np.sqrt(-2 * np.log1p(-self._draw(step, _NOISE_SIZE)))
        angle = 2 * np.pi * self._draw(step, _NOISE_ANGLE)
        return np.array([size * np.cos(angle), size * np.sin(angle)])

    @property
    def uncertainty(self) -> Array:
        """How wrong each position is taken to be at most, in m."""
        return _DEVIATIONS * self.noise

    def _draw(self, step: int | Array, kind: int) -> Array:
        """Return numbers that are uniform on [0, 1), by the mixing function of SplitMix64."""
        count = np.atleast_1d(4 * step + kind + 1).astype(np.uint64)
        x = self.seed + count * np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
        return ((x ^ (x >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


def seeds_of(seed: int, senders: Sequence[str], listeners: Sequence[str]) -> list[Array]:
    """Return the senders' seeds and the listeners'. A pair's is the exclusive or of its two."""
    return [
        np.array([seed_for(seed, role, name) for name in names], dtype=np.uint64)
        for role, names in (("beacon from", senders), ("beacon to", listeners))
    ]


class BeaconFaults:
    """A scenario's rules, for the robots with a radius, which are numbered in their order."""

    def __init__(self, scenario: Scenario) -> None:
        agents = scenario.avoiding_agents
        index = {agent.name: i for i, agent in enumerate(agents)}
        names = list(index)
        self._sender_seeds, self._listener_seeds = seeds_of(scenario.seed, names, names)
        # Each rule, with the senders and the listeners to which it applies.
        self.rules = [
            (rule, np.isin(names, rule.senders or names), np.isin(names, rule.listeners or names))
            for rule in scenario.rules
        ]
        # A pair that is also a link of the graph has that link's faults.
        links = {
            index[sender] * len(index) + index[agent.name]: [getattr(link, key) for key in FAULTS]
            for agent in agents
            for sender, link in agent.links.items()
            if sender in index
        }
        self._keys = np.array([*sorted(links), len(index) ** 2])  # The last ends every search.
        self.linked = np.array([links[key] for key in sorted(links)]).reshape(-1, len(FAULTS))

    def between(self, senders: Array, listeners: Array) -> PairFaults:
        """Return the faults of these pairs."""
        values = np.zeros((len(FAULTS), len(senders)))
        outages = [np.zeros((0, 3))]
        for rule, speaks, hears in self.rules:
            matched = np.flatnonzero(speaks[senders] & hears[listeners])
            for key, value in rule.faults.items():
                values[FAULTS.index(key), matched] = value
            if rule.outage:
                outages.append(np.column_stack([matched, np.tile(rule.outage, (len(matched), 1))]))
        keys = senders * len(self._sender_seeds) + listeners
        found = np.searchsorted(self._keys, keys)
        linked = self._keys[found] == keys
        values[:, linked] = self.linked[found[linked]].T
        seeds = self._sender_seeds[senders] ^ self._listener_seeds[listeners]
        return PairFaults(*values, seeds, np.vstack(outages))  # type: ignore[call-arg]
