"""Read an agent's choices, for scenario files and node parameters alike."""

from __future__ import annotations

import numpy as np

from coopreg_ros.design.p_copy_model import MAX_SIZE
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.linear_systems import Exosystem, PlantModel
from coopreg_ros.model.plugin_interface import NamedPlugin
from coopreg_ros.model.settings import (
    MEASURING,
    ControllerSettings,
    Limits,
    ObserverSettings,
    Safety,
)
from coopreg_ros.scenario.section_reader import Section, keys_of

LIMIT_KEYS = ("input", *keys_of(Limits))
_FOREIGN = {  # the keys that each built-in controller has no use for
    "internal_model": ("K1", "K2", "X", "U", "L", "observer_poles"),
    "feedforward": ("form", "G1", "G2", "Kx", "Kz", "Gw", "Z0", "L", "observer_poles"),
    "output_feedback": ("K1", "K2", "X", "U"),
}
_NEEDS = {"Kz": "Kx", "Gw": "Kz", "Z0": "Kz", "K2": "K1", "X": "U", "U": "X"}


def read_observer(section: Section, exosystem: Exosystem) -> ObserverSettings:
    """Read the observer's settings."""
    default = ObserverSettings
    kind = section.text("type", "state", ("state", "output"))
    least_gain = 1.0 if kind == "state" else 0.0
    section.exclude(["J" if kind == "state" else "ignore_stale"], f"to the {kind} observer")
    section.either(("L",), ("Ld",), ("poles",))
    section.either(("poles",), ("decay_rate",))
    shape = len(exosystem.S), len(exosystem.F)
    return ObserverSettings(
        type=kind,
        L=section.matrix("L", *shape, None),
        Ld=section.matrix("Ld", *shape, None),
        J=section.matrix("J", *shape, None),
        poles=section.poles("poles"),
        decay_rate=section.number("decay_rate", None),
        initial_gain=section.number("initial_gain", None, least_gain),
        adaptation_rate=section.number("adaptation_rate", default.adaptation_rate),
        dead_zone=section.number("dead_zone", default.dead_zone),
        timeout=section.number("timeout", default.timeout, above=True),
        fit=section.flag("fit") if "fit" in section else None,
        ignore_stale=section.flag("ignore_stale") if "ignore_stale" in section else None,
    )


def read_controller(
    section: Section, plant: PlantModel, q: int, part: NamedPlugin | None = None
) -> ControllerSettings:
    """Read the controller's settings. Of these, a plug-in has only ``error``."""
    if part:
        section.exclude(
            [key for key in keys_of(ControllerSettings) if key != "error"],
            f"to the controller {part.name!r}",
        )
        if plant.Cm is not None or part.name == MEASURING:
            section.exclude(["error"], "where something else is measured")
        return ControllerSettings(
            part.name, section.text("error", "estimated", ("estimated", "measured"))
        )
    if plant.Cm is not None:
        raise section.error("type", f"cannot use the plant's Cm. Use {MEASURING}, or leave Cm out.")
    n, m, p = plant.sizes
    kind = section.text("type", ControllerSettings.type, _FOREIGN)
    error = section.text("error", ControllerSettings.error, ("estimated", "measured"))
    section.exclude(_FOREIGN[kind], f"to the {kind} controller")
    section.either(("Kx", "Kz", "Gw", "Z0", "K1", "K2"), ("Q", "R"), ("poles",))
    section.either(("L",), ("observer_poles",))
    for gain, base in _NEEDS.items():
        if gain in section and base not in section:
            raise section.error(gain, f"needs {base} too. Give both, or leave {gain} out.")
    G1 = section.square("G1", MAX_SIZE) if "G1" in section else None
    nz = None if G1 is None else len(G1)
    Kz = section.matrix("Kz", m, nz, None)
    columns = nz if Kz is None else Kz.shape[1]
    return ControllerSettings(
        type=kind,
        error=ControllerSettings.error if kind == "feedforward" else error,  # which uses no error
        form=section.text("form", choices=("paper", "deviation")),
        decay_rate=section.number("decay_rate", None),
        Q=_weight(section, "Q", n if kind == "feedforward" else None),
        R=_weight(section, "R", m),
        poles=section.poles("poles"),
        G1=G1,
        G2=section.matrix("G2", nz, p, None),
        Kx=section.matrix("Kx", m, n, None),
        Kz=Kz,
        Gw=section.matrix("Gw", columns, m, None),
        Z0=section.matrix("Z0", columns, n, None),
        K1=section.matrix("K1", m, n, None),
        K2=section.matrix("K2", m, q, None),
        X=section.matrix("X", n, q, None),
        U=section.matrix("U", m, q, None),
        L=section.matrix("L", n, p, None),
        observer_poles=section.poles("observer_poles"),
        anti_windup=section.text("anti_windup", choices=("model_recovery", "back_calculation")),
        Kv=section.matrix("Kv", None, n + m, None),
    )


def _weight(section: Section, key: str, size: int | None) -> Array | None:
    """Read an LQR weight: a matrix, a list for its diagonal, or a factor on the identity."""
    if key not in section:
        return None
    values = section.array(key)
    if max(values.shape, default=1) > 2 * MAX_SIZE:
        raise section.error(key, f"is larger than the limit of {2 * MAX_SIZE} a side.")
    if values.size == 1:
        W = values.item() * np.eye(size or 1)
    else:
        W = np.diag(values) if values.ndim == 1 else section.square(key, 2 * MAX_SIZE)
    if size is not None and len(W) != size:
        raise section.error(key, f"must be {size}x{size}, but is {len(W)}x{len(W)}.")
    tiny = 1e-12 * np.abs(W).max()
    if np.abs(W - W.T).max() > tiny:
        raise section.error(key, "must be symmetric.")
    least = np.linalg.eigvalsh(W).min()
    if least < -tiny or (key == "R" and least <= tiny):
        kind = "definite" if key == "R" else "semidefinite"
        raise section.error(key, f"must be positive {kind}, but has the eigenvalue {least:.4g}.")
    return (W + W.T) / 2


def read_limits(section: Section, m: int) -> Limits:
    """Read the limits; ``input`` is short for two bounds of the same size."""
    section.either(("input",), ("input_min", "input_max"))
    both, low, high, rate = (section.vector(key, m, None, spread=True) for key in LIMIT_KEYS)
    for key, values in (("input", both), ("input_rate", rate)):
        if values is not None and values.min() <= 0:
            raise section.error(key, "must be above 0.")
    if low is not None and high is not None and (low >= high).any():
        raise section.error("input_min", "must lie below input_max.")
    return Limits(low, high, rate) if both is None else Limits(-both, both, rate)


def read_safety(section: Section, size: int) -> Safety:
    """Read the safety settings; ``size`` is the length of a command."""
    return Safety(
        command=section.vector("command", size, None, spread=True),
        timeout=section.number("timeout", Safety.timeout, above=True),
        resume_time=section.number("resume_time", Safety.resume_time),
    )
