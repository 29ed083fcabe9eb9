"""Drones in simulated time. Gaps are measured here, from the bodies' positions."""

import itertools

import numpy as np
import pytest
from support import check, final_error, shipped, simulate

from coopreg_ros import InputError
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.results.metrics_table import verdict
from coopreg_ros.robots.kinematics.drone import Drone
from coopreg_ros.safety.pose_validator import PoseValidator

BOUNDS = {"bounds": [[-3, -3, 0], [3, 3, 3]]}


def flights(*pairs, robot=(), **keys):
    """Return drones d0, d1, … with a radius of 0.1 m, each with a start and a place."""
    agents = {
        f"d{i}": {
            "neighbors": ["exosystem"],
            "offset": list(place),
            "robot": {"start": [*start, i]},
        }
        for i, (start, place) in enumerate(pairs)
    }
    robot = {"type": "drone", "radius": 0.1, "max_linear": 1, **dict(robot)}
    common = {"rate": 20, "duration": 25, "exosystem": {"S": np.zeros((3, 3))}, "world": BOUNDS}
    return common | {"defaults": {"robot": robot}, "agents": agents} | keys


def least_gap(trace):
    """Two drones are apart by their radii across, or by 2.5 times that in height."""
    gaps = []
    for a, b in itertools.combinations(trace.body.values(), 2):
        radii, (x, y, z) = a[0, 4] + b[0, 4], (a - b).T[:3]
        gaps.append(np.maximum(np.hypot(x, y) - radii, np.abs(z) - 2.5 * radii).min())
    return min(gaps)


@pytest.mark.parametrize("lag", [0.05, 0.3, 0.8])
def test_a_wind_that_no_one_is_told_of_is_rejected_though_the_lag_is_wrong(lag):
    drone, wind = Drone([RobotSettings(lag=0.3, max_linear=1)], False), np.array([0.4, -0.3, 0.1])
    pose, velocity = np.zeros(4), np.zeros(3)
    for t in np.arange(0, 25, 0.02):
        drone.sense(t, pose.copy())
        x = drone.state(pose)
        twist, _ = drone.command(pose, 1.5 * (1 - x[:3]) - 0.3 * x[3:])
        drone.record(t, twist)
        assert np.linalg.norm(twist) <= 1 + 1e-9
        velocity += (twist[:3] + wind - velocity) * -np.expm1(-0.02 / lag)
        pose[:3] += 0.02 * velocity
    np.testing.assert_allclose(pose[:3], 1, atol=2e-3)
    np.testing.assert_allclose(twist[:3], -wind, atol=2e-3)


@pytest.mark.parametrize("controller", ["internal_model", "feedforward", "output_feedback"])
def test_a_drone_with_no_radius_follows_a_circle_in_the_plane_at_its_height(controller):
    agent = {"neighbors": ["exosystem"], "robot": {"type": "drone"}, "offset": [0, 0, 1.5]}
    agent |= {"controller": {"type": controller}, "disturbances": {"S": 0, "v0": 0.3}}
    circle = {"S": "[0 -0.5; 0.5 0]", "v0": [1, 0]}
    trace = simulate({"rate": 50, "exosystem": circle, "agents": {"bee": agent}})
    np.testing.assert_allclose(trace.y["bee"][-1], [np.cos(30), np.sin(30), 1.5], atol=1e-5)


