"""Joints under a position or a velocity interface, in simulated time."""

import numpy as np
import pytest
from support import final_error, lone, simulate

from coopreg_ros import InputError
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots.joints import JointJudge
from coopreg_ros.robots.servos import Servos, Setpoint

WAVES = {"signals": [{"type": "sinusoid", "frequency": 1, "amplitude": a} for a in (0.5, 0.2)]}


def arm(interface, exosystem=WAVES, plant=None, **robot):
    robot = {"type": "joints", "joints": ["a", "b"], "command": "c", "interface": interface} | robot
    return lone(plant, exosystem, 50, robot=robot, x0=[0.3, -0.4])


@pytest.mark.parametrize("delay", [0, 0.13])
@pytest.mark.parametrize("interface", ["position", "velocity"])
def test_joints_need_no_plant(interface, delay):
    trace = simulate(arm(interface, plant={"delay": delay}))
    assert final_error(trace) < 1e-6
    assert np.abs(trace.y["cart"][:10] - [0.3, -0.4]).max() < 0.01


@pytest.mark.parametrize("delay", [0, 0.13])
@pytest.mark.parametrize("interface", ["position", "velocity"])
def test_limits_hold_and_wind_nothing_up(interface, delay):
    steps = {"S": "[0 0; 0 0]", "v0": [3, -3], "changes": [{"at": 30, "v": [0, 0]}]}
    limits = {"min_position": -1, "max_position": [0.8, 1], "max_speed": [0.3, 0.2]}
    trace = simulate(arm(interface, steps, {"delay": delay}, **limits), duration=70)
    y = trace.y["cart"]
    np.testing.assert_allclose([y[:, 0].max(), y[:, 1].min()], [0.8, -1], atol=1e-6)
    assert (np.abs(np.diff(y, axis=0)).max(axis=0) * 50 <= np.add([0.3, 0.2], 1e-9)).all()
    assert y[trace.t > 33, 0].max() < 0.7
    assert final_error(trace) < 1e-4


def setpoint():
    return Setpoint(Servos([RobotSettings(joints=("a",))], False, 0.02, 0.0), 0.02, 0.0)


def test_a_setpoint_starts_at_the_joint_and_a_hold_never_follows_its_sag():
    point, position = setpoint(), np.array([1.0])
    assert point.hold(0.0) is None
    assert point.drive(0.0, position, np.zeros(1))[0] == 1
    for t in np.arange(0.02, 5, 0.02):
        assert point.state(t, position - 0.04)[1] == 1
        assert point.hold(t) in (1, None)
    assert point.drive(5.0, position - 0.04, np.zeros(1))[0] == 1


def test_a_joint_that_was_moved_during_a_hold_is_taken_up_where_it_is():
    point = setpoint()
    point.drive(0.0, np.ones(1), np.zeros(1))
    assert point.hold(2.0) is None
    point.state(2.0, np.full(1, 2.0))
    assert point.drive(2.0, np.full(1, 2.0), np.zeros(1))[0] == 2


def test_a_setpoint_does_not_run_away_from_a_jammed_joint():
    point = setpoint()
    for t in np.arange(0, 3, 0.02):
        value, applied = point.drive(t, np.zeros(1), np.ones(1))
    assert (value, applied) == pytest.approx((0.5, 0))


def test_limits_hold_a_mechanism_with_a_model_of_its_own():
    judge = JointJudge(
        RobotSettings(joints=("a",), max_position=np.ones(1), max_speed=np.ones(1)), ""
    )
    judge.take(0.0, np.array([0.9, 0.5]))
    for x, key in (([1.01, 0.5], "max_position"), ([0.9, -1.5], "max_speed")):
        with pytest.raises(InputError, match=f"'a' is beyond its {key}"):
            judge.take(0.1, np.array(x))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (arm("position", plant={"A": 0}), "plant.A does not apply to joints with an interface"),
        (arm("velocity", trajectory=True), "trajectory does not apply without interface: position"),
        (arm("position", min_position=1, max_position=0), "must be above min_position"),
        (arm("position", max_speed=[1, 2, 3]), "must have 2 entries"),
        (arm("effort"), "must be one of position, velocity"),
    ],
)
def test_wrong_input_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        simulate(keys)
