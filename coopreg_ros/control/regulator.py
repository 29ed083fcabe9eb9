"""Runs the law of Theorem 2, 3 or 5, with limits and anti-windup."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from coopreg_ros.control.batch import apply, stack, stack_matrices
from coopreg_ros.control.steady import Task
from coopreg_ros.design.sampling import transition
from coopreg_ros.model.base import Array

_SOON = 1.5  # s


class Regulator:
    """Holds the controller's state ``z`` and the last input ``u``."""

    def __init__(self, tasks: Sequence[Task], h: float, batched: bool) -> None:
        self.tasks, law = tasks, tasks[0].law
        self._m = m = len(law.Kx)
        self.z = stack([np.zeros(len(law.Gz))] * len(tasks), batched)
        self.u = stack([np.zeros(m)] * len(tasks), batched)
        keys = [_key(task) for task in tasks]
        matrices = {key: _matrix(task) for key, task in dict(zip(keys, tasks, strict=True)).items()}
        self._matrix = stack_matrices([matrices[key] for key in keys])
        self._windup = stack_matrices([task.law.Gw for task in tasks])
        self._aims = any(task.deviation and task.law.start is not None for task in tasks)
        self._starts: dict[bool, Array] = {}
        self._soon: tuple[Array, Array] | None = None
        self._senses = "X" not in law.gains  # Feedforward reads only the state.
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

    def way(self, x: Array, y: Array, xi: Array) -> Array:
        """Return the vector from a robot's regulated point to where its place will soon be."""
        if self._soon is None:
            ahead = transition(self.tasks[0].S, _SOON)
            maps = [
                task.plant.D @ (ahead - np.eye(len(ahead)) * task.measured) for task in self.tasks
            ]
            offsets = [task.offset * (not task.measured) for task in self.tasks]
            self._soon = stack_matrices(maps), stack(offsets, self.u.ndim > 1)
        sensed = y if self._senses else x[: len(y)]
        return self._soon[1] - apply(self._soon[0], xi) - sensed

    def aim(self, x: Array, y: Array, xi: Array, first: bool, agents: Array | bool = True) -> None:
        """Set the z of these agents for a calm start."""
        if self._aims:
            if first not in self._starts:
                self._starts[first] = stack_matrices([task.start(first) for task in self.tasks])
            signals = np.concatenate((self.z, x, y, xi, np.ones_like(xi[:1])))
            self.z = np.where(agents, apply(self._starts[first], signals), self.z)

    def step(
        self, x: Array, y: Array, xi: Array, share: Array | float = 1.0, safe: Array | None = None
    ) -> Array:
        """Return the input to hold for the next period.

        ``share`` fades from the ``safe`` input (0) to the law's (1).
        """
        wanted, self.z = self.evaluate(self.z, x, y, xi)
        if isinstance(share, np.ndarray):
            assert safe is not None
            u = np.where(share == 1, wanted, safe + share * (wanted - safe))
            u = np.where(share > 0, self._limited(u), safe)
        else:
            u = wanted if safe is None or share == 1 else safe + share * (wanted - safe)
            u = self._limited(u) if share else u
        if u is not wanted:
            self.unwind(u - wanted)
        self.u = u
        return u

    def _limited(self, u: Array) -> Array:
        if self._slew is not None:
            u = np.minimum(np.maximum(u, self.u - self._slew), self.u + self._slew)
        if self._low is not None:
            u = np.maximum(u, self._low)
        return u if self._high is None else np.minimum(u, self._high)

    def unwind(self, shortfall: Array) -> None:
        """Tell the controller that the last input applied differed from its own by this much."""
        self.z = self.z + apply(self._windup, shortfall)


def _key(task: Task) -> Hashable:
    plant = task.plant
    steady = task.deviation or task.delayed
    return id(task.law), plant.D.tobytes(), task.measured, steady and plant.E.tobytes()


def _matrix(task: Task) -> Array:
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


def _bias(task: Task) -> Array:
    """Return the constant terms that shift the loop to the offset's equilibrium."""
    law, (x, u) = task.law, task.rest
    to_u, to_z = u - law.Kx @ x, -law.Ge @ (0 * task.offset if task.measured else task.offset)
    if task.estimates_x or law.queue:
        z = task.home[1]
        to_u, to_z = to_u - law.Kz @ z, to_z + z * bool(task.h) - law.Gz @ z
    if law.queue:
        to_z[-len(u) :] = to_u
    return np.concatenate([to_u, to_z])
