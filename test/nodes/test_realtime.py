"""The nodes in real time, over DDS."""

import os
import signal
import sys
import time

import numpy as np
import pytest
from support import (
    ROOT,
    Process,
    coopreg,
    csv_error,
    export,
    lone,
    paper,
    quick_fleet,
    read_csv,
    shipped,
    start,
    write,
)

pytest.importorskip("rclpy")
from geometry_msgs.msg import PoseStamped
from probe import seconds, stamped
from rcl_interfaces.srv import DescribeParameters, ListParameters
from sensor_msgs.msg import JointState
from visualization_msgs.msg import MarkerArray

pytestmark = [pytest.mark.ros, pytest.mark.realtime]


def errors_of(probe, size):
    return [probe.watch(f"/agent{i + 1}/error") for i in range(size)]


@pytest.mark.busy
@pytest.mark.timing
def test_paper_example_regulates():
    result = coopreg("run", "paper_example", "--duration", 30, "--csv", "run.csv")
    assert read_csv("run.csv")["t"][-1] >= 30
    assert csv_error("run.csv") < 1e-2
    assert "Late ticks: " in result.stdout


@pytest.mark.smoke
@pytest.mark.parametrize("name", ["paper_example", "theorem5_output_feedback"])
def test_live_graph_has_exactly_the_scenarios_edges(name, probe):
    start(name)
    if name == "paper_example":
        topic, own = "estimate", ["state", "output"]
        graph = {agent: keys["neighbors"] for agent, keys in paper()["agents"].items()}
    else:
        topic, own = "estimate_output", ["output"]
        graph = {
            "agent1": ["exosystem"],
            "agent2": ["agent1", "agent3"],
            "agent3": ["agent2", "agent4"],
            "agent4": ["agent3"],
        }
    probe.until(lambda: all(probe.statuses[f"/{agent}/controller"] for agent in graph))
    probe.spin(1)
    for agent, senders in graph.items():
        heard = dict(probe.node.get_subscriber_names_and_types_by_node("controller", f"/{agent}"))
        links = {"/exosystem/output" if s == "exosystem" else f"/{s}/{topic}" for s in senders}
        assert set(heard) == links | {f"/{agent}/{each}" for each in own}


def test_every_parameter_is_described(probe):
    start(write(quick_fleet(1, network={"links": [{"from": "exosystem", "delay": 0.1}]})))

    for node in ("/exosystem/exosystem", "/agent1/plant", "/agent1/controller"):
        names = sorted(
            set(probe.call(f"{node}/list_parameters", ListParameters).result.names)
            - {"use_sim_time"}
        )
        descriptors = probe.call(
            f"{node}/describe_parameters", DescribeParameters, names=names
        ).descriptors
        assert "exosystem.S" in names
        assert all(each.description and each.read_only for each in descriptors)


@pytest.mark.parametrize(
    "signals",
    [[signal.SIGINT], [signal.SIGINT] * 40, [signal.SIGTERM]],
    ids=["once", "often", "term"],
)
@pytest.mark.parametrize("early", [False, True], ids=["running", "starting"])
def test_signals_end_every_node_cleanly(signals, early, probe):
    commands = export(write(quick_fleet(2)), "--only", "exosystem,agent1")
    errors = probe.watch("/agent2/error")
    processes = [*map(Process, commands.values()), start("fleet.yaml", "--only", "agent2")]
    if early:
        time.sleep(1.5)
    else:
        probe.until(lambda: len(errors) > 50)
    for number in signals:
        for process in processes:
            process.signal(number)
        time.sleep(0.02)
    for process in processes:
        assert process.wait(20) in ((0, 1) if early else (0,))
        with pytest.raises(ProcessLookupError):
            os.killpg(process.popen.pid, 0)


@pytest.mark.parametrize(("observer", "victim"), [("state", 1), ("state", 2), ("output", 2)])
@pytest.mark.timing
def test_exported_fleet_survives_a_killed_controller_and_takes_a_newcomer(observer, victim, probe):
    keys = quick_fleet(graph={"type": "chain", "size": 4, "undirected": observer == "output"})
    keys["observer"]["type"] = observer
    commands = export(write(keys))
    os.remove("fleet.yaml")
    late = [commands.pop(name) for name in ("agent4/plant", "agent4/controller")]
    processes = {name: Process(command) for name, command in reversed(commands.items())}
    errors = errors_of(probe, 4)
    probe.until_small(errors[:3], 2e-3)
    name, marks = f"agent{victim}/controller", [len(each) for each in errors]
    processes[name].signal(signal.SIGKILL)
    probe.until_told(f"/agent{victim + 1}/controller", "silent")
    probe.until_told(f"/agent{victim}/plant", "the controller is silent")
    for command in (commands[name], *late):
        Process(command)
    probe.until_small(errors, 1e-2, timeout=30)
    for i in {0, 1, 2} - {victim - 1}:
        assert max(abs(message.position[0]) for message in errors[i][marks[i] :]) < 1e-2


