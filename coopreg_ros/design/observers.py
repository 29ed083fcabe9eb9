"""Gains of the observers of v: the informed one, and those of Theorems 1 and 4."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from coopreg_ros.design.discretization import decay_of, is_stable, pole_text, poles_of, transition
from coopreg_ros.design.eigenmodes import estimated_part, modes_of
from coopreg_ros.design.loop_speed import USUAL_SPEED, observer_speed
from coopreg_ros.design.pole_placement import place
from coopreg_ros.design.problem_statement import DECAY_TOLERANCE
from coopreg_ros.design.riccati import RiccatiSolution, riccati, stabilising_gain
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.common_types import Array, remembered
from coopreg_ros.model.linear_systems import Exosystem
from coopreg_ros.model.settings import ObserverSettings

# One sample closes all but exp(-step) of the gap to a neighbor.
_STATE_STEP = 5.0
_OUTPUT_STEP = 1.0
_NOISY_STEP = 0.1  # for both, if a dead zone shows that there is noise to filter

_STRONG_COUPLING = 1e4  # stands for an adaptive gain c that has grown large
_ROUNDING = 1e-3  # of a gain that is copied from check
_CORRECTIONS = 20  # Each gains about a digit.


@dataclass(frozen=True, eq=False)
class ObserverGains:
    """The gains of one agent's observer.

    Attributes:
        kind: "informed", "state" (Theorem 1) or "output" (Theorem 4).
        gain: That kind's one matrix: L over a period (q x l), P (q x q), or J (q x l).
        named: The matrices under the paper's names, as ``check`` shows them.
        initial: The adaptive gain's start, d(0) or c(0), for an agent that gives none.
    """

    kind: str
    gain: Array
    named: dict[str, Array]
    initial: float = 1.0


@remembered
def design_observer(
    exosystem: Exosystem,
    settings: ObserverSettings,
    informed: bool,
    h: float,
    rate: float,
    highest_speed: float = np.inf,
) -> ObserverGains:
    """Return the gains of one agent's observer, or raise UnsolvableError.

    ``rate`` is the scenario's, in Hz, and sets the speeds even if h is 0. If (S, F) is not
    detectable, the informed and the output observer are designed for its observable part.
    ``highest_speed`` limits how far the rate speeds an informed one up, in 1/s.
    """
    if settings.type == "state" and not informed:
        return _state_observer(exosystem.S, settings, rate)
    tuning = settings.L, settings.Ld, settings.poles, settings.decay_rate
    if informed and exosystem.steered and all(given is None for given in tuning):
        return _formation_observer(exosystem, settings, h, rate)
    basis = estimated_part(exosystem.S, exosystem.F)
    if not basis.size:
        return ObserverGains("informed" if informed else "output", 0 * exosystem.F.T, {})
    S = basis.T @ exosystem.S @ basis
    F = exosystem.F @ basis
    speed = observer_speed(modes_of(S), rate, highest_speed if informed else np.inf)
    if not informed:
        return _output_observer(S, F, basis, settings, speed, rate)
    if settings.L is not None:
        L = basis @ _sampled_given_L(S, F, basis.T @ settings.L, settings.decay_rate, h)
        return ObserverGains("informed", L, {"L": settings.L})
    if settings.Ld is not None:
        L = basis.T @ settings.Ld * (1.0 if h else rate)
        _verify_given(transition(S, h) + L @ F, h, "Ld", settings.decay_rate)
        return ObserverGains("informed", basis @ L, {"Ld": settings.Ld})
    L = _designed_L(S, F, settings, speed, h)
    return ObserverGains("informed", basis @ L, {"L": basis @ _continuous_L(S, F, L, h)})


def _state_observer(S: Array, settings: ObserverSettings, rate: float) -> ObserverGains:
    """Theorem 1: P solves ``S^T P + P S - P P + I = 0``, and ``Gamma = P P``."""
    identity = np.eye(len(S))
    P = riccati(S, identity, identity, identity, 0.0).P
    step = _NOISY_STEP if settings.dead_zone else _STATE_STEP
    return ObserverGains("state", P, {"P": P, "Gamma": P @ P}, initial=max(1.0, rate * step))


def _output_observer(
    S: Array, F: Array, basis: Array, settings: ObserverSettings, speed: float, rate: float
) -> ObserverGains:
    """Theorem 4: ``J = -P F^T``, where P solves ``S P + P S^T - P F^T F P + I = 0``.

    S and F are those of the part of v that ``basis`` spans.
    """
    step = _NOISY_STEP if settings.dead_zone else _OUTPUT_STEP
    if settings.J is None:
        P, K = _output_riccati(S, F, settings, speed)
        named = {"P_tilde": basis @ P @ basis.T, "J": basis @ K.T}
    else:
        K = settings.J.T @ basis
        named = {"J": settings.J}
        _verify_given(S + K.T @ F, 0.0, "J", settings.decay_rate)
        coupling = -F @ K.T
        rounding = _ROUNDING * np.abs(coupling).max()
        asymmetry = np.abs(coupling - coupling.T).max()
        if asymmetry > rounding or np.linalg.eigvalsh(coupling).min() < -rounding:
            raise UnsolvableError(
                "F J must be symmetric and negative semidefinite, as it is for J = -P F^T. "
                "Correct observer.J, or leave it out."
            )
    initial = max(1.0, step * rate / float(np.linalg.norm(K @ F.T, 2)))
    return ObserverGains("output", basis @ K.T, named, initial)


def _output_riccati(
    S: Array, F: Array, settings: ObserverSettings, speed: float
) -> RiccatiSolution:
    """Return P, and J's transpose as K."""
    identity = np.eye(len(S))
    R = np.eye(len(F))
    P, K = riccati(S.T, F.T, identity, R, 0.0)
    # A strong coupling is only as fast as the zeros of (S, J, F), which a shift of S speeds up.
    too_slow = (
        settings.initial_gain is None
        and decay_of(S.T + _STRONG_COUPLING * F.T @ K, 0.0) < 0.7 * speed
    )
    if settings.decay_rate or too_slow:
        P, K = riccati(S.T + (settings.decay_rate or speed) * identity, F.T, identity, R, 0.0)
    return RiccatiSolution(P, K)


