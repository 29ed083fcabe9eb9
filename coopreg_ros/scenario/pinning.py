"""Write a scenario with everything that was designed filled in, so that its runs stay the same."""

from __future__ import annotations

from dataclasses import replace

from coopreg_ros.design.fleet import FleetDesign, design_fleet
from coopreg_ros.design.gain_schedule import gain_schedule
from coopreg_ros.design.start_policy import start_of_agent
from coopreg_ros.errors import InputError, UnsolvableError
from coopreg_ros.message_text import by_text
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.model.settings import MEASURING, ControllerSettings, ObserverSettings
from coopreg_ros.scenario.dump import resolved_text
from coopreg_ros.scenario.load import read_scenario
from coopreg_ros.scenario.yaml_tree import parse

_HEADER = "# Written by coopreg pin. The gains suit this rate, these models and these limits.\n"


def pinned_text(scenario: Scenario, design: FleetDesign) -> str:
    """Return a file that runs like this scenario, and leaves nothing to design or to draw.

    Raises InputError if that file could not be run.
    """
    agents = {name: _pinned(agent, scenario, design) for name, agent in scenario.agents.items()}
    text = _HEADER + resolved_text(replace(scenario, agents=agents))
    try:
        design_fleet(read_scenario(parse(text, "the pinned file"), scenario.name)).require()
    except (InputError, UnsolvableError) as error:
        raise InputError(f"{scenario.name} cannot be written as a file: {error}") from None
    return text


def unpinned_notes(scenario: Scenario) -> list[str]:
    """Name the plug-ins whose design is their own."""
    return by_text(
        (name, f"the {kind} {part.name!r} is a plug-in, so only its given settings are kept")
        for name, agent in scenario.agents.items()
        for kind, part in agent.parts.items()
        if kind != "plant" and part.name != MEASURING
    )


def controller_gains(agent: Agent, scenario: Scenario, design: FleetDesign) -> dict[str, Array]:
    """Return the values that make an agent's built-in law, by their keys in ``controller``."""
    law = design.laws[agent.name]
    gains = dict(law.gains)
    if law.recovery:
        gains["Kv"] = gain_schedule(agent.plant, agent.limits, law.recovery, design.h).stacked
    if not start_of_agent(agent, scenario).deviation:
        gains.pop("Z0", None)  # In the paper's form, z starts at zero.
    return gains


def _pinned(agent: Agent, scenario: Scenario, design: FleetDesign) -> Agent:
    parts = dict(agent.parts)
    controller = agent.controller
    plugin = agent.parts.get("controller")
    if plugin is None:
        controller = _pinned_controller(agent, scenario, design)
    elif plugin.name == MEASURING:
        gains = design.plugin_gains[agent.name, "controller"]
        parts["controller"] = replace(plugin, settings=gains)
    observer = _pinned_observer(agent, scenario, design)
    return replace(agent, controller=controller, observer=observer, parts=parts)


def _pinned_controller(agent: Agent, scenario: Scenario, design: FleetDesign) -> ControllerSettings:
    """Return settings in which gains take the place of weights, poles and what was left out."""
    given = agent.controller
    form = "deviation" if start_of_agent(agent, scenario).deviation else "paper"
    return replace(
        ControllerSettings(given.type, given.error, "" if given.type == "feedforward" else form),
        **controller_gains(agent, scenario, design),  # type: ignore[arg-type]
    )


def _pinned_observer(agent: Agent, scenario: Scenario, design: FleetDesign) -> ObserverSettings:
    """Return its settings with the gains, and with the choices that giving a gain would change."""
    given = agent.observer
    plugin = agent.parts.get("observer")
    if plugin and (not agent.informed or hasattr(plugin.cls, "sense")):
        return given
    gains = design.observers[agent.name]
    fit = start_of_agent(agent, scenario).fits
    settings = replace(given, poles=None, decay_rate=None, fit=fit)
    if agent.informed:
        return settings if given.L is not None else replace(settings, Ld=gains.gain)
    if given.initial_gain is None:
        settings = replace(settings, initial_gain=float(gains.initial))
    if given.type == "state":
        return replace(settings, L=None, Ld=None, ignore_stale=given.ignores_stale)
    return replace(settings, L=None, Ld=None, J=gains.gain if gains.gain.any() else None)
