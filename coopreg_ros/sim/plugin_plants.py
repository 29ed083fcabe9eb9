"""Plug-in plants, integrated by the classical Runge-Kutta method."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from coopreg_ros.control.batch_math import apply, stack_matrices
from coopreg_ros.control.stamped_samples import Flow
from coopreg_ros.design.plugin_calls import Members
from coopreg_ros.model.base import NANOSECONDS, Array
from coopreg_ros.sim.plants import PlantSpec, SimulatedPlants, for_each


class PluginPlants(SimulatedPlants):
    """Their own disturbances add to the plug-in's derivative. ``time`` counts from the start."""

    def __init__(self, bodies: Sequence[PlantSpec], S: Array, h: float, batched: bool) -> None:
        super().__init__(bodies, S, h, batched)
        orders = [body.order for body in bodies if body.order]
        self._members, self._flow = Members(orders, lambda *_: None), Flow(S)
        self._cls, self.time = orders[0].part.cls, 0.0
        self._disturbed = stack_matrices([body.whole()[0].A[:, self._n :] for body in bodies])

    def _output(self, state: Array) -> Array:
        y, members = super()._output(state), self._members
        x, columns = state[: self._n].reshape(self._n, -1), y.reshape(len(y), -1)
        for agents, instance in members.groups if hasattr(self._cls, "output") else ():
            members.put(
                agents,
                "its output",
                members.call(agents, instance.output, x[:, agents].copy()),
                columns,
            )
        return y

    def evaluate(self, state: Array, u: Array, v: Array) -> Array:
        """Return the rate of change."""
        members, n = self._members, self._n
        x, u, v = (each.reshape(len(each), -1) for each in (state[:n], u, for_each(v, state)))
        rate = np.zeros(x.shape)
        for agents, instance in members.groups:
            given = (each[:, agents].copy() for each in (x, u, v))
            members.put(
                agents,
                "its derivative",
                members.call(agents, instance.derivative, self.time, *given),
                rate,
            )
        if len(state) == n:
            return rate.reshape(state.shape)
        whole = apply(self._disturbed, state[n:])
        whole[:n] += rate.reshape(whole[:n].shape)
        return whole

    def _advance(self, older: Array, u: Array, v: Array) -> None:
        start = (self._steps - 1) * self._h
        for first, last, held in ((0.0, self._rest, older), (self._rest, self._h, u)):
            count = math.ceil((last - first) / self._cls.max_step - 1e-9)
            for i in range(count):
                step = (last - first) / count
                total, rate = 0.0 * self.state, 0.0 * self.state
                for share, weight in ((0.0, 1), (0.5, 2), (0.5, 2), (1.0, 1)):
                    since = first + (i + share) * step
                    self.time, flow = start + since, self._flow.over(round(since * NANOSECONDS))
                    rate = self.evaluate(self.state + share * step * rate, held, flow.dot(v))
                    total += weight * rate
                self.state = self.state + step / 6 * total
