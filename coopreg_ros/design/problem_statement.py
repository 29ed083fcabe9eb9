"""What the design of one controller may know, and the speed that it aims for."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from coopreg_ros.design.eigenmodes import CONSTANT, Mode, merged, modes_of, seen_part
from coopreg_ros.design.loop_speed import plant_speed
from coopreg_ros.model.common_types import Array, remembered
from coopreg_ros.model.linear_systems import Disturbances, Exosystem, PlantModel
from coopreg_ros.model.settings import ControllerSettings, Limits

DECAY_TOLERANCE = 0.95  # A loop meets a decay_rate if it reaches this share of it.


@dataclass(frozen=True, eq=False)
class DesignSpec:
    """The input of one controller's design. Agents with equal specs share the result.

    Attributes:
        plant: The nominal model. D and E are zeroed unless the law is feedforward, as only that
            depends on them.
        S: The exosystem's matrix, q x q.
        settings: The user's choice of law, and any gains, weights or poles.
        limits: The bounds on the input.
        modes: The modes to regulate against: those of S, and for an internal model those of the
            agent's own disturbances.
        followed: The modes of S that show in the reference ``D v``.
        offset: Whether the output is to keep a constant offset from the reference.
        rate: The sampling rate, Hz.
        steered: Whether v is a formation's. That is fed forward, so its modes count as a constant.
        keeps_apart: Whether this is a robot with collision avoidance, which often holds it back.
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
        """Return an agent's spec. ``offset`` is its offset from the reference, (p,)."""
        modes: tuple[Mode, ...]
        followed: tuple[Mode, ...]
        if exosystem.steered:
            modes = followed = (CONSTANT,)
        else:
            modes = modes_of(exosystem.S)
            followed = _followed_modes(exosystem.S, plant.D)
        if settings.type != "feedforward":
            plant = replace(plant, D=np.zeros(plant.D.shape), E=np.zeros(plant.E.shape))
            if disturbances is not None:
                modes = merged(modes, modes_of(disturbances.S))
        return cls(
            plant=plant,
            S=exosystem.S,
            settings=settings,
            limits=limits,
            modes=modes,
            followed=followed,
            offset=bool(offset.any()),
            rate=rate,
            steered=exosystem.steered,
            keeps_apart=keeps_apart,
        )

    @property
    def speed(self) -> float:
        """The speed to aim for, in 1/s."""
        return self.settings.decay_rate or plant_speed(self.plant, self.followed, self.rate)


@remembered
def _followed_modes(S: Array, D: Array) -> tuple[Mode, ...]:
    """Return the modes of S that are observable from ``D v``."""
    basis = seen_part(S, D)
    modes = modes_of(S)
    if not basis.size:
        return ()
    if basis.shape[1] == len(S):
        return modes
    values = np.array([mode.value for mode in modes])
    roots = np.linalg.eigvals(basis.T @ S @ basis)
    nearest = {np.abs(values - complex(root.real, abs(root.imag))).argmin() for root in roots}
    return tuple(mode for i, mode in enumerate(modes) if i in nearest)
