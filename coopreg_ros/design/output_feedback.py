"""Theorem 5: the law of Theorem 3 on a state that is estimated from the error."""

from __future__ import annotations

import numpy as np

from coopreg_ros.design import internal_model
from coopreg_ros.design.feedback import DEFAULT_DECAY, stabilising_gain
from coopreg_ros.design.law import Law
from coopreg_ros.design.sampling import hold
from coopreg_ros.model.base import Array
from coopreg_ros.model.settings import ControllerSettings
from coopreg_ros.model.systems import Plant


def design(plant: Plant, S: Array, settings: ControllerSettings, h: float, offset: bool) -> Law:
    """Return the law, whose state observer runs on the sampled plant."""
    inner = internal_model.design(plant, S, settings, h, offset)
    A, B = hold(plant.A, plant.B, h)
    if settings.L is not None:
        L = hold(plant.A, settings.L, h)[1]
    else:
        # Scaling by h makes unit weights mean the same at every rate.
        unit, decay = h or 1.0, settings.decay_rate
        L = -unit * (
            stabilising_gain(
                A.T,
                unit * plant.C.T,
                h,
                decay_rate=decay if decay and decay > 2 * DEFAULT_DECAY else None,
                poles=settings.observer_poles,
                speed=2.0,
            ).T
        )
    P1, P2 = with_observer(plant, L, inner.gains, inner.Gz, inner.Ge, h)
    return Law(
        Kx=np.zeros_like(inner.Kx),
        Kz=np.hstack([inner.Kx, inner.Kz]),
        Kxi=inner.Kxi,
        Gz=P1,
        Ge=P2,
        Gw=np.vstack([B, inner.Gw]),
        # Shown as the continuous gain that would give this step, so that it can be given back.
        gains={**inner.gains, "L": np.linalg.pinv(hold(plant.A, np.eye(len(A)), h)[1]) @ L},
    )


def with_observer(
    plant: Plant, L: Array, gains: dict[str, Array], Gz: Array, Ge: Array, h: float
) -> tuple[Array, Array]:
    """Return the paper's P1 and P2, from a sampled L and a sampled internal model."""
    A, B = hold(plant.A, plant.B, h)
    estimate = [A + B @ gains["Kx"] - L @ plant.C, B @ gains["Kz"]]
    return np.block([estimate, [np.zeros((len(Gz), len(A))), Gz]]), np.vstack([L, Ge])
