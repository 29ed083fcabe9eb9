"""A batch's first samples: each agent guesses or waits, joins, and fades in, as ``Loop`` does."""

from __future__ import annotations

import numpy as np

from coopreg_ros.control.batch_math import stack
from coopreg_ros.model.base import NANOSECONDS, Array
from coopreg_ros.sim.agent_batches import AgentBatch
from coopreg_ros.sim.robot_plants import MobilePlants


class BatchStart:
    """Stands in for the regulators' plain step until it is ``over``."""

    def __init__(self, loops: AgentBatch, period: int) -> None:
        self._loops, self._period, agents = loops, period, loops.agents
        self._waits = np.array([start.waits for start in loops.starts])
        self._fade = np.array([round(a.safety.resume_time * NANOSECONDS) for a in agents])
        self._fade *= self._waits
        self._engaged = np.full(len(agents), -1)  # the sample at which each joined
        self.free = np.zeros(len(agents), dtype=bool)
        mobile, zeros = isinstance(loops.bodies, MobilePlants), np.zeros(len(loops.regulator.u))
        commands = [None if mobile else agent.safety.command for agent in agents]
        self._safe = stack([zeros if each is None else each for each in commands], batched=True)
        self.over = False

    def skip(self) -> None:
        """Take all to have started long ago."""
        self._engaged[:], self._fade[:], self.free[:], self.over = 0, 0, True, True

    def step(
        self, step: int, x: Array, y: Array, xi: Array, joined: Array, allowed: Array | float
    ) -> tuple[Array, Array]:
        """Return the inputs, and who is held. At the first sample, guesses are written into xi."""
        regulator, fresh = self._loops.regulator, joined & (self._engaged < 0)
        if not step:
            for i in np.flatnonzero(~joined & ~self._waits).tolist():
                xi[:, i] = regulator.guess(i, x[:, i], y[:, i])
        regulator.aim(x, y, xi, not step, (joined & ~self.free) | (not step))
        self._engaged[fresh] = step
        since = (step - self._engaged) * self._period
        held = (self._waits & ~joined) | (allowed == 0)
        share = (
            np.where(since < self._fade, since / np.maximum(self._fade, 1), 1.0) * ~held * allowed
        )
        self.free |= joined & (share == 1)
        self.over = bool(self.free.all())
        return regulator.step(x, y, xi, share, self._safe), held
