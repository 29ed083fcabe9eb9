"""Makes a law allow for its plant's input delay: it acts on the state that u will find.

That state is predicted from the model and the inputs under way, so the loop keeps its poles. The
internal model still takes the measured error, so a wrong model or delay leaves regulation exact.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, expm

from coopreg_ros.design.discretization import held, is_stable, sample_plant
from coopreg_ros.design.linear_law import Law
from coopreg_ros.design.regulator_equations import SteadyState, steady_state
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import Array
from coopreg_ros.model.linear_systems import PlantModel

_LONGEST = 300  # entries of the queue


def whole_periods(delay: float, h: float) -> tuple[int, float]:
    """Split a delay into whole periods and the seconds that are left."""
    count = int(delay / h + 1e-4)
    rest = delay - count * h
    return count, rest if rest > 1e-4 * h else 0.0


def late_part(plant: PlantModel, h: float) -> Array:
    """Return the part of the sampled B that the older of two inputs has, within a period."""
    rest = whole_periods(plant.delay, h)[1]
    return held(plant, h)[1] - held(plant, h - rest)[1] if rest else 0 * plant.B


def predicting(law: Law, plant: PlantModel, h: float) -> Law:
    """Return the law for the plant with its delay, to the nearest period."""
    (n, m, p), count = plant.sizes, round(plant.delay / h)
    if not count:
        return law
    if count * m > _LONGEST:
        raise UnsolvableError(
            f"the delay is {count} periods for each of {m} inputs, over the limit of {_LONGEST} "
            "in all. Lower the rate."
        )
    (A, B), observes, size = held(plant, h), law.lift is not None, count * m
    inner = slice(n * observes, None)  # the internal model's part of z
    Gz, K = law.Gz[inner, inner], law.Kz if observes else np.hstack([law.Kx, law.Kz])
    step = np.block([[A, np.zeros((n, len(Gz)))], [law.Ge[inner] @ plant.C, Gz]])
    ahead = np.eye(len(step))
    effects: list[Array] = []
    for _ in range(count):
        effects.insert(0, ahead @ np.vstack([B, law.Ge[inner] @ plant.direct]))
        ahead = step @ ahead
    queued, back = np.hstack(effects), np.linalg.inv(ahead[n:, n:])
    Kx, Kz = (law.Kx, K @ ahead) if observes else np.hsplit(K @ ahead, [n])
    whole = block_diag(law.Gz, np.eye(size, k=m)) if law.Gz.size else np.eye(size, k=m)
    Gw = np.vstack([np.zeros((n * observes, m)), back @ law.Gw[inner], np.eye(size, m, m - size)])
    if observes:  # The estimate of x takes the input that arrives, and not the one that leaves.
        B = B - law.Ge[:n] @ plant.direct
        whole[:n, : len(law.Gz) + m] += np.hstack([-B @ K, B])
    start = None
    if law.start is not None:
        known = np.hstack([ahead[:, :n], queued])
        start = back @ (law.start @ known[:n] - known[n:])
    Ge, Kz = np.vstack([law.Ge, np.zeros((size, p))]), np.hstack([Kz, K @ queued])
    return replace(law, Kx=Kx, Kz=Kz, Gz=whole, Ge=Ge, Gw=Gw, start=start, queue=size, prompt=law)


def bears_late_feedthrough(law: Law, plant: PlantModel, h: float) -> bool:
    """Return whether the loop is stable as it runs, where y shows the input before the newest."""
    step, m = sample_plant(replace(plant, E=plant.E[:, :0]), np.zeros((0, 0)), h), plant.B.shape[1]
    late = law.from_input(replace(step, B=0 * step.B))
    loop = np.block(
        [[law.loop(step) - late @ law.to_plant, late], [law.to_plant, np.zeros((m, m))]]
    )
    return is_stable(loop, h)


def delayed_steady_state(plant: PlantModel, S: Array, h: float) -> SteadyState:
    """Return the steady state at the samples, with u as it is sent.

    A sample of y is taken just before the next input acts, so its feedthrough is of the last.
    """
    (n, m, _), (count, rest) = plant.sizes, whole_periods(plant.delay, h)
    if rest or plant.Du is not None:  # The last input is then a part of the state.
        step, late = sample_plant(plant, S, h), late_part(plant, h)
        A = np.block([[step.A, late], [np.zeros((m, n + m))]]) - np.eye(n + m)
        B, E = np.vstack([step.B - late, np.eye(m)]), np.pad(step.E, ((0, m), (0, 0)))
        plant = PlantModel(A / h, B / h, np.hstack([plant.C, plant.direct]), plant.D, E / h, dt=h)
    X, U = steady_state(plant, S, h)
    return SteadyState(X[:n], U @ expm(S * count * h))
