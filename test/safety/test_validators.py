"""Implausible measurements, and plausible ones that must be accepted, in simulated time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from coopreg_ros import InputError
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots.kinematics.mobile_base import drive
from coopreg_ros.safety.joint_validator import JointValidator
from coopreg_ros.safety.leader_validator import LeaderValidator
from coopreg_ros.safety.pose_validator import PoseValidator

UPRIGHT = [0, 0, 0, 1]


def level(pose):
    return [*pose[:2], 0.0], [0, 0, np.sin(pose[2] / 2), np.cos(pose[2] / 2)]


class Drive:
    """A robot that is driven while its sensor is believed, and gets the safe command otherwise."""

    def __init__(self, rate=50, twist=(0.3, 0, 0.2), **settings):
        self.validator = PoseValidator(RobotSettings("unicycle", **settings), "call resume")
        self.t, self.h, self.twist, self.pose = 0.0, 1 / rate, np.array(twist), np.zeros(3)
        self.why = self.believed = None

    def run(self, seconds, sensor=level, moves=True):
        """Return for how long the robot was driven."""
        driven = 0.0
        for _ in range(round(seconds / self.h)):
            try:
                self.believed, self.why = self.validator.take(self.t, *sensor(self.pose)), None
            except InputError as error:
                self.why = str(error)
            twist = self.twist * (self.why is None)
            self.validator.on_command(twist, self.t)
            self.pose = drive(self.pose, twist * moves, self.h)
            self.t, driven = self.t + self.h, driven + self.h * (self.why is None)
        return driven


@pytest.mark.parametrize("rate", [5, 50])
@pytest.mark.parametrize("seconds", [1.2, 2, 10])
def test_reset_odometry_waits_for_a_person_and_goes_on_from_where_the_robot_is(seconds, rate):
    robot = Drive(rate, twist=(0.25, 0, 0), start=np.array([1.0, 2, 0]))
    robot.run(seconds)
    origin = robot.pose.copy()
    assert robot.run(30, lambda pose: level(pose - origin)) == 0
    assert "reset to zero" in robot.why
    assert "call resume" in robot.why
    robot.validator.resume()
    assert robot.run(2, lambda pose: level(pose - origin)) == pytest.approx(2)
    assert_allclose(robot.believed, robot.pose + np.array([1, 2, 0]), atol=0.51 / rate)


@pytest.mark.parametrize("lie", [[500, 0, 0], [0.4, -0.4, 0], [0, 0, np.pi]])
def test_glitch_is_never_driven_on_and_ends_by_itself(lie):
    robot = Drive(pose="mocap")
    robot.run(3)
    assert robot.run(0.06, lambda pose: level(pose + lie)) == 0
    assert robot.run(1) == pytest.approx(1)
    assert robot.run(20, lambda pose: level(pose + lie)) == 0
    robot.validator.resume()
    assert robot.run(1, lambda pose: level(pose + lie)) == pytest.approx(1)


@pytest.mark.parametrize("parts", [[0, 1, 2], [0, 1], [2]])
def test_frozen_pose_holds_within_a_second_until_it_thaws(parts):
    robot = Drive(pose="mocap", twist=(1, 0, 0.5))
    robot.run(3)
    stuck = robot.pose.copy()
    driven = robot.run(10, lambda pose: level(np.where(np.isin(range(3), parts), stuck, pose)))
    assert driven == pytest.approx(1, abs=0.1)
    assert "frozen" in robot.why
    assert robot.run(1) == pytest.approx(1)


def test_robot_may_be_slow_to_start_and_may_rest():
    robot = Drive()
    assert robot.run(2.5, moves=False) + robot.run(1) == pytest.approx(3.5)
    robot.twist = np.array([0.01, 0, 0])
    assert robot.run(60, moves=False) == pytest.approx(60)
    assert Drive().run(10, moves=False) == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("rate", [3, 100])
def test_noise_and_a_localisers_corrections_pass(rate, seed):
    random, robot = np.random.default_rng(seed), Drive(rate, pose="amcl")
    for _ in range(30):
        robot.twist = random.uniform([-2, 0, -2], [2, 0, 2])
        robot.pose = robot.pose + random.uniform(-0.2, 0.2, 3)

        def noisy(pose):
            position, quaternion = level(pose + random.normal(0, 0.01, 3))
            return position + random.normal(0, 0.01, 3), quaternion + random.normal(0, 0.01, 4)

        assert robot.run(1, noisy) == pytest.approx(1)


@pytest.mark.parametrize("body", ["z up", "y up"])
@pytest.mark.parametrize("twist", [(0.3, 0, 0.5), (0, 0.3, 0), (0.3, 0.3, 0)])
def test_frame_with_y_up_is_named(twist, body):
    world = Rotation.from_euler("x", -np.pi / 2)

    def mocap(pose):
        turn = world * Rotation.from_euler("z", pose[2])
        return world.apply([*pose[:2], 0]), (
            turn * world.inv() if body == "y up" else turn
        ).as_quat()

    robot = Drive(pose="mocap", twist=twist)
    assert robot.run(20, mocap) < (0.01 if body == "z up" else 2.5)
    assert "y up" in robot.why


def test_first_odometry_far_from_zero_warns_unless_the_robot_starts_here():
    start, first = np.array([1.0, 0, np.pi / 2]), np.array([26.0, 14, 1])
    plain, here = (Drive(twist=(0.5, 0, 0), start=start, start_here=each) for each in (False, True))
    for robot in (plain, here):
        robot.pose = first
        robot.run(2.02)
    assert "29.5 m" in plain.validator.warning
    assert here.validator.warning is None
    assert_allclose(here.believed, [1, 1, np.pi / 2], atol=1e-9)


def joint_readings(validator, positions, speeds=None):
    for i, position in enumerate(positions):
        try:
            yield validator.take(
                0.02 * i, np.array([position] + ([] if speeds is None else [speeds[i]]))
            )[0]
        except InputError as error:
            yield str(error)


def joint():
    return JointValidator(RobotSettings("joints", joints=("wrist",)), "call resume")


@pytest.mark.parametrize("low", [-np.pi, 0])
@pytest.mark.parametrize("speed", [0.5, -20, 140])
def test_joint_that_turns_freely_is_unwrapped(speed, low):
    t = 0.02 * np.arange(200)
    true = 3.1 + speed * t**2 / 8
    assert_allclose(list(joint_readings(joint(), (true - low) % (2 * np.pi) + low)), true)


def test_joint_that_jumps_is_doubted_until_it_is_back():
    read = list(joint_readings(joint(), [0.5] * 5 + [400, 400, 0.51, 0.52] + [-2] * 50))
    assert read[7:9] == [0.51, 0.52]
    assert all("'wrist' jumped" in each for each in read[5:7] + read[9:])


def test_joint_is_frozen_only_if_its_velocity_says_that_it_moves():
    assert list(joint_readings(joint(), [1.0] * 200, [0.0] * 200)) == [1.0] * 200
    read = list(joint_readings(joint(), [1.0] * 60 + [1.9], [0.8] * 61))
    assert (read[48], read[60]) == (1.0, 1.9)
    assert "frozen" in read[53]


@pytest.mark.parametrize("quaternion", [[0, 0, 0, 0], UPRIGHT])
def test_lost_leader_is_doubted_for_as_long_as_it_is_lost(quaternion):
    validator = LeaderValidator(1.0)
    assert not any(validator.doubt(i / 50, [0.5 + i / 500, 0.3], UPRIGHT) for i in range(50))
    assert all(validator.doubt(i / 50, [0, 0], quaternion) for i in range(50, 500))
    assert validator.doubt(10, [0.9, 0.3], UPRIGHT) is None


def test_leaders_glitch_is_passed_over_but_a_goal_may_be_moved():
    validator = LeaderValidator(1.0)
    places = [[1, 1]] * 10 + [[500, 1]] * 3 + [[1, 1]] * 10 + [[5, 1]] * 60
    doubted = [i for i, place in enumerate(places) if validator.doubt(i / 49.5, place, UPRIGHT)]
    assert doubted == [10, 11, 12, *range(23, 73)]
