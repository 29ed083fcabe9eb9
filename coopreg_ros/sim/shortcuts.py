"""The one allow-list that says which agents are simple enough for each shortcut.

A setting that is not listed here rules out every shortcut. So a new feature takes the general,
slower way until someone has made a shortcut serve it, and has listed it.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import MISSING, Field, fields, is_dataclass
from enum import Flag, auto
from functools import cache
from typing import Any

import numpy as np

from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.robots import MOBILE


class Shortcut(Flag):
    """The quicker ways to step a fleet."""

    BATCH_EXECUTOR = auto()  # nodes.batch_executor steps agents in place of their nodes.
    FAST_PATH = auto()  # sim.linear_fast_path takes many samples at once.
    FORECAST = auto()  # analysis.linear_forecast extrapolates each agent as a linear loop.


_ALL = Shortcut.BATCH_EXECUTOR | Shortcut.FAST_PATH | Shortcut.FORECAST

# Names are the nodes' parameters and the fields of Scenario and Agent, by section. "" is the top
# level. They are spelled out, since a list made from the dataclasses would let every new field in.
_ALLOWED: list[tuple[Shortcut, dict[str, str]]] = [
    (  # the fleet as a whole
        _ALL,
        {
            "": "name place notes document duration rate seed agents rules"
            " lockstep use_sim_time fleet",
            "exosystem": "S F steered v0 changes",
            "course": "v0 changes",
        },
    ),
    (  # a linear plant under the built-in laws
        _ALL,
        {
            "": "x0 xi0 offset offsets uncertainty limits links weights seeds"
            " informed neighbors is_robot",
            "plant": "A B C D E dt",
            "disturbances": "S E v0",
            "observer": "type L Ld J poles decay_rate initial_gain adaptation_rate dead_zone"
            " timeout fit ignore_stale",
            "controller": "type error form decay_rate Q R poles G1 G2 Kx Kz K1 K2 L observer_poles"
            " Gw Z0 X U",
            "safety": "command timeout resume_time",
            "link": "seed",
            "robot": "type odometry pose joint_states command stamped joints trajectory frame"
            " min_position max_position max_speed start start_here lookahead"
            " margin lag height max_jump max_yaw_jump max_tilt frozen_time auto_resume",
        },
    ),
    (  # What matters only beside robot.radius, leader.topic, a path or a real robot.
        _ALL,
        {
            "world": "bounds obstacles frame map",
            "others": "names faults outages seed",
            "leader": "type max_jump turn",
        },
    ),
    (  # With these a sample is not an affine map. The forecast declines unless they do not matter.
        Shortcut.BATCH_EXECUTOR | Shortcut.FORECAST,
        {
            "": "mobile noise faults",
            "controller": "anti_windup Kv",
            "link": "delay jitter loss noise outages",
        },
    ),
    (
        Shortcut.BATCH_EXECUTOR,
        {"limits": "input input_min input_max input_rate", "robot": "max_linear max_angular"},
    ),
    (  # stated_delay is what the law allows for, while plant.delay is the simulated plant's.
        Shortcut.BATCH_EXECUTOR | Shortcut.FAST_PATH,
        {"": "stated_delay", "formation": "dimensions turn shapes members"},
    ),
    (  # A simulation puts the exosystem's model in the place of a live leader.
        Shortcut.FAST_PATH,
        {"leader": "topic"},
    ),
    (
        Shortcut.BATCH_EXECUTOR,
        {"": "phases", "path": "waypoints speed turn loop wait frame shapes pauses tolerance"},
    ),
    (  # Only the exosystem's status reads these.
        Shortcut.BATCH_EXECUTOR,
        {"roster": "names offsets"},
    ),
]
_LINK_PREFIX = re.compile(r"^(reference|neighbor_\d+)\.")  # of a controller's links' parameters


def allows_parameters(shortcut: Shortcut, names: Iterable[str]) -> bool:
    """Return whether a shortcut serves a node that is given these parameters, as ``plant.A``."""
    return _allowed_names(shortcut).issuperset(_LINK_PREFIX.sub("link.", name) for name in names)


def allows_scenario(shortcut: Shortcut, scenario: Scenario) -> bool:
    """Return whether a shortcut serves all that is set in a scenario, and in each of its agents."""
    return (
        _all_listed(shortcut, scenario)
        and _sections_listed(shortcut, vars(scenario))
        and all(_allows_agent(shortcut, agent) for agent in scenario.agents.values())
    )


def _allows_agent(shortcut: Shortcut, agent: Agent) -> bool:
    """Judge the plant as it is simulated, with its uncertainty. Two names stand for no field."""
    allowed = _allowed_names(shortcut)
    if agent.plant.delay and "stated_delay" not in allowed:
        return False
    if agent.robot and agent.robot.type in MOBILE and "mobile" not in allowed:
        return False
    simulated = {"plant": agent.true_plant, "uncertainty": None, "true_plant": None}
    return (
        _all_listed(shortcut, agent)
        and _sections_listed(shortcut, vars(agent) | simulated)
        and all(_all_listed(shortcut, link, "link.") for link in agent.links.values())
    )


def _sections_listed(shortcut: Shortcut, values: dict[str, Any]) -> bool:
    """Return whether all that is set is listed, within those values that are dataclasses."""
    return all(
        _all_listed(shortcut, value, f"{name}.")
        for name, value in values.items()
        if value is not None and is_dataclass(value)
    )


def _all_listed(shortcut: Shortcut, settings: Any, prefix: str = "") -> bool:
    """Return whether a dataclass has no field set but those that are listed."""
    unlisted = _unlisted_fields(shortcut, settings.__class__, prefix)
    return not (unlisted and any(_is_set(each, getattr(settings, each.name)) for each in unlisted))


@cache
def _unlisted_fields(shortcut: Shortcut, cls: Any, prefix: str) -> list[Field[Any]]:
    return [each for each in fields(cls) if prefix + each.name not in _allowed_names(shortcut)]


@cache
def _allowed_names(shortcut: Shortcut) -> frozenset[str]:
    """Return the dotted names that are listed for a shortcut, and those of their sections."""
    names = set()
    for shortcuts, sections in _ALLOWED:
        if shortcut in shortcuts:
            for section, keys in sections.items():
                names.add(section)
                names.update(f"{section}.{key}" if section else key for key in keys.split())
    return frozenset(names)


def _is_set(field: Field[Any], value: Any) -> bool:
    """Return whether a value is not its field's default or, where that has none, empty or 0."""
    if isinstance(value, np.ndarray):
        return True
    return bool(value) if field.default is MISSING else value != field.default
