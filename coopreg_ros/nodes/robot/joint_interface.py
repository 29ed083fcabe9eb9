"""A mechanism's standard topics: joint states in, and an array or a trajectory out."""

from __future__ import annotations

from typing import Any

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from coopreg_ros.errors import InputError
from coopreg_ros.model.common_types import NANOSECONDS, Array, is_finite
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.nodes.common.agent_parameters import AgentParameters
from coopreg_ros.results.failure_causes import NO_JOINT_LIMIT
from coopreg_ros.robots.kinematics.joint_servos import Servos
from coopreg_ros.robots.kinematics.joint_setpoint import Setpoint
from coopreg_ros.runtime.message_metadata import write_time
from coopreg_ros.safety.joint_validator import JointValidator, joint_state


class JointInterface:
    """Converts joint states into the model's state x, and its input u into commands.

    There are three kinds of mechanism:

    - Without ``robot.interface``, the model is the user's, and u is sent as it is.
    - With a velocity interface, u is a velocity, which is sent within the limits.
    - With a position interface, that velocity is integrated, and the setpoint is sent. It has no
      ``safe_message``, since its driver holds still when nothing comes.

    ``resume`` is the text that tells a person how to end a hold. Times are in ns.
    """

    def __init__(self, robot: RobotSettings, setup: AgentParameters, resume: str) -> None:
        self.sensor = robot.joint_states, JointState
        self.validator = JointValidator(robot, resume)
        self.warning = NO_JOINT_LIMIT if robot.interface and robot.max_speed is None else None
        self._joints = robot.joints
        self._period = setup.period
        self._safe = setup.safe_input

        h = setup.period / NANOSECONDS
        delay = setup.plant.delay
        self._servos = Servos([robot], False, h, delay) if robot.interface else None
        self._setpoint: Setpoint | None = None
        if self._servos and robot.interface == "position":
            self._setpoint = Setpoint(self._servos, h, delay)

        n = len(setup.plant.A)
        self._n_measured = len(robot.joints) if self._servos else n  # states that the sensor gives
        self._x = np.zeros(n)  # the last plausible state
        self._commanded_velocity = np.zeros(len(robot.joints))

        self.command_type: Any = Float64MultiArray
        if robot.trajectory:
            try:
                from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint
            except ImportError:
                raise InputError(
                    "robot.trajectory needs the ROS package trajectory_msgs."
                ) from None
            self.command_type, self._point = JointTrajectory, JointTrajectoryPoint
        self.safe_message = None if self._setpoint else self._message(self._safe)

    def concerns(self, message: JointState) -> bool:
        """Return whether a message is about these joints, and not some other mechanism's."""
        return not (message.name and set(self._joints).isdisjoint(message.name))

    def read(self, message: JointState, stamp: int) -> Array:
        """Return x, of shape (n,), or raise InputError with what is wrong with the message."""
        now = stamp / NANOSECONDS
        try:
            x = self._validated(message, now)
        except InputError:
            if self._setpoint:
                self._setpoint.doubt(self.validator.frozen_at)
            raise
        self._x = self._setpoint.state(now, x) if self._setpoint else x
        return self._x

    def _validated(self, message: JointState, now: float) -> Array:
        """Return the measured states, unwrapped."""
        measured = joint_state(
            self._joints, self._n_measured, message.name, message.position, message.velocity
        )
        if not is_finite(measured.tolist()):
            raise InputError("it is not finite")
        if self._servos:
            measured = np.append(measured, self._commanded_velocity)
        return self.validator.take(now, measured)[: self._n_measured]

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
        if not self._servos:
            return self._message(self._safe if u is None else u), None

        seconds = now / NANOSECONDS
        values: Array | None
        if u is None:
            velocity = self._safe
            values = self._setpoint.hold(seconds, stopped) if self._setpoint else velocity
        else:
            measured_at = seconds - age / NANOSECONDS
            values = velocity = self._servos.limited(measured_at, self._x, u)
            if self._setpoint:
                position = self._x[: self._n_measured]
                values, velocity = self._setpoint.drive(seconds, position, velocity)
        self._commanded_velocity = velocity
        self._servos.sent.add(seconds, velocity)
        was_limited = u is not None and (velocity != u).any()
        return self._message(values), velocity if was_limited else None

    def _message(self, values: Array | None) -> Any:
        if values is None:
            return None
        if self.command_type is Float64MultiArray:
            return Float64MultiArray(data=values.tolist())
        # With no stamp it starts when it arrives. A last point may have no velocity.
        point = self._point(positions=values.tolist())
        write_time(point.time_from_start, self._period)
        return self.command_type(joint_names=list(self._joints), points=[point])
