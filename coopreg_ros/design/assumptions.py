"""Assumptions 1 to 6, each with its culprit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from coopreg_ros.design.modes import has_full_row_rank, modes_of, shifted, uncontrollable_mode
from coopreg_ros.design.sampling import pole_text
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.model.graph import hops
from coopreg_ros.model.systems import Exosystem, Plant

ASSUMPTIONS = {
    1: "the exosystem reaches every agent",
    2: "S has no decaying mode",
    3: "every (A, B) is stabilisable",
    4: "(S, F) is detectable",
    5: "no plant has a zero at a mode of S",
    6: "output observers hear each other both ways",
}


class Finding(NamedTuple):
    """A violation. One that is not ``fatal`` is only a note."""

    text: str
    assumption: int | None = None
    fatal: bool = True


def name_list(names: Sequence[str], most: int = 8) -> str:
    """Quote names for a message, cutting a long list short."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(name) for name in names[:most]) + rest


def graph_findings(scenario: Scenario) -> Iterator[Finding]:
    """Test Assumptions 1 and 6."""
    agents, reached = scenario.agents, hops(scenario.graph)
    lost = [name for name in agents if name not in reached]
    if lost:
        cause = "no path leads from the exosystem to"
        if len(lost) == len(agents):
            cause = "no agent is informed, so nothing reaches"
        yield Finding(
            f"{agents[lost[0]].place}: {cause} {name_list(lost)} (Assumption 1). Add 'exosystem', "
            "or an agent that it reaches, to their neighbors.",
            1,
        )
    outputs = {n for n, a in agents.items() if a.observer.type == "output" and not a.informed}
    for name, agent in agents.items():
        for sender in agent.links if name in outputs else ():
            if not agents[sender].informed and name not in agents[sender].links:
                yield Finding(
                    f"{agent.place}: agent {name!r} hears {sender!r}, but not the other way round, "
                    "and the output observer needs two-way links among uninformed agents "
                    f"(Assumption 6). Add {name!r} to the neighbors of {sender!r}, set "
                    "graph.undirected, or use the state observer.",
                    6,
                )


def exosystem_findings(exosystem: Exosystem, h: float) -> Iterator[Finding]:
    """Test Assumptions 2 and 4, and that the rate resolves every frequency."""
    for mode in modes_of(exosystem.S):
        text = pole_text(mode.value)
        if not mode.persistent:
            yield Finding(
                f"S has a decaying mode at {text} (Assumption 2), which does no harm.", 2, False
            )
        elif mode.value.imag * h >= np.pi * (1 - 1e-9):
            yield Finding(
                f"the exosystem's mode {text} is too fast to be sampled at {1 / h:g} Hz. Raise the "
                f"rate well above {mode.value.imag / np.pi:.4g} Hz."
            )
        elif mode.value.real > 1e-6:
            yield Finding(
                f"S has a growing mode at {text}. The observers must outrun it, which limits the "
                "rate and the delay of the links: simulate with your network.",
                fatal=False,
            )
    hidden = uncontrollable_mode(exosystem.S.T, exosystem.F.T)
    if hidden is not None:
        yield Finding(
            f"the exosystem's mode {pole_text(hidden)} does not show in y_v = F v, so no agent can "
            "estimate it (Assumption 4). Change F, or remove that mode from S.",
            4,
        )


def plant_findings(
    plant: Plant, exosystem: Exosystem, kind: str, offset: bool
) -> Iterator[Finding]:
    """Test Assumptions 3 and 5, and what output feedback and an offset need besides."""
    A, B, C, (_, m, p) = plant.A, plant.B, plant.C, plant.sizes
    stuck = uncontrollable_mode(A, B)
    if stuck is not None:
        yield Finding(
            f"the plant's mode at {pole_text(stuck)} is uncontrollable and does not decay, so no "
            "controller can stabilise it (Assumption 3). Change A or B.",
            3,
        )
        return
    hidden = uncontrollable_mode(A.T, C.T) if kind == "output_feedback" else None
    if hidden is not None:
        yield Finding(
            f"the plant's mode at {pole_text(hidden)} is unobservable and does not decay, so "
            "output feedback cannot stabilise it (Theorem 5). Change C, or use internal_model."
        )
    needs = {0j: "which the offset needs"} if offset else {}
    for mode in modes_of(exosystem.S):
        if mode.persistent:
            needs[mode.value] = "a frequency of the exosystem"
    if needs and m < p:
        yield Finding(
            f"the plant has {p} outputs but only {m} inputs, so no controller can steer them all "
            "(Assumption 5). Add inputs to B, or remove outputs from C.",
            5,
        )
        return
    for value, reason in needs.items():
        if not has_full_row_rank(np.block([[shifted(A, value), B], [C, np.zeros((p, m))]])):
            yield Finding(
                f"the plant has a zero at {pole_text(value)}, {reason}, so no controller can make "
                "it follow that signal (Assumption 5). Change C or B, or remove that mode.",
                5,
            )
