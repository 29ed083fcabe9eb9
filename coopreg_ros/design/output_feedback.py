"""Theorem 5: the law of Theorem 3 on a state that is estimated from the error."""

from __future__ import annotations

import numpy as np

from coopreg_ros.design import internal_model
from coopreg_ros.design.design_spec import DesignSpec
from coopreg_ros.design.discretization import held, hold
from coopreg_ros.design.gain_evaluation import reference_modes, steady_motion
from coopreg_ros.design.linear_law import Choice, Law
from coopreg_ros.design.pole_placement import place
from coopreg_ros.model.base import Array
from coopreg_ros.model.linear_systems import PlantModel

wished = internal_model.wished


def wished_observer(spec: DesignSpec, h: float) -> Array | None:
    """Return the sampled observer gain that the user's L or poles lead to, if any."""
    plant, settings, unit = spec.plant, spec.settings, h or 1.0
    if settings.L is not None:
        return hold(plant.A, settings.L, h, plant.dt)[1]
    if settings.observer_poles is None:
        return None
    return -unit * place(held(plant, h)[0].T, unit * plant.C.T, settings.observer_poles, h).T


def law(spec: DesignSpec, choice: Choice, h: float) -> Law:
    """Return the law, whose state observer runs on the sampled plant."""
    plant, inner, L = spec.plant, internal_model.law(spec, choice, h), choice.L
    assert L is not None
    A, B = held(plant, h)
    P1, P2 = with_observer(plant, L, inner.gains, inner.Gz, inner.Ge, h)
    return Law(
        Kx=np.zeros_like(inner.Kx),
        Kz=np.hstack([inner.Kx, inner.Kz]),
        Kxi=inner.Kxi,
        Gz=P1,
        Ge=P2,
        Gw=np.vstack([B - L @ plant.direct, inner.Gw]),
        # Shown as the continuous gain that would give this step, so that it can be given back.
        gains={
            **inner.gains,
            "L": np.linalg.pinv(hold(plant.A, np.eye(len(A)), h, plant.dt)[1]) @ L,
        },
        start=inner.start,
        lift=steady_motion(plant, reference_modes(spec)[0])[0].real,
    )


def with_observer(
    plant: PlantModel, L: Array, gains: dict[str, Array], Gz: Array, Ge: Array, h: float
) -> tuple[Array, Array]:
    """Return the paper's P1 and P2, from a sampled L and a sampled internal model."""
    A, B = held(plant, h)
    B = B - L @ plant.direct
    estimate = [A + B @ gains["Kx"] - L @ plant.C, B @ gains["Kz"]]
    return np.block([estimate, [np.zeros((len(Gz), len(A))), Gz]]), np.vstack([L, Ge])
