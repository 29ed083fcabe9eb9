"""Bodies keep clear of a map, by the distance to every one of its cells."""

import numpy as np
import pytest
from buildings import FREE, WALL, cluttered, save_map, two_rooms, wall_distances
from support import assert_nodes_agree, check, coopreg, simulate, write

from coopreg_ros import build_scenario, plot
from coopreg_ros.results.map_picture import map_picture
from coopreg_ros.robots.avoidance.map_walls import MapWalls

RADIUS = 0.15


def rover(file, start, waypoints, kind="unicycle", speed=0.3):
    robot = {"type": kind, "radius": RADIUS, "max_linear": 0.5, "start": start}
    return {
        "rate": 20,
        "exosystem": {"path": {"waypoints": waypoints, "speed": speed, "wait": 1}},
        "world": {"map": file},
        "agents": {"rover": {"neighbors": ["exosystem"], "robot": robot}},
    }


def grid_of(file):
    return build_scenario(**rover(file, [0, 0, 0], [[0, 0]])).world.map


def way_of(trace, name="rover"):
    return trace.body[name][:, :2] @ [1, 1j]


@pytest.mark.parametrize("seed", range(4))
def test_distances_and_free_regions_agree_with_every_cell(seed):
    random = np.random.default_rng(seed)
    greys, origin = cluttered(random), random.uniform(-3, 3, 3).tolist()
    walls = MapWalls(grid_of(save_map(greys, origin=origin)))
    on_map = random.uniform(0, 4, (200, 2)) @ [1, 1j]
    points = complex(*origin[:2]) + on_map * np.exp(1j * origin[2])
    true = wall_distances(greys, points, origin)
    toward, distance = walls.nearest(points)
    np.testing.assert_allclose(np.maximum(distance, 0), true, atol=1e-9)
    assert wall_distances(greys, points + distance * toward, origin).max() < 1e-9

    points = points[true > 0]
    sides, distances, cos = walls.free_region(points, np.full(len(points), 0.6))
    for _ in range(20):
        steps = random.uniform(0, 0.6, len(points)) * np.exp(
            2j * np.pi * random.random(len(points))
        )
        along = np.where(cos > 0, (steps[:, None] * sides.conj()).real, np.abs(steps)[:, None])
        within = (along < distances).all(axis=1)
        assert within.any()
        assert wall_distances(greys, (points + steps)[within], origin).min() > 0


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(s, marks=pytest.mark.long) for s in range(2, 16))]
)
def test_no_body_touches_a_wall_wherever_it_is_sent(seed):
    random = np.random.default_rng(seed)
    greys = cluttered(random)
    starts = []
    while len(starts) < 3:
        point = random.uniform(0, 4, 2) @ [1, 1j]
        if min([*wall_distances(greys, [point]), *(abs(point - s) / 2 for s in starts)]) > 0.2:
            starts.append(point)
    agents = {
        kind: {
            "offset": [0.6 * i, 0],
            "robot": {"type": kind, "radius": RADIUS, "start": [start.real, start.imag, i]},
        }
        for i, (kind, start) in enumerate(zip(("unicycle", "holonomic"), starts[:2], strict=True))
    }
    agents["slow"] = {
        "offset": [0, 0.6],
        "robot": {
            "type": "holonomic",
            "radius": RADIUS,
            "max_acceleration": 0.4,
            "start": [starts[2].real, starts[2].imag, 0],
        },
    }
    jumps = [{"at": 5 * i, "v": random.uniform(-1, 5, 2).tolist()} for i in range(1, 5)]
    keys = {
        "rate": 20,
        "exosystem": {"S": np.zeros((2, 2)), "v0": [2, 2], "changes": jumps},
        "world": {"map": save_map(greys)},
        "graph": {"type": "chain"},
        "network": {"delay": 0.1, "loss": 0.2},
        "agents": agents,
    }
    trace = simulate(keys, duration=25)
    gaps = np.array([wall_distances(greys, way_of(trace, name)) - RADIUS for name in agents])
    assert 0 < gaps.min() < 0.15
    assert trace.closest["world"].gap == pytest.approx(gaps.min(), abs=1e-9)
    assert trace.closest["world"].second == "world.map"


@pytest.mark.parametrize("kind", ["unicycle", "holonomic"])
def test_a_door_is_passed_without_falling_behind(kind):
    keys = rover(save_map(two_rooms()), [1, 0.85, 0], [[1.1, 0.85], [5, 0.85]], kind)
    trace = simulate(keys, duration=22)
    assert np.abs(trace.e["rover"][trace.t > 4]).max() < 0.02
    assert not check(keys)["notes"]


def test_a_wall_in_the_way_is_noted_and_then_named_by_the_robot_that_is_stuck_at_it():
    closed = two_rooms()
    closed[:, 60] = WALL
    keys = rover(save_map(closed), [1, 2.2, 0], [[1.1, 2.2], [5, 2.2]])
    assert any("into a wall of world.map, near (2.8" in note for note in check(keys)["notes"])
    assert "is stuck at world.map" in coopreg("simulate", write(keys), "--duration", 30).stdout


def test_a_body_too_near_a_wall_leaves_it_and_one_inside_a_wall_stands():
    file = save_map(two_rooms())
    near = simulate(rover(file, [2.9, 2.2, 0], [[2, 2.2]], "holonomic"), duration=10)
    assert way_of(near)[-1] == pytest.approx(2 + 2.2j, abs=0.01)
    for start in ([3.02, 2.2, 0], [-1, 2.2, 0]):
        keys = rover(file, start, [[2, 2.2]], "holonomic")
        assert any("its body is in an obstacle" in note for note in check(keys)["notes"])
        assert np.ptp(np.abs(way_of(simulate(keys, duration=5)))) == 0


@pytest.mark.parametrize("width", [40, 600])
def test_a_picture_has_the_walls_where_they_are_and_loses_no_thin_one(width):
    greys = np.full((100, 100), FREE)
    greys[:, 50] = 0
    grid = grid_of(save_map(greys, origin=[5, 1, np.pi / 2]))  # The wall lies along y = 3.525.
    picture = np.asarray(map_picture(grid, np.array([[1, 2], [4, 8]]), width))
    dark = np.flatnonzero((picture < 128).all(axis=1))
    assert 8 - (dark.mean() + 0.5) * 3 / width == pytest.approx(3.525, abs=3 / width + 0.03)
    assert picture[0, 0] < picture[-1, 0] == 255  # The top lies beyond the map.


def test_the_report_shows_the_map():
    keys = rover(save_map(two_rooms()), [1, 0.85, 0], [[1.1, 0.85], [5, 0.85]])
    assert len(plot(simulate(keys, duration=2))["paths"].axes[0].images) == 1


@pytest.mark.ros
@pytest.mark.long
def test_nodes_keep_clear_as_the_simulator_does():
    keys = rover(save_map(two_rooms()), [2.4, 2.2, 0.3], [[2.5, 2.2], [5, 2]])
    coopreg("run", write(keys), "--lockstep", "--duration", 6, "--csv", "nodes.csv")
    assert_nodes_agree("fleet.yaml", 6)
