"""The internal-model law for a robot that collision avoidance often holds back.

It is ``u = K1 x + Kz (z + M x)``, with M such that ``z + M x`` estimates the disturbance and
nothing else. So being slowed or turned aside causes no windup, and u keeps pointing at the goal.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_sylvester

from coopreg_ros.design.discretization import held, hold
from coopreg_ros.design.linear_law import Law
from coopreg_ros.design.loop_speed import USUAL_SPEED
from coopreg_ros.design.p_copy_model import internal_model
from coopreg_ros.design.problem_statement import DesignSpec
from coopreg_ros.design.riccati import stabilising_gain

_SPEED = 2.0  # 1/s, of the position loop
_MOST_PER_SAMPLE = 0.15  # that speed times the period


def applies_to(spec: DesignSpec) -> bool:
    """Return whether this is such a robot, and its user has left the whole law to the design."""
    settings = spec.settings
    tuning = (
        settings.Kx,
        settings.Q,
        settings.R,
        settings.poles,
        settings.G1,
        settings.G2,
        settings.decay_rate,
    )
    untuned = all(given is None for given in tuning)
    return spec.keeps_apart and untuned and settings.type == "internal_model"


def law(spec: DesignSpec, h: float) -> Law:
    """Return the law. K1 is an LQR gain on the output, and Kz a slower one on ``w = z + M x``.

    M solves ``Gz M - M (A + B K1) = Ge C``, which gives ``w+ = Gz w + M B (u - K1 x)``.
    """
    plant = spec.plant
    n, m, _ = plant.sizes
    speed = min(_SPEED, _MOST_PER_SAMPLE * spec.rate) / max(1.0, 4 * plant.delay)
    model_speed = speed / 4
    G1, G2 = internal_model(spec, model_speed)
    A, B = held(plant, h)
    Gz, Ge = hold(G1, G2, h)
    K1 = stabilising_gain(A, B, h, Q=speed**2 * plant.C.T @ plant.C)
    M = solve_sylvester(Gz, -(A + B @ K1), Ge @ plant.C)
    # Kz is designed for an input that moves w at half the model's speed.
    scale = np.linalg.norm(M @ B, 2) / (h or 1.0) / (model_speed / 2)
    Kz = stabilising_gain(Gz, M @ B / scale, h, speed=model_speed / USUAL_SPEED) / scale
    Kx = K1 + Kz @ M
    Gw = -M @ B  # cancels what a shortfall of u does to w
    start = -M[:, :n]  # w starts at zero
    return Law(
        Kx=Kx,
        Kz=Kz,
        Kxi=np.zeros((m, len(spec.S))),
        Gz=Gz,
        Ge=Ge,
        Gw=Gw,
        gains={"G1": G1, "G2": G2, "Kx": Kx, "Kz": Kz, "Gw": Gw / (h or 1.0), "Z0": start},
        start=start,
    )
