"""Machines in MuJoCo that speak only ROS's standard topics, as hardware would.

Nothing here imports coopreg_ros. ``formation`` holds three differential drives, ``swap`` and
``tour`` those and a holonomic puck, ``mechanism`` a two-axis gantry, and ``arms`` two arms.
Simulated time is published on /clock, and whatever touches on /contacts.
"""

from __future__ import annotations

import argparse
import signal
import time
from typing import Any, NamedTuple

import mujoco
import numpy as np
import rclpy
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Pose, PoseStamped, Twist, TwistStamped
from mujoco_arms import ARMS, ArmTopics, arm_xml
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data as SENSOR
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String

TIMESTEP = 0.002
STEPS = 5  # between two messages


class Rover(NamedTuple):
    """A differential drive's build, in m and kg, and where it starts. A puck has no wheel."""

    name: str
    wheel: float
    track: float
    mass: float
    stamped: bool = False
    start: tuple[float, float, float] = (0, 0, 0)


ROVERS = (
    Rover("small", 0.033, 0.16, 1.0),
    Rover("medium", 0.05, 0.28, 4.0, stamped=True),
    Rover("large", 0.09, 0.42, 15.0),
    Rover("puck", 0.0, 0.32, 3.0),
)
STARTS = {
    "formation": [(0.7, 0.4, 1.0), (0.1, -0.8, 1.57), (1.8, -0.9, 2.0)],
    "swap": [(1.5, 0, 3.14), (0, 1.5, -1.57), (-1.5, 0, 0), (0, -1.5, 0)],
    "tour": [(-1.1, 1.7, 3), (-0.3, 0.7, 2.5), (0.45, 1.4, 3.1), (-0.3, 2.3, 0)],
}
FLOOR = '<worldbody><light pos="0 0 5"/><geom type="plane" size="6 6 .1"/></worldbody>'
ROOMS = """
<worldbody><geom type="cylinder" pos="-1.6 0 .3" size=".35 .3"/>
  <geom type="box" pos="1 -2.35 .3" size=".1 .35 .3"/>
  <geom type="box" pos="1 .85 .3" size=".1 1.85 .3"/>
  <geom type="box" pos="-4.6 0 .3" size=".1 2.9 .3"/>
  <geom type="box" pos="5.3 0 .3" size=".1 2.9 .3"/>
  <geom type="box" pos=".35 -2.8 .3" size="5 .1 .3"/>
  <geom type="box" pos=".35 2.8 .3" size="5 .1 .3"/>
</worldbody>"""

GANTRY = """
<worldbody><light pos="0 0 2"/>
  <body><joint name="rail" type="slide" axis="1 0 0" damping="0.5"/>
    <geom type="box" size=".03 .3 .02" mass="3.9" contype="0"/>
    <body pos="0 0 .05"><joint name="carriage" type="slide" axis="0 1 0" damping="0.2"/>
      <geom type="box" size=".05 .05 .03" mass="1.3" contype="0"/></body></body>
</worldbody>
<actuator><motor joint="rail"/><motor joint="carriage"/></actuator>"""


def rover_xml(rover: Rover) -> str:
    """Return a chassis on two driven wheels, with a frictionless caster behind them."""
    name, r, track, mass, _, (x, y, yaw) = rover
    if not r:
        return f"""
        <worldbody><body name="{name}" pos="{x} {y} .05">
          <joint name="{name}_x" type="slide" axis="1 0 0"/>
          <joint name="{name}_y" type="slide" axis="0 1 0"/>
          <geom type="cylinder" size="{track / 2} .04" mass="{mass}"/></body></worldbody>
        <actuator><velocity name="{name}_x" joint="{name}_x" kv="{20 * mass}"/>
          <velocity name="{name}_y" joint="{name}_y" kv="{20 * mass}"/></actuator>"""
    inertia = mass * r * r
    wheels = "".join(
        f"""<body pos="0 {side * track / 2} 0">
        <joint name="{name}_{side}" axis="0 1 0" armature="{inertia / 10}"/>
        <geom type="ellipsoid" size="{r} {r / 3} {r}" mass="{mass / 20}" rgba=".1 .1 .1 1"/>
        </body>"""
        for side in (1, -1)
    )
    motors = "".join(
        f'<velocity name="{name}_{side}" joint="{name}_{side}" kv="{40 * inertia}"/>'
        for side in (1, -1)
    )
    return f"""
    <worldbody><body name="{name}" pos="{x} {y} {r}" euler="0 0 {yaw}"><freejoint/>
      <geom type="box" pos="{-track / 8} 0 0" size="{track / 2} {track / 2.6} {r / 2}"
            mass="{mass}" rgba=".1 .45 .7 1"/>
      <geom size="{r / 2}" pos="{-track / 2} 0 {-r / 2}" mass="0.01" condim="1" priority="1"/>
      {wheels}
    </body></worldbody><actuator>{motors}</actuator>"""


def set_pose(pose: Pose, x: float, y: float, yaw: float) -> None:
    """Fill in a pose in the plane."""
    pose.position.x, pose.position.y = float(x), float(y)
    pose.orientation.z, pose.orientation.w = float(np.sin(yaw / 2)), float(np.cos(yaw / 2))


