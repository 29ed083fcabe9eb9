"""The internal-model law for a robot that is often held back, as by the others around it.

It is ``u = K1 x + Kz (z + M x)``, with M such that ``z + M x`` estimates the disturbance and
nothing else. So being slowed or turned aside winds up nothing, and u keeps pointing home.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_sylvester

from coopreg_ros.design.design_spec import USUAL_SPEED, DesignSpec
from coopreg_ros.design.discretization import held, hold
from coopreg_ros.design.linear_law import Law
from coopreg_ros.design.p_copy_model import internal_model
from coopreg_ros.design.riccati import stabilising_gain

_SPEED, _A_SAMPLE = 2.0, 0.15  # 1/s, and the most that the rate allows


def suits(spec: DesignSpec) -> bool:
    """Return whether this is such a robot, and its user has left the whole law to the design."""
    settings = spec.settings
    wishes = settings.Kx, settings.Q, settings.R, settings.poles, settings.G1, settings.G2
    free = all(wish is None for wish in (*wishes, settings.decay_rate))
    return spec.keeps_apart and free and settings.type == "internal_model"


def law(spec: DesignSpec, h: float) -> Law:
    """Return the law."""
    plant, (n, m, _) = spec.plant, spec.plant.sizes
    speed, unit = min(_SPEED, _A_SAMPLE * spec.rate) / max(1.0, 4 * plant.delay), h or 1.0
    G1, G2 = internal_model(spec, speed / 4)
    (A, B), (Gz, Ge) = held(plant, h), hold(G1, G2, h)
    K1 = stabilising_gain(A, B, h, Q=speed**2 * plant.C.T @ plant.C)
    M = solve_sylvester(Gz, -(A + B @ K1), Ge @ plant.C)
    size = np.linalg.norm(M @ B, 2) / unit / (speed / 8)
    Kz = stabilising_gain(Gz, M @ B / size, h, speed=speed / 4 / USUAL_SPEED) / size
    gains = {"G1": G1, "G2": G2, "Kx": K1 + Kz @ M, "Kz": Kz}
    return Law(gains["Kx"], Kz, np.zeros((m, len(spec.S))), Gz, Ge, -M @ B, gains, -M[:, :n])
