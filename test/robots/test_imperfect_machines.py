"""The real-robot logic on machines that lag, stick and are halted, in simulated time."""

import numpy as np
import pytest
from imperfect import Base, Copter, draw_base, during, errand, random_errand, run
from support import simulate

from benchmarks import crowds
from coopreg_ros import InputError, build_scenario

LIMITS = {"max_linear": 0.5, "max_angular": 2}
SLUGGISH = {"acceleration": 0.25, "angular_acceleration": 0.5}
STATED = {"max_acceleration": 0.25, "max_angular_acceleration": 0.5}


def corner(**robot):
    keys = errand([0, 0], start=(-0.1, 0, 0), **LIMITS | robot)
    return keys | {"exosystem": {"path": {"waypoints": [[0, 0], [1, 0], [2, 0], [2, 1], [2, 2]]}}}


def hover(**robot):
    return errand([0, 0, 1], start=(0, 0, 1, 0), type="drone", max_linear=1.5, **robot)


def speed(twists):
    return np.linalg.norm(twists[:, :-1], axis=1)


def off_path(points, path):
    return np.linalg.norm(points[:, None] - path, axis=2).min(axis=1).max()


def rests(robot, goal, within, seconds=6):
    """Return whether it ends near the goal, and has not moved by 5 mm or 3 degrees of late."""
    *position, yaw = np.ptp(robot.pose[robot.t > robot.t[-1] - seconds], axis=0)
    return np.linalg.norm(robot.point[-1] - goal) < within and max(position) < 0.005 and yaw < 0.05


def held_without_cause(robot):
    halted = np.array([robot.machine.overrule(t) is not None for t in robot.t])
    starts = robot.t[1:][robot.held[1:] & ~robot.held[:-1]]
    return [t for t in starts if not halted[(t - 2 < robot.t) & (robot.t <= t)].any()]


@pytest.mark.parametrize("robot", [{"radius": 0.15}, {}, {"max_linear": 0.22}], ids=str)
def test_a_base_in_its_own_emergency_stop_is_waited_for_and_goes_on_gently(robot):
    keys, top = corner(**robot), robot.get("max_linear", 0.5)
    start = 3.5 / top  # just before the corner
    (free,) = run(keys, [Base()], 16 / top**0.7)
    (rover,) = run(keys, [Base(overrule=during(start, start + 9))], 16 / top**0.7 + 12)
    first, last = rover.t[rover.held][[0, -1]]
    assert start < first < start + 2
    assert start + 9 < last < start + 10
    assert speed(rover.sent[rover.held]).max() <= top / 3 + 1e-9
    assert speed(rover.velocity[(rover.t > start + 9) & (rover.t < start + 10)]).max() < 0.55 * top
    assert off_path(rover.point, free.point) < 0.08
    assert rests(rover, [2, 2], 0.005, seconds=2)
    assert not rover.faults


@pytest.mark.parametrize(
    "twist", [(-0.15, 0, 0.3), (0.08, 0, 0)], ids=["teleop", "collision monitor"]
)
def test_a_base_that_something_else_drives_is_held_too(twist):
    (rover,) = run(corner(radius=0.15), [Base(overrule=during(5, 7.5, twist), latency=0.1)], 30)
    assert 5 < rover.t[rover.held][0] < 7
    assert rests(rover, [2, 2], 0.005, seconds=2)


@pytest.mark.parametrize("goal", [[2, 0], [0.1, 1], [-1, 0]], ids=["ahead", "abeam", "behind"])
@pytest.mark.parametrize("half_track", [0, 0.08])
def test_a_slow_base_that_sticks_and_is_held_from_the_start_still_goes_on(goal, half_track):
    """A third of its top speed lies in its dead band."""
    keys = errand(goal, radius=0.15, max_linear=0.22, max_angular=2.84)
    machine = Base(overrule=during(0, 8), dead_band=0.08, half_track=half_track)
    (rover,) = run(keys, [machine], 30)
    assert rover.t[rover.held][0] < 1 + 3  # It is driven from 1 s on.
    assert (np.abs(rover.sent[rover.held]) <= np.array([0.22, 0, 2.84]) / 3 + 1e-9).all()
    assert rests(rover, goal, 0.04, seconds=2)


def test_a_robot_can_be_made_to_wait_for_resume():
    def resume(t, robots, _source):
        if t == 10:
            robots[0].real.monitor.resume(t)

    keys = errand([3, 0], radius=0.15, auto_resume=False, **LIMITS)
    (rover,) = run(keys, [Base(overrule=during(4, 7))], 25, each_sample=resume)
    assert not rover.sent[(rover.t > 6) & (rover.t <= 10)].any()
    assert rests(rover, [3, 0], 0.005, seconds=2)


