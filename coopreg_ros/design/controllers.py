"""One agent's controller: choose the theorem, design it, and verify the result."""

from __future__ import annotations

import numpy as np

from coopreg_ros.design import feedforward, internal_model, output_feedback
from coopreg_ros.design.law import Law
from coopreg_ros.design.modes import uncontrollable_mode
from coopreg_ros.design.sampling import decay_of, is_stable, pole_text, poles_of, sample_plant
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import Array
from coopreg_ros.model.settings import ControllerSettings
from coopreg_ros.model.systems import Plant

DESIGNS = {
    "internal_model": internal_model.design,
    "feedforward": feedforward.design,
    "output_feedback": output_feedback.design,
}


def design_controller(
    plant: Plant, S: Array, settings: ControllerSettings, h: float, offset: bool = False
) -> Law:
    """Return a law whose nominal loop is stable at this period, or raise UnsolvableError.

    ``offset`` says that the agent keeps a constant offset from the reference.
    """
    wanted = settings.decay_rate
    stuck = uncontrollable_mode(plant.A, plant.B, wanted) if wanted else None
    if stuck is not None:
        raise UnsolvableError(
            f"the input cannot move the plant's mode at {pole_text(stuck)}, so decay_rate "
            f"{wanted:g} is out of reach. Lower it."
        )
    law = DESIGNS[settings.type](plant, S, settings, h, offset)
    loop = law.loop(sample_plant(plant, S, h))
    if not is_stable(loop, h):
        slowest = pole_text(poles_of(loop, h)[0])
        if h and _works_unsampled(plant, S, settings, offset):
            raise UnsolvableError(
                f"the loop is unstable when sampled at {1 / h:g} Hz (pole at {slowest}), though "
                "stable in continuous time. Raise the rate, or leave the gains out."
            )
        raise UnsolvableError(
            f"the gains leave the loop unstable, with a pole at {slowest}. Mind the signs "
            "(u = +K x), or leave the gains out."
        )
    if wanted and decay_of(loop, h) < 0.95 * wanted:
        raise UnsolvableError(
            f"the loop has a pole at {pole_text(poles_of(loop, h)[0])}, which misses decay_rate "
            f"{wanted:g}. Lower decay_rate, or leave the gains out."
        )
    return law


def _works_unsampled(plant: Plant, S: Array, settings: ControllerSettings, offset: bool) -> bool:
    try:
        return is_stable(DESIGNS[settings.type](plant, S, settings, 0.0, offset).loop(plant), 0.0)
    except (UnsolvableError, np.linalg.LinAlgError):
        return False
