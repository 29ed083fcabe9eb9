"""Routes are followed as they were meant: lanes, repeats, reversing, small steps and pauses."""

import numpy as np
import pytest
from routes import OFFSETS, Formation, H, apart, gaps, length, line, on_grid, planned, rows
from support import graded_seeds

from coopreg_ros import check, simulate
from coopreg_ros.motion.path_joining import stated_yaws

LANES = line(0, 2, 2 + 1j, 1j, 2j)
_ANGLES = np.linspace(0, 2 * np.pi, 161)
CIRCLE = 0.8j * (1 - np.exp(1j * _ANGLES))
EIGHT = 1.2 * (1 - np.cos(_ANGLES)) + 0.6j * np.sin(2 * _ANGLES)
SHAPES = {
    "straight": line(0, 4),
    "circle": CIRCLE,
    "eight": EIGHT,
    "twice round": np.append(CIRCLE, CIRCLE),
    "out and back": line(0, 1.5, 0),
    "shunting": line(0, 2, 1, 3),
}


def assert_followed(formation, points, tolerance=0.04):
    assert apart(formation.origins, points) <= tolerance
    assert formation.here == pytest.approx(points[-1], abs=1e-6)
    assert 0.75 < length(formation.origins) / length(points) < 1.03


@pytest.mark.parametrize("how", ["again", "pruned", "replanned"])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_path_that_comes_every_second_is_driven_once_and_in_the_same_time(shape, how):
    points = SHAPES[shape]
    once = Formation(speed=0.4, turn=False).follow(points, "once")
    formation = Formation(speed=0.4, turn=False).follow(points, how)
    assert_followed(formation, points)
    assert length(formation.origins) == pytest.approx(length(points), rel=0.04)
    assert formation.time <= once.time + 2


@pytest.mark.parametrize("noise", [0, 0.003])
@pytest.mark.parametrize("period", [1, 6])
def test_a_round_trip_is_made_again_only_when_it_comes_after_a_silence(period, noise):
    formation, random = Formation(speed=0.4), np.random.default_rng(0)
    while formation.time < 45:
        formation.send(CIRCLE + noise * random.normal(size=len(CIRCLE)))
        formation.go_on(period)
    assert length(formation.origins) == pytest.approx(length(CIRCLE), rel=0.04)
    formation.go_on(20).follow(CIRCLE, "once")
    assert length(formation.origins) == pytest.approx(2 * length(CIRCLE), rel=0.04)


def test_an_open_path_that_comes_again_long_after_moves_nothing():
    points = line(0, 1, 1 + 0.5j, 0.5j)
    formation = Formation().follow(points, "once").go_on(30)
    formation.send(points)
    assert formation.source.progress().time_left == 0


def test_at_a_crossing_a_path_is_joined_on_the_branch_that_is_being_driven():
    formation = Formation(EIGHT, turn=False)
    while length(formation.origins) < 0.74 * length(EIGHT):
        formation.go_on(0.25)
    assert abs(formation.here - 1.2) < 0.15
    assert length(formation.follow(EIGHT, "once").origins) == pytest.approx(length(EIGHT), rel=0.02)


def test_a_path_is_joined_where_the_formation_stands_or_else_at_its_start():
    formation = Formation([2 + 0.1j]).follow(line(0, 4), "once")
    assert (formation.origins.real.min(), formation.here) == pytest.approx((2, 4))
    assert abs(formation.origins[formation.origins.real > 2.7].imag).max() < 0.04
    assert gaps([0], Formation([2 + 1.5j]).follow(line(0, 4), "once").origins) < 0.04


def test_a_detour_from_the_present_pose_is_not_cut_short_where_it_comes_by_again():
    formation = Formation(turn=False)
    formation.send(line(0, 4))
    here = formation.go_on(8).here
    formation.follow(np.append(here + CIRCLE, line(here, 4)), "once")
    assert length(formation.origins) == pytest.approx(4 + length(CIRCLE), rel=0.02)