@pytest.mark.parametrize("robot", [{"radius": 0.15}, {}], ids=str)
@pytest.mark.parametrize("seconds", [1.25, 6])
def test_a_drone_that_a_pilot_hands_back_neither_lunges_nor_overshoots(robot, seconds):
    def pilot(t):
        return (0.5 / seconds * (t < 5 + seconds), 0, 0) if 5 <= t < 11 else None

    (drone,) = run(hover(**robot), [Copter(overrule=pilot)], 25)
    assert 5 < drone.t[drone.held][0] < 5 + (2 if seconds < 2 else 3.5)
    assert drone.held[(drone.t > 8.5) & (drone.t < 11)].all()
    assert speed(drone.sent[drone.held]).max() < 1.5 / 3 + 0.05  # with what it takes for wind
    assert speed(drone.velocity[drone.t > 11]).max() < 0.6
    assert drone.point[:, 0].min() > -0.1
    assert rests(drone, [0, 0, 1], 0.01, seconds=2)


@pytest.mark.parametrize("seconds", [0.01, 1, 4])
def test_a_gust_is_no_pilot(seconds):
    def wind(t):
        return np.array([0.6, -0.4, 0.1]) * np.clip((t - 5) / seconds, 0, 1)

    (drone,) = run(hover(), [Copter(wind=wind)], 28)
    assert not drone.held.any()
    assert rests(drone, [0, 0, 1], 0.01, seconds=2)


def test_a_drone_that_a_storm_makes_look_held_frees_itself():
    def wind(t):
        return np.array([1.2 * np.clip((t - 5) / 2.5, 0, 1) ** 2, 0, 0])

    def hold(t, robots, _source):
        if t == 7.5:
            robots[0].real.monitor.held, robots[0].real.monitor.held_at = True, t

    (drone,) = run(hover(), [Copter(wind=wind)], 30, each_sample=hold)
    assert 0 < drone.held.sum() * 0.05 < 2.5
    assert rests(drone, [0, 0, 1], 0.01, seconds=2)


@pytest.mark.parametrize("stated", [{}, STATED], ids=["learned", "stated"])
@pytest.mark.parametrize("robot", [{"radius": 0.15}, {}], ids=str)
def test_a_sluggish_base_settles(robot, stated):
    (rover,) = run(errand([-1, 1.5], **LIMITS | robot | stated), [Base(**SLUGGISH)], 32)
    assert rests(rover, [-1, 1.5], 0.005)
    assert not rover.held.any()
    if stated:
        change = np.abs(np.diff(rover.sent, axis=0)).max(axis=0) * 20
        np.testing.assert_allclose(change, [0.25, 0, 0.5], atol=1e-9)


@pytest.mark.parametrize("kind", ["unicycle", "holonomic"])
@pytest.mark.parametrize("robot", [{"radius": 0.15}, {}], ids=str)
def test_a_simulated_robot_has_its_accelerations_and_stays_exact(kind, robot):
    trace = simulate(errand([-1, 1.5], type=kind, **LIMITS | robot | STATED), duration=50)
    assert np.abs(trace.e["rover"][-1]).max() < 1e-4
    if robot:
        x, y, _, yaw = trace.body["rover"][:, :4].T
        speeds = np.abs(np.diff(x + 1j * y)) * 20
        assert np.abs(np.diff(speeds)).max() * 20 == pytest.approx(0.25, rel=0.01)
        assert np.abs(np.diff(yaw, 2)).max() * 400 <= 0.5 + 1e-9


def test_the_safe_command_is_not_slowed():
    def disable(t, robots, _source):
        robots[0].loop.hold.enabled = t < 5

    (rover,) = run(errand([9, 0], **LIMITS | STATED), [Base(**SLUGGISH)], 6, each_sample=disable)
    assert rover.sent[100:102, 0] == pytest.approx([0.5, 0], abs=0.02)


