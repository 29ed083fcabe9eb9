"""Gains of the observers of v: the informed one, and those of Theorems 1 and 4."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from coopreg_ros.design.feedback import riccati, stabilising_gain
from coopreg_ros.design.sampling import decay_of, is_stable, pole_text, poles_of, transition
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import Array, remembered
from coopreg_ros.model.settings import ObserverSettings
from coopreg_ros.model.systems import Exosystem


@dataclass(frozen=True, eq=False)
class ObserverGains:
    """``kind`` is informed, state or output.

    ``gain`` is that kind's one matrix: L over a period, P, or J. ``named`` is for people.
    """

    kind: str
    gain: Array
    named: dict[str, Array]


@remembered
def design_observer(
    exosystem: Exosystem, settings: ObserverSettings, informed: bool, h: float
) -> ObserverGains:
    """Return the gains of one agent's observer, or raise UnsolvableError."""
    S, F = exosystem.S, exosystem.F
    identity = np.eye(len(S))
    if informed:
        L = _informed_gain(S, F, settings, h)
        shown = L / (h or 1.0) if settings.L is None else settings.L
        return ObserverGains("informed", L, {"L": shown})
    if settings.type == "state":
        P = riccati(S, identity, identity, identity, 0.0)[0]
        return ObserverGains("state", P, {"P": P, "Gamma": P @ P})
    P, K = riccati(S.T, F.T, identity, np.eye(len(F)), 0.0)
    return ObserverGains("output", K.T, {"P_tilde": P, "J": K.T})


def _informed_gain(S: Array, F: Array, settings: ObserverSettings, h: float) -> Array:
    step, L = transition(S, h), settings.L
    if L is None:
        unit, decay, poles = h or 1.0, settings.decay_rate, settings.poles
        return unit * stabilising_gain(step.T, unit * F.T, h, decay_rate=decay, poles=poles).T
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