@pytest.mark.parametrize(
    "poses",
    [[0.9, 0.9 + 1j, 2 + 1j], [0.25j, 1 + 0.25j, 2], [0.9, 1j, -1], [0.9, 1 + 1j, 0], [0.5, 0.6j]],
)
def test_no_sparse_pose_is_skipped(poses):
    assert_followed(Formation().follow(np.array(poses), "again"), np.array([0, *poses]))


@pytest.mark.parametrize("turn", [False, True])
def test_lanes_are_kept_to_2_mm_from_a_file_and_to_4_cm_from_a_topic(turn):
    assert_followed(Formation(LANES, turn=turn).arrive(), LANES, 0.002)
    assert_followed(Formation(turn=turn).follow(LANES, "once"), LANES)


def test_robots_keep_to_the_lanes_of_a_loop():
    square = line(0, 1, 1 + 1j, 1j, 0)
    trace = simulate(Formation(square[:-1], turn=False, loop=True, wait=None).scenario, duration=70)
    driven = trace.x["r0"][trace.t > 10] @ [1, 1j] - OFFSETS[0]
    assert apart(driven, square) < 0.003


def test_lanes_in_space_are_kept_to_2_mm():
    points = line(1j, 2j, 1 + 2j)
    formation = Formation(np.insert(rows(points)[:, :2], 1, 0, axis=1))
    poses = np.array(formation.arrive().poses)
    assert apart(poses[:, 0] + 1j * poses[:, 2], points) <= 0.002


def test_coarse_samples_of_a_curve_give_the_curve_and_a_tolerance_smooths_noise():
    circle = Formation(CIRCLE[::4], turn=False).arrive()
    inner = circle.origins[np.abs(circle.origins) > 0.3]
    assert np.abs(np.abs(inner - 0.8j) - 0.8).max() < 0.001

    recorded = line(0, 3, step=0.01) + np.random.default_rng(0).normal(0, 0.005, (301, 2)) @ [1, 1j]
    formation = Formation(recorded, tolerance=0.03).arrive()
    assert gaps(recorded, formation.origins).max() < 0.03
    assert formation.time < 3 / 0.2 + 5


@pytest.mark.parametrize("diagonal", [False, True])
def test_grid_steps_do_not_slow_or_swing_a_formation(diagonal):
    formation = Formation([0]).follow(on_grid(0, 3 + 0.9j, diagonal), "once")
    assert formation.time < abs(3 + 0.9j) / 0.2 + 7
    assert np.abs(formation.headings).max() < 0.5


def test_check_offers_a_tolerance_for_grid_steps_in_a_file_which_then_smooths_them():
    def offered(formation):
        return any("'tolerance: 0.04'" in note for note in check(formation.scenario)["notes"])

    steps = on_grid(0, 2 + 0.7j, diagonal=True)
    loose = Formation(steps, tolerance=0.04)
    assert [offered(each) for each in (Formation(steps), loose, Formation(LANES))] == [1, 0, 0]
    assert_followed(loose.arrive(), steps)
    assert loose.time < abs(2 + 0.7j) / 0.2 + 5


def test_a_grid_planner_that_plans_anew_every_second_does_not_swing_the_formation():
    formation, goal = Formation(), 4 + 1.5j

    def replan():
        near = abs(formation.here - goal) < 0.06
        formation.send([goal] if near else on_grid(formation.here, goal, diagonal=True))

    assert formation.arrive(replan).here == pytest.approx(goal)
    assert length(formation.headings) < np.angle(goal) + 0.1
    assert formation.time < abs(goal) / 0.2 + 6


