"""A batch's first samples: each agent guesses or waits, joins, and fades in."""

from __future__ import annotations

import numpy as np

from coopreg_ros.control.agent.bumpless_start import StartUp
from coopreg_ros.control.batch_math import stack
from coopreg_ros.model.common_types import NANOSECONDS, Array
from coopreg_ros.safety.fade_in import fade_share
from coopreg_ros.sim.agent_batches import AgentBatch
from coopreg_ros.sim.robot_plants import MobilePlants

_NOT_YET = -1


class BatchStart:
    """Stands in for the regulators' plain step until the ``start_up`` is over.

    It runs the same ``StartUp`` and ``fade_share`` as a node. But while a node's ``Hold`` has many
    reasons to hold and its ``Fade`` restarts after each, a batch has one: an agent waits until it
    has joined. ``test/sim/test_node_and_batch.py`` holds the two equal.
    """

    def __init__(self, batch: AgentBatch, period: int) -> None:
        self._regulator = batch.regulator
        self._period = period
        self._waits = np.array([start.waits for start in batch.starts])
        self.start_up = StartUp(batch.regulator, guesses=~self._waits)
        resume_times = [round(agent.safety.resume_time * NANOSECONDS) for agent in batch.agents]
        self._fade_duration = np.where(self._waits, resume_times, 0)  # ns
        self._joined_at = np.full(len(batch.agents), _NOT_YET)  # steps
        self._safe_input = _safe_inputs(batch)

    def skip(self) -> None:
        """Take all agents to have started long ago."""
        self._joined_at[:] = 0
        self._fade_duration[:] = 0
        self.start_up.resume(engaged=True)

    def step(
        self, step: int, x: Array, y: Array, xi: Array, joined: Array, allowed: Array | float
    ) -> tuple[Array, Array]:
        """Return the inputs, of shape (m, agents), and which agents are held.

        x, y and xi have a column an agent, and guesses are written into xi. ``allowed``, from 0 to
        1, scales each law's share in its input.
        """
        self._joined_at[joined & (self._joined_at == _NOT_YET)] = step
        held = (self._waits & ~joined) | (allowed == 0)
        faded_in = fade_share((step - self._joined_at) * self._period, self._fade_duration)
        share = np.where(held, 0.0, faded_in * allowed)
        xi[:] = self.start_up.prepare(x, y, xi, joined, share)
        return self._regulator.step(x, y, xi, share, self._safe_input), held


def _safe_inputs(batch: AgentBatch) -> Array:
    """Return shape (m, agents). A mobile robot's safe command is a twist, and not an input."""
    zeros = np.zeros(len(batch.regulator.u))
    mobile = isinstance(batch.bodies, MobilePlants)
    commands = [agent.safety.command for agent in batch.agents]
    return stack([zeros if mobile or each is None else each for each in commands], batched=True)
