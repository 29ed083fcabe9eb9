"""Tests the paper's Assumptions 1 to 6, and says what violates one and how to mend it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from coopreg_ros.design.discretization import held, pole_text
from coopreg_ros.design.eigenmodes import (
    estimated_part,
    has_zero,
    modes_of,
    seen_part,
    uncontrollable_mode,
)
from coopreg_ros.design.problem_statement import DesignSpec
from coopreg_ros.design.regulator_equations import constant_output, is_solvable
from coopreg_ros.design.signal_scaling import typical_speed
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.message_text import name_list
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.model.graph import hops
from coopreg_ros.model.linear_systems import Exosystem, PlantModel
from coopreg_ros.model.settings import ControllerSettings

ASSUMPTIONS = {
    1: "the exosystem reaches every agent",
    2: "S has no decaying mode",
    3: "every (A, B) is stabilisable",
    4: "(S, F) is detectable",
    5: "no plant has a zero at a mode of S",
    6: "output observers hear each other both ways",
}

_GROWING = 1e-6  # 1/s: the real part above which a mode counts as growing
# A plant with a zero at both of these multiples of its speed is taken to have one everywhere.
_GENERIC_POINTS = (0.3 + 0.9j, 1.7 + 0.4j)


class Finding(NamedTuple):
    """A problem that stops a run if it is ``fatal``, and otherwise a note.

    One with no text says that the ``assumption`` does not hold, but is not needed here.
    """

    text: str
    assumption: int | None = None
    fatal: bool = True


def graph_findings(scenario: Scenario) -> Iterator[Finding]:
    """Test Assumptions 1 and 6."""
    yield from _unreached_agents(scenario)
    yield from _asymmetric_links(scenario)
    if not scenario.phases:
        return
    yield Finding(
        "the graph switches. Assumption 1 is tested on all its phases together, and the "
        "paper's proofs cover only a fixed graph: simulate it.",
        fatal=False,
    )
    if min(scenario.phases) < scenario.h * (1 - 1e-6):
        yield Finding(f"{scenario.place}: a phase is shorter than a period. Raise the rate.")


def _unreached_agents(scenario: Scenario) -> Iterator[Finding]:
    agents = scenario.agents
    reached = hops(scenario.graph)
    lost = [name for name in agents if name not in reached]
    if lost:
        cause = "no path leads from the exosystem to"
        if len(lost) == len(agents):
            cause = "no agent is informed, so nothing reaches"
        yield Finding(
            f"{agents[lost[0]].place}: {cause} {name_list(lost)} (Assumption 1). Add 'exosystem', "
            "or an agent that it reaches, to their neighbors.",
            assumption=1,
        )


def _asymmetric_links(scenario: Scenario) -> Iterator[Finding]:
    agents = scenario.agents
    for name, agent in agents.items():
        if not _has_output_observer(agent):
            continue
        for sender in agent.links:
            if not agents[sender].informed and name not in agents[sender].links:
                yield Finding(
                    f"{agent.place}: agent {name!r} hears {sender!r}, but not the other way round, "
                    "and the output observer needs two-way links among uninformed agents "
                    f"(Assumption 6). Add {name!r} to the neighbors of {sender!r}, set "
                    "graph.undirected, or use the state observer.",
                    assumption=6,
                )
            elif (
                _has_output_observer(agents[sender])
                and (_weights(agent, sender) != _weights(agents[sender], name)).any()
            ):
                yield Finding(
                    f"{agent.place}: agents {name!r} and {sender!r} must hear each other in "
                    "the same phases, with one weight, for the output observer (Assumption 6).",
                    assumption=6,
                )


def _has_output_observer(agent: Agent) -> bool:
    return agent.observer.type == "output" and not agent.informed


def _weights(agent: Agent, sender: str) -> Array:
    """Return a link's weight in each phase of the graph."""
    if agent.weights is None:
        return np.ones(1)
    return agent.weights[:, list(agent.links).index(sender)]


def exosystem_findings(exosystem: Exosystem, h: float) -> Iterator[Finding]:
    """Test Assumptions 2 and 4, and that the rate resolves every frequency."""
    for mode in modes_of(exosystem.S):
        text = pole_text(mode.value)
        if not mode.persistent:
            yield Finding(
                f"S has a decaying mode at {text} (Assumption 2), which does no harm.",
                assumption=2,
                fatal=False,
            )
        elif mode.value.imag * h >= np.pi * (1 - 1e-9):
            yield Finding(
                f"the exosystem's mode {text} is too fast to be sampled at {1 / h:g} Hz. Raise the "
                f"rate well above {mode.value.imag / np.pi:.4g} Hz."
            )
        elif mode.value.real > _GROWING:
            yield Finding(
                f"S has a growing mode at {text}. The observers must outrun it, which limits the "
                "rate and the delay of the links: simulate with your network.",
                fatal=False,
            )
    hidden = _hidden_modes(exosystem.S, exosystem.F)
    if hidden and max(value.real for value in hidden) > _GROWING:
        yield Finding(
            f"the exosystem's mode {pole_text(max(hidden, key=np.real))} does not show in y_v = F "
            "v, and grows (Assumption 4). Change F, or remove that mode from S.",
            assumption=4,
        )
    elif hidden:
        yield Finding("", assumption=4, fatal=False)


