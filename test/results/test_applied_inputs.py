"""Results give the input that a robot was sent, after its limits and its safety filter."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import check, coopreg, lone, simulate, write

import coopreg_ros
from coopreg_ros.results.applied_inputs import AppliedInputs
from coopreg_ros.results.row_assembler import topic_columns
from coopreg_ros.results.row_layout import Layout, Shape

LIMIT = 0.22
JOINTS = {"type": "joints", "joints": ["a", "b"], "command": "commands", "max_speed": LIMIT}
ROBOTS = {
    "unicycle": {"type": "unicycle", "max_linear": LIMIT},
    "holonomic": {"type": "holonomic", "max_linear": LIMIT},
    "radius": {"type": "unicycle", "max_linear": LIMIT, "radius": 0.1},
    "drone": {"type": "drone", "max_linear": LIMIT},
    "position": JOINTS | {"interface": "position"},
    "velocity": JOINTS | {"interface": "velocity"},
}


def far_goal(robot, **exosystem):
    size = 3 if robot["type"] == "drone" else 2
    goal = {"S": np.zeros((size, size)).tolist(), "v0": [3, 0, 0][:size]} | exosystem
    keys = lone(None, goal, rate=20, robot=robot) | {"duration": 4}
    keys["agents"]["cart"].pop("plant", None)
    return keys


def forecast(keys):
    return check(keys)["agents"]["cart"]["controller"]["peak_input"]


def printed_peak(output, name="cart"):
    return next(line.split()[-3] for line in output.splitlines() if line.startswith(f"{name} "))


@pytest.mark.parametrize("kind", ROBOTS)
def test_peak_input_is_the_limit_in_a_simulation_and_its_forecast(kind):
    trace = simulate(far_goal(ROBOTS[kind]))
    assert trace.metrics["cart"].peak_input == pytest.approx(LIMIT, rel=1e-3)
    assert np.abs(trace.u["cart"]).max() > 1.1 * LIMIT  # It stays the controller's.
    assert forecast(far_goal(ROBOTS[kind])) == pytest.approx(LIMIT, rel=1e-3)


def test_forecast_is_limited_after_a_late_jump_of_the_goal():
    keys = far_goal(ROBOTS["holonomic"], v0=[0, 0], changes=[{"at": 15, "v": [3, 0]}])
    assert forecast(keys | {"duration": 20}) == pytest.approx(LIMIT)


def test_applied_input_is_the_motion_that_the_safety_filter_left():
    keys = far_goal(ROBOTS["holonomic"] | {"radius": 0.1})
    trace = simulate(keys | {"world": {"bounds": [[-1, -1], [0.2, 1]]}})
    velocity = np.diff(trace.x["cart"], axis=0) * 20
    np.testing.assert_allclose(trace.applied["cart"][1:], velocity, atol=1e-12)
    assert 0.01 < trace.metrics["cart"].peak_input < 0.9 * LIMIT


def test_figure_and_sweep_agree_with_the_table():
    keys = far_goal(ROBOTS["holonomic"])
    (curve,) = coopreg_ros.plot(simulate(keys))["inputs"].axes[0].lines
    assert curve.get_ydata().max() == pytest.approx(LIMIT)
    limits = {"agents.cart.robot.max_linear": [0.1, 0.2]}
    rows = coopreg_ros.sweep(coopreg_ros.build_scenario(**keys), limits)
    assert [row["peak_input"] for row in rows] == pytest.approx([0.1, 0.2])


def test_without_limits_the_input_is_the_controllers():
    keys = far_goal(ROBOTS["holonomic"])
    for trace in (simulate(keys, continuous=True), simulate(far_goal({"type": "holonomic"}))):
        assert trace.metrics["cart"].peak_input == pytest.approx(np.abs(trace.u["cart"]).max())


@pytest.mark.parametrize("with_scenario", [True, False])
def test_stored_bag_gives_each_robots_motion_as_its_input(with_scenario):
    pytest.importorskip("rosbags")
    from coopreg_ros.results.bag_reader import read_bag

    shutil.copytree(Path(__file__).parents[1] / "data/v1_floor/bag", "bag")
    if not with_scenario:
        Path("bag/scenario.yaml").unlink()
    trace, _ = read_bag(Path("bag"), None)
    setpoint_speed = np.diff(trace.x["arm"][:, 2:], axis=0) * 10
    assert trace.metrics["arm"].peak_input == pytest.approx(np.abs(setpoint_speed).max())
    # The point moves along an arc, so its mean velocity over a period is a little off.
    velocity = np.diff(trace.x["rover"], axis=0) * 10
    np.testing.assert_allclose(trace.applied["rover"][1:], velocity, atol=2e-3)


@pytest.mark.ros
def test_bag_with_an_effort_only_while_the_robot_was_limited_late_in_the_run():
    pytest.importorskip("rosbags")
    from coopreg_ros.results.bag_reader import read_bag
    from coopreg_ros.results.bag_writer import BagWriter
    from coopreg_ros.runtime.vector_serialization import Vector, VectorWriter

    topics = "/arm/error", "/arm/input"
    bag = BagWriter(Path("bag"), dict.fromkeys(topics, "sensor_msgs/msg/JointState"))
    inputs = [0.1] * 80 + [3.65] * 10 + [0.1] * 10
    for step, (before, u) in enumerate(zip([0, *inputs], inputs, strict=False)):
        stamp = step * 10**7
        limited = ("applied", [LIMIT]) if before > LIMIT else ("", [])
        messages = Vector(stamp, [1.0], *limited), Vector(stamp, [u], "")
        for topic, message in zip(topics, messages, strict=True):
            bag.write(topic, stamp, VectorWriter(["0"]).write(message))
    bag.close()
    trace, _ = read_bag(Path("bag"), None)
    assert trace.u["arm"][:, 0].tolist() == inputs
    assert trace.applied["arm"][:, 0].tolist() == [0, *np.minimum(inputs[:-1], LIMIT)]


def test_input_that_a_real_robot_has_not_yet_had_is_not_taken_for_applied():
    layout = Layout({"a": Shape(1, 1, 1, True, limited=True)}, 1, {})
    applied = AppliedInputs(layout, topic_columns(layout), 100, "")
    applied.values("/a/input", 0, [0.1], [])
    assert applied.values("/a/error", 100, [7], []) == [7, 0.1]
    applied.values("/a/input", 100, [3.65], [])
    assert applied.values("/a/error", 203, [7], []) == [7, 0.1]
    assert applied.values("/a/error", 303, [7], [LIMIT]) == [7, LIMIT]


@pytest.mark.ros
@pytest.mark.long
@pytest.mark.parametrize("kinds", [["unicycle", "drone"], ["radius", "position"]], ids=" ".join)
def test_lockstep_and_its_bag_agree_with_the_simulator(kinds):
    from coopreg_ros.results.bag_reader import read_bag

    keys = far_goal(ROBOTS["drone"], v0=[0.5, 0.2, 0]) | {"duration": 5}
    plane = {"plant": {"D": "[-1 0 0; 0 -1 0]"}}
    keys["agents"] = {
        kind: {"neighbors": ["exosystem"], "robot": ROBOTS[kind]}
        | ({} if kind == "drone" else plane)
        for kind in kinds
    }
    output = coopreg("run", write(keys), "--lockstep", "--record", "bag").stdout
    simulated, (recorded, _) = simulate(keys), read_bag(Path("bag"), None)
    for name in kinds:
        np.testing.assert_allclose(recorded.applied[name], simulated.applied[name], atol=1e-9)
        assert printed_peak(output, name) == f"{simulated.metrics[name].peak_input:.4g}"


@pytest.mark.ros
@pytest.mark.realtime
@pytest.mark.long
def test_real_robot_with_a_slow_sensor_reports_the_twist_that_it_was_sent(probe):
    from stand_ins import Rover

    rover = Rover(probe, rate=7)
    keys = far_goal(ROBOTS["holonomic"], v0=[0, 0], changes=[{"at": 4, "v": [3, 0]}])
    _, output = probe.run(
        "run", write(keys | {"rate": 50, "duration": 6}), "--backend", "real", "--record", "bag"
    )
    assert max(twist.linear.x for twist in rover.commands) == pytest.approx(LIMIT)
    assert printed_peak(output) == "0.22"
    assert printed_peak(probe.run("report", "bag")[1]) == "0.22"
