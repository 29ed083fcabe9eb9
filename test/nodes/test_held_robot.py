"""A base that is held by its own emergency stop, over DDS."""

import time

import numpy as np
import pytest
from imperfect import Base, errand
from support import start, write

pytest.importorskip("rclpy")
from geometry_msgs.msg import PoseStamped, Twist
from probe import stamped
from rclpy.qos import qos_profile_sensor_data
from std_srvs.srv import Trigger

pytestmark = [pytest.mark.ros, pytest.mark.realtime]


class TrackedBase:
    """A sluggish base under motion capture."""

    def __init__(self, probe):
        self.halted, self._time = False, time.time()
        self.machine = Base(acceleration=0.5, angular_acceleration=1, dead_band=0.05)
        self.machine.overrule = lambda _t: (0, 0, 0) if self.halted else None
        self.machine.start([-0.1, 0, 0], 0)
        self.commands = probe.watch("/rover/cmd_vel", Twist)
        self._poses = probe.node.create_publisher(
            PoseStamped, "/rover/pose", qos_profile_sensor_data
        )
        probe.node.create_timer(0.02, self._step)

    def _step(self):
        before, self._time = self._time, time.time()
        twist = self.commands[-1] if self.commands else Twist()
        self.machine.run(before, [twist.linear.x, 0, twist.angular.z], self._time - before)
        message, (position, quaternion) = PoseStamped(), self.machine.sense(self._time)
        point, turn = message.pose.position, message.pose.orientation
        point.x, point.y, point.z, turn.x, turn.y, turn.z, turn.w = map(
            float, [*position, *quaternion]
        )
        self._poses.publish(stamped(message, self._time))

    def speeds(self, mark):
        return np.abs([twist.linear.x for twist in self.commands[mark:]])


@pytest.mark.parametrize("auto_resume", [True, False])
def test_the_path_waits_for_a_held_base_which_then_goes_on_gently(probe, auto_resume):
    keys = errand([0, 0], (-0.1, 0, 0), radius=0.15, max_linear=0.6, auto_resume=auto_resume)
    keys["exosystem"] = {"path": {"waypoints": [[0, 0], [2.5, 0]]}}
    base, reference = TrackedBase(probe), probe.watch("/exosystem/state")
    start(write(keys), "--backend", "real")
    probe.until(lambda: base.machine.pose[0] > 0.5)

    base.halted = True
    probe.until_told("/rover/robot", "HELD")
    probe.until_told("/exosystem/exosystem", "rover")
    mark, waiting_at = len(base.commands), reference[-1].position[0]
    probe.spin(2)
    assert reference[-1].position[0] == waiting_at < base.machine.pose[0] + 0.1 + 2 * 0.42
    assert base.speeds(mark).max() == pytest.approx(0.6 / 3 * auto_resume, abs=0.01)

    base.halted = False
    if not auto_resume:
        probe.spin(1.5)
        assert not base.speeds(mark).any()
        probe.call("/rover/resume", Trigger)
    mark = len(base.commands)
    probe.until(lambda: len(base.commands) > mark + 20)
    assert base.speeds(mark)[:20].max() < 0.45
    probe.until(lambda: abs(base.machine.pose[0] - 2.4) < 0.04 and not base.speeds(-30).any())
