"""Arms over DDS: several drivers on one topic, and a protective stop."""

import time

import numpy as np
import pytest
from support import lone, start, write

pytest.importorskip("rclpy")
from sensor_msgs.msg import JointState
from stand_ins import ARM, Arm, Servo, scenario

from coopreg_ros.runtime.single_publisher import SinglePublisher

pytestmark = [pytest.mark.ros, pytest.mark.realtime]


def driver(probe, joint, rate):
    arm = Arm(probe, rate)
    arm.names, arm.position = [joint], [0.0]
    return arm


def test_two_drivers_make_one_mechanism_but_may_not_share_a_joint(probe):
    arm, lift, rival = driver(probe, "a", 100), driver(probe, "b", 20), driver(probe, "a", 30)
    lift.now = lambda: time.time() - 0.03
    rival.position = None
    start(scenario(ARM), "--backend", "real")
    arm.until_driven()
    lift.position = None
    arm.assert_safe(0.8)
    probe.until_told("/cart/robot", "stale: it lacks the joints ['b']")
    lift.position = [0.0]
    arm.until_driven()
    rival.position = [0.0]
    probe.until_told("/cart/robot", ") of 'a'. End one")
    arm.assert_safe(0)


def test_protective_stop_ends_below_max_speed(probe):
    robot = {"type": "joints", "joints": ["a"], "command": "commands", "interface": "position"}
    servo = Servo(probe)
    keys = lone(None, {"S": 0, "v0": 5}, 50, robot=robot | {"max_speed": 0.5})
    start(write(keys), "--backend", "real")
    probe.until(lambda: servo.position > 0.5)
    servo.halted = True
    probe.spin(2)
    assert 0 < servo.lead / 0.08 < 0.5  # the speed at which it would set off
    servo.halted, halted_at = False, servo.position
    probe.until(lambda: servo.position > halted_at + 0.3)


@pytest.fixture
def shared(probe):
    """A topic on which the graph shows two publishers."""
    for _ in range(2):
        probe.node.create_publisher(JointState, "/shared", 1)
    probe.until(lambda: probe.node.count_publishers("/shared") == 2)
    return "/shared"


def test_without_numbers_two_drivers_of_a_joint_on_one_clock_clash_if_they_disagree(probe, shared):
    sensor = SinglePublisher(probe.node, shared, sensor=True)
    for k in range(50):  # one that is fast
        sensor.admit(None, k // 5, {"a": 0.1 * k})
    assert not sensor.clash()
    for k in range(50, 56):
        sensor.admit(None, k // 5, {"a": 0.2 * (k % 2)})
    assert "of 'a'" in sensor.clash()


@pytest.mark.parametrize("joints", [None, {"a": 1.0, "b": 2.0}], ids=["pose", "joints"])
def test_without_numbers_a_sensors_stamps_may_repeat_but_not_cross(probe, shared, joints):
    sensor, vector = (SinglePublisher(probe.node, shared, each) for each in (True, False))
    for stamp in np.repeat(np.arange(100, 200, 10), 5).tolist():
        assert sensor.admit(None, stamp, joints)
        assert sensor.admit(None, stamp - 50, {"finger": 0.0})
        vector.admit(None, stamp)
    assert not sensor.clash()
    assert vector.clash()
    for stamp in (200, 190, 200, 190):
        sensor.admit(None, stamp, joints)
    assert sensor.clash()
