"""Read one agent, over the defaults."""

from __future__ import annotations

import numpy as np

from coopreg_ros.model.common_types import EXOSYSTEM, Array
from coopreg_ros.model.fleet import Agent, seed_for
from coopreg_ros.model.linear_systems import Disturbances, Exosystem, PlantModel
from coopreg_ros.model.settings import (
    MEASURING,
    ControllerSettings,
    ObserverSettings,
    RobotSettings,
    Safety,
)
from coopreg_ros.robots import MOBILE, model_of
from coopreg_ros.scenario import linear_systems, robots, settings
from coopreg_ros.scenario.formation_shapes import Shapes
from coopreg_ros.scenario.plugins import read_part
from coopreg_ros.scenario.section_reader import Section, keys_of
from coopreg_ros.scenario.yaml_tree import Entry

AGENT_KEYS = (
    "neighbors",
    "plant",
    "uncertainty",
    "disturbances",
    "x0",
    "xi0",
    "offset",
    "shapes",
    "noise",
    "observer",
    "controller",
    "limits",
    "safety",
    "robot",
)


def read_agent(
    name: str,
    section: Section,
    exosystem: Exosystem,
    observer: Entry | None,
    shapes: Shapes | None,
    weights: Array | None,
) -> Agent:
    """Return an agent that has no links yet. With ``shapes``, its D is built later."""
    q = len(exosystem.S)
    robot_section = section.section("robot", keys_of(RobotSettings))
    robot = robots.read_robot(robot_section)
    model, plant_plugin = read_part(section, "plant", keys_of(PlantModel))
    uncertainty = section.section("uncertainty", keys_of(PlantModel))
    if robot and (matrices := model_of(robot)):
        _exclude_built_keys(robot, section, model, uncertainty, bool(plant_plugin))
        plant_plugin = None
        A, B, C = matrices
        D = linear_systems.read_tracking(model, len(C), exosystem, spatial=robot.type in MOBILE)
        plant = PlantModel(A, B, C, D, np.zeros((len(A), q)), linear_systems.read_delay(model))
    else:
        plant = linear_systems.read_plant(model, exosystem)
    if plant_plugin:
        model.exclude(["dt"], "to a plant that has a derivative")
        uncertainty.exclude("ABE", f"to the plant {plant_plugin.name!r}: change its own settings")
    observer_section, observer_plugin = read_part(
        section, "observer", keys_of(ObserverSettings), [observer]
    )
    default_controller = "" if plant.Cm is None else MEASURING
    controller_section, controller_plugin = read_part(
        section, "controller", keys_of(ControllerSettings), default=default_controller
    )
    robots.check_model(robot_section, robot, plant)
    n, m, p = plant.sizes
    offset = section.vector("offset", p)
    if shapes and "D" not in model:
        shapes.read_offsets(name, section, offset)
    else:
        section.exclude(["shapes"], "unless a path or a leader builds the exosystem and D")
    disturbances = linear_systems.read_disturbances(
        section.section("disturbances", linear_systems.DISTURBANCE_KEYS), plant
    )
    has_servos = robot and robot.interface
    noise = section.number("noise", 0.0)
    seed = section.owner.seed
    noise_seeds = (0, 0)
    if noise:
        noise_seeds = seed_for(seed, "sensor", name), seed_for(seed, "link", EXOSYSTEM, name)
    return Agent(
        name=name,
        links={},
        plant=plant,
        uncertainty=linear_systems.read_uncertainty(uncertainty, plant),
        disturbances=_with_constant(disturbances, n) if has_servos else disturbances,
        x0=np.resize(section.vector("x0", p if has_servos else n), n),
        xi0=section.vector("xi0", q, None),
        offset=offset,
        noise=noise,
        observer=settings.read_observer(observer_section, exosystem),
        controller=settings.read_controller(controller_section, plant, q, controller_plugin),
        limits=settings.read_limits(section.section("limits", settings.LIMIT_KEYS), m),
        safety=robots.read_safety(section.section("safety", keys_of(Safety)), robot, plant),
        robot=robot,
        place=section.entry.place,
        weights=weights,
        parts={
            each.kind: each for each in (observer_plugin, controller_plugin, plant_plugin) if each
        },
        seeds=noise_seeds,
    )


def _exclude_built_keys(
    robot: RobotSettings, agent: Section, model: Section, uncertainty: Section, has_plugin: bool
) -> None:
    """Refuse the keys that a robot's built model replaces, or drop them if they are defaults."""
    mobile = robot.type in MOBILE
    if mobile:
        reason = f"to a {robot.type} robot, whose model is its kinematics"
    else:
        reason = "to joints with an interface, whose model is built"
    if "A" in model:  # defaults that describe some other plant
        model.exclude(["D", "delay"], reason, refuse=False)
    if has_plugin and "A" not in model:
        raise model.error("type", f"does not apply {reason}.")
    model.exclude([*"ABCE", "dt", "Du", "Cm", "Dm", "Dmu"], reason)
    uncertainty.exclude("ABCDE", reason)
    if mobile:
        agent.exclude(["x0"], f"{reason}: use robot.start")


def _with_constant(given: Disturbances | None, n: int) -> Disturbances:
    """Gravity pulls a servo off its command, so the internal model must hold a constant."""
    if given is None:
        return Disturbances(np.zeros((1, 1)), np.zeros((n, 1)), np.zeros(1))
    if np.linalg.matrix_rank(given.S) < len(given.S):
        return given
    return Disturbances(
        np.pad(given.S, (0, 1)), np.pad(given.E, ((0, 0), (0, 1))), np.append(given.v0, 0.0)
    )
