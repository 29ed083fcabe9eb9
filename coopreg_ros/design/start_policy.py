"""How an agent starts, which follows from what its user has given and left out."""

from __future__ import annotations

from typing import NamedTuple

from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.model.plugin_interface import NamedPlugin
from coopreg_ros.model.settings import ControllerSettings, ObserverSettings


class Start(NamedTuple):
    """An agent's start.

    Attributes:
        deviation: Whether the law has the deviation form, and not the paper's.
        fits: Whether the first estimate of v is fitted to the first samples that the agent hears.
        waits: Whether it keeps its safe command until then. If not, it goes on as it was found.
    """

    deviation: bool
    fits: bool
    waits: bool


def start_of(
    controller: ControllerSettings,
    observer: ObserverSettings,
    *,
    informed: bool,
    has_xi0: bool,
    robot: bool,
    steered: bool = False,
    plugged: NamedPlugin | None = None,
) -> Start:
    """Return an agent's start. One whose gains are all given starts as in the paper.

    Only the deviation form feeds a ``steered`` v, a formation's, forward, so that stays the default
    there. ``plugged`` is the observer's plug-in, if any. It cannot be fitted, so a robot only waits
    for it.
    """
    observer_tuning = (
        (observer.L, observer.Ld, observer.poles)
        if informed
        else (observer.initial_gain, observer.J)
    )
    observer_given = any(given is not None for given in observer_tuning)
    controller_given = (
        controller.Kx is not None
        or controller.K1 is not None
        or (controller.poles is not None and not robot)
    )
    all_given = observer_given and controller_given
    if controller.form:
        paper_form = controller.form == "paper"
    else:
        paper_form = (
            not steered and controller.Z0 is None and (controller.Kx is not None or all_given)
        )
    if observer.fit is not None:
        fits = observer.fit and not has_xi0
    elif robot:
        fits = not (has_xi0 or (all_given and paper_form))
    else:  # Whoever tunes an observer wants to see it converge.
        fits = not (has_xi0 or paper_form or observer_given or observer.decay_rate)
    if plugged and (not informed or hasattr(plugged.cls, "sense")):
        fits = robot
    return Start(deviation=not paper_form, fits=fits, waits=fits and robot)


def start_of_agent(agent: Agent, scenario: Scenario) -> Start:
    """Return the start of one of a scenario's agents."""
    return start_of(
        agent.controller,
        agent.observer,
        informed=agent.informed,
        has_xi0=agent.xi0 is not None,
        robot=agent.robot is not None,
        steered=scenario.exosystem.steered,
        plugged=agent.parts.get("observer"),
    )