@pytest.mark.parametrize("dead_band", [0.05, 0.08])
@pytest.mark.parametrize("robot", [{"radius": 0.15}, {}], ids=str)
def test_a_base_whose_wheels_stick_rests_near_its_goal_and_takes_the_next(robot, dead_band):
    keys = errand([0, 0], **LIMITS | robot)
    keys["exosystem"] |= {"v0": [1, 0.5], "changes": [{"at": 25, "v": [0.8, 1.2]}]}
    (rover,) = run(keys, [Base(dead_band=dead_band, noise=0)], 45)
    assert not rover.faults
    assert not rover.sent[(rover.t > 20) & (rover.t < 25)].any()
    assert np.linalg.norm(rover.point[490] - [1, 0.5]) < 0.035
    assert rests(rover, [0.8, 1.2], 0.035)


def test_an_ideal_base_stays_exact():
    (rover,) = run(errand([1, 1], radius=0.15, **LIMITS), [Base(noise=0)], 30)
    assert rests(rover, [1, 1], 1e-6)


@pytest.mark.parametrize("goal", [[3, 0], [0, 3], [0.2, 0]])
@pytest.mark.parametrize("machine", [{}, SLUGGISH | {"dead_band": 0.08}], ids=["ideal", "poor"])
def test_a_frozen_pose_is_still_caught(goal, machine):
    keys = errand(goal, radius=0.15, **LIMITS)
    (rover,) = run(keys, [Base(frozen_from=1.5 if max(goal) > 1 else 0.5, **machine)], 15)
    caught, text = rover.faults[0]
    assert "frozen" in text
    assert caught < (9 if goal[1] else 5)  # On the spot, sticking wheels get longer.
    assert not rover.sent[rover.t >= caught].any()
    assert rover.real.validator.frozen


def test_a_robot_that_cannot_break_loose_says_so():
    keys = errand([0.5, 0], radius=0.15, **LIMITS)
    keys["world"] = {"bounds": [[-0.2, -1], [0.21, 1]]}  # It may near that wall only slowly.
    (rover,) = run(keys, [Base(dead_band=0.08)], 12)
    assert rover.real.sticks


@pytest.mark.parametrize(
    ("robot", "cause"),
    [
        ({"max_acceleration": 0}, "max_acceleration must be above 0"),
        ({"type": "drone", "start": [0] * 4, "max_acceleration": 1}, "a robot of type drone"),
        ({"auto_resume": "later"}, "auto_resume must be true or false"),
    ],
)
def test_wrong_input_is_refused(robot, cause):
    keys = errand([1, 0])
    keys["agents"]["rover"]["robot"] |= robot
    with pytest.raises(InputError, match=cause):
        build_scenario(**keys)


def until_at_rest():
    """End a run once its machine has stood for 8 s since the last halt that it can have."""
    moved_at = [12.0]

    def each_sample(t, robots, _source):
        machine = robots[0].machine
        if np.abs(machine.velocity).max() > 1e-6 or machine.overrule(t):
            moved_at[0] = max(moved_at[0], t)
        return t > moved_at[0] + 8

    return each_sample


@pytest.mark.long
@pytest.mark.parametrize("first", [0, 100])
def test_a_hundred_random_machines_come_to_rest_at_their_goals(first):
    far = []
    for seed in range(first, first + 100):
        keys, machine = random_errand(seed)
        (rover,) = run(keys, [machine], 45, seed, each_sample=until_at_rest())
        goal = keys["agents"]["rover"]["offset"]
        assert rests(rover, goal, np.inf), f"seed {seed} hunts"
        assert not rover.faults, seed
        assert not held_without_cause(rover), seed
        far += [seed] * (not rests(rover, goal, 0.05))
    assert len(far) <= 1, far


@pytest.mark.long
@pytest.mark.parametrize("swap", [True, False], ids=["swap", "crossing"])
@pytest.mark.parametrize("seed", range(3))
def test_imperfect_machines_with_stated_limits_never_touch(seed, swap):
    task, random = crowds.draw(seed, swap, most=5), np.random.default_rng(seed)
    task = task._replace(speeds=np.maximum(task.speeds, 0.3))  # A slower one can need resume.
    keys, machines = crowds.keys_of(task) | {"network": {}}, []
    for agent in keys["agents"].values():
        machines.append(machine := draw_base(random, agent["robot"]["type"] == "holonomic"))
        agent["robot"] |= {
            "pose": "pose",
            "max_acceleration": machine.acceleration,
            "max_angular_acceleration": machine.angular_acceleration,
        }
    robots = run(keys, machines, 30, seed)
    positions = np.column_stack([robot.pose[:, 0] + 1j * robot.pose[:, 1] for robot in robots])
    assert crowds.least_gap(positions, task.radii) > 0
    assert (np.abs(positions[-1] - task.goals) < np.abs(task.starts - task.goals) / 2 + 0.2).all()