@pytest.mark.long
@pytest.mark.parametrize(
    "ends",
    [
        ([-1.5, 0, 1], [1.5, 0, 1]),
        ([0, 0, 0.5], [0, 0, 2.5]),
        ([-1, -1, 0.5], [1, 1, 2]),
        ([0, 0, 1], [0.05, 0, 1.7]),
    ],
    ids=["level", "one above the other", "slanting", "close"],
)
@pytest.mark.parametrize("network", [{}, {"delay": 0.2, "loss": 0.3}], ids=["perfect", "bad"])
def test_two_drones_swap_places(ends, network):
    trace = simulate(flights(ends, ends[::-1], network=network))
    assert final_error(trace) < 1e-3
    assert least_gap(trace) > 0.02


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
def test_random_flights_in_a_wind_never_come_too_close(seed):
    random = np.random.default_rng(seed)
    grid = list(itertools.product([-1, 0, 1], [-1, 0, 1], [0.6, 1.5, 2.4]))
    starts, places = (random.permutation(grid)[: 3 + 2 * seed].tolist() for _ in range(2))
    robot = {
        key: {"uniform": ends} for key, ends in (("radius", [0.06, 0.13]), ("lag", [0.1, 0.6]))
    }
    network = {"delay": random.uniform(0, 0.3), "loss": random.uniform(0, 0.35)}
    keys = flights(
        *zip(starts, places, strict=True), robot=robot, network=network, duration=40, seed=seed
    )
    keys["defaults"]["disturbances"] = {"S": 0, "v0": 0.05}
    trace = simulate(keys)
    assert final_error(trace) < 0.01
    assert least_gap(trace) > 0.02


@pytest.mark.parametrize(("z", "limit"), [(9, 2.88), (-9, 0.12)])
def test_floor_and_ceiling_hold(z, limit):
    keys = flights(([0, 0, 1], [1, 0, z]))
    trace = simulate(keys)
    assert 0.12 - 1e-6 <= trace.y["d0"][:, 2].min() <= trace.y["d0"][:, 2].max() <= 2.88 + 1e-6
    np.testing.assert_allclose(trace.y["d0"][-1], [1, 0, limit], atol=0.02)
    assert "is stuck at world.bounds" in verdict(trace)
    assert "leads out of world.bounds" in " ".join(check(keys)["notes"])


def test_a_drone_crosses_above_a_robot_unhindered_and_goes_round_it_when_low():
    for z, swerves in ((1.2, False), (0.3, True)):
        keys = flights(([-2, 0, z], [2, 0, z]), duration=15)
        keys["agents"]["rover"] = {
            "neighbors": ["exosystem"],
            "robot": {"type": "holonomic", "radius": 0.2},
        }
        trace = simulate(keys)
        assert (np.abs(trace.y["d0"][:, 1] - trace.y["rover"][:, 1]).max() > 0.3) == swerves
        assert final_error(trace) < 1e-3
        assert trace.closest["robots"].gap > 0.02


def test_drones_fly_above_wheeled_robots_on_one_path():
    trace = simulate(shipped("air_and_ground"))
    assert max(np.abs(e[trace.t > 8]).max() for e in trace.e.values()) < 0.02
    assert trace.y["bee"][:, 2].max() == pytest.approx(1.6, abs=0.02)


def test_places_within_the_downwash_are_refused():
    problems = [
        check(flights(([0, 0, 1], [0, 0, 1]), ([1, 0, 1], [0, 0, z])))["problems"]
        for z in (1.4, 1.6)
    ]
    assert "more needed above and below" in problems[0][0]
    assert not problems[1]


def test_a_drone_may_climb_and_lean_but_not_jump_in_height():
    validator = PoseValidator(
        RobotSettings(type="drone", pose="pose", **Drone.defaults), "resume", 3
    )
    for k in range(50):
        validator.on_command(np.array([0, 0, 1.0, 0]), k / 50)
        pose = validator.take(k / 50, [0, 0, k / 50], [np.sin(0.35), 0, 0, np.cos(0.35)])
    assert pose[2] == 0.98
    with pytest.raises(InputError, match="jumped by 1 m"):
        validator.take(1.0, [0, 0, 1.98], [0, 0, 0, 1])


@pytest.mark.parametrize("topic", ["cmd_vel_legacy", "/cf231/cmd_vel_legacy"])
def test_crazyswarms_thrust_topic_is_refused(topic):
    with pytest.raises(InputError, match=r"command.*zero thrust"):
        check(flights(([0, 0, 1], [0, 0, 1]), robot={"command": topic}))
