"""Paths, orders and shapes, in simulated time."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from support import check, coopreg, shipped, simulate

from coopreg_ros import InputError, build_scenario
from coopreg_ros.motion.leader_tracker import Tracker
from coopreg_ros.scenario.dump import resolved_text
from coopreg_ros.sim.exosystem import source_of

WINDING = [[0, 0], [1.5, 0], [3, 1], [3.5, 2.5], [2.5, 3.5], [1, 3], [0, 4], [1, 5.5]]
OFFSETS = [[0.6, 0], [0.3, 0.5], [0.3, -0.5], [-0.3, 0.5], [-0.3, -0.5], [-0.6, 0]]
H = 0.04


def fleet(waypoints=WINDING, offsets=OFFSETS, robot=(), **path):
    robot = {"type": "unicycle", "max_linear": 0.3, "max_angular": 2, **dict(robot)}
    agents = {
        f"r{i}": {"offset": [x, y], "robot": robot | {"start": [x - 0.1, y, 0]}}
        for i, (x, y) in enumerate(offsets)
    }
    path = {"waypoints": waypoints, "speed": 0.2, "turn": True} | path
    return {"rate": 25, "exosystem": {"path": path}, "graph": {"type": "chain"}, "agents": agents}


def generator(**changes):
    return source_of(build_scenario(**fleet(**changes)))


def go_on(source, seconds, each=lambda: None):
    """Return the origins as x + jy, and the headings as unit numbers."""
    rows = []
    for _ in range(round(seconds / H)):
        each()
        source.advance()
        rows.append(source.v)
    x, y, cos, sin = np.transpose(rows)[:16:4]
    return x + 1j * y, cos + 1j * sin


def rates(signal, order=1):
    return np.abs(np.diff(signal, order, axis=0)) / H**order


@pytest.mark.parametrize("radius", [None, 0.1])
def test_six_unicycles_in_a_chain_hold_a_turning_formation_on_bad_links(radius):
    keys = fleet(robot={"radius": radius}) | {"network": {"delay": 0.1, "loss": 0.2}}
    trace = simulate(keys)
    origin = trace.v[:, 0] + 1j * trace.v[:, 4]
    moving = np.abs(np.gradient(origin)) > 0.02 * H
    ahead = np.gradient(origin)[moving] / np.abs(np.gradient(origin)[moving])
    heading = trace.v[:, 8] + 1j * trace.v[:, 12]
    assert np.abs(np.angle(heading[moving] / ahead)).max() < 0.05
    for i, offset in enumerate(OFFSETS):
        miss = np.abs(trace.x[f"r{i}"] @ [1, 1j] - origin - heading * complex(*offset))
        assert miss[trace.t > 3].max() < 0.02
    assert origin[-1] == pytest.approx(1 + 5.5j)


@pytest.mark.parametrize("seed", range(8))
def test_any_path_meets_its_waypoints_within_every_limit_from_rest_to_rest(seed):
    random = np.random.default_rng(seed)
    points = np.cumsum(random.normal(0, 0.8, (random.integers(2, 6), 2)), axis=0)
    source = generator(waypoints=points.tolist(), speed=0.4)
    origin, heading = go_on(source, source.arrival + 0.1)
    assert np.abs(origin[:, None] - points @ [1, 1j]).min(axis=0).max() < 0.01
    places = origin[:, None] + heading[:, None] * (np.array(OFFSETS) @ [1, 1j])
    assert 0.2 < rates(places).max() <= 0.3
    assert rates(places)[[0, -1]].max() < 1e-4
    assert rates(places, 2).max() < 0.5


def test_it_slows_only_for_the_bend():
    source = generator(waypoints=[[0, 0], [3, 0], [6, 0], [6.5, 0.5], [6, 1], [3, 1], [0, 1]])
    origin, _ = go_on(source, source.arrival)
    speed, x = rates(origin), origin.real[1:]
    np.testing.assert_allclose(speed[(x > 2) & (x < 3)], 0.2, rtol=0.03)
    assert speed[x > 6.3].max() < 0.15


def test_a_loop_comes_round_without_stopping():
    source = generator(waypoints=[[2, 0], [0, 2], [-2, 0], [0, -2]], loop=True)
    origin, _ = go_on(source, 2.2 * source.arrival)
    assert rates(origin)[len(origin) // 4 :].min() > 0.1
    assert np.abs(origin[len(origin) * 3 // 4 :] - 2).min() < 0.01


def test_a_path_in_space_leads_any_plant_and_a_wheeled_robot_follows_its_x_and_y():
    keys = fleet([[0, 0, 1], [1, 0, 1.5], [1, 1, 1]], [[0, 0]], turn=False)
    eye = np.eye(3)
    keys["agents"]["stage"] = {"plant": {"A": -eye, "B": eye, "C": eye}, "offset": [0, 0, 0.2]}
    for continuous in (False, True):
        trace = simulate(keys, duration=25, continuous=continuous)
        np.testing.assert_allclose(trace.y["stage"][-1], [1, 1, 1.2], atol=1e-3)
        np.testing.assert_allclose(trace.y["r0"][-1], [1, 1], atol=1e-3)


def test_a_new_goal_is_taken_up_smoothly_and_ends_facing_as_asked():
    source = generator()
    before = go_on(source, 12)
    source.go([[-1, 1, 0]], np.pi / 2)
    origin, heading = np.hstack([before, go_on(source, 60)])
    assert (origin[-1], heading[-1]) == pytest.approx((-1 + 1j, 1j))
    assert rates(origin + 0.6 * heading).max() < 0.3
    assert rates(origin + 0.6 * heading, 2).max() < 0.3


def test_a_planner_that_repeats_its_path_does_not_slow_the_formation():
    source, xs = generator(waypoints=[[0, 0]]), np.arange(0, 4.01, 0.05)
    for _ in range(26):
        ahead = xs[xs >= min(source.v[0], 4) - 1e-6]
        source.go(np.column_stack([ahead, 0 * ahead, 0 * ahead]), None)
        go_on(source, 1)
    assert source.v[0] > 3.7
    assert go_on(source, 8)[0][-1] == pytest.approx(4)


def test_a_teleop_drives_in_the_formations_frame_and_its_silence_ends_at_rest():
    source = generator(waypoints=[[0, 0]])
    origin, heading = go_on(source, 10, lambda: source.twist([0.1, 0, 0, 0.1]))
    np.testing.assert_allclose(np.abs(origin - 1j), 1, atol=0.01)
    assert rates(origin)[-1] == pytest.approx(0.1, rel=0.02)
    origin, heading = go_on(source, 3)
    assert rates(origin, 2).max() < 0.2
    assert rates(origin)[50:].max() == rates(heading)[50:].max() == 0
    origin, _ = go_on(source, 4, lambda: source.twist([50, 0, 0, 0]))
    assert rates(origin).max() == pytest.approx(0.2, rel=0.01)


def test_under_a_stop_the_path_waits_and_then_sets_off_from_rest():
    source = generator()
    origin, _ = go_on(source, 12)
    source.stop(True)
    assert np.abs(go_on(source, 20)[0] - origin[-1]).max() < 1e-9
    assert not source.v.reshape(-1, 4)[:, 1:].any()
    source.stop(False)
    later, _ = go_on(source, source.arrival)
    assert rates(np.append(origin[-1], later))[:5].max() < 0.005
    assert later[-1] == pytest.approx(1 + 5.5j)


@pytest.mark.parametrize("point", [[np.nan, 0, 0], [1e12, 0, 0]])
def test_an_order_that_is_refused_changes_nothing(point):
    source, twin = generator(), generator()
    with pytest.raises(InputError, match="not finite"):
        source.go([point], None)
    np.testing.assert_array_equal(go_on(source, 6), go_on(twin, 6))


def test_the_tour_passes_its_door_in_a_line_and_opens_again():
    trace = simulate(shipped("tour"))
    bodies = np.array([body[:, 0] + 1j * body[:, 1] for body in trace.body.values()])
    at_door = np.abs(trace.v[:, 0] + 1j * trace.v[:, 4] - (1 - 1.5j)).argmin()
    assert np.abs(bodies[:, at_door].imag + 1.5).max() < 0.06
    assert np.ptp(bodies[:, -1].real) > 1
    assert not trace.unsettled
    assert min(each.gap for each in trace.closest.values()) > 0.1


def test_shapes_of_ones_own_scales_and_a_shape_on_order():
    keys = fleet(
        [[0, 0], [2, 0], [3, 0], [5, 0]], [[0, 0.5]], shapes=[{"from": 1, "to": 2, "scale": 0.4}]
    )
    keys["agents"]["r0"]["shapes"] = {"wide": [0, 2]}
    scenario = build_scenario(**keys)
    source, D, places = source_of(scenario), scenario.agents["r0"].plant.D, []
    go_on(source, 35, lambda: places.append(-D @ source.v))
    np.testing.assert_allclose(
        np.interp([0.5, 2.5, 4.5], *np.transpose(places)), [0.5, 0.2, 0.5], atol=1e-3
    )
    source.reshape("wide")
    go_on(source, 30)
    np.testing.assert_allclose(-D @ source.v, [5, 2], atol=1e-9)
    with pytest.raises(InputError, match="no shape 'wid'"):
        source.reshape("wid")


def test_a_robot_that_is_cut_off_from_the_path_stops_and_later_catches_up():
    outage = {"outages": [{"to": "r1", "start": 10, "end": 20}]}
    trace = simulate(fleet([[0, 0], [5, 0]], OFFSETS[:2]) | {"network": outage}, duration=40)
    assert np.ptp(trace.x["r1"][(trace.t > 17) & (trace.t < 20), 0]) < 0.01
    assert np.abs(trace.e["r1"][-1]).max() < 0.01


def test_a_leaders_rates_come_from_noisy_poses_and_end_with_its_silence():
    tracker, random = Tracker(), np.random.default_rng(0)
    for t in np.cumsum(random.uniform(0.01, 0.05, 700)):
        pose = [np.cos(t / 4), np.sin(t / 4), 0, np.angle(1j * np.exp(0.25j * t))]
        tracker.take(t, pose + random.normal(0, 5e-4, 4))
    np.testing.assert_allclose(tracker.at(t)[1], np.array([-pose[1], pose[0], 0, 1]) / 4, atol=0.01)
    assert not tracker.at(t + 1)[1:].any()
    assert np.abs(tracker.at(t + 100)[0] - tracker.at(t)[0]).max() < 0.15


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"waypoints": [[0, 0, 0, 0]]}, "must have 2 or 3 columns"),
        ({"waypoints": "missing.csv"}, "missing.csv', which is no file"),
        ({"speed": 0}, "speed must be at least"),
        ({"shapes": [{"from": 1, "to": 2, "shape": "lin"}]}, "Did you mean 'line'"),
        ({"shapes": [{"from": 1, "to": 20, "shape": "line"}]}, "at most 7"),
    ],
)
def test_a_wrong_path_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        build_scenario(**fleet(**changes))


def test_check_warns_of_a_path_through_a_wall_out_of_bounds_or_beyond_the_run():
    world = {"bounds": [[-1, -1], [3.2, 1]], "obstacles": [{"polygon": [[1, 0.3], [1, 0.9]]}]}
    keys = fleet([[0, 0], [3, 0]], [[0, 0.5], [0.5, 0]]) | {"world": world, "duration": 2}
    notes = " ".join(check(keys)["notes"])
    assert "'r0': its path leads through the obstacle world.obstacles[0], near (0.9" in notes
    assert "'r1': its path leads out of world.bounds" in notes
    assert "but the run ends after 2 s" in notes


def test_the_stored_scenario_of_a_tour_gives_the_same_run():
    keys = shipped(
        "tour", network={"loss": 0.2, "links": [{"from": "large", "to": "small", "delay": 0.2}]}
    )
    stored = yaml.safe_load(resolved_text(build_scenario(**keys)))
    first, second = (simulate(each, duration=8) for each in (keys, stored))
    np.testing.assert_array_equal(list(first.body.values()), list(second.body.values()))


@pytest.mark.ros
def test_the_report_of_a_bag_plays_the_motion_and_gives_the_closest_approach():
    pytest.importorskip("rosbags")
    run = coopreg("run", "tour", "--lockstep", "--duration", 2, "--record", "bag").stdout
    assert coopreg("report", "bag", "--out", "out").stdout.startswith(run)
    page = Path("out/report.html").read_text()
    scene = yaml.safe_load(page.split('type="application/json">')[1].split("</script>")[0])
    assert (scene["radii"], len(scene["obstacles"])) == ([0.12, 0.21, 0.16, 0.31], 3)
    assert (scene["bodies"][0][3], scene["links"][0]) == ([0.45, 1.4, 0, 3.1], [0, 1])
    assert all(text in page for text in ("Closest approach", 'type="range"'))
    assert "http" not in page.split("base64")[0]
    assert Path("out/motion.gif").read_bytes().startswith(b"GIF89a")
