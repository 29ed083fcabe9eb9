"""Two unlike arms under gravity, with plain position servos, for ``mujoco_world.py``."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from builtin_interfaces.msg import Time
from rclpy.qos import qos_profile_sensor_data as SENSOR
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

JOINTS = ["shoulder", "elbow"]


class Arm(NamedTuple):
    """Each link's length and mass, and each servo's stiffness in N m/rad and lag in s."""

    name: str
    length: float
    mass: float
    stiffness: float
    lag: float
    start: tuple[float, float]


ARMS = (
    Arm("light", 0.2, 0.4, 250, 0.03, (0.6, -0.5)),
    Arm("heavy", 0.45, 4.0, 5000, 0.1, (-0.4, 0.8)),
)


def arm_xml(arm: Arm) -> str:
    """Return two links that stretch out level when both joints are at zero."""
    shape = f'fromto="0 0 0 {arm.length} 0 0" size=".02" mass="{arm.mass}"'
    link = f'<geom type="capsule" {shape} contype="0"/>'
    shoulder, elbow = (
        f'<joint name="{arm.name}_{joint}" axis="0 1 0" armature=".01"/>' for joint in JOINTS
    )
    gains = f'kp="{arm.stiffness}" kv="{arm.stiffness * arm.lag}"'
    servos = (f'<position name="{arm.name}_{j}" joint="{arm.name}_{j}" {gains}/>' for j in JOINTS)
    return f"""
    <worldbody><body>{shoulder}{link}
      <body pos="{arm.length} 0 0">{elbow}{link}</body></body></worldbody>
    <actuator>{"".join(servos)}</actuator>"""


class ArmTopics:
    """Setpoints in, as an array or as a trajectory; joint states out, unless ``blind`` is true.

    Like joint_trajectory_controller, it starts each trajectory when it arrives.
    """

    def __init__(self, node: Any, data: Any, arm: Arm) -> None:
        self._data, self._blind = data, False
        self._joints = [data.joint(f"{arm.name}_{joint}") for joint in JOINTS]
        self._servos = [data.actuator(f"{arm.name}_{joint}") for joint in JOINTS]
        for joint, position in zip(self._joints, arm.start, strict=True):
            joint.qpos = position
        self._go([arm.start], [0.0])
        array = "forward_position_controller/commands"
        trajectory = "joint_trajectory_controller/joint_trajectory"
        node.create_subscription(
            Float64MultiArray, f"/{arm.name}/{array}", lambda m: self._go([m.data], [0.0]), 1
        )
        node.create_subscription(
            JointTrajectory, f"/{arm.name}/{trajectory}", self._on_trajectory, 1
        )
        node.create_subscription(Bool, f"/{arm.name}/blind", self._on_blind, 1)
        self._states = node.create_publisher(JointState, f"/{arm.name}/joint_states", SENSOR)
        self._truth = node.create_publisher(JointState, f"/{arm.name}/truth", SENSOR)

    def _position(self) -> list[float]:
        return [joint.qpos.item() for joint in self._joints]

    def _go(self, points: Any, seconds: list[float]) -> None:
        self._way = np.array([self._position(), *points]).T
        self._times = self._data.time + np.array([-1e-9, *seconds])

    def _on_trajectory(self, message: JointTrajectory) -> None:
        order = [message.joint_names.index(joint) for joint in JOINTS]
        times = [point.time_from_start for point in message.points]
        self._go(
            [np.take(point.positions, order) for point in message.points],
            [time.sec + time.nanosec / 1e9 for time in times],
        )

    def _on_blind(self, message: Bool) -> None:
        self._blind = message.data

    def servo(self) -> None:
        """Give the servos their setpoints for the next step."""
        for servo, way in zip(self._servos, self._way, strict=True):
            servo.ctrl = np.interp(self._data.time + 0.002, self._times, way)

    def publish(self, stamp: Time) -> None:
        """Publish the joints' positions."""
        message = JointState(name=JOINTS, position=self._position())
        message.header.stamp = stamp
        self._truth.publish(message)
        if not self._blind:
            self._states.publish(message)
