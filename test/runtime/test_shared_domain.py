"""Other fleets, other publishers, lies and clocks, over DDS."""

import signal
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from support import Process, export, lone, node_command, quick_fleet, start, write

pytest.importorskip("rclpy")
from geometry_msgs.msg import PoseStamped
from probe import seconds, stamped
from sensor_msgs.msg import JointState
from stand_ins import ARM, Arm, Rover, scenario
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from coopreg_ros.model.topic_names import LIVENESS
from coopreg_ros.runtime.liveness import LivenessReport

pytestmark = [pytest.mark.ros, pytest.mark.realtime]
ROVER = {"robot": {"type": "holonomic", "max_linear": 0.5}}


def test_duplicate_run_is_refused_but_a_restart_and_a_namespace_are_not(probe):
    arm, v = Arm(probe), probe.watch("/exosystem/output")
    first = start(scenario(ARM), "--backend", "real")
    arm.until_driven()
    other = write(quick_fleet(2, duration=1), "other.yaml")
    for arguments in ([other], ["fleet.yaml", "--only", "cart/plant"]):
        status, output = probe.run("run", *arguments, "--record", "bag")
        assert status == 2
        assert "Already running" in output
    assert not Path("bag").exists()
    assert probe.run("run", other, "--namespace", "lab", "--lockstep", "--record", "bag")[0] == 0
    assert "agent2" in probe.run("report", "bag")[1]
    assert {tuple(message.position) for message in v} == {(5, -7)}
    first.signal(signal.SIGKILL)
    arm.assert_safe(0.5)
    second = start("fleet.yaml", "--backend", "real")
    arm.until_driven()
    assert "second publisher" not in second.output


def test_duplicate_is_refused_though_the_first_run_is_slow_to_answer(probe):
    """On a busy computer, DDS shows a process's nodes well before all of its topics."""
    twin = probe.add_node("controller", "/agent1")
    second = start(write(quick_fleet(1)), "--record", "bag")
    probe.until(lambda: probe.node.count_subscribers(LIVENESS))
    probe.spin(1.5)
    answer = LivenessReport(["/agent1/controller"], [], [], [], []).message()
    publisher = twin.create_publisher(type(answer), LIVENESS, 1)
    probe.until(lambda: publisher.publish(answer) or not second.alive)
    assert (second.wait(), Path("bag").exists()) == (2, False)
    assert "Already running" in second.output


def test_second_publisher_is_named_and_holds_the_robot(probe):
    arm = Arm(probe)
    start(scenario(ARM), "--backend", "real")

    def speak(publisher, message):
        publisher.publish(message())

    intruder = probe.add_node("intruder")
    for topic, node, message in (
        ("/exosystem/output", "controller", lambda: stamped(JointState(position=[-9.0, 9.0]))),
        (
            "/cart/joint_states",
            "robot",
            lambda: stamped(JointState(name=["a", "b"], position=[0.0, 0.0])),
        ),
        ("/cart/commands", "robot", lambda: Float64MultiArray(data=ARM["safety"]["command"])),
    ):
        arm.until_driven()
        publisher = intruder.create_publisher(type(message()), topic, 1)
        timer = intruder.create_timer(0.05, partial(speak, publisher, message))
        probe.until_told(f"/cart/{node}", f"{topic} has a second publisher (")
        assert "/intruder" in probe.statuses[f"/cart/{node}"][-1].message
        arm.assert_safe(0.2)
        timer.cancel()
    arm.until_driven()


def test_run_that_hears_nothing_fails_and_one_with_no_driver_says_so(probe):
    status, output = probe.run("run", scenario(ARM), "--backend", "real", "--duration", 0.5)
    assert status == 1
    assert "reported: '/cart/robot': safe command: no valid measurement" in output
    Arm(probe)
    elsewhere = scenario(ARM | {"robot": ARM["robot"] | {"command": "typo"}})
    output = probe.run("run", elsewhere, "--backend", "real", "--duration", 5)[1]
    assert "reported: '/cart/robot': safe command: no driver subscribes to /cart/typo" in output
    assert "uncertainty" not in output


