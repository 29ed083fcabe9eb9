"""What the nodes of one agent share: its model and its safety settings."""

from __future__ import annotations

from typing import Any

import numpy as np

from coopreg_ros.control.fade import Fade
from coopreg_ros.control.samples import timeout_of
from coopreg_ros.model.settings import RobotSettings, Safety
from coopreg_ros.model.systems import Exosystem, Plant
from coopreg_ros.robots import MOBILE
from coopreg_ros.runtime.host import Host
from coopreg_ros.runtime.node import TIMING, FleetNode
from coopreg_ros.runtime.parameters import Table, table_of
from coopreg_ros.scenario import robots, settings, systems
from coopreg_ros.scenario.section import keys_of

AGENT: Table = {
    **TIMING,
    **table_of("exosystem", Exosystem),
    **table_of("plant", Plant),
    **table_of("safety", Safety),
    "offset": ("", "The output's constant offset from the reference. Default: zeros."),
}


class AgentNode(FleetNode):
    """A node that knows one agent's model."""

    def __init__(self, host: Host, name: str, **options: Any) -> None:
        super().__init__(host, name, **options)
        section = self.settings.section
        self.exosystem, _ = systems.read_exosystem(section("exosystem", keys_of(Exosystem)))
        self.plant = systems.read_plant(section("plant", keys_of(Plant)), self.exosystem)
        self.offset = self.settings.vector("offset", len(self.plant.C))
        self.robot = robots.read_robot(section("robot", keys_of(RobotSettings)))
        robots.check_model(section("robot", keys_of(RobotSettings)), self.robot, self.plant)
        size = robots.command_size(self.robot, self.plant)
        self.safety = settings.read_safety(section("safety", keys_of(Safety)), size)
        self.timeout = timeout_of(self.safety.timeout, self.period)
        self.fade = Fade(self.safety.resume_time)
        self.mobile = self.robot is not None and self.robot.type in MOBILE
        command = None if self.mobile else self.safety.command
        self.safe_input = np.zeros(self.plant.B.shape[1]) if command is None else command
