"""Predictor feedback for an input delay: the law acts on the state at the time that u arrives.

That state is predicted from the model and the inputs under way, so the loop keeps its poles. The
internal model still takes the measured error, so a wrong model or delay leaves regulation exact.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm

from coopreg_ros.design.discretization import held, is_stable, sample_plant
from coopreg_ros.design.linear_law import Law, augmented_plant
from coopreg_ros.design.regulator_equations import SteadyState, steady_state
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.linear_systems import PlantModel

_LONGEST_QUEUE = 300  # entries: periods of delay times inputs
_ROUNDING = 1e-4  # periods, within which a delay counts as whole


class SplitDelay(NamedTuple):
    """A delay of ``periods * h + remainder`` seconds."""

    periods: int
    remainder: float


def whole_periods(delay: float, h: float) -> SplitDelay:
    """Split a delay into whole periods and the seconds that are left."""
    periods = int(delay / h + _ROUNDING)
    remainder = delay - periods * h
    return SplitDelay(periods, remainder if remainder > _ROUNDING * h else 0.0)


def late_part(plant: PlantModel, h: float) -> Array:
    """Return the part of the sampled B, n x m, through which the older of two inputs acts.

    Under a fractional delay, the older input still acts for the remainder at a period's start.
    """
    remainder = whole_periods(plant.delay, h).remainder
    return held(plant, h).B - held(plant, h - remainder).B if remainder else 0 * plant.B


def with_predictor(law: Law, plant: PlantModel, h: float) -> Law:
    """Turn a law for the plant without its delay into one for the delay, to the nearest period.

    ``u = K (x, z)`` becomes ``u = K (from_state (x, z) + from_queue queue)``, and the queue of
    inputs under way is appended to the law's state. Raises UnsolvableError if it is too long.
    """
    n, m, p = plant.sizes
    periods = round(plant.delay / h)
    queue = periods * m
    if not periods:
        return law
    if queue > _LONGEST_QUEUE:
        raise UnsolvableError(
            f"the delay is {periods} periods for each of {m} inputs, over the limit of "
            f"{_LONGEST_QUEUE} in all. Lower the rate."
        )
    has_observer = law.lift is not None
    estimates = n if has_observer else 0
    model = slice(estimates, None)  # the internal model's part of the law's state
    A, B = held(plant, h)
    from_state, from_queue = prediction(
        *augmented_plant(A, B, plant.C, plant.direct, law.Gz[model, model], law.Ge[model]), periods
    )
    # Gw and start are meant for the predicted z. This takes a change of that back to the present.
    to_present = np.linalg.inv(from_state[n:, n:])

    shift = np.eye(queue, k=m)
    Gz = block_diag(law.Gz, shift) if law.Gz.size else shift
    if has_observer:
        K = law.Kz
        Kx, Kz = law.Kx, K @ from_state
        # The estimate of x takes the input that arrives, and not the one that is sent.
        B = B - law.Ge[:n] @ plant.direct
        Gz[:n, : len(law.Gz) + m] += np.hstack([-B @ K, B])
    else:
        K = np.hstack([law.Kx, law.Kz])
        Kx, Kz = np.hsplit(K @ from_state, [n])

    start = None
    if law.start is not None:
        predicted = np.hstack([from_state[:, :n], from_queue])  # (x, z), from x and the queue
        start = to_present @ (law.start @ predicted[:n] - predicted[n:])
    into_newest = np.eye(queue, m, m - queue)
    return replace(
        law,
        Kx=Kx,
        Kz=np.hstack([Kz, K @ from_queue]),
        Gz=Gz,
        Ge=np.vstack([law.Ge, np.zeros((queue, p))]),
        Gw=np.vstack([np.zeros((estimates, m)), to_present @ law.Gw[model], into_newest]),
        start=start,
        queue=queue,
        undelayed=law,
    )


def prediction(A: Array, B: Array, periods: int) -> tuple[Array, Array]:
    """Return ``A^k`` and ``[A^(k-1) B, ..., A B, B]``, which give the state k periods ahead."""
    power = np.eye(len(A))
    effects: list[Array] = []
    for _ in range(periods):
        effects.insert(0, power @ B)
        power = A @ power
    return power, np.hstack([B[:, :0], *effects])


def stable_with_late_feedthrough(law: Law, plant: PlantModel, h: float) -> bool:
    """Return whether the loop is stable as it runs, where y shows the input before the newest."""
    m = plant.B.shape[1]
    step = sample_plant(replace(plant, E=plant.E[:, :0]), np.zeros((0, 0)), h)
    feedthrough = law.from_input(replace(step, B=0 * step.B))
    loop = np.block(  # on (x, z, the last input)
        [
            [law.loop(step) - feedthrough @ law.to_plant, feedthrough],
            [law.to_plant, np.zeros((m, m))],
        ]
    )
    return is_stable(loop, h)


def delayed_steady_state(plant: PlantModel, S: Array, h: float) -> SteadyState:
    """Return the steady state at the samples, with u as it is sent, or raise UnsolvableError.

    A sample of y is taken just before the next input acts, so its feedthrough is of the last.
    """
    n, m, _ = plant.sizes
    periods, remainder = whole_periods(plant.delay, h)
    if remainder or plant.Du is not None:  # The last input is then a part of the state.
        step = sample_plant(plant, S, h)
        late = late_part(plant, h)
        A = np.block([[step.A, late], [np.zeros((m, n + m))]])
        B = np.vstack([step.B - late, np.eye(m)])
        C = np.hstack([plant.C, plant.direct])
        E = np.pad(step.E, ((0, m), (0, 0)))
        plant = PlantModel(A, B, C, plant.D, E, dt=h).from_given()
    X, U = steady_state(plant, S, h)
    return SteadyState(X[:n], U @ expm(S * periods * h))