def test_robot_whose_odometry_is_reset_waits_and_then_reaches_its_goal(probe):
    rover = Rover(probe)
    start(scenario(ROVER, (1.2, 0)), "--backend", "real")
    probe.until(lambda: rover.place.real > 0.6)
    origin, rover.lie = rover.place, lambda place, yaw: (place - origin, yaw)
    probe.until_told("/cart/robot", "ros2 service call /cart/resume")
    probe.spin(1)
    assert abs(rover.place - origin) < 0.1
    assert probe.call("/cart/resume", Trigger).success
    probe.until_small([probe.watch("/cart/error")], 0.01)
    assert abs(rover.place - 1.2) < 0.05


def test_whole_chain_holds_while_its_leader_is_lost(probe):
    keys = lone(None, {"S": "[0 0; 0 0]", "leader": {"topic": "/leader"}}, 50, **ROVER)
    keys["agents"]["scout"] = {"neighbors": ["exosystem"], "plant": ARM["plant"]}
    keys["agents"]["cart"]["neighbors"] = ["scout"]
    rover, leader = Rover(probe), probe.node.create_publisher(PoseStamped, "/leader", 1)
    pose = PoseStamped()
    pose.pose.position.x = 5.0
    probe.node.create_timer(0.05, lambda: leader.publish(stamped(pose)))
    start(write(keys), "--backend", "real")
    probe.until(lambda: rover.place.real > 0.3)
    pose.pose.position.x = pose.pose.orientation.w = 0.0
    lost = rover.place
    probe.until_told("/exosystem/exosystem", "all zeros")
    probe.spin(2)
    assert 0 <= (rover.place - lost).real < 0.2
    pose.pose.position.x = 5.0
    probe.until(lambda: (rover.place - lost).real > 0.3)


@pytest.mark.timing
def test_reference_goes_on_from_where_it_was_when_the_wall_clock_steps(probe):
    code = (
        "import os, sys, time; true = time.time_ns\n"
        "time.time_ns = lambda: true() + 3600 * 10**9 * os.path.exists('stepped')\n"
        "from coopreg_ros.cli import main; sys.exit(main())"
    )
    keys = quick_fleet(2, exosystem={"signals": [{"type": "ramp", "slope": 0.1}]}, duration=9)
    v, errors = probe.watch("/exosystem/output"), probe.watch("/agent2/error")
    fleet = Process([sys.executable, "-c", code, "run", write(keys)])
    probe.until(lambda: len(errors) > 200)
    Path("stepped").touch()
    probe.until(lambda: not fleet.alive)
    assert "the wall clock jumped forward by 3600 s" in fleet.output
    assert seconds(v[-1]) - time.time() > 3500
    assert 0.8 < v[-1].position[0] < 1.1
    assert max(abs(message.position[0]) for message in errors[200:]) < 0.05


def test_parameters_that_rcl_misreads(probe):
    robot = ARM["robot"] | {"joints": ["y", "1e3"]}
    arm, lines = Arm(probe), export(scenario(ARM | {"robot": robot}), "--backend", "real")
    arm.names = ["1e3", "y"]
    moved = Process([word.replace("__ns:=/", "__ns:=/lab/") for word in lines["cart/robot"]])
    assert moved.wait() == 2
    assert "holds parameters for /cart/robot, but this node is /lab/cart/robot" in moved.output
    values = "exosystem.S:=[[0,0],[0,0]]", "exosystem.F:=[[1,0],[0,1]]", "exosystem.v0:=[5,-7]"
    Process(node_command("exosystem", "--ros-args", *(w for each in values for w in ("-p", each))))
    for name in ("cart/robot", "cart/controller"):
        Process(lines[name])
    arm.until_driven()
    assert np.shape(arm.since(-1)) == (1, 2)


def test_of_two_that_start_together_one_gives_way(probe):
    fleets = [start(write(quick_fleet(1))) for _ in range(2)]
    probe.until(lambda: not all(fleet.alive for fleet in fleets))
    probe.until_small([probe.watch("/agent1/error")], 1e-2, hold=8)
    fleets.sort(key=lambda fleet: fleet.alive)
    assert (fleets[0].wait(), fleets[1].alive) == (2, True)
