"""Joints under a position or a velocity interface, in simulated time."""

import numpy as np
import pytest
from support import final_error, lone, simulate

from coopreg_ros import InputError
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.safety.joint_validator import JointValidator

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


def test_limits_hold_a_mechanism_with_a_model_of_its_own():
    validator = JointValidator(
        RobotSettings(joints=("a",), max_position=np.ones(1), max_speed=np.ones(1)), ""
    )
    validator.take(0.0, np.array([0.9, 0.5]))
    for x, key in (([1.01, 0.5], "max_position"), ([0.9, -1.5], "max_speed")):
        with pytest.raises(InputError, match=f"'a' is beyond its {key}"):
            validator.take(0.1, np.array(x))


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
