"""A plain rclpy node through which tests watch and disturb a fleet over DDS."""

import os
import time
from collections import defaultdict

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.task import Future
from sensor_msgs.msg import JointState
from std_srvs.srv import SetBool
from support import COOPREG, Process

from coopreg_ros.runtime.spinning import make_executor


def seconds(message):
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


def stamped(message, at=None):
    stamp = message.header.stamp
    stamp.sec, stamp.nanosec = divmod(time.time_ns() if at is None else round(at * 1e9), 10**9)
    return message


class Probe:
    def __init__(self):
        rclpy.init(
            domain_id=int(os.environ["ROS_DOMAIN_ID"]),
            signal_handler_options=rclpy.SignalHandlerOptions.NO,
        )
        self._executor = make_executor()
        self.node = self.add_node("probe")
        self._publishers = {}
        self.statuses = defaultdict(list)
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)

    def add_node(self, name, namespace="/"):
        node = rclpy.create_node(name, namespace=namespace)
        self._executor.add_node(node)
        return node

    def _on_diagnostics(self, message):
        for status in message.status:
            self.statuses[status.name].append(status)

    def watch(self, topic, kind=JointState, best_effort=False):
        """Return a list that fills with a topic's messages."""
        messages = []
        qos = (
            QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
            if best_effort
            else 1000
        )
        self.node.create_subscription(kind, topic, lambda message: messages.append(message), qos)
        return messages

    def send(self, topic, message, qos=10, listeners=1):
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(type(message), topic, qos)
            self.until(lambda: self._publishers[topic].get_subscription_count() >= listeners)
            self.spin(0.3)
        self._publishers[topic].publish(message)

    def hang_up(self, topic):
        self.node.destroy_publisher(self._publishers.pop(topic))

    def call(self, service, kind, **request):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        answer = client.call_async(kind.Request(**request))
        self.until(answer.done)
        return answer.result()

    def run(self, *arguments):
        """Run a verb to its end while the stand-ins go on, and return its status and output."""
        process = Process([*COOPREG, *arguments])
        self.until(lambda: not process.alive)
        return process.wait(), process.output

    def enable(self, agent, enabled):
        assert self.call(f"/{agent}/enable", SetBool, data=enabled).success

    def spin(self, duration):
        self._executor.spin_until_future_complete(Future(), float(duration))

    def until(self, condition, timeout=40, every=0.02):
        end = time.monotonic() + timeout
        while not condition():
            assert time.monotonic() < end, "the condition never held"
            self.spin(every)

    def until_told(self, node, text):
        """Wait for a node to say something on /diagnostics from now on."""
        self.statuses[node].clear()
        self.until(lambda: any(text in status.message for status in self.statuses[node]))

    def until_small(self, errors, bound, hold=1.0, timeout=60):
        """Wait until these watched topics have all stayed within a bound for ``hold`` seconds."""

        def small(messages):
            for message in reversed(messages):
                if max(map(abs, message.position)) >= bound:
                    return False
                if seconds(messages[-1]) - seconds(message) >= hold:
                    return True
            return False

        self.until(lambda: all(map(small, errors)), timeout)

    def close(self):
        nodes = self._executor.get_nodes()
        self._executor.shutdown()
        for node in nodes:
            node.destroy_node()
        rclpy.shutdown()