class RoverTopics:
    """``cmd_vel`` in; ``odom``, from the rover's own start, and its true ``pose`` out."""

    def __init__(self, node: Any, data: Any, rover: Rover) -> None:
        self._data, self._rover = data, rover
        kind = TwistStamped if rover.stamped else Twist
        node.create_subscription(kind, f"/{rover.name}/cmd_vel", self._on_command, 1)
        self._odometry = node.create_publisher(Odometry, f"/{rover.name}/odom", SENSOR)
        self._truth = node.create_publisher(PoseStamped, f"/{rover.name}/pose", SENSOR)

    def _on_command(self, message: Any) -> None:
        twist, rover = getattr(message, "twist", message), self._rover
        if not rover.wheel:
            self._data.actuator(f"{rover.name}_x").ctrl = twist.linear.x
            self._data.actuator(f"{rover.name}_y").ctrl = twist.linear.y
        for side in (1, -1) if rover.wheel else ():
            speed = twist.linear.x - side * twist.angular.z * rover.track / 2
            self._data.actuator(f"{rover.name}_{side}").ctrl = speed / rover.wheel

    def publish(self, stamp: Time) -> None:
        """Publish where the rover is."""
        body, (x0, y0, yaw0) = self._data.body(self._rover.name), self._rover.start
        (x, y, _), yaw = body.xpos, np.arctan2(body.xmat[3], body.xmat[0])
        own = complex(x - x0, y - y0) * np.exp(-1j * yaw0)
        odometry, truth = Odometry(), PoseStamped()
        odometry.header.stamp = truth.header.stamp = stamp
        set_pose(odometry.pose.pose, own.real, own.imag, yaw - yaw0)
        set_pose(truth.pose, x, y, yaw)
        self._odometry.publish(odometry)
        self._truth.publish(truth)


class GantryTopics:
    """Forces in, held for ever as forward_command_controller does; joint states out."""

    def __init__(self, node: Any, data: Any) -> None:
        self._data = data
        topic = "/forward_effort_controller/commands"
        node.create_subscription(Float64MultiArray, topic, self._on_command, 1)
        self._states = node.create_publisher(JointState, "/joint_states", SENSOR)

    def _on_command(self, message: Float64MultiArray) -> None:
        self._data.ctrl[:] = message.data

    def publish(self, stamp: Time) -> None:
        """Publish the joints in alphabetical order, which is not the model's."""
        message = JointState(name=["carriage", "rail"])
        message.header.stamp = stamp
        message.position = self._data.qpos[::-1].tolist()
        message.velocity = self._data.qvel[::-1].tolist()
        self._states.publish(message)


def touching(model: Any, data: Any) -> set[str]:
    """Return the pairs of machines and walls that are in contact. The floor is geom 0."""
    pairs = [pair for pair in data.contact.geom.tolist() if 0 not in pair]
    roots = [set(model.body_rootid[model.geom_bodyid[pair]]) for pair in pairs]
    return {" ".join(sorted(model.body(i).name for i in ids)) for ids in roots if len(ids) > 1}


def main() -> None:
    """Run a world in real time until a signal comes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("world", choices=(*STARTS, "mechanism", "arms"))
    name = parser.parse_args().world
    rovers = [r._replace(start=at) for r, at in zip(ROVERS, STARTS.get(name, ()), strict=False)]
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _frame: signals.append(number))

    world = FLOOR + ROOMS * (name == "tour") + "".join(map(rover_xml, rovers)) if rovers else GANTRY
    world = "".join(map(arm_xml, ARMS)) if name == "arms" else world
    model = mujoco.MjModel.from_xml_string(
        f'<mujoco><compiler angle="radian"/><option timestep="{TIMESTEP}" integrator="implicitfast"'
        f' cone="elliptic"/>{world}</mujoco>'
    )
    data = mujoco.MjData(model)
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node, executor = rclpy.create_node("mujoco"), SingleThreadedExecutor()
    executor.add_node(node)
    machines = [RoverTopics(node, data, rover) for rover in rovers]
    machines += [ArmTopics(node, data, arm) for arm in ARMS if name == "arms"]
    machines = machines or [GantryTopics(node, data)]
    contacts = node.create_publisher(String, "/contacts", 10)
    clock, due = node.create_publisher(Clock, "/clock", 10), time.monotonic()
    while not signals:
        for _ in range(STEPS):
            for arm in machines if name == "arms" else ():
                arm.servo()
            mujoco.mj_step(model, data)
            for pair in touching(model, data):
                contacts.publish(String(data=pair))
        mujoco.mj_kinematics(model, data)
        seconds, milliseconds = divmod(round(data.time * 1000), 1000)
        stamp = Time(sec=seconds, nanosec=milliseconds * 1_000_000)
        clock.publish(Clock(clock=stamp))
        for machine in machines:
            machine.publish(stamp)
        # On a busy computer simulated time slows down; it never races to catch up.
        due = max(due + STEPS * TIMESTEP, time.monotonic() + STEPS * TIMESTEP / 2)
        while (left := due - time.monotonic()) > 0:
            executor.spin_once(timeout_sec=left)
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    main()
