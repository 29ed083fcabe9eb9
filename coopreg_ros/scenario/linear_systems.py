"""Read the exosystem and the plants, for scenario files and node parameters alike."""

from __future__ import annotations

from typing import Any

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.linear_systems import (
    SIGNALS,
    Course,
    Disturbances,
    Exosystem,
    Leader,
    PlantModel,
    signal_generator,
)
from coopreg_ros.scenario import size_caps
from coopreg_ros.scenario.names import read_topic
from coopreg_ros.scenario.section_reader import Section, keys_of

LINEAR_KEYS = ("S", "F", *keys_of(Course), "signals")
EXOSYSTEM_KEYS = (*LINEAR_KEYS, "leader", "path")
DISTURBANCE_KEYS = (*keys_of(Disturbances), "signals")


def read_exosystem(section: Section) -> tuple[Exosystem, Course]:
    """Read S or the signals that stand for it, and the course of v."""
    steered = section.flag("steered")
    section.either(("S",), ("signals",))
    if "signals" in section:
        S, F, v0 = _signals(section)
    else:
        S = section.square("S", size_caps.STATES if steered else size_caps.EXOSYSTEM_STATES)
        F = np.eye(len(S))
        v0 = np.zeros(len(S))
    F = section.matrix("F", None, len(S), F)
    if len(F) > size_caps.STATES:
        raise section.error("F", f"has more rows than the limit of {size_caps.STATES}.")
    course = Course(section.vector("v0", len(S), v0), _changes(section, len(S)))
    return Exosystem(S, F, steered), course


def _signals(section: Section, sized: bool = True) -> tuple[Array, Array, Array]:
    """Return S, F and v0. Unless ``sized``, a constant or a ramp needs no numbers."""
    every_key = {key for keys in SIGNALS.values() for key in keys}
    signals = []
    for item in section.items("signals", {"type", *every_key}):
        kind = item.text("type", choices=SIGNALS) or item["type"].value
        item.exclude(every_key - set(SIGNALS[kind]), f"to a {kind}")
        numbers = {}
        for key, default in SIGNALS[kind].items():
            positive = key == "frequency"
            fallback = default if sized or positive else default or 0.0
            numbers[key] = item.number(key, fallback, 0 if positive else -np.inf, above=positive)
            if numbers[key] is None:
                raise item.error(key, "is missing.")
        signals.append((kind, numbers))
    states = sum(1 if kind == "constant" else 2 for kind, _ in signals)
    if not 0 < states <= size_caps.EXOSYSTEM_STATES:
        raise section.error("signals", f"must need from 1 to {size_caps.EXOSYSTEM_STATES} states.")
    return signal_generator(signals)


def _changes(section: Section, q: int) -> Array | None:
    """Return the jumps of v in order, shape (changes, 1 + q): the time in s, and the new v."""
    if "changes" not in section:
        return None
    if isinstance(section["changes"].value, str):
        rows = list(section.matrix("changes", None, 1 + q))
    else:
        rows = [
            np.append(item.matrix("at", 1, 1), item.matrix("v", 1, q))
            for item in section.items("changes", ("at", "v"))
        ]
    if not rows:
        return None
    changes = np.array(rows)
    times = changes[:, 0]
    if (times < 0).any():
        raise section.error("changes", "must not lie before the start.")
    return changes[np.argsort(times, kind="stable")]


def read_leader(section: Section, exosystem: Exosystem | None) -> Leader:
    """Read the outside topic that supplies y_v, or with no exosystem the formation's pose."""
    if not section:
        return Leader()
    kind = section.text("type", Leader.type, ("pose", "odometry", "vector"))
    if exosystem and section.flag("turn"):
        raise section.error("turn", "needs a built exosystem. Leave S, F and signals out.")
    if exosystem and kind != "vector" and len(exosystem.F) not in (2, 3):
        raise section.error(
            "type", f"{kind} gives (x, y) or (x, y, z), but F has {len(exosystem.F)} rows."
        )
    max_jump = section.number("max_jump", Leader.max_jump, above=True)
    return Leader(read_topic(section, "topic"), kind, max_jump, section.flag("turn"))


