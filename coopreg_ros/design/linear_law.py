"""The linear form that Theorems 2, 3 and 5 share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coopreg_ros.design.block_matrices import block2x2
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.linear_systems import PlantModel


class GainSet(NamedTuple):
    """The free parameters of a law, as the user's settings or the search have decided them."""

    G1: Array  # nz x nz, of the internal model z' = G1 z + G2 e. Feedforward has nz = 0.
    G2: Array  # nz x p
    K: Array  # m x (n + nz), of u = K (x, z)
    L: Array | None = None  # n x p: output feedback's observer gain, sampled
    speed: float | None = None  # 1/s that the search aimed for; None if K follows from settings


class Recovery(NamedTuple):
    """What model-recovery anti-windup needs besides the plant and its limits."""

    speed: float  # 1/s that the linear law aims for
    gains: Array | None  # the schedule's, stacked, (gains m) x (n + m). None if they are designed.


@dataclass(frozen=True, eq=False)
class Law:
    """``u = Kx x + Kz z + Kxi xi`` and ``z+ = Gz z + Ge e``, or ``z' = ...`` if h is 0.

    z stacks up to three parts: output feedback's estimate of x, the internal model, and for a
    delayed plant a queue of the inputs that are under way, oldest first. u joins the queue at
    each step.

    Attributes:
        Kx: m x n.
        Kz: m x nz.
        Kxi: m x q.
        Gz: nz x nz.
        Ge: nz x p.
        Gw: nz x m, the anti-windup gain: ``z+`` gains ``Gw (applied u - wanted u)``.
        gains: The matrices that make this law, under their keys in ``ControllerSettings``.
            ``check`` shows them, and ``pin`` writes them.
        start: Gives the internal model's initial state from the deviations of x and of the queue
            from their steady state. None if there is no internal model, no stable loop, or
            ``form: paper``.
        lift: n x p, only for output feedback: the likeliest deviation of x for an error e.
        queue: The number of entries of z that are the queue.
        undelayed: For a law with a queue, the one for the plant without its delay.
        recovery: If it is not None, model recovery takes the place of Gw.
    """

    Kx: Array
    Kz: Array
    Kxi: Array
    Gz: Array
    Ge: Array
    Gw: Array
    gains: dict[str, Array]
    start: Array | None = None
    lift: Array | None = None
    queue: int = 0
    undelayed: Law | None = None
    recovery: Recovery | None = None

    @property
    def to_plant(self) -> Array:
        """The map from (x, z) to the input that reaches the plant now: u, or the queue's oldest."""
        K = np.hstack([self.Kx, self.Kz])
        m, size = K.shape
        return np.eye(m, size, size - self.queue) if self.queue else K

    def from_input(self, plant: PlantModel) -> Array:
        """Return the map from the input that reaches a sampled plant to the next (x, z)."""
        return np.vstack([plant.B, self.Ge @ plant.direct])

    def loop(self, plant: PlantModel) -> Array:
        """Return the closed loop's matrix on (x, z), for a plant sampled like this law."""
        m = plant.B.shape[1]
        loop, B = augmented_plant(plant.A, plant.B, plant.C, plant.direct, self.Gz, self.Ge)
        loop += B @ self.to_plant
        if self.queue:
            loop[-m:] = np.hstack([self.Kx, self.Kz])
        return loop


def augmented_plant(
    A: Array, B: Array, C: Array, Du: Array, Gz: Array, Ge: Array
) -> tuple[Array, Array]:
    """Return ``[A 0; Ge C, Gz]`` and ``[B; Ge Du]``: a plant whose output drives z, on (x, z)."""
    return block2x2(A, np.zeros((len(A), len(Gz))), Ge @ C, Gz), np.vstack([B, Ge @ Du])
