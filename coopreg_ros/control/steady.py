"""One agent's task, its steady state, and how its controller starts from there."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coopreg_ros.design.law import Law
from coopreg_ros.design.regulator_equations import SteadyState, equilibrium, steady_state
from coopreg_ros.model.base import Array, remembered
from coopreg_ros.model.settings import Limits
from coopreg_ros.model.systems import Plant

_steady_state = remembered(steady_state)


@dataclass(frozen=True, eq=False)
class Task:
    """What one agent's regulator is told. ``measured`` means that it reads e in place of y.

    In the ``deviation`` form the gains act on the distance from the steady state, and not from 0.
    """

    law: Law
    plant: Plant
    offset: Array
    measured: bool
    limits: Limits
    S: Array
    h: float
    deviation: bool

    @cached_property
    def steady(self) -> SteadyState:
        """The part of the steady state that goes with v."""
        gains = self.law.gains
        if "X" in gains:
            return SteadyState(gains["X"], gains["U"])
        return _steady_state(self.plant, self.S, self.h)

    @cached_property
    def rest(self) -> tuple[Array, Array]:
        """The x and u that go with the offset."""
        return equilibrium(self.plant, self.offset)

    @property
    def estimates_x(self) -> bool:
        """Whether z begins with x as estimated from y. From e, it is x's deviation."""
        return self.deviation and self.law.lift is not None and not self.measured

    def guess(self, x: Array, y: Array) -> Array:
        """Return the v for which the plant is nearest to being where it should be."""
        if self.law.lift is None:
            return np.linalg.lstsq(self.steady.X, x - self.rest[0], rcond=1e-9)[0]
        if self.measured:
            return np.zeros(len(self.S))
        return np.linalg.lstsq(self.plant.D, self.offset - y, rcond=1e-9)[0]

    def start(self, z: Array | None, x: Array, y: Array, xi: Array) -> Array:
        """Return the z from which the loop goes home calmly. An earlier z keeps its estimate."""
        law = self.law
        assert law.start is not None
        home = self.steady.X.dot(xi) + self.rest[0]
        if law.lift is None:
            return law.start.dot(x - home)
        base = home if self.estimates_x else 0.0
        if z is None:
            away = law.lift.dot(y if self.measured else y + self.plant.D.dot(xi) - self.offset)
        else:
            away = z[: len(home)] - base
        return np.concatenate([base + away, law.start.dot(away)])