def read_plant(section: Section, exosystem: Exosystem) -> PlantModel:
    """Read a nominal plant."""
    q = len(exosystem.S)
    A = section.square("A")
    n = len(A)
    B = section.matrix("B", n, None)
    C = section.matrix("C", None, n)
    m, p = B.shape[1], len(C)
    for key, size in (("B", m), ("C", p)):
        if size > size_caps.STATES:
            raise section.error(key, f"is larger than the limit of {size_caps.STATES} a side.")
    D = read_tracking(section, p, exosystem)
    E = section.matrix("E", n, q, np.zeros((n, q)))
    delay = read_delay(section)
    lowest_rate, highest_rate = size_caps.RATE
    dt = section.number("dt", 0.0, 0, 1 / lowest_rate)
    optional = _optional_matrices(section, n, m, p, q)
    if not dt:
        return PlantModel(A, B, C, D, E, delay, **optional)
    if dt < 1 / highest_rate:
        raise section.error("dt", f"must be 0, or at least {1 / highest_rate:g} s.")
    return PlantModel(A, B, C, D, E, dt * round(delay / dt), dt, **optional).from_given()


def _optional_matrices(section: Section, n: int, m: int, p: int, q: int) -> dict[str, Any]:
    """Read the feedthrough Du, and the measured output's Cm, Dm and Dmu."""
    Cm = section.matrix("Cm", None, n, None)
    if Cm is None:
        section.exclude(("Dm", "Dmu"), "without Cm")
    matrices = {"Du": section.matrix("Du", p, m, None), "Cm": Cm}
    if Cm is not None:
        for key, width in (("Dm", q), ("Dmu", m)):
            matrices[key] = section.matrix(key, len(Cm), width, np.zeros((len(Cm), width)))
    return matrices


def read_delay(section: Section) -> float:
    """Read a plant's input delay, in s."""
    return section.number("delay", 0.0, 0, size_caps.DELAY)


def read_tracking(section: Section, p: int, exosystem: Exosystem, spatial: bool = False) -> Array:
    """Read D, which by default makes the output follow ``F v``. A formation builds it later.

    A ``spatial`` output is a place, which takes x, y and z from ``F v`` as far as both have them.
    """
    if exosystem.steered and "D" not in section:
        if p > 3:
            raise section.error("D", f"is needed: a place has at most 3 outputs, not {p}.")
        return np.zeros((p, len(exosystem.S)))
    if "D" not in section and spatial and len(exosystem.F) in (2, 3):
        return -np.eye(p, len(exosystem.F)) @ exosystem.F
    if "D" not in section and p != len(exosystem.F):
        raise section.error(
            "D",
            f"is needed ({p}x{len(exosystem.S)}): its default is -F, but the agent has {p} outputs "
            f"and F has {len(exosystem.F)} rows.",
        )
    return section.matrix("D", p, len(exosystem.S), -exosystem.F)


def read_disturbances(section: Section, plant: PlantModel) -> Disturbances | None:
    """Read an agent's own disturbances. With signals, E has a column for each."""
    if not section:
        return None
    section.either(("S",), ("signals",))
    if "signals" in section:
        S, F, v0 = _signals(section, sized=False)
    else:
        S = section.square("S", size_caps.EXOSYSTEM_STATES)
        F = np.eye(len(S))
        v0 = np.zeros(len(S))
    at_inputs = plant.B @ np.ones((plant.B.shape[1], len(F)))
    E = section.matrix("E", len(plant.A), len(F)) / (plant.dt or 1) if "E" in section else at_inputs
    return Disturbances(S, E @ F, section.vector("v0", len(S), v0))


def read_uncertainty(section: Section, plant: PlantModel) -> PlantModel | None:
    """Read what is added to the simulated plant."""
    if not section:
        return None
    given = {key: M for key, M in vars(plant).items() if isinstance(M, np.ndarray)}
    section.exclude(
        [key for key in keys_of(PlantModel) if key not in (*given, "delay")],
        "where the plant has none",
    )
    errors = {key: section.matrix(key, len(M), M.shape[1], 0 * M) for key, M in given.items()}
    delay = section.number("delay", 0.0, -plant.delay, size_caps.DELAY)
    if dt := plant.dt:
        errors |= {key: errors[key] / dt for key in "ABE"}
        delay = dt * round(delay / dt)
    return PlantModel(**errors, delay=delay)
