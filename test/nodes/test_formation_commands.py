"""Goals, paths, teleops, leaders and parked robots, over DDS."""

import signal
import time

import numpy as np
import pytest
from support import shipped, start, write

pytest.importorskip("rclpy")
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped, Twist, Vector3
from nav_msgs.msg import Path
from probe import stamped
from std_msgs.msg import Bool, String
from visualization_msgs.msg import Marker, MarkerArray

pytestmark = [pytest.mark.ros, pytest.mark.realtime]


def pair(exosystem, **robot):
    agents = {
        name: {"offset": [0, y], "shapes": {"wide": [0, 1.5 * y]}, "robot": {"start": [0, y, 0]}}
        for name, y in (("a", 0.4), ("b", -0.4))
    }
    keys = {"rate": 20, "exosystem": exosystem, "graph": {"type": "chain"}, "agents": agents}
    keys["defaults"] = {"robot": {"type": "holonomic", "max_linear": 2, **robot}}
    return keys


def pose(x, y, yaw=0.0, frame="map"):
    message = PoseStamped()
    message.header.frame_id, place, turn = frame, message.pose.position, message.pose.orientation
    place.x, place.y, turn.z, turn.w = map(float, (x, y, np.sin(yaw / 2), np.cos(yaw / 2)))
    return message


def near(states, point):
    return lambda: states and abs(complex(*states[-1].position) - point) < 0.01


def test_orders_reach_an_uninformed_robot_and_rviz_sees_all(probe):
    world = {"bounds": [[-3, -3], [3, 3]], "obstacles": [{"center": [-2, 2], "radius": 0.3}]}
    start(write(pair({"path": {"speed": 1}}, radius=0.1) | {"world": world}))
    b, markers = probe.watch("/b/state"), probe.watch("/coopreg/markers", MarkerArray)
    probe.until(near(b, -0.4j))
    probe.send("/exosystem/goal", pose(1, 0, frame="base_link"))
    probe.until_told("/exosystem/exosystem", "it is in the frame 'base_link', not 'map'")
    probe.send("/exosystem/goal", pose(9, 0))
    probe.until_told("/exosystem/exosystem", "it ends outside world.bounds")
    assert near(b, -0.4j)()

    probe.send("/stop", Bool(data=False))
    probe.send("/exosystem/goal", pose(1, 0))
    probe.until(lambda: b[-1].position[0] > 0.1)
    v = probe.watch("/exosystem/state")
    probe.send("/stop", Bool(data=True))
    probe.spin(1.5)
    assert v[-1].position[0] == v[-10].position[0] < 1
    probe.send("/stop", Bool(data=False))
    probe.until(near(b, 1 - 0.4j))

    probe.send("/exosystem/shape", String(data="wide"))
    probe.send("/exosystem/path", Path(poses=[pose(1, y) for y in np.linspace(0, 1, 21)]))
    probe.until(near(b, 1 + 0.4j))
    drawn = {marker.ns: marker for marker in markers[-1].markers}
    assert (drawn["agents"].type, drawn["agents"].scale.x) == (Marker.CYLINDER, 0.2)
    assert (drawn["obstacles"].scale.x, len(drawn["bounds"].points)) == (0.6, 5)
    assert drawn["path"].points[-1].y == pytest.approx(1)

    for _ in range(10):
        probe.send("/exosystem/cmd_vel", Twist(linear=Vector3(x=-0.5)))
        probe.spin(0.1)
    probe.until(lambda: b[-1].position[0] < 0.6 and not any(v[-1].position[1:4]))


def drive_path(probe, poses):
    """Send a path every second, as a planner does. Return the robots' x + iy, and the statuses."""
    start(write(pair({"path": {"speed": 0.5, "turn": True, "wait": 0}})))
    robots = [probe.watch(f"/{name}/state") for name in "ab"]
    statuses = probe.watch("/exosystem/status", DiagnosticStatus)
    probe.until(lambda: all(robots) and statuses)
    probe.send("/exosystem/path", Path(poses=poses))
    probe.node.create_timer(1.0, lambda: probe.send("/exosystem/path", Path(poses=poses)))

    def told():
        return [{pair.key: pair.value for pair in status.values} for status in statuses]

    probe.until(lambda: (told()[-1]["state"], told()[-1]["follows"]) == ("arrived", "path"))
    probe.spin(2.5)  # The path keeps coming.
    tracks = [np.array([complex(*state.position) for state in states]) for states in robots]
    return tracks, [each for each in told() if each["follows"] == "path"]


def test_a_path_that_is_sent_every_second_is_driven_once(probe):
    (a, b), statuses = drive_path(probe, [pose(x, 0) for x in np.linspace(0, 2, 41)])
    for track, y in ((a, 0.4), (b, -0.4)):
        assert track[-1] == pytest.approx(2 + 1j * y, abs=0.02)
        assert np.abs(np.diff(track)).sum() == pytest.approx(2, abs=0.1)
    assert {each["order"] for each in statuses} == {"1"}
    assert statuses[-1]["state"] == "arrived"
    assert float(statuses[-1]["travelled"]) == pytest.approx(2, abs=0.01)


def test_a_path_whose_poses_face_forward_is_reversed_along(probe):
    # Unset poses would back out too, but only for under 1.5 m.
    poses = [pose(x, 0, yaw=0.001) for x in np.linspace(0, -2, 41)]
    (a, b), statuses = drive_path(probe, poses)
    for track, y in ((a, 0.4), (b, -0.4)):
        assert track[-1] == pytest.approx(-2 + 1j * y, abs=0.02)
        assert np.abs(track.imag - y).max() < 0.04  # Swinging round would swap their sides.
    assert float(statuses[-1]["travelled"]) == pytest.approx(2, abs=0.01)


def test_a_formation_turns_with_a_leader_that_has_no_model(probe):
    start(write(pair({"leader": {"topic": "/leader", "turn": True}})))
    b, began = probe.watch("/b/state"), time.time()
    leader = probe.node.create_publisher(PoseStamped, "/leader", 10)

    def move():
        now = time.time()
        angle = 0.4 * (now - began)
        leader.publish(stamped(pose(np.sin(angle), 1 - np.cos(angle), angle), now))

    probe.node.create_timer(0.03, move)
    probe.until_small([probe.watch("/b/error")], 0.01, hold=2)
    assert abs(complex(*b[-1].position) - 1j) == pytest.approx(1.4, abs=0.015)


def test_a_robot_that_never_starts_is_declared_gone_and_one_that_lives_is_not(probe):
    keys = write(
        shipped(
            "swap",
            rate=20,
            graph=None,
            defaults=shipped("swap")["defaults"] | {"neighbors": ["exosystem"]},
        )
    )
    first, small = start(keys, "--only", "exosystem,small,medium"), probe.watch("/small/state")
    second = start(keys, "--only", "puck")
    probe.until_told("/small/plant", "waits for 'large', never heard")
    assert small[0].position == small[-1].position
    status, output = probe.run("park", "puck")
    assert (status, "'puck' is alive" in output) == (1, True)
    assert probe.run("park", "large", "--gone")[0] == 0
    probe.until(near(small, -1.5))
    # One that starts later learns it from the others.
    second.signal(signal.SIGKILL)
    second.wait()
    start(keys, "--only", "puck")
    probe.spin(1)
    probe.until(near(probe.watch("/puck/state"), 1.5j))
    assert first.alive
