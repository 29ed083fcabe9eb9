"""Theorem 3: ``u = Kx x + Kz z``, ``z' = G1 z + G2 e``."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.linalg import block_diag, solve_sylvester

from coopreg_ros.design.feedback import riccati, stabilising_gain
from coopreg_ros.design.law import Law
from coopreg_ros.design.p_copy import internal_model
from coopreg_ros.design.sampling import decay_of, hold, is_stable
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import Array
from coopreg_ros.model.settings import ControllerSettings
from coopreg_ros.model.systems import Plant


def design(plant: Plant, S: Array, settings: ControllerSettings, h: float, offset: bool) -> Law:
    """Return the law, with gains designed on the sampled plant and the sampled model."""
    n, m, p = plant.sizes
    G1, G2 = internal_model(settings, S, p, offset)
    (A, B), (Gz, Ge) = hold(plant.A, plant.B, h), hold(G1, G2, h)
    joint_A = np.block([[A, np.zeros((n, len(G1)))], [Ge @ plant.C, Gz]])
    joint_B = np.vstack([B, np.zeros((len(G1), m))])
    Kx, Kz = settings.Kx, settings.Kz
    if Kx is None:
        K = stabilising_gain(
            joint_A,
            joint_B,
            h,
            Q=_weight(settings.Q, n, len(G1)),
            R=settings.R,
            decay_rate=settings.decay_rate,
            poles=settings.poles,
        )
        Kx, Kz = K[:, :n], K[:, n:]
    elif Kz is None:
        Kz = _complete(joint_A, joint_B, Kx, h)
    elif Kz.shape[1] != len(G1):
        raise UnsolvableError(
            f"Kz has {Kz.shape[1]} columns, but the internal model has {len(G1)} states."
        )
    decay = decay_of(joint_A + joint_B @ np.hstack([Kx, Kz]), h)
    Gw = _anti_windup(Gz, Kz, decay, h) if h and decay > 0 else np.zeros((len(G1), m))
    return Law(Kx, Kz, np.zeros((m, len(S))), Gz, Ge, Gw, {"G1": G1, "G2": G2, "Kx": Kx, "Kz": Kz})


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


def _anti_windup(Gz: Array, Kz: Array, decay: float, h: float) -> Array:
    """Return Gw such that z, cut off from the plant, still decays about as fast as the loop."""
    scale = float(np.linalg.norm(Kz, 2)) or 1.0
    gain = stabilising_gain(Gz.T, h * Kz.T / scale, h, speed=max(1.0, 4 * min(decay, 0.05 / h)))
    return -h * gain.T / scale
