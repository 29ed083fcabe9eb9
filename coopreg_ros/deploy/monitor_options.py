"""What the monitor of a run of the nodes is to follow and to record."""

from __future__ import annotations

from dataclasses import dataclass

from coopreg_ros.deploy.plan import Deployment
from coopreg_ros.model.common_types import EXOSYSTEM
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.results.output_files import Outputs
from coopreg_ros.results.row_layout import Layout
from coopreg_ros.scenario.robots import hardware_topic

STARTED = "The run has started"  # The monitor logs this, and a launch file waits for it.


@dataclass(frozen=True)
class MonitorOptions:
    """What the monitor follows, for how long, and where the results go.

    ``duration`` is in s, and may be infinite. With ``ros2_bag``, a ``ros2 bag record`` process
    writes the bag, and the monitor does not.
    """

    scenario: Scenario
    deployment: Deployment
    duration: float
    outputs: Outputs
    ros2_bag: bool = False

    @property
    def has_exosystem(self) -> bool:
        """Whether the exosystem runs here."""
        return not self.deployment.only or EXOSYSTEM in self.namespaces

    @property
    def namespaces(self) -> set[str]:
        """The agents that run here, if not all do."""
        return {name.split("/")[0] for name in self.deployment.only}

    @property
    def hardware(self) -> list[str]:
        """The topics of the real robots that run here, and of a live leader."""
        fleet = self.deployment.namespace
        leader = self.scenario.leader.topic
        topics = []
        if leader and self.has_exosystem:
            topics.append(hardware_topic(EXOSYSTEM, leader, fleet))
        if self.deployment.backend != "real":
            return topics
        for name in self.layout().shapes:
            if robot := self.scenario.agents[name].robot:
                own = robot.odometry, robot.pose, robot.joint_states, robot.command
                topics += [hardware_topic(name, topic, fleet) for topic in own if topic]
        return topics

    def layout(self) -> Layout:
        """Return the layout of the agents to follow: all, if this monitor drives lockstep."""
        everyone = not self.deployment.only or (self.has_exosystem and self.deployment.lockstep)
        return Layout.of(self.scenario, None if everyone else self.namespaces)