def _hidden_modes(S: Array, F: Array, used: Array | None = None) -> list[complex]:
    """Return the persistent modes that ``F v`` does not show: all, or those in ``used v``."""
    seen = estimated_part(S, F)
    if seen.shape[1] == len(S):
        return []
    relevant = np.eye(len(S)) if used is None else seen_part(S, np.vstack([F, used]))
    hidden = relevant @ null_space(seen.T @ relevant) if seen.size else relevant
    modes = modes_of(hidden.T @ S @ hidden) if hidden.size else ()
    return [mode.value for mode in modes if mode.persistent]


def task_findings(
    plant: PlantModel, exosystem: Exosystem, settings: ControllerSettings, offset: Array
) -> Iterator[Finding]:
    """Test that all of v which this law uses can be estimated, and that the offset can be held."""
    if settings.type == "feedforward" and offset.any():
        constant = np.zeros((1, 1))  # as S
        if not is_solvable(constant_output(plant, offset), constant, 0.0):
            yield Finding(
                "no constant input holds the outputs where the offset needs them, as the plant has "
                "a zero at 0 or too few inputs (Assumption 5). Change the offset, C or B.",
                assumption=5,
            )
    # The matrices through which the law uses the estimate of v, each with a way to avoid that.
    if settings.type == "feedforward":
        uses = {"D": "measure the error", "E": "use internal_model, which needs no estimate of it"}
    elif settings.error == "measured":
        uses = {}
    else:
        uses = {"D": "set error to measured"}
    for key, remedy in uses.items():
        for value in _hidden_modes(exosystem.S, exosystem.F, getattr(plant, key))[:1]:
            yield Finding(
                f"the exosystem's mode {pole_text(value)} does not show in y_v = F v, so no agent "
                f"can estimate it, yet it enters through {key} (Assumption 4). Change F, or "
                f"{remedy}.",
                assumption=4,
            )


def plant_findings(spec: DesignSpec, h: float) -> Iterator[Finding]:
    """Test Assumptions 3 and 5, and what output feedback and an offset need besides."""
    plant = spec.plant
    kind = spec.settings.type
    A, B, C = plant.A, plant.B, plant.C
    if plant.dt and h:
        try:
            held(plant, h)
        except UnsolvableError as error:
            yield Finding(str(error))
            return
    stuck = uncontrollable_mode(A, B)
    if stuck is not None:
        yield Finding(
            f"the plant's mode at {pole_text(stuck)} is uncontrollable and does not decay, so no "
            "controller can stabilise it (Assumption 3). Change A or B.",
            assumption=3,
        )
        return
    hidden = uncontrollable_mode(A.T, C.T) if kind == "output_feedback" else None
    if hidden is not None:
        yield Finding(
            f"the plant's mode at {pole_text(hidden)} is unobservable and does not decay, so "
            "output feedback cannot stabilise it (Theorem 5). Change C, or use internal_model."
        )
    zeros = list(_zero_findings(spec))
    if kind != "feedforward" or not zeros or not is_solvable(plant, spec.S, 0.0):
        yield from zeros
        return
    # Feedforward needs only that the regulator equations can be solved.
    yield Finding("", assumption=5, fatal=False)
    if not is_solvable(plant, spec.S, h):
        yield Finding(
            "an input that is held over each period cannot keep all outputs exact, so a small "
            "error will remain. It falls as the rate rises.",
            fatal=False,
        )


def _zero_findings(spec: DesignSpec) -> Iterator[Finding]:
    """Test Assumption 5 at each mode that the law needs, and name the likeliest cause."""
    plant = spec.plant
    _, m, p = plant.sizes
    needs = {0j: "which the offset needs"} if spec.offset else {}  # each mode, with the reason
    shared = [mode.value for mode in modes_of(spec.S)]
    for mode in spec.modes:
        if mode.persistent:
            source = "the exosystem" if mode.value in shared else "its disturbances"
            needs[mode.value] = f"a frequency of {source}"
    zeros = [value for value in needs if has_zero(plant, value)]
    if zeros and m < p:
        yield Finding(
            f"the plant has {p} outputs but only {m} inputs, so no controller can steer them all "
            "(Assumption 5). Add inputs to B, or remove outputs from C.",
            assumption=5,
        )
    elif zeros and all(has_zero(plant, typical_speed(plant.A) * s) for s in _GENERIC_POINTS):
        yield Finding(
            "the plant's outputs cannot be steered independently at any frequency: one follows "
            "from the others, as a velocity does from its position, or no input reaches it "
            "(Assumption 5). Remove that output from C, or change B.",
            assumption=5,
        )
    else:
        for value in zeros:
            yield Finding(
                f"the plant has a zero at {pole_text(value)}, {needs[value]}, so no controller can "
                "make it follow that signal (Assumption 5). Change C or B, or remove that mode.",
                assumption=5,
            )
