"""A formation's path waits for a robot that is held."""

import time
from types import SimpleNamespace

import pytest
from support import start, write

from coopreg_ros.safety.held_robots import HeldRobots


def test_a_robot_counts_until_it_is_free_or_silent():
    robots = HeldRobots()
    robots.hear("b", True, 10.0)
    robots.hear("a", True, 10.5)
    robots.hear("c", False, 10.5)
    assert robots.names(10.9) == ["a", "b"]
    assert robots.names(11.1) == ["a"]
    robots.hear("a", False, 11.2)
    assert robots.names(11.2) == []


@pytest.mark.ros
@pytest.mark.realtime
def test_the_path_waits_for_a_live_robot_and_keeps_its_goal_but_not_for_a_replay(probe):
    from geometry_msgs.msg import PoseStamped
    from std_msgs.msg import String

    from coopreg_ros.runtime.held_topic import HeldPublisher

    path = {"waypoints": [[0, 0], [50, 0]], "speed": 0.5, "wait": 0}
    agents = {"rover": {"robot": {"type": "holonomic"}, "neighbors": ["exosystem"]}}
    start(write({"rate": 20, "exosystem": {"path": path}, "agents": agents}), "--namespace", "lab")
    node = probe.add_node("robot", "/lab/cart")
    node.fleet, node.host = "/lab", SimpleNamespace(clock=SimpleNamespace(now=time.time_ns))
    publisher, robot = HeldPublisher(node), SimpleNamespace(held=False, alive=True)
    node.create_timer(0.02, lambda: robot.alive and publisher.update(robot.held))
    v, words = probe.watch("/lab/exosystem/state"), probe.watch("/lab/coopreg/held", String)
    probe.until(lambda: v and v[-1].position[1] > 0.4)
    assert not words

    since = len(v)
    probe.send("/lab/coopreg/held", String(data=f"cart held {time.time_ns() - 60 * 10**9}"), 10, 2)
    probe.until_told("/lab/exosystem/exosystem", "/lab/coopreg/held has stamps 60")
    assert min(each.position[1] for each in v[since:]) > 0.4

    robot.held = True
    probe.until(lambda: v[-1].position[1] == 0, timeout=1)
    robot.alive = False
    probe.until(lambda: v[-1].position[1] > 0, timeout=2)

    words.clear()
    robot.alive, began = True, time.monotonic()
    probe.until(lambda: v[-1].position[1] == 0, timeout=1)
    here, since = v[-1].position[0], len(v)
    goal = PoseStamped()
    goal.pose.position.x, goal.pose.position.y = here, 20.0
    probe.send("/lab/exosystem/goal", goal)
    probe.until_told("/lab/exosystem/exosystem", "the path waits for 'cart'")
    probe.spin(1.2)
    assert [each.position[0] for each in v[since:]] == pytest.approx([here] * (len(v) - since))
    assert 5 < len(words) / (time.monotonic() - began) < 12

    robot.held = False
    probe.until(lambda: v[-1].position[5] > 0, timeout=0.7)
    assert v[-1].position[5] < 0.05
    probe.until(lambda: v[-1].position[5] > 0.1)
    assert [each.data.split()[1] for each in words[-2:]] == ["held", "free"]
