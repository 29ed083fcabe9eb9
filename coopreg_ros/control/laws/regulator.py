"""Runs the law of Theorem 2, 3 or 5, with limits and anti-windup."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from coopreg_ros.control.batch_math import apply, stack, stack_matrices
from coopreg_ros.control.laws.controller_base import ControllerBase
from coopreg_ros.control.laws.steady_state import RegulatorSpec
from coopreg_ros.design.discretization import transition
from coopreg_ros.model.base import Array


class Regulator(ControllerBase):
    """Holds the controller's state ``z``."""

    def __init__(self, tasks: Sequence[RegulatorSpec], h: float, batched: bool) -> None:
        self.tasks, law = tasks, tasks[0].law
        plants, offsets, limits = zip(*((t.plant, t.offset, t.limits) for t in tasks), strict=True)
        super().__init__(plants, offsets, limits, tasks[0].S, tasks[0].measured, h, batched)
        self._m = len(law.Kx)
        self.z = stack([np.zeros(len(law.Gz))] * len(tasks), batched)
        keys = [_key(task) for task in tasks]
        matrices = {key: _matrix(task) for key, task in dict(zip(keys, tasks, strict=True)).items()}
        self._matrix = stack_matrices([matrices[key] for key in keys])
        self._windup = stack_matrices([task.law.Gw for task in tasks])
        self._aims = any(task.deviation and task.law.start is not None for task in tasks)
        self._starts: dict[bool, Array] = {}
        self.reads_output = "X" not in law.gains  # Feedforward reads only the state.
        self._bias = None
        if np.any([task.offset for task in tasks]):
            self._bias = stack([_bias(task) for task in tasks], batched)

    def evaluate(self, z: Array, x: Array, y: Array, xi: Array) -> tuple[Array, Array]:
        """Return the wanted input and the next z (its rate of change in continuous time)."""
        both = apply(self._matrix, np.concatenate((z, x, y, xi)))
        if self._bias is not None:
            both += self._bias
        return both[: self._m], both[self._m :]

    def aim(self, x: Array, y: Array, xi: Array, first: bool, agents: Array | bool = True) -> None:
        if self._aims:
            if first not in self._starts:
                self._starts[first] = stack_matrices([task.start(first) for task in self.tasks])
            signals = np.concatenate((self.z, x, y, xi, np.ones_like(xi[:1])))
            self.z = np.where(agents, apply(self._starts[first], signals), self.z)

    def wanted(self, x: Array, y: Array, xi: Array, share: Array | float) -> Array:
        u, self.z = self.evaluate(self.z, x, y, xi)
        return u

    def guess(self, agent: int, x: Array, y: Array) -> Array:
        return self.tasks[agent].guess(x, y)

    def reset(self) -> None:
        self.z = np.zeros_like(self.z)

    def unwind(self, shortfall: Array) -> None:
        self.z = self.z + apply(self._windup, shortfall)


def _key(task: RegulatorSpec) -> Hashable:
    plant = task.plant
    steady = task.deviation or task.delayed
    return id(task.law), plant.D.tobytes(), task.measured, steady and plant.E.tobytes()


def _matrix(task: RegulatorSpec) -> Array:
    """Return the map from (z, x, y, xi) to (u, next z)."""
    law, (n, m, p) = task.law, task.plant.sizes
    to_u, to_z = law.Kxi, law.Ge @ (0 * task.plant.D if task.measured else task.plant.D)
    if task.deviation or (task.delayed and "X" in law.gains):
        Z = task.home[0]
        to_u = task.steady.U - law.Kx @ task.steady.X - law.Kz @ Z
        if Z.any():
            to_z = to_z + Z @ transition(task.S, task.h) - law.Gz @ Z
    upper = np.hstack([law.Kz, law.Kx, np.zeros((m, p)), to_u])
    lower = np.hstack([law.Gz, np.zeros((len(to_z), n)), law.Ge, to_z])
    if law.queue:
        lower[-m:] = upper
    return np.vstack([upper, lower])


def _bias(task: RegulatorSpec) -> Array:
    """Return the constant terms that shift the loop to the offset's equilibrium."""
    law, (x, u) = task.law, task.rest
    to_u, to_z = u - law.Kx @ x, -law.Ge @ (0 * task.offset if task.measured else task.offset)
    if task.estimates_x or law.queue:
        z = task.home[1]
        to_u, to_z = to_u - law.Kz @ z, to_z + z * bool(task.h) - law.Gz @ z
    if law.queue:
        to_z[-len(u) :] = to_u
    return np.concatenate([to_u, to_z])
