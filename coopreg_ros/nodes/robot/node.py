"""The ``robot`` node: stands between a controller and real hardware, and guards it."""

from __future__ import annotations

from typing import Any

from rclpy.duration import Duration

from coopreg_ros.errors import InputError
from coopreg_ros.model.base import NANOSECONDS
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.nodes.common.agent import AGENT
from coopreg_ros.nodes.common.machine import MachineNode
from coopreg_ros.nodes.robot.hardware import JointHardware, WheeledHardware
from coopreg_ros.runtime.host import Host
from coopreg_ros.runtime.parameters import table_of
from coopreg_ros.runtime.wire import read_time


class RobotNode(MachineNode):
    """Sends a command for each input, and the safe command whenever there is a fault.

    It hears v only to publish the error for people; control does not depend on that.
    """

    PARAMETERS = {**AGENT, **table_of("robot", RobotSettings)}

    def __init__(self, host: Host, **options: Any) -> None:
        super().__init__(host, "robot", **options)
        robot = self.setup.robot
        if robot is None or robot.type == "external":
            raise self.settings.error("robot.type", "must be unicycle, holonomic or joints.")
        self._hardware = (
            WheeledHardware(robot, self.setup.safety.command)
            if self.setup.mobile
            else JointHardware(robot, len(self.setup.plant.A), self.setup.safe_input)
        )
        self._sensor = self.listen(*self._hardware.sensor, self._on_sensor)
        kind = self._hardware.command_type
        self._command = self.create_publisher(kind, robot.command, 1)
        self.expect_type(self._command.topic_name, kind, self.get_subscriptions_info_by_topic)
        self._measured: int | None = None  # the stamp of the last measurement, if it was good
        self.gate.fade.hold()

    def _on_sensor(self, message: Any) -> None:
        stamp, before = self.instant(read_time(message.header.stamp)), self._measured
        if not self.plausible(self._sensor, stamp, self.setup.timeout, self.setup.timeout):
            return
        if before is not None and stamp < before:
            return
        try:
            x = self._hardware.read(message)
        except InputError as error:
            self.health.error(str(error), f"bad message on {self._sensor}: {error}")
            self._measured = None
            self._send()
            return
        if x is not None:
            self._measured = stamp
            if before is None or stamp // self.period != before // self.period:
                y = self.setup.plant.C.dot(x)
                e = (
                    y + self.setup.plant.D.dot(self.v_at(stamp)) - self.setup.offset
                    if self.v_samples
                    else None
                )
                self.publish(stamp, x, y, e)

    def fault(self) -> str | None:
        if self.host.clock.idle > self.setup.timeout / NANOSECONDS:
            return "the clock stands still"
        if self._measured is None:
            return f"no valid measurement has come on {self._sensor}"
        if self.host.clock.now() - self._measured > self.setup.timeout:
            return f"the measurement on {self._sensor} is stale"
        if not self.host.stop.settled:
            return "listening for a stop"
        return super().fault()

    def on_input(self, stamp: int | None) -> None:
        self._send()

    def watch(self) -> None:
        if self.fault():
            self._send()

    def tick(self, step: int) -> None:
        self.watch()

    def _send(self) -> None:
        now = self.host.clock.now()
        age = 0 if self._measured is None else now - self._measured
        u = self.gate.through(now, bool(self.fault()))
        message, limited = self._hardware.command(u, now, age)
        if limited is not None:
            self.gate.applied = limited
        self._command.publish(message)

    def rewind(self) -> None:
        super().rewind()
        self._measured = None

    def finish(self) -> None:
        self.gate.input = None
        self._send()

    def destroy_node(self) -> None:
        self._command.wait_for_all_acked(Duration(seconds=0.2))
        super().destroy_node()
