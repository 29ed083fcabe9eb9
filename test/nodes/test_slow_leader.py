"""A leader that is seen once a second, over DDS."""

import time

import numpy as np
import pytest
from support import start, write

pytest.importorskip("rclpy")
from geometry_msgs.msg import PoseStamped
from probe import seconds, stamped
from sensor_msgs.msg import JointState

pytestmark = [pytest.mark.ros, pytest.mark.realtime]
RAMPS = {"S": np.diag([1, 0, 1], 1).tolist(), "F": "[1 0 0 0; 0 0 1 0]"}


@pytest.mark.parametrize(("kind", "model"), [("pose", {}), ("vector", RAMPS)], ids=["pose", "S"])
def test_a_leader_at_1_hz_is_followed_steadily_and_reported_once_it_is_silent(probe, kind, model):
    robot = {"type": "holonomic", "max_linear": 1}
    agent = {"neighbors": ["exosystem"], "offset": [-1, 0], "robot": robot}
    exosystem = {"leader": {"topic": "/leader", "type": kind}, **model}
    start(write({"rate": 20, "exosystem": exosystem, "agents": {"a": agent}}))
    publisher = probe.node.create_publisher(JointState if model else PoseStamped, "/leader", 10)
    states = probe.watch("/a/state")
    probe.until(publisher.get_subscription_count)
    began = time.time()

    def publish():
        now = time.time()
        x = 0.5 + 0.3 * (now - began)
        pose = PoseStamped()
        pose.pose.position.x = x
        publisher.publish(stamped(JointState(position=[x, 0.0]) if model else pose, now))

    def miss(state):
        return abs(state.position[0] + 0.5 - 0.3 * (seconds(state) - began))

    timer = probe.node.create_timer(1, publish)
    probe.until(lambda: len(states) > 20 and max(map(miss, states[-20:])) < 0.01)
    states.clear()
    probe.statuses.clear()
    probe.spin(2)
    speeds = np.diff([each.position[0] for each in states]) / np.diff(list(map(seconds, states)))
    np.testing.assert_allclose(speeds, 0.3, atol=0.02)
    said = {each.message for statuses in probe.statuses.values() for each in statuses}
    assert "ok" in said
    assert not [text for text in said if "silent" in text or "bad message" in text]
    timer.cancel()
    probe.until_told("/exosystem/exosystem", "the leader on /leader is silent")
