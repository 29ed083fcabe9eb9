"""The launch files under the real ``ros2 launch``, and how nodes are spread over processes."""

import os
import shutil
import signal
import socket
import time
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import pytest
from support import ROOT, Process, coopreg, csv_error, node_command, paper, quick_fleet, write

from coopreg_ros import InputError, build_scenario, load_scenario
from coopreg_ros.deploy.job_file import write_job
from coopreg_ros.deploy.monitor_options import MonitorOptions
from coopreg_ros.deploy.plan import Deployment, make_plan
from coopreg_ros.deploy.process_layout import free_peers, spread
from coopreg_ros.results.output_files import Outputs
from coopreg_ros.results.row_assembler import topic_columns

# The checkout's launch/ folder imports as a package, so it is launch_ros that tells.
needs_launch = pytest.mark.skipif(
    not (find_spec("launch_ros") and shutil.which("ros2")), reason="ros2 launch is not installed"
)


def launch(file, *arguments):
    return Process(["ros2", "launch", "coopreg_ros", f"{file}.launch.py", *arguments])


def plan(size, kind="plain"):
    keys = paper(graph={"type": "chain", "size": size})
    if kind == "delayed":
        keys["defaults"]["plant"]["delay"] = 0.01
    if kind == "real":
        keys["defaults"]["robot"] = {"type": "external"}
    deployment = Deployment(backend="real") if kind == "real" else Deployment()
    return make_plan(build_scenario(**keys), deployment)


@pytest.mark.parametrize(
    ("size", "kind", "compose", "cores", "free", "processes"),
    [
        (6, "plain", None, 2, 32, 1),
        (400, "plain", None, 64, 32, 1),
        (40, "plain", False, 2, None, 82),
        (6, "real", None, 2, 32, 8),
        (6, "real", True, 8, 32, 1),
        (6, "real", None, 2, 10, 1),
        (40, "delayed", None, 2, None, 2),
        (400, "delayed", None, 64, 32, 28),
    ],
)
def test_spread_keeps_every_node_and_stays_within_discovery(
    size, kind, compose, cores, free, processes
):
    nodes = plan(size, kind)
    groups = spread(nodes, compose, cores, free)
    assert len(groups) == processes
    assert [node for group in groups for node in group] == nodes


def test_processes_that_would_not_hear_each_other_are_refused():
    with pytest.raises(InputError, match="needs 42 processes"):
        spread(plan(20), False, 2, 32)
    first = 7410 + 250 * int(os.environ["ROS_DOMAIN_ID"])
    with ExitStack() as stack:
        for port in range(first, first + 64, 2):
            stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", port))
        assert free_peers() == 0
        assert "only 0 more" in coopreg("run", "paper_example", status=2).stderr


@needs_launch
@pytest.mark.ros
@pytest.mark.parametrize("compose", ["true", "false"])
@pytest.mark.parametrize("lockstep", ["true", "false"])
def test_paper_example_regulates(lockstep, compose):
    duration, bound = (60, 1e-6) if lockstep == "true" else (30, 1e-2)
    arguments = f"lockstep:={lockstep}", f"compose:={compose}", f"duration:={duration}"
    assert launch("paper_example", *arguments, "csv:=run.csv").wait(200) == 0
    assert csv_error("run.csv") < bound


@needs_launch
@pytest.mark.ros
def test_recording_is_whole():
    pytest.importorskip("rosbags")
    arguments = (
        "scenario:=mixed_fleet",
        "lockstep:=true",
        "duration:=2",
        "record:=bag",
        "csv:=run.csv",
    )
    assert launch("fleet", *arguments).wait() == 0
    coopreg("report", "bag", "--csv", "report.csv")
    assert Path("report.csv").read_bytes() == Path("run.csv").read_bytes()


@needs_launch
@pytest.mark.ros
def test_unsolvable_scenario_starts_nothing():
    process = launch("fleet", f"scenario:={write(paper(rate=2))}")
    assert process.wait() == 1
    assert "unstable when sampled" in process.output
    assert "process started" not in process.output


