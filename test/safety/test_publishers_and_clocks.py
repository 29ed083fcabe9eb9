"""Second publishers, doubts, clocks, causes and parameters: the rules, without DDS."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from rig import SECOND, Rig
from support import ROOT, coopreg, lone, write

from coopreg_ros import InputError
from coopreg_ros.deploy.process_layout import free_peers, require_peers
from coopreg_ros.optional_imports import ROSBAGS
from coopreg_ros.results.failure_causes import NO_SPEED_LIMIT, Causes
from coopreg_ros.safety.clock_jumps import SimulatedTime, WallTime
from coopreg_ros.safety.second_publisher import PublisherTracker
from coopreg_ros.scenario.rcl_argument_quirks import misplaced_files, whole_matrix


def stream(name, rate, start, end, first=1):
    return [(t, first + i, name) for i, t in enumerate(np.arange(start, end, 1 / rate))]


def hear(*streams):
    """Return for each message its time, its publisher, whether it is used, and if they clash."""
    sources = PublisherTracker()
    messages = sorted(message for each in streams for message in each)
    return [(t, name, sources.admit(number, t), sources.clash(t)) for t, number, name in messages]


@pytest.mark.parametrize("first", [1, 10**6])
@pytest.mark.parametrize(("ours", "theirs"), [(50, 50), (10, 200), (100, 1)])
def test_second_publisher_is_never_followed_and_clashes_while_it_speaks(ours, theirs, first):
    heard = hear(stream("ours", ours, 0, 30, 5000), stream("theirs", theirs, 10.003, 20, first))
    assert all(used == (name == "ours") for _, name, used, _ in heard)
    assert all(clash for t, _, _, clash in heard if 10.1 + 2 / min(ours, theirs) < t < 20)
    assert not any(clash for t, _, _, clash in heard if not 10 < t < 22.6)


def test_restart_loss_and_one_stray_message_are_no_clash():
    random = np.random.default_rng(0)
    lossy = [each for each in stream("old", 100, 0, 10) if random.random() > 0.7]
    heard = hear(lossy, stream("new", 100, 11, 20), [(5.001, 1, "stray")])
    assert not any(clash for *_, clash in heard)
    assert all(used == (name != "stray") for _, name, used, _ in heard)


def test_robot_holds_while_the_reference_is_in_doubt():
    rig = Rig(lone({"A": 0, "B": 1, "C": 1}, {"S": 0, "v0": 5}, 50))
    assert rig.run(4, [0])[-1] > 1
    rig.doubtful = True
    assert not rig.run(3, [0])[1:].any()
    rig.informed = False
    assert not rig.run(3, [0]).any()
    rig.informed, rig.doubtful = True, False
    assert rig.run(4, [0])[-1] > 1


@pytest.mark.parametrize("step", [3600 * SECOND, -2 * SECOND])
def test_step_of_the_wall_clock_is_told_from_time_passing(step):
    clock = WallTime(1000 * SECOND, 5 * SECOND)
    assert clock.sync(1060 * SECOND + 1000, 65 * SECOND) == 0
    assert clock.sync(1061 * SECOND + step, 66 * SECOND) == step
    assert clock.offset == 995 * SECOND + step


@pytest.mark.parametrize("lag", [SECOND // 100, 3 * SECOND])
def test_clock_that_is_published_twice_runs_once(lag):
    clock, doubled = SimulatedTime(), 0
    for steady in range(0, 10 * SECOND, SECOND // 100):
        assert clock.update(100 * SECOND + steady, steady) == 0
        doubled += clock.two_publishers
        assert clock.update(100 * SECOND + steady - lag, steady) == 0
        assert clock.now == 100 * SECOND + steady
    assert doubled == 999


def test_simulator_that_is_reset_or_leaps_has_jumped():
    clock = SimulatedTime()
    clock.update(100 * SECOND, 0)
    assert [clock.update(i, i * SECOND // 4) for i in (1, 2, 3)] == [0, 2 - 100 * SECOND, 0]
    assert clock.update(3600 * SECOND + 3, SECOND) == 3600 * SECOND


def test_causes_are_what_stood_or_lasted_with_the_gravest_first():
    causes = Causes()
    for second in range(60):
        causes.add("/a/controller", 1, "safe input: stale")
        causes.add("/a/robot", 2, f"it jumped by {second} m; {NO_SPEED_LIMIT}")
        causes.add("/b/plant", int(second < 2), "waiting")
        causes.add("/c/plant", int(second < 30), "stopped")
    assert causes.sentences() == [
        "'/a/robot': it jumped by 59 m.",
        "'/a/controller': safe input: stale.",
        "'/c/plant': stopped.",
    ]


def test_nested_list_is_read_whole():
    Path("p.yaml").write_text("/a: {plant: {ros__parameters: {plant: {A: [[1, 2], [3, 4]]}}}}")
    arguments = ["-p", "exosystem.F:=[[1,0],[0,1]]", "--params-file", "p.yaml", "-p", "x0:=[0,1]"]
    assert whole_matrix("exosystem.F", [0, 1], arguments) == [[1, 0], [0, 1]]
    assert whole_matrix("plant.A", [3, 4], arguments) == [[1, 2], [3, 4]]
    assert whole_matrix("x0", [0, 1], arguments) == [0, 1]
    with pytest.raises(InputError, match="only the last row"):
        whole_matrix("plant.A", [3, 4], [*arguments, "-p", "plant.A:=[[0,0],[3,4]]"])
    assert "for /a/plant, but this node is /b/a/plant" in misplaced_files("/b/a/plant", arguments)
    assert misplaced_files("/a/plant", arguments) is None


def test_export_puts_the_fleet_under_its_namespace_and_warns_of_no_speed_limit():
    keys = lone(None, {"S": "[0 0; 0 0]", "v0": [1, 1]}, robot={"type": "unicycle"})
    result = coopreg("export", write(keys), "--backend=real", "--namespace=lab/a", "--out=out")
    assert NO_SPEED_LIMIT in result.stderr
    assert "-r __ns:=/lab/a/cart -r reference:=/lab/a/exosystem/output" in result.stdout
    assert list(yaml.safe_load(Path("out/cart.robot.yaml").read_text())) == ["/lab/a/cart/robot"]
    assert "forbids the namespace" in coopreg("stop", "--namespace", "2 b", status=2).stderr


@pytest.mark.parametrize(
    ("distro", "local", "most"), [("jazzy", "0", 32), ("humble", "1", 10), ("humble", "0", None)]
)
def test_cyclone_has_its_own_limit_of_processes(distro, local, most, monkeypatch):
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_cyclonedds_cpp")  # Nothing is started here.
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    monkeypatch.setenv("ROS_DISTRO", distro)
    monkeypatch.setenv("ROS_LOCALHOST_ONLY", local)
    monkeypatch.setenv("ROS_DOMAIN_ID", "99")
    monkeypatch.delenv("CYCLONEDDS_URI", raising=False)
    assert free_peers() == most
    with pytest.raises(InputError, match="MaxAutoParticipantIndex"):
        require_peers(40, 32)


def test_advice_to_install_rosbags_has_the_packages_pin():
    for name in ("setup.py", "docs/commands.md"):
        assert f'"{ROSBAGS}"' in (ROOT / name).read_text()
