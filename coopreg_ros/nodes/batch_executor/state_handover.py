"""Passes the agents' states between a crew's batches and their own nodes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from coopreg_ros.control.agent.control_loop import LoopState
from coopreg_ros.model.base import NEVER, Array
from coopreg_ros.nodes.batch_executor.eligibility import Pair
from coopreg_ros.sim.agent_batches import Batches
from coopreg_ros.sim.network.links import NO_SAMPLE
from coopreg_ros.sim.sampled_fleet import Stepper


class Handover:
    """``pairs`` are in the order of the fleet's columns.

    Nodes count samples by the clock, and the stepper from its start at the clock's ``zero``.
    ``observers`` gives each agent's batch of observers, and its column there.
    """

    def __init__(
        self, fleet: Batches, stepper: Stepper, pairs: Sequence[Pair], period: int
    ) -> None:
        self._fleet, self._stepper, self._pairs, self._period = fleet, stepper, pairs, period
        every = np.arange(len(pairs))
        self.observers = {
            i: (each, j)
            for each in fleet.estimators
            for j, i in enumerate(every[each.columns].tolist())
        }

    def to_nodes(self, step: int, zero: int, v: Array) -> None:
        """Prepare the nodes to take the sample ``step``, at which v holds."""
        fleet, stepper, period = self._fleet, self._stepper, self._period
        for loops, start in zip(fleet.loops, stepper.starting, strict=True):
            bodies = loops.bodies.snapshot()
            for column, (plant, controller) in enumerate(self._pairs[loops.columns]):
                i, loop = loops.columns.start + column, controller.loop
                (each, j), news = self.observers[i], int(stepper.news[i])
                state = LoopState(
                    xi=each.observer.xi[:, j].copy(),
                    gain=each.observer.gain[j],
                    z=loops.linear.z[:, column].copy(),
                    u=loops.linear.u[:, column].copy(),
                    news=NEVER if news < NO_SAMPLE // 2 else (zero + news) * period,
                    joined=bool(fleet.joined[i]),
                    engaged=bool(start.free[column]),
                )
                loop.take_over(state, zero)
                measured = plant.take_over(bodies[:, column].copy(), v)
                for key in loop.measurements.sizes:
                    loop.measurements.put(key, step * period, measured[key])

    def to_batches(self, step: int, zero: int, v: Array) -> None:
        """Finish the sample ``step``, at which v holds and for which the nodes have an input."""
        fleet, stepper = self._fleet, self._stepper
        states = [pair.controller.loop.hand_over() for pair in self._pairs]
        for i, state in enumerate(states):
            each, j = self.observers[i]
            each.observer.xi[:, j] = fleet.xi[:, i] = state.xi
            each.observer.gain[j] = state.gain
            stepper.news[i] = max(state.news // self._period - zero, NO_SAMPLE)
        for loops, start in zip(fleet.loops, stepper.starting, strict=True):
            bodies = [pair.plant.body.snapshot() for pair in self._pairs[loops.columns]]
            loops.bodies.restore(np.column_stack(bodies))
            loops.linear.z = np.column_stack([state.z for state in states[loops.columns]])
            loops.linear.u = np.column_stack([state.u for state in states[loops.columns]])
            loops.bodies.step(loops.linear.u, v)
            start.skip()
        fleet.joined[:], stepper.plain = True, False
        stepper.listen(step - zero, v)
