"""Three of RotorPy's Crazyflies in a wind, on the topics that MAVROS would give them.

Nothing here imports coopreg_ros. They hover at the start, and simulated time is on /clock.
As with an autopilot, each one's odometry counts from the ground where it took off. Its true pose is
on /NAME/pose. A real Crazyflie's driver offers none of these topics.
"""

from __future__ import annotations

import argparse
import signal
import time
from typing import Any

import numpy as np
import rclpy
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data as SENSOR
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from rotorpy.vehicles.crazyflie_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor

STEP = 20  # ms
STARTS = {"cf1": (0.6, 0.0, 1.0), "cf2": (-0.3, 0.6, 1.0), "cf3": (-0.3, -0.6, 1.0)}


class Crazyflie:
    """A velocity in the world's frame in, odometry out."""

    def __init__(self, node: Any, name: str, wind: float) -> None:
        self._vehicle = Multirotor(quad_params, control_abstraction="cmd_vel")
        self._state = self._vehicle.initial_state | {
            "x": np.array(STARTS[name]),
            "wind": wind * np.array([0.8, 0.6, 0.0]),
        }
        self._velocity = np.zeros(3)
        topic = f"/{name}/mavros/setpoint_velocity/cmd_vel"
        node.create_subscription(TwistStamped, topic, self._on_command, SENSOR)
        self._origin = np.array([*STARTS[name][:2], 0.0])
        self._odometry = node.create_publisher(
            Odometry, f"/{name}/mavros/local_position/odom", SENSOR
        )
        self._truth = node.create_publisher(PoseStamped, f"/{name}/pose", SENSOR)

    def _on_command(self, message: TwistStamped) -> None:
        linear = message.twist.linear
        self._velocity = np.array([linear.x, linear.y, linear.z])

    def step(self, stamp: Time) -> None:
        """Fly on to this stamp, and publish the pose."""
        for _ in range(4):  # Its autopilot runs once a call.
            self._state = self._vehicle.step(self._state, {"cmd_v": self._velocity}, STEP / 4000)
        odometry, truth = Odometry(), PoseStamped()
        odometry.header.stamp = truth.header.stamp = stamp
        for pose, origin in ((odometry.pose.pose, self._origin), (truth.pose, 0.0)):
            point, turn = pose.position, pose.orientation
            point.x, point.y, point.z = (self._state["x"] - origin).tolist()
            turn.x, turn.y, turn.z, turn.w = self._state["q"].tolist()
        self._odometry.publish(odometry)
        self._truth.publish(truth)


def main() -> None:
    """Run until a signal comes, no faster than real time."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wind", type=float, default=2.0, help="in m/s")
    wind, signals = parser.parse_args().wind, []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _frame: signals.append(number))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node, executor = rclpy.create_node("rotorpy"), SingleThreadedExecutor()
    executor.add_node(node)
    drones = [Crazyflie(node, name, wind) for name in STARTS]
    clock = node.create_publisher(Clock, "/clock", 10)
    milliseconds = 0
    while not signals:
        due, milliseconds = time.monotonic() + STEP / 1000, milliseconds + STEP
        stamp = Time(sec=milliseconds // 1000, nanosec=milliseconds % 1000 * 1_000_000)
        for drone in drones:
            drone.step(stamp)
        clock.publish(Clock(clock=stamp))
        due = max(due, time.monotonic() + 0.003)
        while (left := due - time.monotonic()) > 0:
            executor.spin_once(timeout_sec=left)
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    main()
