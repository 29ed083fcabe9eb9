"""Theorem 3: ``u = Kx x + Kz z``, ``z' = G1 z + G2 e``."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.linalg import block_diag, solve_sylvester

from coopreg_ros.design.block_matrices import four
from coopreg_ros.design.design_spec import USUAL_SPEED, DesignSpec
from coopreg_ros.design.discretization import MARGINAL, decay_of, held, is_stable, transition
from coopreg_ros.design.linear_law import Choice, Law
from coopreg_ros.design.p_copy_model import held_model, internal_model
from coopreg_ros.design.riccati import riccati, stabilising_gain
from coopreg_ros.design.signal_scaling import natural_sizes
from coopreg_ros.design.transient_response import gentle_start, responses
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import Array
from coopreg_ros.model.linear_systems import PlantModel


def wished(spec: DesignSpec, h: float) -> Choice | None:
    """Return the model and the gains that the user's gains, weights or poles lead to, if any."""
    plant, settings = spec.plant, spec.settings
    if all(wish is None for wish in (settings.Kx, settings.Q, settings.R, settings.poles)):
        return None
    G1, G2 = internal_model(spec)
    n, (A, B) = len(plant.A), _joint(plant, G1, G2, h)
    Kx, Kz = settings.Kx, settings.Kz
    if Kx is None:
        Q, R = _weight(settings.Q, n, len(G1)), settings.R
        K = stabilising_gain(
            A, B, h, Q=Q, R=R, decay_rate=settings.decay_rate, poles=settings.poles
        )
    elif Kz is None:
        K = np.hstack([Kx, _complete(A, B, Kx, h)])
    elif Kz.shape[1] == len(G1):
        K = np.hstack([Kx, Kz])
    else:
        raise UnsolvableError(
            f"Kz has {Kz.shape[1]} columns, but the internal model has {len(G1)} states."
        )
    return Choice(G1, G2, K, None, None)


def law(spec: DesignSpec, choice: Choice, h: float) -> Law:
    """Return the law of a choice, with its anti-windup and its start."""
    (n, m, _), (G1, G2, K, *_) = spec.plant.sizes, choice
    (Gz, Ge), (A, B) = held_model(G1, G2, h), _joint(spec.plant, G1, G2, h)
    Kx, Kz, decay = K[:, :n], K[:, n:], decay_of(A + B @ K, h)
    Gw, start = np.zeros((len(G1), m)), None
    if decay > MARGINAL:
        start = _start(spec, A + B @ K, K, h, decay, choice.speed or decay)
        unit = choice.speed / USUAL_SPEED if choice.speed else 1.0
        Gw = _anti_windup(Gz, Kz, decay / unit, h * unit, bool(choice.speed)) if h else Gw
    gains = {"G1": G1, "G2": G2, "Kx": Kx, "Kz": Kz}
    return Law(Kx, Kz, np.zeros((m, len(spec.S))), Gz, Ge, Gw, gains, start)


def _joint(plant: PlantModel, G1: Array, G2: Array, h: float) -> tuple[Array, Array]:
    """Return the plant followed by the internal model, over one period."""
    (A, B), (Gz, Ge) = held(plant, h), held_model(G1, G2, h)
    joint = four(A, np.zeros((len(A), len(G1))), Ge @ plant.C, Gz)
    return joint, np.vstack([B, Ge @ plant.direct])


def _start(spec: DesignSpec, loop: Array, K: Array, h: float, decay: float, speed: float) -> Array:
    (n, _, p), period = spec.plant.sizes, h or 1 / spec.rate
    step = loop if h else transition(loop, period)
    e = np.hstack([spec.plant.C, np.zeros((p, len(loop) - n))]) + spec.plant.direct @ K
    rows = np.vstack([e, K / natural_sizes(spec.plant, spec.speed).u[:, None]])
    numbers, both = responses(step, rows, 8 / (decay * period))
    return gentle_start(numbers, both[:, :p], both[:, p:], step, n, 1 / (speed * period))


def _weight(Q: Array | None, n: int, nz: int) -> Array | None:
    """Extend a weight on x alone with unit weights on z; a scalar weighs both."""
    if Q is None or len(Q) == n + nz:
        return Q
    if len(Q) == 1:
        return Q[0, 0] * np.eye(n + nz)
    if len(Q) == n:
        return block_diag(Q, np.eye(nz))
    raise UnsolvableError(f"Q has size {len(Q)}, but must have {n} (x) or {n + nz} (x and z).")


def _complete(A: Array, B: Array, Kx: Array, h: float) -> Array:
    """Find a Kz for a given Kx: the best of a range of low-gain designs.

    With ``A + B Kx`` stable, ``z + M x`` obeys the internal model's dynamics alone.
    """
    n = Kx.shape[1]
    inner = A[:n, :n] + B[:n] @ Kx
    candidates = []
    if is_stable(inner, h):
        M = solve_sylvester(A[n:, n:], -inner, A[n:, :n])
        for weight in np.logspace(-6, 6, 25):
            with suppress(UnsolvableError):
                Q, R = weight * np.eye(len(M)), np.eye(len(Kx))
                candidates.append(riccati(A[n:, n:], M @ B[:n], Q, R, h)[1])
    if not candidates:
        raise UnsolvableError("Kx alone does not stabilise the plant. Give Kz too, or neither.")
    return max(candidates, key=lambda Kz: decay_of(A + B @ np.hstack([Kx, Kz]), h))


def _anti_windup(Gz: Array, Kz: Array, decay: float, h: float, designed: bool) -> Array:
    """Return Gw such that z, cut off from the plant, still decays about as fast as the loop."""
    scale = float(np.linalg.norm(Kz, 2)) or 1.0
    speed = max(1.0, 4 * min(decay, 0.05 / h))
    gain = stabilising_gain(Gz.T, h * Kz.T / scale, h, speed=speed, hasty=designed)
    return -h * gain.T / scale
