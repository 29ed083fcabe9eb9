"""Passes the agents' states between the batches and their own nodes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from coopreg_ros.control.agent.control_loop import LoopState
from coopreg_ros.model.common_types import Array
from coopreg_ros.nodes.batch_executor.eligibility import Pair
from coopreg_ros.sim.agent_batches import Batches
from coopreg_ros.sim.network.links import NO_SAMPLE, stamp_of
from coopreg_ros.sim.observer_batches import ObserverBatch
from coopreg_ros.sim.sampled_fleet import Stepper


class Handover:
    """``pairs`` are in the order of the fleet's columns.

    Nodes count samples by the clock, and the stepper from its start at the clock's ``zero``.
    ``observers`` gives each agent's batch of observers, and its column there.
    """

    def __init__(
        self, fleet: Batches, stepper: Stepper, pairs: Sequence[Pair], period: int
    ) -> None:
        self._fleet = fleet
        self._stepper = stepper
        self._pairs = pairs
        self._period = period
        self.observers: dict[int, tuple[ObserverBatch, int]] = {}
        for estimator in fleet.estimators:
            for j, i in enumerate(np.arange(len(pairs))[estimator.columns].tolist()):
                self.observers[i] = estimator, j

    def to_nodes(self, step: int, zero: int, v: Array) -> None:
        """Prepare the nodes to take the sample ``step``, at which v holds."""
        period = self._period
        for batch, start in zip(self._fleet.loops, self._stepper.starts, strict=True):
            plant_states = batch.bodies.snapshot()
            regulators = batch.linear.snapshot()
            for column, (plant, controller) in enumerate(self._pairs[batch.columns]):
                i = batch.columns.start + column
                estimator, j = self.observers[i]
                source_step = int(self._stepper.source_steps[i])
                state = LoopState(
                    xi=estimator.observer.xi[:, j].copy(),
                    gain=estimator.observer.gain[j],
                    regulator=regulators[:, column].copy(),
                    u=batch.linear.u[:, column].copy(),
                    source_stamp=stamp_of(source_step, zero * period, period),
                    joined=bool(self._fleet.joined[i]),
                    engaged=bool(start.start_up.engaged[column]),
                )
                loop = controller.loop
                loop.take_over(state, zero)
                measured = plant.take_over(plant_states[:, column].copy(), v)
                for key in loop.measurements.sizes:
                    loop.measurements.put(key, step * period, measured[key])

    def to_batches(self, step: int, zero: int, v: Array) -> None:
        """Finish the sample ``step``, at which v holds and for which the nodes have an input."""
        fleet = self._fleet
        stepper = self._stepper
        states = [pair.controller.loop.hand_over() for pair in self._pairs]
        for i, state in enumerate(states):
            estimator, j = self.observers[i]
            estimator.observer.xi[:, j] = fleet.xi[:, i] = state.xi
            estimator.observer.gain[j] = state.gain
            stepper.source_steps[i] = max(state.source_stamp // self._period - zero, NO_SAMPLE)
        for batch, start in zip(fleet.loops, stepper.starts, strict=True):
            plant_states = [pair.plant.body.snapshot() for pair in self._pairs[batch.columns]]
            batch.bodies.restore(np.column_stack(plant_states))
            batch.linear.restore(
                np.column_stack([state.regulator for state in states[batch.columns]])
            )
            batch.linear.u = np.column_stack([state.u for state in states[batch.columns]])
            batch.bodies.step(batch.linear.u, v)
            start.skip()
        fleet.joined[:] = True
        stepper.settled = False
        stepper.listen(step - zero, v)
