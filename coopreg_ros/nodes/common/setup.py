"""What the parameters of any of an agent's nodes say: its model and its safety settings."""

from __future__ import annotations

import numpy as np

from coopreg_ros.control.samples import timeout_of
from coopreg_ros.model.settings import RobotSettings, Safety
from coopreg_ros.model.systems import Disturbances, Exosystem, Plant
from coopreg_ros.robots import MOBILE
from coopreg_ros.scenario import robots, systems
from coopreg_ros.scenario.section import Section, keys_of


class Setup:
    """``period`` and ``timeout`` are in ns."""

    def __init__(self, given: Section, period: int) -> None:
        self.given, self.period = given, period
        section = given.section
        self.exosystem, _ = systems.read_exosystem(section("exosystem", keys_of(Exosystem)))
        self.plant = systems.read_plant(section("plant", keys_of(Plant)), self.exosystem)
        self.offset = given.vector("offset", len(self.plant.C))
        self.disturbances = systems.read_disturbances(
            section("disturbances", keys_of(Disturbances)), self.plant
        )
        self.robot = robots.read_robot(section("robot", keys_of(RobotSettings)))
        robots.check_model(section("robot", keys_of(RobotSettings)), self.robot, self.plant)
        self.safety = robots.read_safety(section("safety", keys_of(Safety)), self.robot, self.plant)
        self.timeout = timeout_of(self.safety.timeout, period)
        self.mobile = self.robot is not None and self.robot.type in MOBILE
        command = None if self.mobile else self.safety.command
        self.safe_input = np.zeros(self.plant.B.shape[1]) if command is None else command
