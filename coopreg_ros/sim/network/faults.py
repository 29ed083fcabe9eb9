"""Seeded faults of links and sensors, the same in the simulator and in the nodes.

A draw depends only on its seed and its sample's number, never on who asked in what order.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coopreg_ros.model.base import EXOSYSTEM, NANOSECONDS, Array
from coopreg_ros.model.fleet import Agent
from coopreg_ros.model.settings import Link

_BLOCK = 256


class Noise:
    """Gaussian noise of ``width`` values for each of several seeds."""

    def __init__(self, seeds: Sequence[int], sizes: Sequence[float], width: int) -> None:
        self._sources, self._width = list(zip(seeds, sizes, strict=True)), width
        self._block, self._table = -1, np.zeros((_BLOCK, width, len(seeds)))

    def at(self, step: int) -> Array:
        """Return this sample's noise, a column a seed."""
        block, row = divmod(max(step, 0), _BLOCK)
        if block != self._block:
            self._block = block
            for i, (seed, size) in enumerate(self._sources):
                if size:
                    random = np.random.default_rng([seed, block, 1])
                    self._table[..., i] = random.normal(0.0, size, (_BLOCK, self._width))
        return self._table[row]


class Faults:
    """What becomes of the message that each of several links sends at a sample."""

    def __init__(self, links: Sequence[Link], width: int, period: int) -> None:
        self._links, self._period = links, period
        self._block, self._table = -1, np.ones((_BLOCK, len(links)), dtype=int)
        self.longest = 1 + max(
            int((link.delay + link.jitter) * NANOSECONDS / period) + 1 for link in links
        )
        self.noise = None
        if any(link.noise for link in links):
            self.noise = Noise([link.seed for link in links], [link.noise for link in links], width)

    def lag(self, step: int) -> Array:
        """Return after how many samples each message can be used, or 0 if it is lost."""
        block, row = divmod(max(step, 0), _BLOCK)
        if block != self._block:
            self._block = block
            for i, link in enumerate(self._links):
                if not link.perfect:
                    self._table[:, i] = self._lags(link, block)
        return self._table[row]

    def _lags(self, link: Link, block: int) -> Array:
        chance, spread = np.random.default_rng([link.seed, block, 0]).random((2, _BLOCK))
        delay = np.round((link.delay + link.jitter * (2 * spread - 1)) * NANOSECONDS)
        lost = chance < link.loss
        times = (block * _BLOCK + np.arange(_BLOCK)) * self._period / NANOSECONDS
        for start, end in () if link.outages is None else link.outages:
            lost |= (start <= times) & (times < end)
        return np.where(lost, 0, np.maximum(1, np.ceil(delay / self._period)))


def heard_links(agent: Agent) -> list[Link]:
    """Return an agent's links. An informed agent senses y_v, so its sensor noise lies on that."""
    if not (agent.informed and agent.noise):
        return list(agent.links.values())
    link, seed = agent.links[EXOSYSTEM], agent.seeds[1]
    return [replace(link, noise=float(np.hypot(link.noise, agent.noise)), seed=seed)]
