"""One agent's regulator as specified, its steady state, and the z from which it starts.

The error is zero along ``x = X v + x0``, ``u = U v + u0``, ``z = Z v + z0``. X and U solve the
regulator equations, and the constants go with the offset.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from coopreg_ros.design.delay_predictor import delayed_steady_state
from coopreg_ros.design.linear_law import Law
from coopreg_ros.design.regulator_equations import SteadyState, equilibrium, steady_state
from coopreg_ros.model.common_types import Array, remembered
from coopreg_ros.model.linear_systems import PlantModel
from coopreg_ros.model.settings import Limits

_steady_state = remembered(steady_state)
_delayed_steady_state = remembered(delayed_steady_state)


class Equilibrium(NamedTuple):
    """The state (n,) and the input (m,) that hold the output at the offset."""

    x0: Array
    u0: Array


class SteadyZ(NamedTuple):
    """The steady controller state ``Z v + z0``. The internal model's rows are left at zero."""

    Z: Array
    z0: Array


@dataclass(frozen=True, eq=False)
class RegulatorSpec:
    """What one agent's regulator is built from.

    Attributes:
        law: The designed gains.
        plant: The nominal model.
        offset: The constant offset from the reference, (p,).
        measured: Whether it reads the error e in place of y.
        limits: The bounds on the input.
        S: The exosystem's matrix, (q, q).
        h: The sampling period in s, or 0 in continuous time.
        deviation: Whether the gains act on the distance from the steady state, and not from 0.
    """

    law: Law
    plant: PlantModel
    offset: Array
    measured: bool
    limits: Limits
    S: Array
    h: float
    deviation: bool

    @property
    def is_feedforward(self) -> bool:
        """Whether the law is Theorem 2's, whose design has solved the regulator equations."""
        return "X" in self.law.gains

    @property
    def is_output_feedback(self) -> bool:
        """Whether the law is Theorem 5's, which does not read x."""
        return self.law.lift is not None

    @property
    def estimates_x(self) -> bool:
        """Whether z begins with an estimate of x itself, and not of its deviation."""
        return self.deviation and self.is_output_feedback and not self.measured

    @property
    def delayed(self) -> bool:
        """Whether the law runs against an input delay, which a sampled feedthrough has too."""
        return bool(self.h and (self.plant.delay or self.plant.Du is not None))

    @property
    def initialises_z(self) -> bool:
        """Whether z is set for a smooth start. In the paper's form it starts at zero."""
        return self.deviation and self.law.start is not None

    @cached_property
    def steady(self) -> SteadyState:
        """X, (n, q), and U, (m, q)."""
        if self.delayed:
            return _delayed_steady_state(self.plant, self.S, self.h)
        if self.is_feedforward:
            return SteadyState(self.law.gains["X"], self.law.gains["U"])
        return _steady_state(self.plant, self.S, self.h)

    @cached_property
    def equilibrium(self) -> Equilibrium:
        """The constants x0 and u0."""
        return Equilibrium(*equilibrium(self.plant, self.offset))

    @cached_property
    def steady_z(self) -> SteadyZ:
        """Z and z0, for the estimate of x at the head of z and the queued inputs at its end."""
        law = self.law
        n, m, _ = self.plant.sizes
        Z = np.zeros((len(law.Gz), len(self.S)))
        z0 = np.zeros(len(law.Gz))
        if self.estimates_x:
            Z[:n] = self.steady.X
            z0[:n] = self.equilibrium.x0
        if law.queue:
            ages = range(law.queue // m, 0, -1)  # in periods, oldest first
            past_inputs = [self.steady.U @ expm(-age * self.h * self.S) for age in ages]
            Z[-law.queue :] = np.vstack(past_inputs)
            z0[-law.queue :] = np.tile(self.equilibrium.u0, len(ages))
        return SteadyZ(Z, z0)

    def guess(self, x: Array, y: Array) -> Array:
        """Return the v, (q,), whose steady state is nearest to x, or to y if x is not read."""
        if not self.is_output_feedback:
            return np.linalg.lstsq(self.steady.X, x - self.equilibrium.x0, rcond=1e-9)[0]
        if self.measured:  # e alone says nothing of v.
            return np.zeros(len(self.S))
        return np.linalg.lstsq(self.plant.D, self.offset - y, rcond=1e-9)[0]

    def initial_z_map(self, first: bool) -> Array:
        """Return the map from (z, x, y, xi, 1) to the z from which the error decays smoothly.

        Unless it is the ``first`` time, z keeps its estimate of x. It always keeps its queue, and
        the paper's form keeps all of z.
        """
        law = self.law
        n, _, p = self.plant.sizes
        # Each signal stands for the rows of the identity that select it. So the formulas below
        # read as if on vectors, and give matrices.
        ends = np.cumsum([len(law.Gz), n, p, len(self.S)])
        z, x, y, xi, one = np.split(np.eye(ends[-1] + 1), ends)
        if not self.deviation or law.start is None:
            return z

        x_steady = self.steady.X @ xi + self.equilibrium.x0[:, None] * one
        Z, z0 = self.steady_z
        queue = slice(len(z) - law.queue, None)
        queue_deviation = z[queue] - Z[queue] @ xi - z0[queue, None] * one
        if law.lift is None:  # State feedback
            internal_model = law.start @ np.vstack([x - x_steady, queue_deviation])
            return np.vstack([internal_model, z[queue]])

        e = y if self.measured else y + self.plant.D @ xi - self.offset[:, None] * one
        steady_estimate = x_steady if self.estimates_x else 0.0
        x_deviation = law.lift @ e if first else z[:n] - steady_estimate
        internal_model = law.start @ np.vstack([x_deviation, queue_deviation])
        return np.vstack([steady_estimate + x_deviation, internal_model, z[queue]])
