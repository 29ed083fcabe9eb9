"""Waypoint files, as people and their programs write them."""

from pathlib import Path

import numpy as np
import pytest
from support import write

from coopreg_ros import InputError, load_scenario


def fleet(waypoints, **path):
    agent = {"neighbors": ["exosystem"], "robot": {"type": "holonomic"}}
    path = {"waypoints": waypoints} | path
    return {"duration": 1, "exosystem": {"path": path}, "agents": {"rover": agent}}


@pytest.mark.parametrize(
    "data",
    [
        b"0,0\n1.5,0\n2,-0.5\n",
        b"\xef\xbb\xbfx;y\r\n0;0\r\n\r\n1,5;0\r\n1,5;0\r\n;\r\n2;-0,5\r\n",
        "X\tY\n0\t0\n1,5\t0\n2\t-0,5".encode("utf-16"),
        b'sep=,\n"time","y (mm)","x (mm)"\n0,0,0\n1,0,1500\n2,-500,2000\n',
        b"# a comment\n0 0\n1.5 0\n2 -0.5\n",
    ],
)
def test_waypoints_as_people_save_them(data):
    Path("folder").mkdir()
    Path("folder/way.csv").write_bytes(data)
    points = load_scenario(write(fleet("way.csv"), "folder/fleet.yaml")).path.waypoints
    np.testing.assert_array_equal(np.unique(points, axis=0), [[0, 0], [1.5, 0], [2, -0.5]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y\n", r"way.csv:1: holds a header, but no waypoint"),
        ("0,0\n1\n2,2\n", r"way.csv:2: this waypoint has 1 columns"),
        ("x,y\n#DIV/0!,0\n1,1\n", r"way.csv:2: waypoint: .*#DIV/0!"),
        ("0;0\n#N/A;2\n1;1\n", r"way.csv:2: waypoint: .*#N/A"),
        ("0,0\n1,five\n", r"way.csv:2: waypoint: .*five"),
        ("0,5,1,5\n1,5,2,5\n", r"way.csv:1: .*semicolons"),
        ("0,0\nnan,1\n", r"way.csv:2: "),
    ],
)
def test_a_wrong_row_is_named(text, cause):
    Path("way.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_scenario(write(fleet("way.csv")))