@pytest.mark.parametrize("how_often", [1, 20])
@pytest.mark.parametrize("step", [0.05, 9])
@pytest.mark.parametrize(("yaw", "far"), [(0, 1), (0.7, 1), (np.pi / 2, 3), (np.pi, 3)])
def test_a_formation_backs_out_of_its_lane_as_the_poses_say(yaw, far, step, how_often):
    ahead = np.exp(1j * yaw)
    formation = Formation([-0.01 * ahead, 0], speed=0.4).arrive()
    for _ in range(how_often):
        formation.send(line(0, -far * ahead, step=step), yaw)
        formation.go_on(0.5)
    assert formation.arrive().here == pytest.approx(-far * ahead)
    np.testing.assert_allclose(np.abs((formation.places / ahead).imag), 0.4, atol=1e-6)


def test_a_three_point_turn_turns_only_as_its_poses_do():
    quarter = np.linspace(0, np.pi / 2, 30)
    forwards = 1j * (1 - np.exp(1j * quarter))
    backwards = forwards[-1] + 1 - np.exp(1j * quarter)
    points = np.concatenate([forwards, backwards, line(backwards[-1], backwards[-1] - 1)])
    formation = Formation()
    formation.send(points, np.concatenate([quarter, np.pi / 2 + quarter, np.full(21, np.pi)]))
    assert_followed(formation.arrive(), points)
    assert length(formation.headings) == pytest.approx(np.pi, abs=0.15)


def test_poses_that_were_left_unset_say_nothing():
    assert np.isnan(stated_yaws(np.array([[0, 0, 0, 1.0], [0, 0, 0, 0], [0, 0, 0, 1]]))).all()
    assert np.cos(Formation().follow(line(0, -3), "once").headings[-1]) == pytest.approx(-1)
    assert Formation().follow(line(0, 1j), "once").headings[-1] == pytest.approx(np.pi / 2)
    # Nav2's grid planners fill in the goal's orientation alone.
    formation, points = Formation(), line(0, 3j)
    formation.send(points, np.append(np.zeros(60), -np.pi / 2))
    halfway = np.abs(formation.arrive().origins - 1.5j).argmin()
    assert np.sin(formation.headings[[halfway, -1]]) == pytest.approx([1, -1])


@pytest.mark.parametrize("yaw", [0, None])
@pytest.mark.parametrize("step", [0.01j, -0.01, 0.01 + 0.004j, 0.002j, -0.05 + 0.2j])
def test_a_goal_that_moves_a_little_moves_each_robot_as_little(step, yaw):
    formation = Formation()
    formation.goal(step, yaw)
    assert formation.arrive().here == pytest.approx(step)
    assert length(formation.places[:, 0]) == pytest.approx(abs(step))


def test_a_goal_that_jitters_all_the_way_is_reached_without_a_swing_and_a_far_one_is_faced():
    formation, random = Formation(), np.random.default_rng(0)
    for _ in range(50):
        formation.goal(2 + random.normal(0, 0.01, 2) @ [1, 1j], 0)
        formation.go_on(0.5)
    assert np.abs(formation.headings).max() < 0.1
    assert abs(formation.arrive().here - 2) < 0.03
    formation.goal(2 + 3j, 0)
    assert formation.arrive().headings.max() == pytest.approx(np.pi / 2, abs=0.02)


@pytest.mark.parametrize("idle", [[0, 0, 0, 0], [0.002, 0, 0, 0], [-0.004, 0.004, 0, 0.01]])
def test_an_idle_teleop_leaves_the_route_alone(idle):
    formation, twin = Formation([0, 2]).go_on(3), Formation([0, 2]).go_on(24)
    assert not formation.source.twist(idle)
    formation.go_on(1).go_on(20, idle)
    np.testing.assert_array_equal(formation.origins, twin.origins)


