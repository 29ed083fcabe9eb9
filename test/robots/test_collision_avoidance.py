"""Robots with a radius, in simulated time. Gaps are measured here, from the bodies' positions."""

import numpy as np
import pytest
from support import check, simulate

from benchmarks import crowds
from coopreg_ros import InputError, build_scenario, load_scenario
from coopreg_ros.model.path_and_world import World
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.results.metrics_table import verdict
from coopreg_ros.robots import MOBILE
from coopreg_ros.robots.avoidance.collision_avoidance import CollisionAvoidance, Request
from coopreg_ros.robots.avoidance.neighbor_table import NeighborTable
from coopreg_ros.robots.kinematics.mobile_base import drive
from coopreg_ros.robots.kinematics.unicycle import Unicycle
from coopreg_ros.sim.network import beacon_channel

SECOND = 10**9
WALL = [{"polygon": [[0, 0.3], [0, 3]]}, {"polygon": [[0, -0.3], [0, -3]]}]


def errands(*pairs, kind="unicycle", **keys):
    """Return robots r0, r1, … with a radius of 0.15 m, each with a start and a place."""
    agents = {
        f"r{i}": {"neighbors": ["exosystem"], "offset": place, "robot": {"start": [*start, i]}}
        for i, (start, place) in enumerate(pairs)
    }
    robot = {"type": kind, "radius": 0.15, "max_linear": 0.5, "max_angular": 3}
    still = {"S": "[0 0; 0 0]"}
    return {
        "rate": 20,
        "duration": 25,
        "exosystem": still,
        "defaults": {"robot": robot},
        "agents": agents,
    } | keys


def positions(trace):
    return np.column_stack([body[:, 0] + 1j * body[:, 1] for body in trace.body.values()])


def arrived(trace):
    return max(np.abs(e[-1]).max() for e in trace.e.values()) < 1e-3


@pytest.mark.long
@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_every_fleet_arrives_and_no_bodies_overlap(seed, swap):
    task = crowds.draw(seed, swap)
    time, bodies = crowds.drive(task)
    assert time < 60
    assert crowds.least_gap(bodies, task.radii) >= 0.02


@pytest.mark.parametrize("seed", range(100, 112))
def test_no_bodies_overlap_on_any_network(seed):
    task = crowds.hostile(seed)
    assert crowds.least_gap(crowds.drive(task, 12)[1], task.radii) >= 0.02


