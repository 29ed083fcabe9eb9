"""What the parameters of any of an agent's nodes say: its model and its safety settings."""

from __future__ import annotations

import numpy as np

from coopreg_ros.control.link_samples import timeout_of
from coopreg_ros.design.plugin_instances import PluginSpec, agent_info
from coopreg_ros.model.common_types import NANOSECONDS
from coopreg_ros.model.linear_systems import Disturbances, Exosystem, PlantModel
from coopreg_ros.model.plugin_interface import NamedPlugin
from coopreg_ros.model.settings import Limits, RobotSettings, Safety
from coopreg_ros.robots import MOBILE
from coopreg_ros.scenario import linear_systems, robots
from coopreg_ros.scenario.plugins import read_plugin_parameters
from coopreg_ros.scenario.section_reader import Section, keys_of


class AgentParameters:
    """One agent's parameters, read and checked as a scenario's keys are.

    Attributes:
        given: The parameters as they were set, for those that only one kind of node reads.
        period, timeout: In ns.
        simulated: The plug-in that simulates the plant, if any.
        offset: Of the output from the reference, shape (p,).
        mobile: Whether the machine is a mobile robot.
        safe_input: The input u during a hold, shape (m,). It is zero for a mobile robot, whose
            ``safety.command`` is a twist.
    """

    def __init__(self, given: Section, period: int, name: str = "") -> None:
        self.given = given
        self.period = period
        self.name = name
        section = given.section
        self.exosystem, _ = linear_systems.read_exosystem(section("exosystem", keys_of(Exosystem)))
        model, self.simulated = read_plugin_parameters(given, "plant", keys_of(PlantModel))
        self.plant = linear_systems.read_plant(model, self.exosystem)
        self.offset = given.vector("offset", len(self.plant.C))
        self.disturbances = linear_systems.read_disturbances(
            section("disturbances", keys_of(Disturbances)), self.plant
        )
        self.robot = robots.read_robot(section("robot", keys_of(RobotSettings)))
        robots.check_model(section("robot", keys_of(RobotSettings)), self.robot, self.plant)
        self.safety = robots.read_safety(section("safety", keys_of(Safety)), self.robot, self.plant)
        self.timeout = timeout_of(self.safety.timeout, period)
        self.mobile = self.robot is not None and self.robot.type in MOBILE
        command = None if self.mobile else self.safety.command
        self.safe_input = np.zeros(self.plant.B.shape[1]) if command is None else command

    def plugin_specs(
        self, part: NamedPlugin | None, limits: Limits | None = None
    ) -> list[PluginSpec]:
        """Return a list of the one spec to build this plug-in from, or an empty one for None."""
        if part is None:
            return []
        xi0 = self.given.vector("xi0", len(self.exosystem.S))
        informed = self.given.flag("informed")
        h = self.period / NANOSECONDS
        info = agent_info(
            self.name,
            part,
            self.exosystem,
            self.plant,
            self.offset,
            xi0,
            informed,
            h,
            limits or Limits(),
        )
        return [PluginSpec(part, info)]
