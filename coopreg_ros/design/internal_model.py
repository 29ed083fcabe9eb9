"""Theorem 3: ``u = Kx x + Kz z``, ``z' = G1 z + G2 e``."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.linalg import block_diag, solve_sylvester

from coopreg_ros.design.discretization import MARGINAL, decay_of, held, is_stable, transition
from coopreg_ros.design.linear_law import GainSet, Law, augmented_plant
from coopreg_ros.design.loop_speed import USUAL_SPEED, given_gains_speed
from coopreg_ros.design.p_copy_model import held_model, internal_model
from coopreg_ros.design.problem_statement import DesignSpec
from coopreg_ros.design.riccati import riccati, stabilising_gain
from coopreg_ros.design.signal_scaling import natural_scales
from coopreg_ros.design.transient_response import TIME_CONSTANTS, free_response, initial_z_map
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.linear_systems import PlantModel


def specified_gains(spec: DesignSpec, h: float) -> GainSet | None:
    """Return the gains that the user's gains, weights or poles lead to, or None if none is given.

    Raises UnsolvableError if they do not fit the internal model, or cannot be completed.
    """
    settings = spec.settings
    if all(given is None for given in (settings.Kx, settings.Q, settings.R, settings.poles)):
        return None
    G1, G2 = internal_model(spec)
    A, B = _sampled_augmented_plant(spec.plant, G1, G2, h)
    Kx, Kz = settings.Kx, settings.Kz
    if Kx is None:
        Q = _augmented_weight(settings.Q, len(spec.plant.A), len(G1))
        K = stabilising_gain(
            A, B, h, Q=Q, R=settings.R, decay_rate=settings.decay_rate, poles=settings.poles
        )
    elif Kz is None:
        K = np.hstack([Kx, _Kz_for(A, B, Kx, h)])
    elif Kz.shape[1] == len(G1):
        K = np.hstack([Kx, Kz])
    else:
        raise UnsolvableError(
            f"Kz has {Kz.shape[1]} columns, but the internal model has {len(G1)} states."
        )
    return GainSet(G1, G2, K)


def law(spec: DesignSpec, gains: GainSet, h: float) -> Law:
    """Return the law with these gains, and if its loop is stable, its anti-windup and its start."""
    n, m, _ = spec.plant.sizes
    G1, G2, K = gains.G1, gains.G2, gains.K
    Kx, Kz = K[:, :n], K[:, n:]
    Gz, Ge = held_model(G1, G2, h)
    A, B = _sampled_augmented_plant(spec.plant, G1, G2, h)
    loop = A + B @ K
    decay = decay_of(loop, h)
    Gw, start = spec.settings.Gw, spec.settings.Z0
    if start is None and decay > MARGINAL and spec.settings.form != "paper":
        start = _start_map(spec, loop, K, h, decay, gains.speed)
    if Gw is not None:
        sampled_Gw = h * Gw
    elif h and decay > MARGINAL:
        # Time is counted in a unit in which the search's speed is the usual one.
        unit = gains.speed / USUAL_SPEED if gains.speed else 1.0
        sampled_Gw = _anti_windup_gain(Gz, Kz, decay / unit, h * unit, searched=bool(gains.speed))
        Gw = sampled_Gw / h
    else:
        Gw = sampled_Gw = np.zeros((len(G1), m))
    named = {"G1": G1, "G2": G2, "Kx": Kx, "Kz": Kz, "Gw": Gw}
    return Law(
        Kx=Kx,
        Kz=Kz,
        Kxi=np.zeros((m, len(spec.S))),
        Gz=Gz,
        Ge=Ge,
        Gw=sampled_Gw,
        gains=named if start is None else named | {"Z0": start},
        start=start,
    )


def _sampled_augmented_plant(
    plant: PlantModel, G1: Array, G2: Array, h: float
) -> tuple[Array, Array]:
    """Return A and B of the plant followed by the internal model, over one period."""
    A, B = held(plant, h)
    Gz, Ge = held_model(G1, G2, h)
    return augmented_plant(A, B, plant.C, plant.direct, Gz, Ge)


def _start_map(
    spec: DesignSpec, loop: Array, K: Array, h: float, decay: float, speed: float | None
) -> Array:
    """Return ``Law.start``, from which the error decays most nearly like ``exp(-speed t)``.

    ``speed`` is the search's. For given gains it is None, and the loop's ``decay`` stands for it.
    """
    plant = spec.plant
    if speed or spec.settings.decay_rate:
        input_speed = spec.speed
    else:
        input_speed = given_gains_speed(plant, spec.followed, spec.rate)
    n, _, p = plant.sizes
    period = h or 1 / spec.rate
    step = loop if h else transition(loop, period)
    to_error = np.hstack([plant.C, np.zeros((p, len(loop) - n))]) + plant.direct @ K
    to_input = K / natural_scales(plant, input_speed).u[:, None]
    samples, maps = free_response(
        step, np.vstack([to_error, to_input]), TIME_CONSTANTS / (decay * period)
    )
    lag = 1 / ((speed or decay) * period)
    return initial_z_map(samples, maps[:, :p], maps[:, p:], step, n, lag)


def _augmented_weight(Q: Array | None, n: int, nz: int) -> Array | None:
    """Extend a weight on x alone with unit weights on z; a scalar weighs both."""
    if Q is None or len(Q) == n + nz:
        return Q
    if len(Q) == 1:
        return Q[0, 0] * np.eye(n + nz)
    if len(Q) == n:
        return block_diag(Q, np.eye(nz))
    raise UnsolvableError(f"Q has size {len(Q)}, but must have {n} (x) or {n + nz} (x and z).")


def _Kz_for(A: Array, B: Array, Kx: Array, h: float) -> Array:
    """Find a Kz for a given Kx: of a range of low-gain designs, the one with the fastest loop.

    A and B are the augmented plant's, and Kx must stabilise the plant alone. With M from a
    Sylvester equation, ``z + M x`` obeys the internal model's dynamics and is not driven by x.
    """
    m, n = Kx.shape
    plant_loop = A[:n, :n] + B[:n] @ Kx
    Gz = A[n:, n:]
    candidates = []
    if is_stable(plant_loop, h):
        M = solve_sylvester(Gz, -plant_loop, A[n:, :n])
        for weight in np.logspace(-6, 6, 25):
            with suppress(UnsolvableError):
                candidates.append(riccati(Gz, M @ B[:n], weight * np.eye(len(M)), np.eye(m), h).K)
    if not candidates:
        raise UnsolvableError("Kx alone does not stabilise the plant. Give Kz too, or neither.")
    return max(candidates, key=lambda Kz: decay_of(A + B @ np.hstack([Kx, Kz]), h))


def _anti_windup_gain(Gz: Array, Kz: Array, decay: float, h: float, searched: bool) -> Array:
    """Return Gw such that z, cut off from the plant, still decays about as fast as the loop.

    While the input saturates, z evolves by ``Gz - Gw Kz``. So Gw is an observer gain for (Gz, Kz).
    """
    scale = float(np.linalg.norm(Kz, 2)) or 1.0
    speed = max(1.0, 4 * min(decay, 0.05 / h))
    gain = stabilising_gain(Gz.T, h * Kz.T / scale, h, speed=speed, always_shift=searched)
    return -h * gain.T / scale