@pytest.mark.parametrize("lag", [0.05, 0.3])
@pytest.mark.parametrize("kind", ["unicycle", "holonomic"])
def test_robots_that_brake_slowly_and_are_driven_at_each_other_and_at_a_wall_never_touch(kind, lag):
    robot = RobotSettings(type=kind, radius=0.15, max_linear=1.0, lag=lag)
    world, names, h = World(np.array([[-2.0, -2], [2, 2]])), "abc", 0.05
    avoidances = [CollisionAvoidance([name], [robot], [0.0], world, h) for name in names]
    base = MOBILE[kind]([robot], batched=False)
    tables = [NeighborTable(names.replace(name, ""), np.zeros(2)) for name in names]
    poses, twists, rows = np.array([[-1.5, 1.5, 0], [0, 0, 1.5], [0, 3, 1]]), np.zeros((3, 3)), []
    for step in range(300):
        now, points = step * SECOND // 20, poses[0] + 1j * poses[1]
        for i, avoidance in enumerate(avoidances):
            footprint = base.footprint(poses[:, i].copy()).as_batch()
            for j in {0, 1, 2} - {i}:
                beacon = avoidance.beacon(footprint).values()[:, 0]
                tables[j].put(names[i], now, beacon, due=now + SECOND // 5)
            way = 50 * (points[(i + 1) % 3] - points[i] if step < 180 else 1 + 1j)
            u, free = np.array([[way.real], [way.imag], [0]]), np.array([False])
            command = avoidance.command(footprint, Request(u, u, free), tables[i].seen(now), h)
            twist, _ = command.for_base(base, 0)
            for _ in range(2):
                twists[:, i] += (twist - twists[:, i]) * -np.expm1(-h / 2 / lag)
                poses[:, i] = drive(poses[:, i], twists[:, i], h / 2)
        rows.append(points)
    assert crowds.least_gap(np.array(rows), np.full(3, 0.15)) > 0
    assert 1.6 < np.abs(np.array(rows).view(float)).max() < 1.85


@pytest.mark.parametrize("kind", ["unicycle", "holonomic"])
@pytest.mark.parametrize(
    ("obstacle", "distance"),
    [
        ({"center": [0, 0], "radius": 0.6}, lambda p: np.abs(p) - 0.6),
        (
            {"polygon": [[-0.2, -1], [0.2, -1], [0.2, 1], [-0.2, 1]]},
            lambda p: np.hypot(np.maximum(abs(p.real) - 0.2, 0), np.maximum(abs(p.imag) - 1, 0)),
        ),
    ],
)
def test_a_robot_goes_round_an_obstacle_and_does_not_overshoot_its_place(kind, obstacle, distance):
    trace = simulate(
        errands(([-1, 0], [2, 0]), kind=kind, world={"obstacles": [obstacle]}), duration=18
    )
    assert arrived(trace)
    assert trace.x["r0"][:, 0].max() < 2.005
    least = distance(positions(trace)).min() - 0.15
    assert least == pytest.approx(trace.closest["world"].gap)
    assert least > 0.02


@pytest.mark.parametrize("kind", ["unicycle", "holonomic"])
def test_robots_from_both_sides_pass_one_narrow_door(kind):
    pairs = [([x, y], [-x, y]) for x, y in ((-1.5, 0), (1.5, 0), (-1.5, 0.8), (1.5, -0.8))]
    world = {"bounds": [[-3, -3], [3, 3]], "obstacles": WALL}
    trace = simulate(errands(*pairs, kind=kind, world=world, duration=45))
    assert arrived(trace)
    assert min(each.gap for each in trace.closest.values()) > 0.02


def test_a_ring_of_robots_lets_one_in_and_closes_again():
    ring = [[0.6 * np.cos(a), 0.6 * np.sin(a)] for a in np.arange(8) * np.pi / 4]
    assert arrived(
        simulate(errands(*zip(ring, ring, strict=True), ([2, 0], [0, 0]), kind="holonomic"))
    )


@pytest.mark.parametrize("apart", [0.0, 0.1, 0.31])
@pytest.mark.parametrize("kind", ["unicycle", "holonomic"])
def test_robots_that_start_too_close_part_and_never_come_closer(kind, apart):
    trace = simulate(errands(([0, 0], [1, 0]), ([apart, 0], [-1, 0]), kind=kind), duration=15)
    assert arrived(trace)
    assert np.abs(np.diff(positions(trace))).min() >= apart - 1e-3


def test_a_robot_comes_back_into_bounds_and_stays_inside_though_its_place_is_not():
    trace = simulate(
        errands(([-1.5, 0], [3, 0.5]), world={"bounds": [[-1, -1], [1, 1]]}), duration=20
    )
    assert 0.8 < positions(trace).real.max() <= 0.83
    assert np.ptp(trace.body["r0"][-40:], axis=0).max() < 0.01
    assert "'r0': is stuck at world.bounds" in verdict(trace)


def test_a_robot_that_is_stuck_says_behind_whom():
    keys = errands(
        ([-1, 0], [2, 0]), ([1, 0], [-2, 0]), world={"bounds": [[-1.3, -0.2], [1.3, 0.2]]}
    )
    assert "is stuck behind 'r" in verdict(simulate(keys))


@pytest.mark.parametrize(
    ("start", "text"), [(2, "waits for 'r1', which is silent"), (0, "waits for 'r1', never heard")]
)
def test_a_robot_waits_for_a_silent_one_says_so_and_goes_on_when_it_speaks(start, text):
    network = {"outages": [{"from": "r1", "start": start, "end": 12}]}
    keys = errands(([-2, 0], [2, 0]), ([1, 1], [1, 1]), network=network)
    trace = simulate(keys, duration=11)
    assert np.ptp(positions(trace)[-40:, 0].real) == 0
    assert f"'r0': {text}" in verdict(trace)
    trace = simulate(keys)
    assert arrived(trace)
    assert trace.x["r0"][:, 0].max() < 2.005


def test_a_declaration_stands_until_the_robot_speaks_again():
    neighbors = NeighborTable(["a", "b"], np.zeros(2))
    beacon = np.array([1, 2, 0, 0, 0.2, 0.5, 0.5, 0, 0, 0, 0.2, 0.2, 0])
    neighbors.put("a", SECOND, beacon)
    assert neighbors.seen(9 * SECOND).incomplete
    assert not neighbors.declare("b", 9 * SECOND, [])
    assert not neighbors.declare("a", SECOND // 2, [])
    assert neighbors.declare("b", 9 * SECOND, [0, 0, 0])
    assert neighbors.declare("a", 9 * SECOND, [])
    seen = neighbors.seen(99 * SECOND)
    assert (seen.incomplete, seen.known.tolist()) == (False, [[True, False]])
    assert (seen.beacons.radius[0, 0], seen.beacons.reach(seen.age)[0, 0]) == (
        pytest.approx(0.7),
        0,
    )
    neighbors.put("a", 99 * SECOND, beacon)
    assert list(neighbors.parked) == ["b"]


def test_following_only_near_pairs_of_a_large_fleet_changes_nothing(monkeypatch):
    keys = crowds.field(48) | {"network": {"delay": 0.1, "jitter": 0.05, "loss": 0.2}}
    sparse = simulate(keys, duration=4)
    monkeypatch.setattr(beacon_channel, "_FEW", 100)
    np.testing.assert_allclose(positions(sparse), positions(simulate(keys, duration=4)), atol=1e-9)
    radii = np.array([body[0, 4] for body in sparse.body.values()])
    assert sparse.closest["robots"].gap == pytest.approx(crowds.least_gap(positions(sparse), radii))


def test_check_refuses_places_that_overlap():
    result = check(errands(([0, 0], [1, 0]), ([0, 1], [1, 0.2])))
    assert "the places of 'r0' and 'r1' overlap: they are 0.2 m apart" in result["problems"][0]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"world": {"bounds": [[1, 1], [0, 2]]}}, "the lower corner, and then the upper"),
        ({"world": {"obstacles": [{"center": [0, 0]}]}}, r"obstacles\[0\].radius is missing"),
        ({"world": {"obstacles": [{"polygon": [[0, 0], [0, 0]]}]}}, "needs three corners"),
        ({"defaults": {"robot": {"type": "unicycle", "radius": 0}}}, "radius must be above 0"),
        (
            {
                "defaults": {
                    "robot": {"type": "unicycle", "radius": 1},
                    "safety": {"command": [1, 0]},
                }
            },
            "must be zero for a robot with a radius",
        ),
    ],
)
def test_wrong_input_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        build_scenario(**errands(([0, 0], [1, 0])) | keys)


