"""The regulators of Theorems 2, 3 and 5, which are all one linear law.

    u  = Kx x + Kz z + Kxi xi
    z+ = Gz z + Ge e,    e = y + D xi - offset, unless e is measured

z+ is z at the next sample, or z' in continuous time. In the paper's symbols:

    Theorem  Law                                    z
    2        u = K1 x + K2 xi                       none
    3        u = Kx x + Kz z,  z' = G1 z + G2 e     the internal model's state
    5        u = K z,          z' = P1 z + P2 e     an estimate of x, then Theorem 3's z

In the deviation form, the gains act on the distance from the steady state x = X xi, u = U xi,
z = Z xi, and not from 0:

    u = U xi + Kx (x - X xi) + Kz (z - Z xi)

Against an input delay, z ends with a queue of the inputs that have yet to reach the plant.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from coopreg_ros.control.batch_math import apply, stack, stack_matrices
from coopreg_ros.control.laws.controller_base import ControllerBase
from coopreg_ros.control.laws.regulator_spec import RegulatorSpec
from coopreg_ros.design.discretization import transition
from coopreg_ros.model.common_types import Array


class Regulator(ControllerBase):
    """Runs the law as one product: ``(u, z+) = matrix (z, x, y, xi) + bias``.

    ``specs`` has each agent's specification, and ``z`` is the controller's state.
    """

    def __init__(self, specs: Sequence[RegulatorSpec], h: float, batched: bool) -> None:
        first = specs[0]
        super().__init__(
            plants=[spec.plant for spec in specs],
            offsets=[spec.offset for spec in specs],
            limits=[spec.limits for spec in specs],
            S=first.S,
            measured=first.measured,
            h=h,
            batched=batched,
        )
        self.specs = specs
        self.z = stack([np.zeros(len(first.law.Gz))] * len(specs), batched)
        self.reads_output = not first.is_feedforward
        self._m = len(first.law.Kx)
        self._matrix = _law_matrices(specs)
        self._bias = None
        if np.any([spec.offset for spec in specs]):
            self._bias = stack([_offset_bias(spec) for spec in specs], batched)
        self._Gw = stack_matrices([spec.law.Gw for spec in specs])
        self._initialises_z = any(spec.initialises_z for spec in specs)
        self._initial_z_maps: dict[bool, Array] = {}  # by the argument ``first`` of ``initialise``

    def evaluate(self, z: Array, x: Array, y: Array, xi: Array) -> tuple[Array, Array]:
        """Return u and z+, and change nothing."""
        u_and_z = apply(self._matrix, np.concatenate((z, x, y, xi)))
        if self._bias is not None:
            u_and_z += self._bias
        return u_and_z[: self._m], u_and_z[self._m :]

    def step_law(self, x: Array, y: Array, xi: Array, share: Array | float) -> Array:
        u, self.z = self.evaluate(self.z, x, y, xi)
        return u

    def unwind(self, shortfall: Array) -> None:
        """Back-calculate: ``z <- z + Gw (u applied - u wanted)``."""
        self.z = self.z + apply(self._Gw, shortfall)

    def initialise(
        self, x: Array, y: Array, xi: Array, first: bool, agents: Array | bool = True
    ) -> None:
        if not self._initialises_z:
            return
        maps = self._initial_z_maps
        if first not in maps:
            maps[first] = stack_matrices([spec.initial_z_map(first) for spec in self.specs])
        signals = np.concatenate((self.z, x, y, xi, np.ones_like(xi[:1])))
        self.z = np.where(agents, apply(maps[first], signals), self.z)

    def guess(self, agent: int, x: Array, y: Array) -> Array:
        return self.specs[agent].guess(x, y)

    def reset(self) -> None:
        self.z = np.zeros_like(self.z)

    def snapshot(self) -> Array:
        """Return a copy of all that the law carries to the next sample, but for ``u``."""
        return self.z.copy()

    def restore(self, snapshot: Array) -> None:
        """Go on from a snapshot. A batch takes those of its agents as columns."""
        self.z = snapshot


def _law_matrices(specs: Sequence[RegulatorSpec]) -> Array:
    """Stack each agent's ``_law_matrix``, which is computed once for agents that share it."""
    keys = [_matrix_key(spec) for spec in specs]
    distinct = dict(zip(keys, specs, strict=True))
    matrices = {key: _law_matrix(spec) for key, spec in distinct.items()}
    return stack_matrices([matrices[key] for key in keys])


def _matrix_key(spec: RegulatorSpec) -> Hashable:
    plant = spec.plant
    uses_steady_state = spec.deviation or spec.delayed  # which depends on E
    return id(spec.law), plant.D.tobytes(), spec.measured, uses_steady_state and plant.E.tobytes()


def _law_matrix(spec: RegulatorSpec) -> Array:
    """Return the map from (z, x, y, xi) to (u, z+)."""
    law = spec.law
    n, m, p = spec.plant.sizes
    D = 0 * spec.plant.D if spec.measured else spec.plant.D  # A measured e already holds D v.
    Kxi = law.Kxi
    Gxi = law.Ge @ D
    if spec.deviation or (spec.delayed and spec.is_feedforward):
        X, U = spec.steady
        Z = spec.steady_z.Z
        Kxi = U - law.Kx @ X - law.Kz @ Z
        if Z.any():  # so that it is z - Z xi that follows the law
            Gxi = Gxi + Z @ transition(spec.S, spec.h) - law.Gz @ Z
    u_rows = np.hstack([law.Kz, law.Kx, np.zeros((m, p)), Kxi])
    z_rows = np.hstack([law.Gz, np.zeros((len(law.Gz), n)), law.Ge, Gxi])
    if law.queue:
        z_rows[-m:] = u_rows  # u joins the queue.
    return np.vstack([u_rows, z_rows])


def _offset_bias(spec: RegulatorSpec) -> Array:
    """Return the constant in (u, z+) that shifts the loop to the offset's equilibrium."""
    law = spec.law
    x0, u0 = spec.equilibrium
    offset = 0 * spec.offset if spec.measured else spec.offset  # A measured e already holds it.
    u_bias = u0 - law.Kx @ x0
    z_bias = -law.Ge @ offset
    if spec.estimates_x or law.queue:
        z0 = spec.steady_z.z0
        z0_next = z0 if spec.h else 0 * z0  # z+ of a constant z
        u_bias = u_bias - law.Kz @ z0
        z_bias = z_bias + z0_next - law.Gz @ z0
    if law.queue:
        z_bias[-len(u0) :] = u_bias
    return np.concatenate([u_bias, z_bias])
