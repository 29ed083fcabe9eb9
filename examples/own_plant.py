"""A plant that speaks ``state`` and ``input`` itself: a tank level with x' = -x + u."""

import math
from contextlib import suppress

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from sensor_msgs.msg import JointState

PERIOD = 0.02


class Tank(Node):
    """Publishes its level, and shuts its valve if the controller falls silent."""

    def __init__(self) -> None:
        super().__init__("plant", namespace="tank")
        self.level = self.flow = self.silence = 0.0
        self.state = self.create_publisher(JointState, "state", 10)
        self.create_subscription(JointState, "input", self.on_input, 10)
        self.create_timer(PERIOD, self.step)

    def on_input(self, message: JointState) -> None:
        self.flow, self.silence = message.position[0], 0.0

    def step(self) -> None:
        self.silence += PERIOD
        flow = self.flow if self.silence < 0.5 else 0.0
        self.level = flow + (self.level - flow) * math.exp(-PERIOD)
        message = JointState(position=[self.level])
        message.header.stamp = self.get_clock().now().to_msg()
        self.state.publish(message)


if __name__ == "__main__":
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Tank())