@pytest.mark.parametrize("bearing", np.arange(0.3, 2.0, 0.15).round(2))
def test_a_robot_that_stands_against_a_parked_one_gets_round_it(bearing):
    """At some bearings, a turn to the right would aim it at that one's middle for good."""
    scenario, parked = load_scenario("swap"), np.array([-0.66, -0.24])
    agent, h = scenario.agents["medium"], scenario.h
    avoidance = CollisionAvoidance([agent.name], [agent.robot], [0.0], scenario.world, h)
    base, neighbors = (
        MOBILE["unicycle"]([agent.robot], False),
        NeighborTable(["large"], np.zeros(1)),
    )
    neighbors.declare("large", 0, [*parked, 0.31])
    pose = np.append(parked + 0.55 * np.array([np.cos(bearing), np.sin(bearing)]), bearing + np.pi)
    for step in range(round(12 / h)):
        way = np.append(agent.offset - base.point(pose), 0)[:, None]
        request = Request(2 * way, way, np.array([False]))
        seen = neighbors.seen(step * scenario.period)
        command = avoidance.command(base.footprint(pose).as_batch(), request, seen, h)
        pose = drive(pose, command.for_base(base, 0)[0], h)
        assert np.hypot(*(pose[:2] - parked)) > 0.31 + agent.robot.radius
    assert np.hypot(*(agent.offset - base.point(pose))) < 0.03


class Car(Unicycle):
    """It turns on no circle of less than 0.5 m."""

    def twist(self, velocity):
        forward, left, turn = super().twist(velocity)
        return np.array([forward, left, np.clip(turn, -2 * np.abs(forward), 2 * np.abs(forward))])


@pytest.mark.parametrize("seed", range(4))
def test_a_new_type_keeps_its_own_kinematics_and_its_distance(seed, monkeypatch):
    monkeypatch.setitem(MOBILE, "car", Car)
    angles = np.random.default_rng(seed).uniform(0, 1, 4) + np.arange(4) * np.pi / 2
    starts = 1.5 * np.column_stack([np.cos(angles), np.sin(angles)])
    world = {"bounds": [[-2, -2], [2, 2]], "obstacles": [{"center": [0, 0], "radius": 0.3}]}
    keys = errands(*zip(starts.tolist(), (-starts).tolist(), strict=True), kind="car", world=world)
    for agent, angle in zip(keys["agents"].values(), angles, strict=True):
        agent["robot"]["start"][2] = angle + np.pi
    keys["agents"]["r3"]["robot"]["type"] = "unicycle"
    trace = simulate(keys, duration=12)

    chords = np.abs(np.diff(positions(trace), axis=0))
    turns = np.abs(np.diff([body[:, 3] for body in trace.body.values()])).T
    moving = chords > 1e-6
    curvature = np.where(moving, 2 * np.sin(turns / 2) / np.maximum(chords, 1e-6), 0)
    assert curvature[:, :3].max() == pytest.approx(1 / 0.5)
    assert turns[:, :3][~moving[:, :3]].max(initial=0) < 3e-6
    assert curvature[:, 3].max() > 2.5
    assert chords.sum(axis=0).min() > 0.5
    assert min(each.gap for each in trace.closest.values()) >= 0.02 - 1e-9


def test_a_type_that_cannot_stand_still_gets_no_radius(monkeypatch):
    class Glider(Unicycle):
        def twist(self, velocity):
            return super().twist(np.array([np.maximum(velocity[0], 0.2), velocity[1]]))

    monkeypatch.setitem(MOBILE, "glider", Glider)
    with pytest.raises(InputError, match="radius needs a robot that can stand still"):
        build_scenario(**errands(([0, 0], [1, 0]), kind="glider"))
