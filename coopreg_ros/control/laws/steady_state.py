"""One agent's task, its steady state, and how its controller starts from there."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from coopreg_ros.design.delay_predictor import delayed_steady_state
from coopreg_ros.design.linear_law import Law
from coopreg_ros.design.regulator_equations import SteadyState, equilibrium, steady_state
from coopreg_ros.model.base import Array, remembered
from coopreg_ros.model.linear_systems import PlantModel
from coopreg_ros.model.settings import Limits

_steady_state, _delayed_steady_state = remembered(steady_state), remembered(delayed_steady_state)


@dataclass(frozen=True, eq=False)
class RegulatorSpec:
    """What one agent's regulator is told. ``measured`` means that it reads e in place of y.

    In the ``deviation`` form the gains act on the distance from the steady state, and not from 0.
    """

    law: Law
    plant: PlantModel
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
        if self.delayed:
            return _delayed_steady_state(self.plant, self.S, self.h)
        if "X" in gains:
            return SteadyState(gains["X"], gains["U"])
        return _steady_state(self.plant, self.S, self.h)

    @cached_property
    def rest(self) -> tuple[Array, Array]:
        """The x and u that go with the offset."""
        return equilibrium(self.plant, self.offset)

    @property
    def delayed(self) -> bool:
        """Whether the law runs against an input delay, which a sampled feedthrough has too."""
        return bool(self.h and (self.plant.delay or self.plant.Du is not None))

    @cached_property
    def home(self) -> tuple[Array, Array]:
        """The steady z: its map from v, and the part that goes with the offset."""
        law, (n, m, _) = self.law, self.plant.sizes
        Z, z = np.zeros((len(law.Gz), len(self.S))), np.zeros(len(law.Gz))
        if self.estimates_x:
            Z[:n], z[:n] = self.steady.X, self.rest[0]
        if law.queue:
            ages = range(law.queue // m, 0, -1)
            Z[-law.queue :] = np.vstack(
                [self.steady.U @ expm(-age * self.h * self.S) for age in ages]
            )
            z[-law.queue :] = np.tile(self.rest[1], len(ages))
        return Z, z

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

    def start(self, first: bool) -> Array:
        """Return the map from (z, x, y, xi, 1) to the z from which the loop goes home calmly.

        Unless it is the ``first``, z keeps its estimate of x. The paper's form keeps all of z.
        """
        law, (n, _, p) = self.law, self.plant.sizes
        cuts = np.cumsum([len(law.Gz), n, p, len(self.S)])
        z, x, y, xi, one = np.split(np.eye(cuts[-1] + 1), cuts)
        if not self.deviation or law.start is None:
            return z
        home = self.steady.X @ xi + self.rest[0][:, None] * one
        last = slice(len(z) - law.queue, None)
        sent = z[last] - self.home[0][last] @ xi - self.home[1][last, None] * one
        if law.lift is None:
            return np.vstack([law.start @ np.vstack([x - home, sent]), z[last]])
        e = y if self.measured else y + self.plant.D @ xi - self.offset[:, None] * one
        base = home if self.estimates_x else 0.0
        away = law.lift @ e if first else z[:n] - base
        return np.vstack([base + away, law.start @ np.vstack([away, sent]), z[last]])
