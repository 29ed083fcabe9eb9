"""A mechanism's standard topics: joint states in, and an array or a trajectory out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from coopreg_ros.errors import InputError
from coopreg_ros.model.common_types import NANOSECONDS, Array, is_finite
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.nodes.common.agent_parameters import AgentParameters
from coopreg_ros.results.failure_causes import NO_JOINT_LIMIT
from coopreg_ros.robots.kinematics.joint_drive import JointDrive
from coopreg_ros.runtime.message_metadata import write_time
from coopreg_ros.safety.following_monitor import FollowingMonitor
from coopreg_ros.safety.joint_merger import JointReading
from coopreg_ros.safety.joint_validator import JointValidator, joint_state


class JointInterface:
    """Converts joint states into the model's state x, and its input u into commands.

    There are three kinds of mechanism:

    - Without ``robot.interface``, the model is the user's, and u is sent as it is.
    - With a velocity interface, u is a velocity, which is sent within the limits.
    - With a position interface, that velocity is integrated, and the setpoint is sent. It has no
      ``safe_message``, since its driver holds still when nothing comes.

    ``resume`` is the text that tells a person how to end a hold. ``monitor`` is None with a model
    of the user's, whose input need not be a velocity. Times are in ns.
    """

    def __init__(self, robot: RobotSettings, setup: AgentParameters, resume: str) -> None:
        self.sensor = robot.joint_states, JointState
        self.validator = JointValidator(robot, resume)
        self.warning = NO_JOINT_LIMIT if robot.interface and robot.max_speed is None else None
        self.axes: Sequence[str] = robot.joints
        self._period = setup.period
        self._safe = setup.safe_input

        self._drive: JointDrive | None = None
        self.monitor: FollowingMonitor | None = None
        self._n_measured = len(setup.plant.A)  # states that the sensor gives
        if robot.interface:
            h = setup.period / NANOSECONDS
            self._drive = JointDrive(robot, self.validator, h, setup.plant.delay, self._safe)
            self.monitor = self._drive.monitor
            self._n_measured = len(robot.joints)

        self.command_type: Any = Float64MultiArray
        if robot.trajectory:
            try:
                from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint
            except ImportError:
                raise InputError(
                    "robot.trajectory needs the ROS package trajectory_msgs."
                ) from None
            self.command_type, self._point = JointTrajectory, JointTrajectoryPoint
        self.safe_message = None if robot.interface == "position" else self._message(self._safe)

    def concerns(self, message: JointState) -> bool:
        """Return whether a message is about these joints, and not some other mechanism's."""
        return not (message.name and set(self.axes).isdisjoint(message.name))

    def read(self, message: JointReading, stamp: int) -> Array:
        """Return x, of shape (n,), or raise InputError with what is wrong with the message."""
        try:
            measured = joint_state(
                self.axes, self._n_measured, message.name, message.position, message.velocity
            )
            if not is_finite(measured.tolist()):
                raise InputError("it is not finite")
        except InputError:
            if self._drive:
                self._drive.doubt()
            raise
        now = stamp / NANOSECONDS
        return (
            self._drive.read(now, measured) if self._drive else self.validator.take(now, measured)
        )

    def tell(self, stamp: int, now: int) -> None:
        """Send no beacon, since joints take no part in collision avoidance."""

    def command(
        self, u: Array | None, to_goal: Array | None, now: int, age: int, stopped: bool
    ) -> tuple[Any, Array | None]:
        """Return the message to send, if any, and the input that it stands for, if that is not u.

        ``u`` has the shape (m,), or is None for the safe command. ``age`` is that of the last
        measurement, and ``stopped`` says that the fleet is stopped. ``to_goal`` is for mobile
        robots.
        """
        if not self._drive:
            return self._message(self._safe if u is None else u), None
        command = self._drive.command(u, now / NANOSECONDS, age / NANOSECONDS, stopped)
        return self._message(command.values, command.start), command.applied

    def _message(self, values: Array | None, start: Array | None = None) -> Any:
        if values is None:
            return None
        if start is None or self.command_type is Float64MultiArray:
            return Float64MultiArray(data=values.tolist())
        # With no stamp it starts when it arrives. Before a first point that lies ahead, the
        # controller would start from a state of its own, which on Humble then never advances.
        # There are no velocities, since by default a last point may have none.
        points = [self._point(positions=each.tolist()) for each in (start, values)]
        write_time(points[1].time_from_start, self._period)
        return self.command_type(joint_names=list(self.axes), points=points)
