"""The trajectories that an arm is sent, on models of Humble's and Jazzy's controllers."""

from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest
from trajectory_controller import TrajectoryController

from coopreg_ros.model.settings import RobotSettings

pytest.importorskip("trajectory_msgs")
from coopreg_ros.nodes.robot.joint_interface import JointInterface
from coopreg_ros.safety.joint_merger import JointReading

SPEED, LAG, SECOND = 0.5, 0.05, 10**9


def interface(rate):
    robot = RobotSettings(
        "joints", joints=("a",), interface="position", trajectory=True, max_speed=np.full(1, SPEED)
    )
    plant = SimpleNamespace(A=np.eye(2), delay=0.0)
    setup = SimpleNamespace(period=SECOND // rate, safe_input=np.zeros(1), plant=plant)
    return JointInterface(robot, setup, "")


def follow(release, open_loop, ours, theirs, points=slice(None)):
    """Speed up, go at top speed, and hold. Return the joint's speed at each of their updates.

    Our samples come up to 2 ms late, and messages take up to 2 ms more.
    """
    arm = interface(ours)
    controller = TrajectoryController(release, ["a"], theirs, open_loop)
    random = np.random.default_rng(ours + theirs)
    samples = deque(np.arange(0, 2, 1 / ours) + random.uniform(0, 0.002, 2 * ours))
    under_way, position, speeds = deque(), np.zeros(1), []
    for now in 0.002 + np.arange(0, 2, 1 / theirs):  # in the midst of the arrivals, at worst
        while samples and samples[0] <= now:
            time = samples.popleft()
            stamp = round(time * SECOND)
            arm.read(JointReading(stamp, ["a"], position + random.normal(0, 2e-5), []), stamp)
            u = np.full(1, SPEED * min(time / 0.5, 1)) if time < 1.5 else None
            if message := arm.command(u, None, stamp, 0, False)[0]:
                message.points = message.points[points]
                under_way.append((time + random.uniform(0, 0.002), message))
        while under_way and under_way[0][0] <= now:
            controller.receive(under_way.popleft()[1])
        step = (position - controller.update(now, position)) * np.expm1(-1 / theirs / LAG)
        position = position + step
        speeds.append(step[0] * theirs)
    return np.array(speeds)


@pytest.mark.parametrize("open_loop", [False, True])
def test_single_point_a_period_ahead_stalls_on_humble(open_loop):
    assert not follow("humble", open_loop, 100, 50, slice(1, None))[:70].any()


@pytest.mark.parametrize("theirs", [50, 100, pytest.param(500, marks=pytest.mark.long)])
@pytest.mark.parametrize("ours", [20, pytest.param(50, marks=pytest.mark.long), 100])
@pytest.mark.parametrize("open_loop", [False, True])
@pytest.mark.parametrize("release", ["humble", "jazzy"])
def test_joint_moves_smoothly(release, open_loop, ours, theirs):
    speeds = follow(release, open_loop, ours, theirs)
    steady = speeds[round(0.8 * theirs) : round(1.5 * theirs)]
    print(steady.min(), steady.max())
    assert steady.mean() == pytest.approx(SPEED, rel=0.03)
    # A message that just misses an update is an update's way behind, which the servo smooths.
    assert np.abs(steady - SPEED).max() < SPEED * (0.05 + 1 / theirs / LAG)
    assert speeds.min() > -0.01
    assert abs(speeds[-1]) < 0.001


def test_controller_of_more_joints_must_allow_partial_goals():
    arm = interface(100)
    arm.read(JointReading(0, ["a"], [0.3], []), 0)
    message, _ = arm.command(np.zeros(1), None, 0, 0, False)
    with pytest.raises(ValueError, match="only some"):
        TrajectoryController("jazzy", ["b", "a"], 100).receive(message)
    controller = TrajectoryController("jazzy", ["b", "a"], 100, partial=True)
    controller.receive(message)
    assert controller.update(0.0, np.array([0, 0.3])).tolist() == [0, 0.3]