@pytest.mark.timing
def test_stalled_process_is_no_disturbance_of_a_simulated_plant(probe):
    processes = {name: Process(line) for name, line in export(write(quick_fleet(1))).items()}
    errors = errors_of(probe, 1)
    probe.until_small(errors, 1e-3)
    mark = len(errors[0])
    for names in (["agent1/plant"], ["agent1/controller"], list(processes)):
        for number, pause in ((signal.SIGSTOP, 0.4), (signal.SIGCONT, 1.5)):
            for name in names:
                processes[name].signal(number)
            probe.spin(pause)
    assert max(abs(message.position[0]) for message in errors[0][mark:]) < 2e-3
    assert len(errors[0]) - mark > 200


@pytest.mark.timing
def test_exosystem_can_be_set_and_bad_messages_do_no_harm(probe):
    fleet, errors = start(write(quick_fleet(2))), errors_of(probe, 2)
    v, estimates = probe.watch("/exosystem/state"), probe.watch("/agent1/estimate")
    probe.send("/exosystem/set_state", JointState(position=[0.0, 0.0]))
    probe.until(lambda: v and not any(v[-1].position))
    probe.send("/exosystem/set_state", JointState(position=[3.0, 0.0]))
    probe.until(lambda: any(v[-1].position))
    assert 2 * v[-1].position[0] ** 2 + v[-1].position[1] ** 2 == pytest.approx(18)
    probe.until_small(errors, 2e-3)
    mark = len(errors[1])
    for message, told in (
        (stamped(JointState(position=[1.0])), "wrong size"),
        (stamped(JointState(position=[np.nan, 1e300])), "not finite"),
        (stamped(JointState(position=[9.0, 9.0]), time.time() + 100), "future"),
        (stamped(JointState(position=[9.0, 9.0]), 5), "old"),
    ):
        probe.send("/agent1/estimate", message, listeners=3)
        probe.until_told("/agent2/controller", told)
        assert told in fleet.output
    for old in estimates[:100:3]:
        probe.send("/agent1/estimate", old)
    probe.spin(1)
    assert max(abs(message.position[0]) for message in errors[1][mark:]) < 1e-2


def test_agent_that_hears_no_one_coasts_and_says_so(probe):
    start(write(quick_fleet(2, agents={"agent2": {"xi0": [1, 0]}})), "--only", "agent2")
    estimates = probe.watch("/agent2/estimate")
    probe.until_told("/agent2/controller", "hears no one")
    probe.until(lambda: len(estimates) > 1)
    a, b = estimates[-1].position
    assert 2 * a**2 + b**2 == pytest.approx(2)
    assert estimates[-1].position != estimates[-2].position


@pytest.mark.timing
def test_fleet_follows_a_tracked_pose(probe):
    keys = shipped("formation")
    keys["exosystem"] = {
        "S": np.diag([1, 0, 1], 1).tolist(),
        "F": "[1 0 0 0; 0 0 1 0]",
        "leader": {"topic": "/leader"},
    }
    keys["defaults"]["controller"] = {"decay_rate": 0.7}
    publisher, begin = probe.node.create_publisher(PoseStamped, "/leader", 10), time.time()

    def track():
        pose = stamped(PoseStamped(), time.time() - 0.05)
        pose.pose.position.x, pose.pose.position.y = 1 + 0.1 * (seconds(pose) - begin), -0.5
        publisher.publish(pose)

    probe.node.create_timer(0.1, track)
    start(write(keys))
    states, markers = probe.watch("/large/state"), probe.watch("/coopreg/markers", MarkerArray)
    probe.until_small([probe.watch("/large/error")], 2e-3)
    expected = [1.6 + 0.1 * (seconds(states[-1]) - begin), -0.85]
    np.testing.assert_allclose(states[-1].position, expected, atol=5e-3)
    drawn = {(marker.ns, marker.id): marker for marker in markers[-1].markers}
    arrow = drawn["links", 2].points[1]
    np.testing.assert_allclose([arrow.x, arrow.y], expected, atol=0.1)
    assert [marker.text for marker in drawn.values() if marker.text] == ["small", "medium", "large"]
    assert probe.node.count_publishers("/large/cmd_vel") == 0


def test_own_plant_speaks_state_and_input(probe):
    keys = lone({"A": -1, "B": 1, "C": 1}, {"S": 0, "v0": 2}, rate=50, robot={"type": "external"})
    keys["agents"]["tank"] = keys["agents"].pop("cart")
    Process([sys.executable, ROOT / "examples/own_plant.py"])
    start(write(keys), "--backend", "real")
    levels = probe.watch("/tank/state")
    probe.until(
        lambda: len(levels) > 50 and all(abs(m.position[0] - 2) < 1e-3 for m in levels[-50:])
    )
    assert probe.node.count_publishers("/tank/state") == 1
