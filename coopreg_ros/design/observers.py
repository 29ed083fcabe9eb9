"""Gains of the observers of v: the informed one, and those of Theorems 1 and 4."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from coopreg_ros.design.design_spec import USUAL_SPEED, fitting_speed
from coopreg_ros.design.discretization import decay_of, is_stable, pole_text, poles_of, transition
from coopreg_ros.design.eigenmodes import estimated_part, modes_of
from coopreg_ros.design.pole_placement import place
from coopreg_ros.design.riccati import riccati, stabilising_gain
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import Array, remembered
from coopreg_ros.model.linear_systems import Exosystem
from coopreg_ros.model.settings import ObserverSettings

# A sample closes all but exp(-this) of the gap to a neighbor. A dead zone tells of noise to filter.
_STATE_STEP, _OUTPUT_STEP, _NOISY_STEP = 5.0, 1.0, 0.1


@dataclass(frozen=True, eq=False)
class ObserverGains:
    """``kind`` is informed, state or output.

    ``gain`` is that kind's one matrix: L over a period, P, or J. ``named`` is for people.
    ``initial`` is the adaptive gain's start for an agent that gives none.
    """

    kind: str
    gain: Array
    named: dict[str, Array]
    initial: float = 1.0


@remembered
def design_observer(
    exosystem: Exosystem, settings: ObserverSettings, informed: bool, h: float, rate: float
) -> ObserverGains:
    """Return the gains of one agent's observer, or raise UnsolvableError.

    A lasting mode that F does not show is left alone.
    """
    if settings.type == "state" and not informed:
        identity = np.eye(len(exosystem.S))
        P = riccati(exosystem.S, identity, identity, identity, 0.0)[0]
        initial = rate * (_NOISY_STEP if settings.dead_zone else _STATE_STEP)
        return ObserverGains("state", P, {"P": P, "Gamma": P @ P}, max(1.0, initial))
    wishes = settings.L, settings.poles, settings.decay_rate
    if informed and exosystem.steered and all(wish is None for wish in wishes):
        # All of v is seen, so a sample is taken nearly as it is.
        share = _NOISY_STEP if settings.dead_zone else _STATE_STEP
        L = np.expm1(-share) * transition(exosystem.S, h) if h else -share * rate * exosystem.F
        return ObserverGains("informed", L, {"L": L / (h or 1.0)})
    seen = estimated_part(exosystem.S, exosystem.F)
    S, F = seen.T @ exosystem.S @ seen, exosystem.F @ seen
    if not seen.size:
        return ObserverGains("informed" if informed else "output", 0 * exosystem.F.T, {})
    speed = fitting_speed(USUAL_SPEED, modes_of(S), rate)
    if informed:
        given = None if settings.L is None else seen.T @ settings.L
        L = seen @ _informed_gain(S, F, replace(settings, L=given), h, speed)
        return ObserverGains("informed", L, {"L": L / (h or 1.0) if given is None else settings.L})  # type: ignore[dict-item]
    weights = np.eye(len(S)), np.eye(len(F))
    P, K = riccati(S.T, F.T, *weights, 0.0)
    # A strong coupling is only as fast as the zeros of (S, J, F), which a shift hurries.
    slow = settings.initial_gain is None and decay_of(S.T + 1e4 * F.T @ K, 0.0) < 0.7 * speed
    if settings.decay_rate or slow:
        P, K = riccati(S.T + (settings.decay_rate or speed) * weights[0], F.T, *weights, 0.0)
    J, step = seen @ K.T, _NOISY_STEP if settings.dead_zone else _OUTPUT_STEP
    initial = max(1.0, step * rate / float(np.linalg.norm(K @ F.T, 2)))
    return ObserverGains("output", J, {"P_tilde": seen @ P @ seen.T, "J": J}, initial)


def _informed_gain(S: Array, F: Array, settings: ObserverSettings, h: float, speed: float) -> Array:
    step, L = transition(S, h), settings.L
    if L is None and settings.poles is not None:
        return (h or 1.0) * place(step.T, (h or 1.0) * F.T, settings.poles, h).T
    if L is None:
        # Time is counted in a unit in which this speed is the usual one.
        unit = (settings.decay_rate or speed) / USUAL_SPEED
        A, B = (step.T, unit * h * F.T) if h else (S.T / unit, F.T)
        decay = USUAL_SPEED if settings.decay_rate else None
        return unit * (h or 1.0) * stabilising_gain(A, B, h * unit, decay_rate=decay).T
    if not is_stable(S + L @ F, 0.0):
        raise UnsolvableError(
            f"S + L F has a pole at {pole_text(poles_of(S + L @ F, 0.0)[0])}, so the informed "
            "observer does not converge. Correct observer.L, or leave it out."
        )
    if decay_of(S + L @ F, 0.0) < 0.95 * (settings.decay_rate or 0.0):
        raise UnsolvableError("observer.L misses observer.decay_rate. Leave one of them out.")
    if not h:
        return L
    # The gain whose step comes closest to the continuous observer's over one period.
    sampled = (expm((S + L @ F) * h) - step) @ np.linalg.pinv(F)
    if not is_stable(step + sampled @ F, h):
        raise UnsolvableError(
            f"the informed observer is unstable when sampled at {1 / h:g} Hz. Raise the rate, "
            "or leave observer.L out."
        )
    return sampled