@needs_launch
@pytest.mark.ros
@pytest.mark.parametrize("how", ["once", "twice", "term"])
def test_signals_leave_no_process(how, probe):
    process, errors = launch("paper_example"), probe.watch("/agent6/error")
    probe.until(lambda: len(errors) > 100)
    if how == "term":
        process.signal(signal.SIGTERM)
    for _ in range({"once": 1, "twice": 2, "term": 0}[how]):
        os.killpg(process.popen.pid, signal.SIGINT)
        time.sleep(0.1)
    process.wait()

    def gone():
        try:
            os.killpg(process.popen.pid, 0)
        except ProcessLookupError:
            return True

    probe.until(gone, timeout=15)
    assert "Traceback" not in process.output
    assert "process has died" not in process.output


@pytest.mark.ros
def test_hosts_of_a_job_wait_for_an_outside_recorder(probe):
    from sensor_msgs.msg import JointState

    scenario, deployment = build_scenario(**paper()), Deployment(lockstep=True)
    nodes = make_plan(scenario, deployment)
    watch = MonitorOptions(scenario, deployment, 3.0, Outputs(record=Path("bag")), ros2_bag=True)
    jobs = write_job(Path("0.json"), nodes[:5], watch), write_job(Path("1.json"), nodes[5:], None)
    first, _ = (Process(node_command("host", job)) for job in jobs)
    errors = probe.watch("/agent6/error")
    probe.until(lambda: probe.statuses["/agent6/plant"] and probe.statuses["/coopreg/monitor"])
    probe.spin(1)
    assert errors == []
    Path("bag").mkdir()
    recorder = probe.add_node("rosbag2_recorder")
    for topic in topic_columns(watch.layout()):
        recorder.create_subscription(JointState, topic, lambda _: None, 10)
    probe.until(lambda: len(errors) == 301)
    assert first.wait() == 0
    assert load_scenario("bag/scenario.yaml").duration == 3


PARENT = """
from launch import LaunchDescription
from launch.actions import ExecuteProcess, GroupAction, IncludeLaunchDescription, LogInfo
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import PushRosNamespace, SetParameter, SetRemap

def fleet(**arguments):
    return IncludeLaunchDescription({file!r}, launch_arguments=arguments.items())

def generate_launch_description():
    return LaunchDescription([
        SetRemap("/stop", "/site/halt"),
        SetParameter("safety.resume_time", 0.25),
        fleet(scenario="fleet.yaml", namespace="a", duration="12", csv="a.csv"),
        GroupAction([PushRosNamespace("b"), fleet(scenario="other.yaml", duration="inf")]),
        LogInfo(msg=["still ", LaunchConfiguration("compose")]),
    ])
"""


@needs_launch
@pytest.mark.ros
@pytest.mark.parametrize("compose", ["true", "false"])
def test_two_fleets_with_the_same_names_live_in_one_parent(compose, probe):
    from rcl_interfaces.srv import GetParameters
    from std_msgs.msg import Bool

    for name, goal in (("fleet", 1), ("other", -1)):
        write(quick_fleet(2, exosystem={"S": 0, "v0": goal}), f"{name}.yaml")
    Path("parent.launch.py").write_text(PARENT.format(file=str(ROOT / "launch/fleet.launch.py")))
    parent = Process(["ros2", "launch", "parent.launch.py", f"compose:={compose}"])
    a, b = (probe.watch(f"/{name}/agent2/output") for name in "ab")
    probe.until(lambda: "Every agent settled" in parent.output, timeout=80)
    assert (a[-1].position[0], b[-1].position[0]) == pytest.approx((1, -1), abs=1e-2)
    probe.until(
        lambda: (
            not any(ns.startswith("/a/") for _, ns in probe.node.get_node_names_and_namespaces())
        )
    )
    assert parent.alive
    assert f"still {compose}" in parent.output
    assert csv_error("a.csv") < 1e-2
    fade = probe.call("/b/agent1/plant/get_parameters", GetParameters, names=["safety.resume_time"])
    assert fade.values[0].double_value == 0.25
    probe.send("/site/halt", Bool(data=True))
    probe.until_told("/b/agent2/plant", "/stop is true")


@needs_launch
@pytest.mark.ros
def test_second_launch_of_a_fleet_fails(probe):
    arguments = f"scenario:={write(quick_fleet(1))}", "compose:=false"
    first = launch("fleet", *arguments)
    probe.until(lambda: "The run has started" in first.output)
    second = launch("fleet", *arguments)
    assert second.wait() == 1
    assert "Already running" in second.output
    assert "second publisher" not in first.output
