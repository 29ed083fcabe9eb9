"""The ``robot`` node: stands between a controller and real hardware, and guards it."""

from __future__ import annotations

import time
from typing import Any

from std_srvs.srv import Trigger

from coopreg_ros.errors import InputError
from coopreg_ros.model.common_types import NANOSECONDS
from coopreg_ros.nodes.common.machine_node import MACHINE, MachineNode
from coopreg_ros.nodes.common.pose_subscription import listen_to_sensor, stated_frame
from coopreg_ros.nodes.robot.command_publisher import CommandPublisher
from coopreg_ros.nodes.robot.joint_interface import JointInterface
from coopreg_ros.nodes.robot.mobile_interface import MobileInterface
from coopreg_ros.results.failure_causes import HELD, kind_of
from coopreg_ros.robots import MOBILE
from coopreg_ros.runtime.held_topic import HeldPublisher
from coopreg_ros.runtime.message_metadata import read_time
from coopreg_ros.runtime.node_host import Host
from coopreg_ros.safety.frame_validator import FrameValidator
from coopreg_ros.safety.joint_merger import JointMerger, JointReading
from coopreg_ros.scenario.robots import unsafe_command_topic

_WARNING_TIME = 60.0  # s for which a doubt about the start is shown


class RobotNode(MachineNode):
    """Sends a command for each input, and the safe command whenever there is a fault.

    It hears v only to publish the error for people; control does not depend on that.
    """

    PARAMETERS = MACHINE

    def __init__(self, host: Host, **options: Any) -> None:
        super().__init__(host, "robot", **options)
        robot = self.setup.robot
        if robot is None or robot.type == "external":
            raise self.settings.error("robot.type", f"must be {', '.join(MOBILE)} or joints.")
        # A remapping can lead to a topic that the scenario's reader would have refused.
        if problem := unsafe_command_topic(self.resolve_topic_name(robot.command)):
            raise self.settings.error("robot.command", problem)
        service = self.create_service(Trigger, "resume", self._on_resume).srv_name
        self._resume = resume = (
            f"call: ros2 service call {self.resolve_service_name(service)} std_srvs/srv/Trigger"
        )
        self.start_avoidance(lambda: None, simulated=False)
        self._hardware = hardware = (
            MobileInterface(robot, self.setup, resume, self.avoidance)
            if self.setup.mobile
            else JointInterface(robot, self.setup, resume)
        )
        topic, kind = hardware.sensor
        self._sensor = listen_to_sensor(self, topic, kind, self._on_sensor)
        self._one_sensor = self.single_publisher(self._sensor, sensor=True)
        self._merger = JointMerger(robot.joints) if robot.joints else None
        fleet_frame = stated_frame(self) if robot.pose else None
        self._frames = FrameValidator(self._sensor, fleet_frame, resume)
        timeout = self.setup.timeout / NANOSECONDS
        self._commands = CommandPublisher(
            self, robot.command, hardware.command_type, hardware.safe_message, timeout
        )
        self.vital += [self._sensor, self._commands.name]
        self._held = HeldPublisher(self)
        self._newest: int | None = None  # the stamp of the last measurement
        self._measured: int | None = None  # the same, if it was good
        self._warned_at: float | None = None
        self.gate.fade.hold()

    def _on_resume(self, _request: Any, response: Any) -> Any:
        self._frames.resume()
        self._hardware.validator.resume()
        if monitor := self._hardware.monitor:
            monitor.forget()
            monitor.resume(self.host.clock.now() / NANOSECONDS)
        response.success = True
        response.message = f"{self._sensor} is believed again"
        return response

    def _on_sensor(self, message: Any, number: int | None) -> None:
        stamp = self.instant(read_time(message.header.stamp))
        before = self._measured
        joints = self._merger.own(message.name, message.position) if self._merger else None
        if not (
            self._hardware.concerns(message)
            and self.plausible(self._sensor, stamp, self.setup.timeout, self.setup.timeout)
            and self._one_sensor.admit(number, stamp, joints)
        ):
            return
        if self._merger:
            part = JointReading(stamp, message.name, message.position, message.velocity)
            if not (message := self._merger.add(part)):
                return
            stamp = message.stamp
        if self._newest is not None and stamp < self._newest:
            return
        self._newest = stamp
        try:
            if self.setup.mobile and (doubt := self._frames.doubt(message.header.frame_id)):
                raise InputError(doubt)
            x = self._hardware.read(message, stamp)
        except InputError as error:
            self.health.error(kind_of(str(error)), f"bad message on {self._sensor}: {error}")
            self._measured = None
            self._send()
            return
        self._measured = stamp
        if before is None or stamp // self.period != before // self.period:  # once a period
            plant = self.setup.plant
            y = plant.C.dot(x)
            e = y + plant.D.dot(self.v_at(stamp)) - self.setup.offset if self.v_samples else None
            self._hardware.tell(stamp, self.host.clock.now())
            self.publish(stamp, x, y, e)

    def fault(self) -> str | None:
        if self.host.clock.idle > self.setup.timeout / NANOSECONDS:
            return "the clock stands still"
        if self._measured is None:
            return f"no valid measurement has come on {self._sensor}{self._silent_joints()}"
        if self.host.clock.now() - self._measured > self.setup.timeout:
            return f"the measurement on {self._sensor} is stale{self._silent_joints()}"
        if self._hardware.monitor and self._hardware.monitor.waits_for_resume:
            return f"it was held. Once it is free and may move, {self._resume}"
        if not self.host.stop.settled:
            return "listening for a stop"
        return super().fault() or self._commands.fault()

    def _silent_joints(self) -> str:
        """Return the end of a fault's text, if only some of a mechanism's joints are heard."""
        since = self.host.clock.now() - self.setup.timeout
        if self._merger and (silent := self._merger.silent(since)):
            return f": it lacks the joints {silent}. Start their driver, or correct robot.joints"
        return ""

    def on_input(self, stamp: int | None) -> None:
        self._send()

    def watch(self) -> None:
        super().watch()
        self.tick(0)

    def _report_hold(self) -> None:
        """A sensor with no noise shows a held machine as frozen, so the path waits for that too."""
        monitor = self._hardware.monitor
        self._held.update(bool(monitor and monitor.held) or self._hardware.validator.frozen)
        if monitor and monitor.held:
            axis = self._hardware.axes[monitor.axis]
            text = HELD.format(axis=axis, topic=self._commands.name, resume=self._resume)
            self.health.warn("held", text)

    def tick(self, step: int) -> None:
        self._report_hold()
        if self.fault() or (self.avoidance and self.avoidance.overdue(self.host.clock.now())):
            self._send()

    def _send(self) -> None:
        now = self.host.clock.now()
        age = 0 if self._measured is None else now - self._measured
        u = self.gate.through(now, bool(self.fault()))
        self._commands.driving = u is not None
        message, limited = self._hardware.command(u, self.to_goal, now, age, self.host.stop.active)
        if limited is not None:
            self.gate.applied = limited
        if message is not None:
            self._commands.publish(message)

    def rewind(self) -> None:
        super().rewind()
        self._measured = self._newest = None
        if self._merger:
            self._merger.forget()
        if self.host.clock.simulated:  # A simulator that is reset puts its robots back.
            self._hardware.validator.forget()

    def on_shutdown(self) -> None:
        self.gate.input = None
        self._send()

    def diagnose(self) -> dict[str, object]:
        self._commands.diagnose()
        if self._frames.warning:
            self.health.warn("frame", self._frames.warning)
        if self._hardware.warning:
            self.health.warn(self._hardware.warning, self._hardware.warning)
        if self._hardware.validator.warning:
            self._warned_at = self._warned_at or time.monotonic()
            if time.monotonic() - self._warned_at < _WARNING_TIME:
                self.health.warn("start", self._hardware.validator.warning)
        return super().diagnose()
