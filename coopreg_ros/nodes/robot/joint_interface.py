"""A mechanism's standard topics: joint states in, and an array or a trajectory out."""

from __future__ import annotations

from typing import Any

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from coopreg_ros.errors import InputError
from coopreg_ros.model.base import NANOSECONDS, Array, is_finite
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.nodes.common.agent_parameters import AgentParameters
from coopreg_ros.results.failure_causes import NO_JOINT_LIMIT
from coopreg_ros.robots.kinematics.joint_servos import Servos
from coopreg_ros.robots.kinematics.joint_setpoint import Setpoint
from coopreg_ros.runtime.message_fields import write_time
from coopreg_ros.safety.joint_validator import JointValidator, joint_state


class JointInterface:
    """A position interface has no ``safe_message``: its driver holds still in silence."""

    def __init__(self, robot: RobotSettings, setup: AgentParameters, resume: str) -> None:
        self.sensor = robot.joint_states, JointState
        self.validator, self._joints = JointValidator(robot, resume), robot.joints
        self.warning = NO_JOINT_LIMIT if robot.interface and robot.max_speed is None else None
        self._period, self._safe = setup.period, setup.safe_input
        h, delay, count = setup.period / NANOSECONDS, setup.plant.delay, len(robot.joints)
        self._servos = servos = Servos([robot], False, h, delay) if robot.interface else None
        self._setpoint = (
            Setpoint(servos, h, delay) if servos and robot.interface == "position" else None
        )
        self._n, self._x = count if servos else len(setup.plant.A), np.zeros(len(setup.plant.A))
        self._told = np.zeros(count)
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
        """Return the state, or raise InputError with what is wrong with the message."""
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
        x = joint_state(self._joints, self._n, message.name, message.position, message.velocity)
        if not is_finite(x.tolist()):
            raise InputError("it is not finite")
        return self.validator.take(now, np.append(x, self._told) if self._servos else x)[: self._n]

    def tell(self, stamp: int, now: int) -> None:
        """Do nothing, since joints do not keep apart."""

    def command(
        self, u: Array | None, way: Array | None, now: int, age: int, stopped: bool
    ) -> tuple[Any, Array | None]:
        """Return any message for u (None is the safe command), and u as limited, if it is."""
        values: Array | None = self._safe if u is None else u
        if not self._servos:
            return self._message(values), None
        seconds, setpoint, told = now / NANOSECONDS, self._setpoint, self._safe
        if u is not None:
            values = told = self._servos.limited(seconds - age / NANOSECONDS, self._x, u)
            if setpoint:
                values, told = setpoint.drive(seconds, self._x[: self._n], told)
        elif setpoint:
            values = setpoint.hold(seconds, stopped)
        self._told = told
        self._servos.sent.add(seconds, told)
        return self._message(values), None if u is None or (told == u).all() else told

    def _message(self, values: Array | None) -> Any:
        if values is None:
            return None
        if self.command_type is Float64MultiArray:
            return Float64MultiArray(data=values.tolist())
        # With no stamp it starts when it arrives. A last point may have no velocity.
        point = self._point(positions=values.tolist())
        write_time(point.time_from_start, self._period)
        return self.command_type(joint_names=list(self._joints), points=[point])
