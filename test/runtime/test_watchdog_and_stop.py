"""A robot can always be stopped: by the command, by a signal, and when its process dies."""

import os
import signal
import sys
import time
from pathlib import Path

import pytest
from support import Process, export, node_command, quick_fleet, start, write

pytest.importorskip("rclpy")
from geometry_msgs.msg import Twist, TwistStamped
from probe import seconds
from rcl_interfaces.srv import GetParameters
from stand_ins import ARM, SAFE, Arm, Rover, scenario
from std_msgs.msg import Bool

from coopreg_ros import load_scenario
from coopreg_ros.deploy.job_file import write_job
from coopreg_ros.deploy.plan import Deployment, make_plan

pytestmark = [pytest.mark.ros, pytest.mark.realtime]


@pytest.mark.smoke
def test_watchdog_acts_when_the_process_hangs(probe):
    arm = Arm(probe)
    fleet = start(scenario(ARM), "--backend", "real")
    arm.until_driven()
    fleet.signal(signal.SIGSTOP)
    arm.assert_safe(0.5)
    fleet.signal(signal.SIGCONT)
    arm.until_driven()
    assert "second publisher" not in fleet.output


LISTENER = """
import rclpy
from std_msgs.msg import Float64MultiArray
rclpy.init()
node = rclpy.create_node("driver")
node.create_subscription(Float64MultiArray, "/cart/commands", print, 1)
rclpy.spin(node)
"""


def test_dead_watchdog_is_replaced_and_the_robot_waits_until_that_has_found_the_driver(probe):
    arm = Arm(probe)
    fleet = start(scenario(ARM), "--backend", "real")
    arm.until_driven()
    mark, driver = len(arm.commands), Process([sys.executable, "-uc", LISTENER])
    probe.until(lambda: "data=" in driver.output)
    assert (arm.since(mark) == [2, -2]).all()  # A late subscriber stops no robot.
    driver.signal(signal.SIGSTOP)  # The node knows it, but a new watchdog cannot find it.
    (first,) = fleet.children
    first.kill()
    arm.assert_safe(0.5, hold=5)
    assert "to find the subscribers of /cart/commands" in fleet.output
    driver.signal(signal.SIGCONT)
    arm.until_driven()
    os.killpg(fleet.popen.pid, signal.SIGKILL)
    arm.assert_safe(0.5, hold=0.4)
    probe.spin(1)
    mark = len(arm.commands)
    probe.spin(0.5)
    assert len(arm.commands) == mark  # It has left the topic to others.


def test_watchdog_that_is_held_up_still_sends_all_its_final_commands(probe):
    arm = Arm(probe)
    fleet = start(scenario(ARM), "--backend", "real")
    arm.until_driven()
    (watchdog,) = fleet.children
    fleet.signal(signal.SIGKILL)
    probe.until(lambda: (arm.since(-1) == SAFE).all())
    watchdog.suspend()  # as a lock that the dead process holds would
    try:
        probe.spin(1.2)
    finally:
        mark = len(arm.commands)
        watchdog.resume()
    probe.until(lambda: len(arm.commands) > mark + 10, 5)
    assert (arm.since(mark) == SAFE).all()


def test_watchdog_of_an_exported_line_sends_a_freshly_stamped_twist(probe):
    rover, robot = Rover(probe, command=TwistStamped), {"type": "unicycle", "stamped": True}
    lines = export(scenario({"robot": robot | {"max_linear": 0.2}}), "--backend", "real")
    nodes = {name: Process(line) for name, line in lines.items()}
    probe.until(lambda: rover.twist.linear.x > 0.1)
    nodes["cart/robot"].signal(signal.SIGKILL)
    probe.spin(0.5)
    assert rover.twist == Twist()
    assert seconds(rover.commands[-1]) == pytest.approx(time.time(), abs=0.25)