def _formation_observer(
    exosystem: Exosystem, settings: ObserverSettings, h: float, rate: float
) -> ObserverGains:
    """An informed agent in a formation sees all of v, so it takes a sample nearly as it is."""
    step = _NOISY_STEP if settings.dead_zone else _STATE_STEP
    L = np.expm1(-step) * transition(exosystem.S, h) if h else -step * rate * exosystem.F
    return ObserverGains("informed", L, {"L": -step * rate * exosystem.F})


def _designed_L(S: Array, F: Array, settings: ObserverSettings, speed: float, h: float) -> Array:
    """Return L with ``exp(S h) + L F`` stable, by pole placement or LQR on the dual system."""
    Phi = transition(S, h)
    period = h or 1.0
    if settings.poles is not None:
        return period * place(Phi.T, period * F.T, settings.poles, h).T
    # Time is counted in a unit in which this speed is the usual one.
    unit = (settings.decay_rate or speed) / USUAL_SPEED
    A, B = (Phi.T, unit * h * F.T) if h else (S.T / unit, F.T)
    decay = USUAL_SPEED if settings.decay_rate else None
    return unit * period * stabilising_gain(A, B, h * unit, decay_rate=decay).T


def _sampled_given_L(S: Array, F: Array, L: Array, decay_rate: float | None, h: float) -> Array:
    """Verify a continuous L, and return the gain whose step comes closest to its over a period."""
    _verify_given(S + L @ F, 0.0, "L", decay_rate)
    if not h:
        return L
    sampled = _sampled_L(S, F, L, h)
    if not is_stable(transition(S, h) + sampled @ F, h):
        raise UnsolvableError(
            f"the informed observer is unstable when sampled at {1 / h:g} Hz. Raise the rate, "
            "or leave observer.L out."
        )
    return sampled


def _sampled_L(S: Array, F: Array, L: Array, h: float) -> Array:
    return (expm((S + L @ F) * h) - transition(S, h)) @ np.linalg.pinv(F)


def _continuous_L(S: Array, F: Array, sampled: Array, h: float) -> Array:
    """Return the L that a user would give to get this sampled one, or else ``sampled / h``."""
    if not h:
        return sampled
    L = sampled / h
    for _ in range(_CORRECTIONS):
        miss = sampled - _sampled_L(S, F, L, h)
        share = np.abs(miss).max() / np.abs(sampled).max()
        if share < 1e-11:
            return L
        if share > 1:
            break
        L = L + miss / h
    return sampled / h


def _verify_given(loop: Array, h: float, key: str, decay_rate: float | None) -> None:
    """Raise UnsolvableError unless the estimate's error, under this given gain, decays in time."""
    if not is_stable(loop, h):
        matrix = "exp(S h)" if h else "S"
        kind = "output" if key == "J" else "informed"
        raise UnsolvableError(
            f"{matrix} + {key} F has a pole at {pole_text(poles_of(loop, h)[0])}, so the {kind} "
            f"observer does not converge. Correct observer.{key}, or leave it out."
        )
    if decay_of(loop, h) < DECAY_TOLERANCE * (decay_rate or 0.0):
        raise UnsolvableError(f"observer.{key} misses observer.decay_rate. Leave one of them out.")
