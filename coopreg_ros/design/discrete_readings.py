"""S and L are continuous, also beside a discrete plant. This finds where they seem not to be."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.linalg import logm

from coopreg_ros.design.discretization import held, hold, is_stable
from coopreg_ros.design.eigenmodes import modes_of
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.common_types import Array, remembered
from coopreg_ros.model.fleet import Agent
from coopreg_ros.model.linear_systems import PlantModel
from coopreg_ros.model.settings import MEASURING

_TYPED_DIGITS = 2e-3  # how far from the unit circle a pole may lie that was meant to be on it
_MOST_PRINTED = 4  # rows of a matrix in a note


def as_continuous(plant: PlantModel, C: Array, L: Array, h: float) -> Array:
    """Return a given observer gain as a continuous one. C is what the observer measures.

    A discrete plant's L is taken as that of ``x+ = A x + B u + L (y - C x)`` if only that
    observer converges.
    """
    if plant.dt and not _converges(plant, C, L, h) and _converges(plant, C, L / plant.dt, h):
        return L / plant.dt
    return L


def reading_notes(agent: Agent, S: Array, h: float) -> Iterator[str]:
    """Say how the values beside an agent's discrete plant are read, where that may surprise."""
    plant = agent.plant
    if not (plant.dt and h):
        return
    yield from _generator_notes(S, plant.dt, "the exosystem's S")
    if agent.disturbances:
        yield from _generator_notes(agent.disturbances.S, plant.dt, "the S of its disturbances")
    plugin = agent.parts.get("controller")
    L = plugin.settings.get("L") if plugin and plugin.name == MEASURING else agent.controller.L
    if L is not None and np.size(L) == len(plant.A) * plant.sensed:
        with suppress(UnsolvableError):  # A plant that cannot be sampled has its own finding.
            L = np.reshape(L, (len(plant.A), plant.sensed))
            yield from _observer_gain_notes(plant, plant.as_sensed.C, L, h)


def _observer_gain_notes(plant: PlantModel, C: Array, L: Array, h: float) -> Iterator[str]:
    """Say how a discrete plant's L is read, if it would do as a discrete gain."""
    dt = plant.dt
    if dt in (0.0, 1.0) or not _converges(plant, C, L / dt, h):
        return
    if _converges(plant, C, L, h):
        yield (
            f"L is read as a continuous gain, so one step of the plant applies {dt:g} L. If it is "
            "the gain of a discrete observer, divide it by dt."
        )
    else:
        yield (
            "L is read as the gain of a discrete observer, since as a continuous one it would be "
            "unstable. Divide it by dt to say so."
        )


@remembered
def _generator_notes(S: Array, dt: float, key: str) -> list[str]:
    """Note an S that looks like that of ``v+ = S v``, beside a plant with this dt."""
    poles = np.array([mode.value for mode in modes_of(S)])
    on_circle = np.abs(np.abs(poles) - 1) < _TYPED_DIGITS
    within = np.abs(poles).max() < 1 + _TYPED_DIGITS
    grows = poles.real.max() > _TYPED_DIGITS
    turns_fast = on_circle.all() and (poles.real < -_TYPED_DIGITS).any() and poles.imag.any()
    if not (within and (grows or turns_fast)):
        return []
    remedy = "logm(S) / dt"
    if len(S) <= _MOST_PRINTED and all(pole.imag or pole.real > 0 for pole in poles):
        rows = np.round(logm(S).real, 12) / dt + 0.0
        remedy += f" = [{'; '.join(' '.join(f'{x:.6g}' for x in row) for row in rows)}]"
    return [
        f"{key} is read in continuous time, v' = S v, though the plant is discrete. If you mean "
        f"v+ = S v, give {remedy} in its place, or use signals."
    ]


def _converges(plant: PlantModel, C: Array, L: Array, h: float) -> bool:
    """Return whether the observer with this continuous gain does, at the period h."""
    return is_stable(held(plant, h).A - hold(plant.A, L, h, plant.dt).B @ C, h)
