"""Plug-in plants, integrated by the classical Runge-Kutta method."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from coopreg_ros.control.batch_math import apply, stack_matrices
from coopreg_ros.control.link_samples import Flow
from coopreg_ros.design.plugin_instances import Members
from coopreg_ros.model.common_types import NANOSECONDS, Array
from coopreg_ros.sim.plants import PlantSpec, SimulatedPlants, for_each

# Each stage's place within the step, and its weight in sixths.
_STAGES = ((0.0, 1), (0.5, 2), (0.5, 2), (1.0, 1))


class PluginPlants(SimulatedPlants):
    """Their own disturbances add to the plug-in's derivative. ``time`` is in s from the start."""

    def __init__(self, bodies: Sequence[PlantSpec], S: Array, h: float, batched: bool) -> None:
        super().__init__(bodies, S, h, batched)
        plugins = [body.plugin for body in bodies if body.plugin]
        self._members = Members(plugins, lambda *_: None)
        self._cls = plugins[0].part.cls
        self._flow = Flow(S)
        self.time = 0.0
        # How the disturbances w enter the rates of x and of w.
        self._A_of_w = stack_matrices([body.augmented_plant().A[:, self._n :] for body in bodies])

    def _output(self, state: Array) -> Array:
        y = super()._output(state)
        if hasattr(self._cls, "output"):
            members = self._members
            x = _as_columns(state[: self._n])
            for agents, instance in members.groups:
                output = members.call(agents, instance.output, x[:, agents].copy())
                members.put(agents, "its output", output, _as_columns(y))
        return y

    def evaluate(self, state: Array, u: Array, v: Array) -> Array:
        """Return the rate of change."""
        members = self._members
        n = self._n
        x, u, v = map(_as_columns, (state[:n], u, for_each(v, state)))
        x_rate = np.zeros(x.shape)
        for agents, instance in members.groups:
            signals = (each[:, agents].copy() for each in (x, u, v))
            derivative = members.call(agents, instance.derivative, self.time, *signals)
            members.put(agents, "its derivative", derivative, x_rate)
        if len(state) == n:
            return x_rate.reshape(state.shape)
        rate = apply(self._A_of_w, state[n:])
        rate[:n] += x_rate.reshape(rate[:n].shape)
        return rate

    def _advance(self, older: Array, u: Array, v: Array) -> None:
        self._integrate(0.0, self._rest, older, v)
        self._integrate(self._rest, self._h, u, v)

    def _integrate(self, first: float, last: float, u: Array, v: Array) -> None:
        """Hold u from ``first`` to ``last``, in s from the period's start, at which v holds."""
        period_start = (self._steps - 1) * self._h
        count = math.ceil((last - first) / self._cls.max_step - 1e-9)  # Rounding adds no step.
        for i in range(count):
            dt = (last - first) / count
            rate = 0.0 * self.state
            total = 0.0 * self.state
            for place, weight in _STAGES:
                elapsed = first + (i + place) * dt
                self.time = period_start + elapsed
                v_now = self._flow.over(round(elapsed * NANOSECONDS)).dot(v)
                rate = self.evaluate(self.state + place * dt * rate, u, v_now)
                total += weight * rate
            self.state = self.state + dt / 6 * total


def _as_columns(signal: Array) -> Array:
    """Return a view with a column an agent, even of one agent's vector."""
    return signal.reshape(len(signal), -1)
