"""One agent's controller: choose the theorem, design it, and verify the result."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from coopreg_ros.design import feedforward, internal_model, output_feedback, windup_free_law
from coopreg_ros.design.delay_predictor import stable_with_late_feedthrough, with_predictor
from coopreg_ros.design.discretization import (
    MARGINAL,
    decay_of,
    is_stable,
    pole_text,
    poles_of,
    sample_plant,
)
from coopreg_ros.design.eigenmodes import uncontrollable_mode
from coopreg_ros.design.gain_schedule import verify_gains
from coopreg_ros.design.gain_search import GainSearch, SpecifiedGains
from coopreg_ros.design.linear_law import Law, Recovery
from coopreg_ros.design.loop_speed import ample_rate
from coopreg_ros.design.problem_statement import DECAY_TOLERANCE, DesignSpec
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.common_types import Array, remembered

# Each of these modules has specified_gains(spec, h) and law(spec, gains, h).
THEOREMS = {
    "internal_model": internal_model,
    "feedforward": feedforward,
    "output_feedback": output_feedback,
}


@remembered
def design_controller(spec: DesignSpec, h: float) -> Law:
    """Return a law whose nominal loop is stable at this period, and meets any ``decay_rate``.

    The plant should have passed ``assumptions.plant_findings``. Raises UnsolvableError, with the
    cause and a remedy, if the given gains fail or none are found.
    """
    plant = spec.plant
    decay_rate = spec.settings.decay_rate
    fixed_mode = uncontrollable_mode(plant.A, plant.B, decay_rate) if decay_rate else None
    if fixed_mode is not None:
        raise UnsolvableError(
            f"the input cannot move the plant's mode at {pole_text(fixed_mode)}, so decay_rate "
            f"{decay_rate:g} is out of reach. Lower it."
        )
    law = _undelayed_law(spec, h)
    _verify_poles(spec, law.loop(sample_plant(plant, spec.S, h)), h)
    if h and plant.delay:
        law = with_predictor(law, plant, h)
    if h and plant.Du is not None and not stable_with_late_feedthrough(law, plant, h):
        raise UnsolvableError(
            f"with this feedthrough the loop is unstable at {1 / h:g} Hz. Raise the rate."
        )
    return replace(law, recovery=_recovery(spec, h)) if h else law


def _recovery(spec: DesignSpec, h: float) -> Recovery | None:
    """Return None for a law that keeps to back-calculation, as one with given gains does."""
    settings = spec.settings
    given = any(each is not None for each in (settings.Kx, settings.K1, settings.poles))
    by_default = settings.Kv is not None or not (given or windup_free_law.applies_to(spec))
    recovers = settings.anti_windup == "model_recovery" if settings.anti_windup else by_default
    if not (recovers and spec.limits.any_given):
        return None
    if settings.Kv is not None:
        verify_gains(spec.plant, settings.Kv, h)
    return Recovery(spec.speed, settings.Kv)


def _undelayed_law(spec: DesignSpec, h: float) -> Law:
    if windup_free_law.applies_to(spec):
        return windup_free_law.law(spec, h)
    theorem = THEOREMS[spec.settings.type]

    def specified(period: float) -> SpecifiedGains:
        return SpecifiedGains(
            feedback=theorem.specified_gains(spec, period),
            L=output_feedback.specified_observer_gain(spec, period),
        )

    def tuned_at(rate: float) -> Law:
        return theorem.law(spec, GainSearch(spec, specified, rate).best(h), h)

    ample = ample_rate(spec.plant, spec.modes, spec.speed)
    if ample < spec.rate:  # Faster sampling keeps the gains, unless it wakes a hidden resonance.
        with suppress(UnsolvableError):
            law = tuned_at(ample)
            decay = decay_of(law.loop(sample_plant(spec.plant, spec.S, h)), h)
            if decay > max(MARGINAL, DECAY_TOLERANCE * (spec.settings.decay_rate or 0.0)):
                return law
    return tuned_at(spec.rate)


def _verify_poles(spec: DesignSpec, loop: Array, h: float) -> None:
    """Raise UnsolvableError if the sampled loop is unstable, or slower than ``decay_rate``."""
    settings = spec.settings
    gains_given = any(gain is not None for gain in (settings.Kx, settings.K1, settings.L))
    if not is_stable(loop, h):
        slowest = pole_text(poles_of(loop, h)[0])
        if not gains_given:
            raise UnsolvableError(
                f"no stable loop was found: the best has a pole at {slowest}. The plant is close "
                "to one that cannot be steered or observed. Look at B, C and the rate."
            )
        if h and _stable_in_continuous_time(spec):
            raise UnsolvableError(
                f"the loop is unstable when sampled at {1 / h:g} Hz (pole at {slowest}), though "
                "stable in continuous time. Raise the rate, or leave the gains out."
            )
        raise UnsolvableError(
            f"the gains leave the loop unstable, with a pole at {slowest}. Mind the signs "
            "(u = +K x), or leave the gains out."
        )
    if settings.decay_rate and decay_of(loop, h) < DECAY_TOLERANCE * settings.decay_rate:
        alternative = ", or leave the gains out" if gains_given else ""
        raise UnsolvableError(
            f"the loop has a pole at {pole_text(poles_of(loop, h)[0])}, which misses decay_rate "
            f"{settings.decay_rate:g}. Lower decay_rate{alternative}."
        )


def _stable_in_continuous_time(spec: DesignSpec) -> bool:
    try:
        return is_stable(_undelayed_law(spec, 0.0).loop(spec.plant), 0.0)
    except (UnsolvableError, np.linalg.LinAlgError):
        return False
