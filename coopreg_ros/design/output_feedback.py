"""Theorem 5: the law of Theorem 3 on a state that is estimated from the error."""

from __future__ import annotations

import numpy as np

from coopreg_ros.design import internal_model
from coopreg_ros.design.discrete_readings import as_continuous
from coopreg_ros.design.discretization import held, hold
from coopreg_ros.design.gain_evaluation import reference_modes, steady_motion
from coopreg_ros.design.linear_law import GainSet, Law
from coopreg_ros.design.pole_placement import place
from coopreg_ros.design.problem_statement import DesignSpec
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.linear_systems import PlantModel

specified_gains = internal_model.specified_gains


def specified_observer_gain(spec: DesignSpec, h: float) -> Array | None:
    """Return the sampled L, n x p, that the user's L or poles lead to, or None if not given."""
    plant, settings = spec.plant, spec.settings
    if settings.L is not None:
        return sampled_observer_gain(plant, as_continuous(plant, plant.C, settings.L, h), h)
    if settings.observer_poles is None:
        return None
    A, _ = held(plant, h)
    period = h or 1.0
    return -period * place(A.T, period * plant.C.T, settings.observer_poles, h).T


def sampled_observer_gain(plant: PlantModel, L: Array, h: float) -> Array:
    """Return a continuous observer gain over one period, with the innovation held like an input."""
    return hold(plant.A, L, h, plant.dt).B


def continuous_observer_gain(plant: PlantModel, L: Array, h: float) -> Array:
    """Return the gain that a user would give to get this sampled one."""
    return np.linalg.pinv(sampled_observer_gain(plant, np.eye(len(plant.A)), h)) @ L


def law(spec: DesignSpec, gains: GainSet, h: float) -> Law:
    """Return the law, whose z stacks the estimate of x and the internal model."""
    plant = spec.plant
    L = gains.L
    assert L is not None
    state_feedback = internal_model.law(spec, gains, h)
    P1, P2 = with_observer(plant, L, state_feedback.gains, state_feedback.Gz, state_feedback.Ge, h)
    return Law(
        Kx=np.zeros_like(state_feedback.Kx),
        Kz=np.hstack([state_feedback.Kx, state_feedback.Kz]),
        Kxi=state_feedback.Kxi,
        Gz=P1,
        Ge=P2,
        Gw=np.vstack([held(plant, h).B - L @ plant.direct, state_feedback.Gw]),
        gains={**state_feedback.gains, "L": continuous_observer_gain(plant, L, h)},
        start=state_feedback.start,
        lift=steady_motion(plant, reference_modes(spec)[0]).x.real,
    )


def with_observer(
    plant: PlantModel, L: Array, gains: dict[str, Array], Gz: Array, Ge: Array, h: float
) -> tuple[Array, Array]:
    """Return the paper's ``P1 = [A + B Kx - L C, B Kz; 0, Gz]`` and ``P2 = [L; Ge]``, sampled.

    L, Gz and Ge are sampled already. With feedthrough, B stands for ``B - L Du``.
    """
    A, B = held(plant, h)
    B = B - L @ plant.direct
    P1 = np.block(
        [
            [A + B @ gains["Kx"] - L @ plant.C, B @ gains["Kz"]],
            [np.zeros((len(Gz), len(A))), Gz],
        ]
    )
    return P1, np.vstack([L, Ge])
