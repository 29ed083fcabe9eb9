"""A path's pauses and tolerance, from the scenario to the nodes' parameters and back."""

from pathlib import Path

import pytest
import yaml
from support import coopreg, write

from coopreg_ros import InputError, build_scenario, load_scenario
from coopreg_ros.scenario.dump import resolved_text
from coopreg_ros.scenario.paths import read_path_parameters
from coopreg_ros.scenario.section_reader import flat_section


def fleet(**path):
    agent = {"neighbors": ["exosystem"], "robot": {"type": "holonomic"}}
    path = {"waypoints": [[0, 0], [1, 0], [2, 1], [3, 1]]} | path
    return {"duration": 1, "exosystem": {"path": path}, "agents": {"rover": agent}}


def pauses(*rows):
    return [{"at": at, "duration": duration} for at, duration in rows]


def test_pauses_are_sorted_and_those_of_no_length_are_dropped():
    path = build_scenario(**fleet(pauses=pauses((3, 1.5), (1, 0), (0, 5)))).path
    assert path.pauses.tolist() == [[0, 5], [3, 1.5]]
    for nothing in (None, [], pauses((1, 0))):
        path = build_scenario(**fleet(pauses=nothing)).path
        assert (path.pauses, path.tolerance) == (None, None)


@pytest.mark.parametrize("name", ["wait", "Pause (s)", "dwell_s"])
def test_a_files_column_gives_pauses_and_the_key_replaces_them(name):
    Path("way.csv").write_text(f"x,y,{name}\n0,0,\n1,0,2.5\n2,1,4\n3,1,0\n")
    path = build_scenario(**fleet(waypoints="way.csv")).path
    assert path.waypoints.tolist() == [[0, 0], [1, 0], [2, 1], [3, 1]]
    assert path.pauses.tolist() == [[1, 2.5], [2, 4]]
    path = build_scenario(**fleet(waypoints="way.csv", pauses=pauses((2, 0), (3, 1)))).path
    assert path.pauses.tolist() == [[1, 2.5], [3, 1]]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"pauses": pauses((4, 1))}, "no waypoint 4. They count from 0 to 3"),
        ({"pauses": pauses((-1, 1))}, "no waypoint -1"),
        ({"pauses": pauses((1.5, 1))}, "no waypoint 1.5"),
        ({"pauses": pauses((1, -2))}, "a duration must be from 0"),
        ({"pauses": pauses((1, 2), (1, 3))}, "names waypoint 1 twice"),
        ({"pauses": [{"at": 1}]}, r"pauses\[0\].duration is missing"),
        ({"pauses": [{"duration": 1}]}, r"pauses\[0\].at is missing"),
        ({"pauses": [{"at": 1, "for": 1}]}, "unknown key 'for'"),
        ({"pauses": {"at": 1, "duration": 1}}, "must be a list such as"),
        ({"pauses": [1, 2]}, "must be a list such as"),
        ({"pauses": "[9 1]"}, "no waypoint 9"),
        ({"tolerance": 0}, "tolerance must be at least 0.0001"),
    ],
)
def test_a_wrong_pause_or_tolerance_is_named(keys, cause):
    with pytest.raises(InputError, match=rf"fleet.yaml:\d+: .*{cause}"):
        load_scenario(write(fleet(**keys)))


@pytest.mark.parametrize("rows", [[[2, 5]], [[0, 0.1], [3, 1 / 3]]])
def test_a_stored_scenario_keeps_them(rows):
    scenario = build_scenario(**fleet(pauses=pauses(*rows), tolerance=0.03))
    path = build_scenario(**yaml.safe_load(resolved_text(scenario))).path
    assert (path.pauses.tolist(), path.tolerance) == (rows, 0.03)


@pytest.mark.long
def test_an_export_gives_them_to_the_exosystem():
    keys = fleet(pauses=pauses((2, 5)), tolerance=0.03)
    coopreg("export", write(keys), "--out", "out")
    (file,) = Path("out").rglob("*exosystem*.yaml")
    (node,) = yaml.safe_load(file.read_text()).values()
    section = flat_section(node["ros__parameters"], "parameters").section("path", None)
    path = read_path_parameters(section, build_scenario(**keys).formation)
    assert (path.pauses.tolist(), path.tolerance) == ([[2, 5]], 0.03)
