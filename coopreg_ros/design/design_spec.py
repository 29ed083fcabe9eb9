"""What the design of one controller may know, and the speed that it aims for."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from coopreg_ros.design.discretization import MARGINAL
from coopreg_ros.design.eigenmodes import Mode, merged, modes_of, seen_part
from coopreg_ros.model.base import Array, remembered
from coopreg_ros.model.linear_systems import Disturbances, Exosystem, PlantModel
from coopreg_ros.model.settings import ControllerSettings, Limits

USUAL_SPEED = 0.5  # 1/s: six decades in half a minute


@dataclass(frozen=True, eq=False)
class DesignSpec:
    """Agents with equal briefs share one design, so only feedforward's plant keeps D and E.

    ``modes`` are those of S and of the agent's own disturbances, and ``followed`` those of the
    reference. ``offset`` says whether there is one. A ``steered`` v is fed forward, so it
    counts as a constant. A robot that ``keeps_apart`` is often held back.
    """

    plant: PlantModel
    S: Array
    settings: ControllerSettings
    limits: Limits
    modes: tuple[Mode, ...]
    followed: tuple[Mode, ...]
    offset: bool
    rate: float
    steered: bool = False
    keeps_apart: bool = False

    @classmethod
    def of(
        cls,
        plant: PlantModel,
        exosystem: Exosystem,
        settings: ControllerSettings,
        limits: Limits,
        disturbances: Disturbances | None,
        offset: Array,
        rate: float,
        keeps_apart: bool = False,
    ) -> DesignSpec:
        """Return an agent's brief."""
        S, steered, constant = exosystem.S, exosystem.steered, (Mode(0j, 1),)
        modes, followed = (constant,) * 2 if steered else (modes_of(S), _followed(S, plant.D))
        if settings.type != "feedforward":
            plant = replace(plant, D=np.zeros(plant.D.shape), E=np.zeros(plant.E.shape))
            modes = modes if disturbances is None else merged(modes, modes_of(disturbances.S))
        shifted = bool(offset.any())
        return cls(plant, S, settings, limits, modes, followed, shifted, rate, steered, keeps_apart)

    @property
    def speed(self) -> float:
        """The speed to aim for, in 1/s. A plant that is stable and slow is not hurried much."""
        if self.settings.decay_rate:
            return self.settings.decay_rate
        speed, poles = USUAL_SPEED / max(1.0, self.plant.delay), np.linalg.eigvals(self.plant.A)
        if poles.real.max() < -MARGINAL:
            sizes = np.abs(poles)
            speed = min(speed, max(0.01 * self.rate, 5 * sizes.min()), 10 * sizes.max())
        return fitting_speed(speed, self.followed, self.rate)


def fitting_speed(speed: float, modes: tuple[Mode, ...], rate: float) -> float:
    """Return the nearest speed that suits the sampling rate and keeps up with the modes."""
    slowest = min((abs(mode.value) for mode in modes), default=0.0)
    return min(max(speed, slowest / 4, 0.001 * rate), 0.05 * rate)


@remembered
def _followed(S: Array, D: Array) -> tuple[Mode, ...]:
    basis, modes = seen_part(S, D), modes_of(S)
    if basis.shape[1] in (0, len(S)):
        return modes if basis.size else ()
    values = np.array([mode.value for mode in modes])
    roots = np.linalg.eigvals(basis.T @ S @ basis)
    shown = {np.abs(values - complex(root.real, abs(root.imag))).argmin() for root in roots}
    return tuple(mode for i, mode in enumerate(modes) if i in shown)