def test_node_ends_with_a_parent_that_does_not_pass_sigterm_on(probe):
    arm, lines = Arm(probe), export(scenario(ARM), "--backend", "real")
    wrapper = [sys.executable, "-c", "import subprocess, sys; subprocess.call(sys.argv[1:])"]
    nodes = {name: Process([*wrapper, *line]) for name, line in lines.items()}
    arm.until_driven()
    nodes["cart/robot"].signal(signal.SIGTERM)
    probe.until(lambda: ("robot", "/cart") not in probe.node.get_node_names_and_namespaces(), 10)
    assert (arm.since(-5) == SAFE).all()


def test_stop_is_confirmed_for_one_fleet_or_all(probe):
    arms = {name: Arm(probe, name=f"/{name}/cart") for name in "ab"}
    scenario(ARM)
    for name in arms:
        start("fleet.yaml", "--backend", "real", "--namespace", name)
    for arm in arms.values():
        arm.until_driven()
    assert probe.run("stop", "--namespace", "a")[0] == 0
    arms["a"].assert_safe(0.1)
    arms["b"].until_driven()
    status, output = probe.run("stop")
    assert (status, output) == (0, "The stop is confirmed by 2 of 2 processes.\n")
    arms["b"].assert_safe(0.1)
    assert "Still stopped by /a/stop" in probe.run("stop", "--release")[1]
    arms["b"].until_driven()
    arms["a"].assert_safe(0.1)
    assert probe.run("stop", "--release", "--namespace", "/a")[0] == 0
    arms["a"].until_driven()


def test_stop_names_a_process_that_hangs_and_fails_without_a_fleet(probe):
    status, output = probe.run("stop")
    assert status == 1
    assert "No fleet was found" in output
    nodes = {name: Process(line) for name, line in export(write(quick_fleet(1))).items()}
    probe.until(lambda: all(probe.statuses[f"/{name}"] for name in nodes))
    nodes["agent1/plant"].signal(signal.SIGSTOP)
    status, output = probe.run("stop")
    assert status == 1
    assert "NOT confirmed by the processes of '/agent1/plant'." in output


def test_composed_process_takes_its_parents_remapping_and_parameters(probe):
    arm, fleet = Arm(probe), load_scenario(scenario(ARM))
    job = write_job(Path("job.json"), make_plan(fleet, Deployment(backend="real")), None)
    parents = "-r", "__ns:=/pushed", "-r", "/stop:=/site/halt", "-p", "safety.timeout:=3.0"
    Process(node_command("host", job, "--ros-args", *parents))
    arm.until_driven()
    timeout = probe.call("/cart/robot/get_parameters", GetParameters, names=["safety.timeout"])
    assert timeout.values[0].double_value == 3
    probe.send("/site/halt", Bool(data=True))
    arm.assert_safe(0.3)


def test_bag_has_the_robots_topics_and_nothing_that_releases_a_stop(probe):
    files = pytest.importorskip("rosbags.highlevel")
    arm = Arm(probe)
    fleet = start(scenario(ARM), "--backend", "real", "--record", "bag")
    arm.until_driven()
    probe.send("/stop", Bool(data=True))
    arm.assert_safe(0.3)
    player = probe.add_node("rosbag2_player")
    played = player.create_publisher(Bool, "/stop", 10)
    probe.until(lambda: played.get_subscription_count() > 1)
    probe.spin(0.5)
    played.publish(Bool(data=False))
    arm.assert_safe(0.5)
    player.destroy_publisher(played)
    assert probe.run("stop", "--release")[0] == 0
    arm.until_driven()
    fleet.signal(signal.SIGINT)
    assert fleet.wait() == 0
    with files.AnyReader([Path("bag")]) as bag:

        def values(topic):
            kinds = [each for each in bag.connections if each.topic == topic]
            return [bag.deserialize(data, each.msgtype) for each, _, data in bag.messages(kinds)]

        assert {message.data for message in values("/stop")} == {True}
        assert [message.data for message in values("/coopreg/stopped")] == [False, True, False]
        assert values("/cart/joint_states")[-1].name == ["b", "a"]
        assert [2, -2] in [message.data.tolist() for message in values("/cart/commands")]
