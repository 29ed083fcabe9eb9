"""The frames of poses, goals and markers, and RViz's topics, over DDS."""

import pytest
import yaml
from buildings import save_map, two_rooms
from support import start, write

from coopreg_ros.scenario.load import config_directory

pytest.importorskip("rclpy")
from geometry_msgs.msg import PoseStamped, Twist
from nav_msgs.msg import OccupancyGrid, Odometry
from probe import stamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

pytestmark = [pytest.mark.ros, pytest.mark.realtime, pytest.mark.long]


class Tracked:
    """A body that stays near one place, as a noisy sensor reports it in some ``frame``."""

    def __init__(self, probe, topic, frame, x=0.1, kind=PoseStamped):
        self.frame, self.x, self._kind, self._noise = frame, x, kind, 1e-4
        self._publisher = probe.node.create_publisher(kind, topic, 10)
        probe.node.create_timer(0.02, self._sense)

    def _sense(self):
        message, self._noise = stamped(self._kind()), -self._noise
        message.header.frame_id = self.frame
        pose = getattr(message.pose, "pose", message.pose)
        pose.position.x, pose.orientation.z, pose.orientation.w = (
            self.x + self._noise,
            self._noise,
            1.0,
        )
        self._publisher.publish(message)


def fleet(exosystem, robot=(), **more):
    robot = {"type": "holonomic", "max_linear": 0.2, **dict(robot)}
    agents = {"cart": {"neighbors": ["exosystem"], "robot": robot}}
    return write({"rate": 25, "exosystem": exosystem, "agents": agents, **more})


def until_driven(probe, commands):
    mark = len(commands)
    probe.until(lambda: any(twist.linear.x for twist in commands[mark:]))


def assert_held(probe, commands):
    probe.spin(0.4)
    mark = len(commands)
    probe.spin(0.5)
    assert len(commands) > mark + 3
    assert all(twist == Twist() for twist in commands[mark:])


@pytest.mark.parametrize(("sensor", "kind"), [("pose", PoseStamped), ("odometry", Odometry)])
def test_robot_holds_while_its_frame_is_changed(sensor, kind, probe):
    body = Tracked(probe, "/cart/sensor", "camera", kind=kind)
    commands = probe.watch("/cart/cmd_vel", Twist)
    goal = {"S": "[0 0; 0 0]", "v0": [5, 0]}
    run = start(fleet(goal, {sensor: "sensor"}), "--backend", "real")
    until_driven(probe, commands)
    body.frame = "map"
    assert_held(probe, commands)
    body.frame = "/camera"
    until_driven(probe, commands)
    body.frame, body.x = "map", 2.0
    assert_held(probe, commands)
    assert probe.call("/cart/resume", Trigger).success
    until_driven(probe, commands)
    assert "its frame changed from 'camera' to 'map'" in run.output
    assert ("/cart/sensor is in the frame 'camera'" in run.output) == (sensor == "pose")


def test_fleet_holds_while_its_leaders_frame_is_changed(probe):
    leader = Tracked(probe, "/leader", "lab", x=3.0)
    Tracked(probe, "/cart/pose", "lab")
    commands = probe.watch("/cart/cmd_vel", Twist)
    scenario = fleet({"leader": {"topic": "/leader"}}, {"pose": "pose"}, world={"frame": "lab"})
    run = start(scenario, "--backend", "real")
    until_driven(probe, commands)
    leader.frame = "camera"
    assert_held(probe, commands)
    assert "ros2 service call /exosystem/resume" in run.output
    assert "is in the frame" not in run.output
    assert probe.call("/exosystem/resume", Trigger).success
    until_driven(probe, commands)
    probe.until_told("/exosystem/exosystem", "/leader is in the frame 'camera'")


def test_rviz_file_sees_and_sends_the_fleet_of_its_namespace(probe):
    """RViz hands its file's topics to its node as they are. Its goals have its fixed frame."""
    file = yaml.safe_load((config_directory() / "fleet.rviz").read_text())["Visualization Manager"]
    display, tool = (file[key][-1]["Topic"]["Value"] for key in ("Displays", "Tools"))
    rviz, shown = probe.add_node("rviz", "/lab"), []
    rviz.create_subscription(MarkerArray, display, lambda each: shown.append(each), 5)
    goals = rviz.create_publisher(PoseStamped, tool, 5)
    states = probe.watch("/lab/cart/state")
    start(fleet({"path": {"wait": 0}}, world={"frame": "mocap"}), "--namespace", "lab")
    probe.until(lambda: shown and states and goals.get_subscription_count())
    assert {marker.header.frame_id for marker in shown[-1].markers} == {"mocap"}
    goal = PoseStamped()
    goal.header.frame_id, goal.pose.position.x = "mocap", 1.0
    goals.publish(goal)
    probe.until(lambda: states[-1].position[0] > 0.05)


def test_rviz_gets_the_map_however_late_it_starts(probe):
    file = yaml.safe_load((config_directory() / "fleet.rviz").read_text())["Visualization Manager"]
    (topic,) = (each["Topic"]["Value"] for each in file["Displays"] if each["Name"] == "Map")
    states = probe.watch("/lab/cart/state")
    world = {"map": save_map(two_rooms(), origin=[-1, -2, 0])}
    start(fleet({"path": {"wait": 0}}, world=world), "--namespace", "lab")
    probe.until(lambda: states)
    shown, latched = [], QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    rviz = probe.add_node("rviz", "/lab")
    rviz.create_subscription(OccupancyGrid, topic, lambda each: shown.append(each), latched)
    probe.until(lambda: shown)
    (message,) = shown
    assert (message.header.frame_id, message.info.origin.position.y) == ("map", -2)
    assert (message.info.width, message.info.height) == (120, 60)
    assert [message.data[120 * row + 60] for row in (15, 44)] == [0, 100]  # the door and the wall