def test_a_real_command_takes_over_once_and_a_planner_that_repeats_does_not_fight_it():
    formation = Formation(turn=False)
    formation.send(line(0, 4))
    formation.go_on(5)
    assert not formation.source.twist([0, 0, 0.5, 0.5])  # It can neither climb nor turn.
    assert [formation.source.twist([0, 0.01, 0, 0]) for _ in range(2)] == [True, False]
    for _ in range(6):
        formation.send(line(0, 4))
        formation.go_on(1, [0, 0.04, 0, 0])
    here = formation.go_on(3, [0.002, 0, 0, 0]).here
    assert here.real == pytest.approx(1)
    assert 0.04 * 4 < here.imag < 0.04 * 6  # It gains its speed as the route fades out.
    assert formation.go_on(5, [0.002, 0, 0, 0]).here == here
    assert formation.follow(line(0, 4), "again").here == pytest.approx(4)
    assert formation.origins.real[round(14 / H) :].min() > 0.99


def time_at(formation, point):
    return H * (np.abs(formation.origins - point) < 1e-9).sum()


@pytest.mark.parametrize("robot", [{}, {"max_acceleration": 0.2}])
def test_it_waits_at_a_waypoint_for_as_long_as_it_is_told(robot):
    pauses = [{"at": at, "duration": seconds} for at, seconds in ((0, 2), (1, 5), (3, 4))]
    formation = Formation([0, 1, 2, 2 + 1j], robot, pauses=pauses).arrive(period=H)
    waits = [time_at(formation, point) for point in (0, 1, 2, 2 + 1j)]
    assert waits == pytest.approx([2, 5, 0, 4], abs=0.15)
    assert formation.source.arrival == pytest.approx(formation.time, abs=H)


def test_a_pause_comes_on_every_lap_and_its_clock_stands_during_a_stop():
    formation = Formation(CIRCLE[:-1], loop=True, speed=0.4, pauses=[{"at": 80, "duration": 3}])
    while abs(formation.here - 1.6j) > 1e-9:
        formation.go_on(H)
    formation.go_on(1).source.stop(True)
    formation.go_on(10).source.stop(False)
    assert time_at(formation.go_on(5), 1.6j) == pytest.approx(13, abs=0.15)
    formation.go_on(formation.source.arrival + 2)
    assert time_at(formation, 1.6j) == pytest.approx(16, abs=0.3)


def test_progress_counts_from_the_order_and_across_its_replans():
    formation = Formation([0, 1]).arrive()
    formation.send(line(1, 4))
    for seconds in range(1, 20):
        formation.go_on(1)
        formation.send(line(formation.here, 4) if seconds < 12 else line(1, 4))
        travelled, remaining, time_left = formation.source.progress()
        x = formation.here.real
        assert (travelled, remaining) == pytest.approx((x - 1, 4 - x), abs=0.002)
        assert time_left == pytest.approx(max(formation.source.arrival + 10 - seconds, 0), abs=0.05)
    assert Formation(CIRCLE, loop=True).source.progress().remaining == np.inf


def test_a_route_that_is_withdrawn_during_a_stop_has_no_time_left():
    formation = Formation([0, 2]).go_on(5)
    formation.source.stop(True)
    here = formation.go_on(1).here
    formation.source.go(np.zeros((0, 3)), None)
    formation.source.stop(False)
    assert formation.source.progress().time_left == 0
    assert formation.go_on(5).here == pytest.approx(here)


@pytest.mark.parametrize("seed", [*graded_seeds(12, 60), 111, 190, 209, 254, 329, 479])
def test_any_path_of_a_planner_is_kept_to_its_tolerance_and_arrives(seed):
    random = np.random.default_rng(seed)
    points = planned(random)
    how = ["once", "again", "pruned", "replanned", "window", "file"][seed % 6]
    keys = {"turn": bool(random.random() < 0.6), "speed": random.uniform(0.15, 0.5)}
    if random.random() < 0.15:
        keys["robot"] = {"max_acceleration": 0.3}
    period = random.choice([0.25, 1, 1, 3])
    if random.random() < 0.3:
        keys["stop_at"] = random.uniform(2, 12)
    if how == "file":
        points = line(*points)
        assert_followed(Formation(points, **keys).arrive(most=900), points, 0.002)
    else:
        assert_followed(Formation(**keys).follow(points, how, period), points)
