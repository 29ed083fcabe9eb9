"""Runs the law of Theorem 2, 3 or 5, with limits and anti-windup."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coopreg_ros.control.batch import apply, stack, stack_matrices
from coopreg_ros.design.law import Law
from coopreg_ros.design.regulator_equations import equilibrium
from coopreg_ros.model.base import Array
from coopreg_ros.model.settings import Limits
from coopreg_ros.model.systems import Plant


class Task(NamedTuple):
    """What one agent's regulator is told. ``measured`` means that it reads e in place of y."""

    law: Law
    plant: Plant
    offset: Array
    measured: bool
    limits: Limits


class Regulator:
    """Holds the controller's state ``z`` and the last input ``u``."""

    def __init__(self, tasks: Sequence[Task], h: float, batched: bool) -> None:
        law = tasks[0].law
        self._m = m = len(law.Kx)
        self.z = stack([np.zeros(len(law.Gz))] * len(tasks), batched)
        self.u = stack([np.zeros(m)] * len(tasks), batched)
        keys = [(id(task.law), task.plant.D.tobytes(), task.measured) for task in tasks]
        matrices = {key: _matrix(task) for key, task in dict(zip(keys, tasks, strict=True)).items()}
        self._matrix = stack_matrices([matrices[key] for key in keys])
        self._windup = stack_matrices([task.law.Gw for task in tasks])
        self._bias = None
        if np.any([task.offset for task in tasks]):
            self._bias = stack([_bias(task) for task in tasks], batched)

        def bound(key: str, default: float) -> Array | None:
            given = [getattr(task.limits, key) for task in tasks]
            if all(each is None for each in given):
                return None
            return stack([np.full(m, default) if each is None else each for each in given], batched)

        self._low, self._high = bound("input_min", -np.inf), bound("input_max", np.inf)
        rate = bound("input_rate", np.inf)
        self._slew = None if rate is None else rate * h

    def evaluate(self, z: Array, x: Array, y: Array, xi: Array) -> tuple[Array, Array]:
        """Return the wanted input and the next z (its rate of change in continuous time)."""
        both = apply(self._matrix, np.concatenate((z, x, y, xi)))
        if self._bias is not None:
            both += self._bias
        return both[: self._m], both[self._m :]

    def step(
        self, x: Array, y: Array, xi: Array, share: float = 1.0, safe: Array | None = None
    ) -> Array:
        """Return the input to hold for the next period.

        ``share`` fades from the ``safe`` input (0) to the law's (1).
        """
        wanted, self.z = self.evaluate(self.z, x, y, xi)
        u = wanted if safe is None or share == 1 else safe + share * (wanted - safe)
        if share:
            if self._slew is not None:
                u = np.minimum(np.maximum(u, self.u - self._slew), self.u + self._slew)
            if self._low is not None:
                u = np.maximum(u, self._low)
            if self._high is not None:
                u = np.minimum(u, self._high)
        if u is not wanted:
            self.unwind(u - wanted)
        self.u = u
        return u

    def unwind(self, shortfall: Array) -> None:
        """Tell the controller that the last input applied differed from its own by this much."""
        self.z = self.z + apply(self._windup, shortfall)


def _matrix(task: Task) -> Array:
    """Return the map from (z, x, y, xi) to (u, next z)."""
    law, (n, m, p) = task.law, task.plant.sizes
    nz, D = len(law.Gz), 0 * task.plant.D if task.measured else task.plant.D
    upper = np.hstack([law.Kz, law.Kx, np.zeros((m, p)), law.Kxi])
    return np.vstack([upper, np.hstack([law.Gz, np.zeros((nz, n)), law.Ge, law.Ge @ D])])


def _bias(task: Task) -> Array:
    """Return the constant terms that shift the loop to the offset's equilibrium."""
    x, u = equilibrium(task.plant, task.offset)
    offset = 0 * task.offset if task.measured else task.offset
    return np.concatenate([u - task.law.Kx @ x, -task.law.Ge @ offset])
