"""Seeded faults of links and sensors, the same in the simulator and in the nodes.

A draw depends only on its seed and its sample's number, never on who asked in what order.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coopreg_ros.model.common_types import EXOSYSTEM, NANOSECONDS, Array
from coopreg_ros.model.fleet import Agent
from coopreg_ros.model.settings import Link

LOST = 0  # the lag of a message that never arrives
_BLOCK = 256  # samples that are drawn at once; another size would change every seeded run
# These keep the two kinds of draw from one seed independent.
_LAG_STREAM = 0
_NOISE_STREAM = 1


class Noise:
    """Gaussian noise of ``width`` values for each seed. ``sizes`` are standard deviations."""

    def __init__(self, seeds: Sequence[int], sizes: Sequence[float], width: int) -> None:
        self._sources = list(zip(seeds, sizes, strict=True))
        self._width = width
        self._block: int | None = None  # the one that the table holds
        self._table = np.zeros((_BLOCK, width, len(seeds)))

    def at(self, step: int) -> Array:
        """Return this sample's noise, with shape (width, seeds)."""
        block, row = divmod(max(step, 0), _BLOCK)
        if block != self._block:
            self._block = block
            for i, (seed, size) in enumerate(self._sources):
                if size:
                    random = np.random.default_rng([seed, block, _NOISE_STREAM])
                    self._table[..., i] = random.normal(0.0, size, (_BLOCK, self._width))
        return self._table[row]


class Faults:
    """What becomes of the message that each of several links sends at a sample.

    ``period`` is in ns, and no lag is above ``longest`` samples.
    """

    def __init__(self, links: Sequence[Link], width: int, period: int) -> None:
        self._links = links
        self._period = period
        self._block: int | None = None  # the one that the table holds
        self._table = np.ones((_BLOCK, len(links)), dtype=int)
        self.longest = 1 + max(
            int((link.delay + link.jitter) * NANOSECONDS / period) + 1 for link in links
        )
        self.noise = None
        if any(link.noise for link in links):
            self.noise = Noise([link.seed for link in links], [link.noise for link in links], width)

    def transmit(self, step: int, values: Array) -> tuple[Array, Array]:
        """Return each message's ``lag``, and its values with noise, of shape (width, links)."""
        return self.lag(step), values + self.noise.at(step) if self.noise else values

    def lag(self, step: int) -> Array:
        """Return after how many samples each message can be used, or LOST, with shape (links,)."""
        block, row = divmod(max(step, 0), _BLOCK)
        if block != self._block:
            self._block = block
            for i, link in enumerate(self._links):
                if not link.perfect:
                    self._table[:, i] = self._lags(link, block)
        return self._table[row]

    def _lags(self, link: Link, block: int) -> Array:
        random = np.random.default_rng([link.seed, block, _LAG_STREAM])
        chance, spread = random.random((2, _BLOCK))
        delay = np.round((link.delay + link.jitter * (2 * spread - 1)) * NANOSECONDS)
        lost = chance < link.loss
        times = (block * _BLOCK + np.arange(_BLOCK)) * self._period / NANOSECONDS
        for start, end in () if link.outages is None else link.outages:
            lost |= (start <= times) & (times < end)
        return np.where(lost, LOST, np.maximum(1, np.ceil(delay / self._period)))


def heard_links(agent: Agent) -> list[Link]:
    """Return an agent's links. An informed agent senses y_v, so its sensor noise lies on that."""
    if not (agent.informed and agent.noise):
        return list(agent.links.values())
    link = agent.links[EXOSYSTEM]
    _, seed = agent.seeds
    return [replace(link, noise=float(np.hypot(link.noise, agent.noise)), seed=seed)]
