"""One agent's controller: choose the theorem, design it, and verify the result."""

from __future__ import annotations

import numpy as np

from coopreg_ros.design import feedforward, internal_model, output_feedback, position_servo
from coopreg_ros.design.delay_predictor import bears_late_feedthrough, predicting
from coopreg_ros.design.design_spec import DesignSpec
from coopreg_ros.design.discretization import decay_of, is_stable, pole_text, poles_of, sample_plant
from coopreg_ros.design.eigenmodes import uncontrollable_mode
from coopreg_ros.design.gain_search import Search
from coopreg_ros.design.linear_law import Choice, Law
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import Array, remembered

THEOREMS = {
    "internal_model": internal_model,
    "feedforward": feedforward,
    "output_feedback": output_feedback,
}


@remembered
def design_controller(spec: DesignSpec, h: float) -> Law:
    """Return a law whose nominal loop is stable at this period, or raise UnsolvableError."""
    plant, settings, wanted = spec.plant, spec.settings, spec.settings.decay_rate
    stuck = uncontrollable_mode(plant.A, plant.B, wanted) if wanted else None
    if stuck is not None:
        raise UnsolvableError(
            f"the input cannot move the plant's mode at {pole_text(stuck)}, so decay_rate "
            f"{wanted:g} is out of reach. Lower it."
        )
    law = _design(spec, h)
    loop = law.loop(sample_plant(plant, spec.S, h))
    given = any(gain is not None for gain in (settings.Kx, settings.K1, settings.L))
    if not is_stable(loop, h):
        slowest = pole_text(poles_of(loop, h)[0])
        if not given:
            raise UnsolvableError(
                f"no stable loop was found: the best has a pole at {slowest}. The plant is close "
                "to one that cannot be steered or observed. Look at B, C and the rate."
            )
        if h and _works_unsampled(spec):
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
            f"{wanted:g}. Lower decay_rate{', or leave the gains out' * given}."
        )
    law = predicting(law, plant, h) if plant.delay and h else law
    if h and plant.Du is not None and not bears_late_feedthrough(law, plant, h):
        raise UnsolvableError(
            f"with this feedthrough the loop is unstable at {1 / h:g} Hz. Raise the rate."
        )
    return law


def _design(spec: DesignSpec, h: float) -> Law:
    if position_servo.suits(spec):
        return position_servo.law(spec, h)
    theorem = THEOREMS[spec.settings.type]

    def wishes(period: float) -> tuple[Choice | None, Array | None]:
        return theorem.wished(spec, period), output_feedback.wished_observer(spec, period)

    return theorem.law(spec, Search(spec, wishes).best(h), h)


def _works_unsampled(spec: DesignSpec) -> bool:
    try:
        return is_stable(_design(spec, 0.0).loop(spec.plant), 0.0)
    except (UnsolvableError, np.linalg.LinAlgError):
        return False
