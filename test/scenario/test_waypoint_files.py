"""Waypoint files, as people and their programs write them."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import Process, check, coopreg, export, simulate, write

from coopreg_ros import InputError, build_scenario, load_scenario
from coopreg_ros.scenario.dump import resolved_text
from coopreg_ros.scenario.paths import read_path
from coopreg_ros.scenario.section_reader import flat_section

ROUTE = np.array([[0, 0], [1.5, 0], [2, -0.5]])
DATUM = [48.1, 11.5]
# East and north of DATUM, by GeographicLib's CartConvert, as are the other conversions here.
DEGREES = [[48.1, 11.5], [48.101, 11.502], [48.09, 11.48]]
METRES = [[0, 0], [148.959154, 111.194212], [-1489.909272, -1111.728147]]


def fleet(waypoints, robot="holonomic", **path):
    agent = {"neighbors": ["exosystem"], "robot": {"type": robot}}
    path = {"waypoints": waypoints} | path
    return {"duration": 1, "exosystem": {"path": path}, "agents": {"rover": agent}}


def read(text, name="way.csv", **keys):
    """Return the path that a file gives, as a node's parameters would name it."""
    Path(name).write_text(text, encoding="utf-8")
    return read_path(flat_section({"waypoints": name, **keys}, "parameters"))


def table(head, row, points=ROUTE, unit=1):
    """Return a file with a row for each point. ``i`` counts them."""
    rows = (row.format(i=i, x=x / unit, y=y / unit) for i, (x, y) in enumerate(points))
    return head + "\n".join(rows) + "\n"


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


@pytest.mark.parametrize(
    ("head", "row"),
    [
        # A header behind a comment's mark, and comments that are none
        ("# y, x\n", "{y},{x}"),
        ("# t,x,y\n", "{i} {x} {y}"),
        ("# t x y\n", "{i},{x},{y}"),
        ("# made by a script\n# t; x; y\n# checked\n", "{i}; {x}; {y}"),
        ("# columns: time x y yaw\n", "{i} {x} {y} 3"),
        ("% t\tx\ty\n", "{i}\t{x}\t{y}"),
        ("#,x,y\n", "{i},{x},{y}"),
        ('"# y, x"\n', "{y},{x}"),
        ("# y and x were swapped in the last version\n", "{x} {y}"),
        ("# swapped y, x\n", "{x},{y}"),
        ("# y is north, x is east\n", "{x},{y}"),
        ("# y: north, x: east\n", "{x},{y}"),
        ("# x forward, y left\n", "{x},{y}"),
        ("# y x coordinates\n", "{y} {x}"),
        ("# t;x;y;speed\n", "{i};{x};{y};"),
        ("# y,x\nx,y\n", "{x},{y}"),
        ("# x and y in metres\n", "{x},{y}"),
        ("", "{x},{y}  # stop {i}"),
        # Titles, empty columns and labels
        ("Way to the dock\n\nx,y\nm,m\n", "{x},{y}"),
        ("Hall 2 route 7\nDate 2024-03-01\nx y\n", "{x} {y}"),
        ("Route;3;\nOrigin;1;2\n\nn;x;y\n", "{i};{x};{y}"),
        ("2024 survey,\n", "{x},{y}"),
        ("Route in x and y\n", "{x} {y}"),
        ("x,,y\n", "{x},,{y}"),
        ("# s_m;x_m;y_m\nm;;\n", "{i};{x};{y}"),
        (",,x,y,z\n", ",,{x},{y},"),
        ("", ",{x},,{y},"),
        ("", "dock {i},{x},{y}"),
        ("name,x,y\n", "dock {i},{x},{y}"),
        ("name,x,y\n", '"dock\nnumber {i}",{x},{y}'),
        ("x,y,note\n", '{x},{y},"'),
        ("time,x,y\n", "1 Mar 2024 10:00:0{i},{x},{y}"),
        ("name x y\n", '"dock {i}" {x} {y}'),
        ("| x | y |\n|---|---|\n", "| {x} | {y} |"),
        ("x,y\n", "{x},{y},a note"),
        # pandas
        (",x,y\n", "{i},{x},{y}"),
        ("Unnamed: 0,y,x\n", "{i},{y},{x}"),
        (",0,1\n", "{i},{x},{y}"),
        # Names
        ("x,y,yaw\n", "{x},{y},3"),
        ("x,y,z_offset,down\n", "{x},{y},3,1"),
        ("x,y,waiting area\n", "{x},{y},north"),
        ("t,x(t),y(t)\n", "{i},{x},{y}"),
        ("x (map frame),y (map frame)\n", "{x},{y}"),
        ("vx,vy,x,y\n", "7,8,{x},{y}"),
        ("v_x,v_y,p_x,p_y\n", "7,8,{x},{y}"),
        ("pos_err_x,pos_err_y,pos_x,pos_y\n", "7,8,{x},{y}"),
        ("pose_orientation_x,pose_orientation_y,pose_x,pose_y\n", "7,8,{x},{y}"),
        ("goal_x,goal_y,x,y\n", "7,8,{x},{y}"),
        ("Time,PosX,PosY\n", "{i},{x},{y}"),
        ("t,x_pos,y_pos\n", "{i},{x},{y}"),
        ("t,X-Coordinate [m],Y-Coordinate [m]\n", "{i},{x},{y}"),
        ("t,robot_x,robot_y\n", "{i},{x},{y}"),
        ("Northing,Easting\n", "{y},{x}"),
        ("lat,lon,x,y\n", "48,11,{x},{y}"),
        ("Rechtswert;Hochwert\n", "{x};{y}"),
        ("%time,field.pose.position.x,field.pose.position.y\n", "{i},{x},{y}"),
        # f1tenth's racelines and centerlines
        (
            "# 5a1e-77\n# 0fd3\n# s_m; x_m; y_m; psi_rad; kappa_radpm; vx_mps; ax_mps2\n",
            "{i};{x};{y};5.6;-0.001;8.0;0.0",
        ),
        ("# x_m, y_m, w_tr_right_m, w_tr_left_m\n", "{x}, {y}, 1.1, 1.1"),
    ],
)
def test_x_and_y_are_found(head, row):
    np.testing.assert_array_equal(read(table(head, row)).waypoints, ROUTE)


COVARIANCE = ",0.0" * 36


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("", "{x},{y},0.7"),
        ("# x and y\n", "{x} {y} 0.7"),
        ("# x, y\n", "{x},{y},0.7"),
        ("# x y plane\n", "{x} {y} 0.7"),
        ("x,y,pos_z\n", "{x},{y},0.7"),
        ("E,N,U\n", "{x},{y},0.7"),
        ("V1,V2,V3\n", "{x},{y},0.7"),
        ("north,east,down\n", "{y},{x},-0.7"),
        ("x (m),y (m),z (cm)\n", "{x},{y},70"),
        # TUM and EuRoC
        ("# ground truth\n# timestamp tx ty tz qx qy qz qw\n", "13{i}.5 {x} {y} 0.7 0 0 0.6 0.8"),
        ("", "170000000{i}.25 {x} {y} 0.7 0 0 0.7071 0.7071"),
        (
            "#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], "
            "q_RS_y [], q_RS_z [], v_RS_R_x [m s^-1], v_RS_R_y [m s^-1], v_RS_R_z [m s^-1]\n",
            "140{i},{x},{y},0.7,1,0,0,0,7,8,9",
        ),
        # ros2 topic echo --csv
        ("", "17{i},500,map,{x},{y},0.7"),
        ("", "17{i},500,,{x},{y},0.7,0.0,0.0,0.0,1.0"),
        ("", "17{i},500,map,{x},{y},0.7,0.0,0.0,0.0,1.0" + COVARIANCE),
        ("", "17{i},5,odom,base,{x},{y},0.7,0,0,0,1" + COVARIANCE + ",1,0,0,0,0,1" + COVARIANCE),
        (  # PlotJuggler, with a row of another topic after each
            "__time,/cmd_vel/linear/x,/cmd_vel/linear/y,/odom/pose/orientation/x,"
            "/odom/pose/orientation/y,/odom/pose/position/x,/odom/pose/position/y,"
            "/odom/pose/position/z\n",
            "{i}.0,,,0,0,{x},{y},0.7\n{i}.5,7,8,,,,,",
        ),
    ],
)
def test_z_is_found_too(head, row):
    points = read(table(head, row)).waypoints
    np.testing.assert_allclose(points, np.column_stack([ROUTE, [0.7] * 3]), rtol=1e-15)


@pytest.mark.parametrize(
    "head",
    [
        "# x ({0}),y ({0})\n",
        "x_{0},y_{0}\n",
        "X [{0}],Y [{0}]\n",
        "x in {0},y in {0}\n",
        "x/{0},y/{0}\n",
        "x,y\n{0},{0}\n",
        "Route\nx,y\n[{0}],[{0}]\n",
        "# x,y\n# {0},{0}\n",
        "x,y\n# ({0}),({0})\n",
        "# x,y\n{0},{0}\n",
    ],
)
@pytest.mark.parametrize("delimiter", ", ")
def test_units_are_converted_and_unknown_ones_refused(head, delimiter):
    head, row = head.replace(",", delimiter), f"{{x}}{delimiter}{{y}}"
    units = {"m": 1, "cm": 0.01, "mm": 0.001, "km": 1000, "ft": 0.3048, "in": 0.0254}
    for unit, metres in (units | {"Millimeters": 0.001}).items():
        points = read(table(head.format(unit), row, unit=metres)).waypoints
        np.testing.assert_allclose(points, ROUTE, rtol=1e-15, err_msg=unit)
    for unit in ("yd", "px", "µm"):
        with pytest.raises(InputError, match=rf"way.csv:\d: '{unit}' is no known unit of x"):
            read(table(head.format(unit), row))


@pytest.mark.parametrize(
    "text",
    [
        'x,y\n"1,250.5",-0.25\n',
        "x;y\n1.250,5;-0,25\n",
        "x;y\n1\xa0250,5;-0,25\n",
        "x;y\n1'250.5;-0.25\n",
        "1250,5 -0,25\n",
        "```csv\nx,y\n1250.5,-0.25\n```\n",
        '"x\n(cm)","y\n(cm)"\n125050,-25\n',
    ],
)
def test_numbers_as_spreadsheets_show_them(text):
    assert read(text).waypoints.tolist() == [[1250.5, -0.25]]


def test_joined_files_and_a_closing_note_add_no_waypoint():
    text = 2 * table("x,y\nm,m\n", "{x},{y}") + "\nEnd of route\n"
    np.testing.assert_array_equal(read(text).waypoints, [*ROUTE, *ROUTE])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("O,0\n1,1\n2,2\n", r"1: waypoint: .*'O'"),
        ("#N/A,#N/A\n1,1\n2,2\n", r"1: waypoint: .*#N/A"),
        ("name,x,y\na,0,0\nb,,\nc,1,1\n", r"3: this waypoint lacks a coordinate"),
        ('name,x,y\n"a\nb",0,0\nc,1,five\n', r"4: waypoint: .*five"),
        ('x,y\n"1,250.5",0\n"1,500",0\n', r"3: '1,500' may have"),
        ("# x forward (mm), y left (mm)\n0,0\n1000,0\n", r"1: this line speaks of mm"),
        ("name,x,y\na,0,0\nb,1,1\nTotal,1,1\n", r"4: this row sums up"),
        ("Zeit,Ost,Nord\n0,0,0\n1,1,0\n", r"1: the header must name both x and y.*'Zeit'"),
        ("vx,vy\n0,0\n1,1\n", r"1: the header must name"),
        ("# s_m; x_m\n0;0\n1;1\n", r"1: the header must name"),
        ("lat,lon\n48.1,\n48.2,\n", r"2: this waypoint lacks a coordinate"),
        ("Way to the dock\nx,y\n", r"2: holds a header, but no waypoint"),
        ("t,u,v\n0,0,0\n1,1,1\n", r"1: the header must name"),
        ("r,theta\n0,0\n1,1\n", r"1: the header must name"),
        ("x,z\n0,0\n1,1\n", r"1: the header must name"),
        ("left_x,left_y,right_x,right_y\n0,1,0,-1\n", r"1: both 'left_x' and 'right_x'"),
        ("x,y\n0,0,0,0\n1,5,0,5\n", r"2: this waypoint has 4 columns, but the header names 2"),
        ('"x" "y"\n"1" 0.5 0\n"2" 1.5 0\n', r"2: this waypoint has 3 columns"),
        ("Point no x y\n1 0 0\n2 1 0\n", r"1: this header has 4 words for 3 columns"),
        ("# x (mm), y (mm)\n0,0,0\n1000,0,5\n", r"1: this header names 2 columns, but"),
        ("0,1\n0.0,0.0\n1.5,0.33333333\n", r"1: this may be a waypoint, or the columns' numbers"),
        ("x (mm),y\n0,0\n1000,500\n", r"1: y has no unit"),
        ("x (mm),y (mm)\ncm,cm\n0,0\n", r"2: x is in cm here"),
        ("# x and y in mm\n0,0\n1000,0\n", r"1: this line speaks of mm"),
        ("Units: feet\nx,y\n0,0\n10,0\n", r"1: this line speaks of feet"),
        ('x (mm),y (mm)\n0,0\n"1,500",0\n', r"3: '1,500' may have a decimal mark or a thousands"),
        ("x;y\n0;0\n1.500;250\n", r"3: '1.500' may have"),
        ("x (deg),y (deg)\n11,48\n", r"1: .*Call columns of degrees latitude and longitude"),
        ("1 0 0 0 0 1 0 0 0 0 1 0\n1 0 0 0 0 1 0 0 0 0 1 2\n", r"1: these are KITTI poses"),
        ("0 0 0 0 1 2 3 4\n1 1 0 0 1 2 3 4\n", r"1: a waypoint has 2 or 3 columns"),
        ("0,0,0,0,0,0,1,0\n1,0,0,0,0,0,1,0\n", r"1: a waypoint has 2 or 3 columns"),
        ("x,y,z (mm)\n0,0,0\n2000,0,500\n", r"1: x has no unit"),
        ("x (cm),y (cm),z\n0,0,0\n200,0,100\n", r"1: z has no unit"),
        ("# Route (cm)\n0,0\n300,0\n", r"1: this line speaks of cm"),
        ("# hall 2 (mm)\n0,0\n3000,0\n", r"1: this line speaks of mm"),
    ],
)
def test_a_file_that_is_in_doubt_is_refused(text, cause):
    with pytest.raises(InputError, match=f"way.csv:{cause}"):
        read(text)


SPATIAL = "0,0,1\n1.5,-2,3\n"
PLANAR = "0,0\n1.5,-2\n"


@pytest.mark.parametrize(
    ("text", "last", "note"),
    [
        *(
            (f"{head}\n{PLANAR}", [1.5, -2], "1: .* are read as x, y")
            for head in ("u,v", "a_x,a_y", "N,E", "i,j", "dx,dy", "right,up", "u (m),v (m)")
        ),
        *(
            (f"{head}\n{SPATIAL}", [1.5, -2, 3], "1: .* are read as x, y, z")
            for head in ("u,v,w", "Ost,Nord,Hoch", "N,E,D", "cx,cy,cz", "forward,left,up")
        ),
        *(
            (f"{head}\n{SPATIAL}", [1.5, -2, 3], "1: .* may be the height.*it is read as z")
            for head in ("east,north,height", "robot_x,robot_y,alt", "# x, y, h")
        ),
        (f"x,y,z (deg)\n{SPATIAL}", [1.5, -2], "1: .* may be the height.*it is not used"),
        (f"x_rel,y_rel\n{PLANAR}", [1.5, -2], "1: 'rel' is no known unit.*in metres"),
        (f"x (forward),y (left)\n{PLANAR}", [1.5, -2], "1: 'forward' is no known unit"),
        ("x (mm),y\n0,0\n1500,-2\n", [1.5, -2], "1: y has no unit.*y is read in metres"),
        ("x_cm,y_cm,z\n0,0,1\n150,-200,3\n", [1.5, -2, 3], "1: z has no unit"),
        ("x,y,z (cm)\n0,0,0\n150,-200,300\n", [150, -200, 3], "1: x has no unit"),
        (f"# positions in mm\n{PLANAR}", [1.5, -2], "1: this line speaks of mm.*in metres"),
        ("# wheel radius (cm)\n0,0\n150,0\n", [150, 0], "1: this line speaks of cm"),
        ("# x in m, tolerance (mm)\nx,y\n0,0\n150,0\n", [150, 0], "1: this line speaks of mm"),
        (f"# old: x (mm), y (mm)\n{PLANAR}", [1.5, -2], "1: this line speaks of mm"),
        (f"# x,y,theta,v\n{SPATIAL}", [1.5, -2, 3], "1: this header names 4 columns"),
        ("0,1\n1.0,2.5\n", [1, 2.5], "1: this may be a waypoint"),
        ("5,3\n5.01,3\n", [5.01, 3], "1: these look like degrees"),
        ("x (cm);y (cm)\n5.000;1.000\n12.500;2.250\n", [0.125, 0.0225], "2: '5.000' may have"),
        ("0;0\n1,125;100\n", [1.125, 100], "2: '1,125' may have.*as a decimal mark"),
        ("x,y\n3,0,1\n5,2,0\n", [5, 2], "2: this waypoint has 3 columns"),
        ("x y note\n0 0 dock\n1 2 door 2\n", [1, 2], "3: this waypoint has 4 columns"),
        ("n x y long note\n1 0 0\n2 1 5\n", [1, 5], "1: this header has 5 words"),
        ("pos_x,pos_y,x,y\n0,0,7,7\n1,2,8,8\n", [1, 2], "1: both 'pos_x' and 'x'"),
        ("a.pos.x,a.pos.y,b.pos.x,b.pos.y\n0,0,7,7\n1,2,8,8\n", [1, 2], "1: both 'a.pos.x'"),
        ("x,y,wait\n0,0,yes\n1,2,no\n", [1, 2], "2: .*'yes'.*pauses of this file are not used"),
        ("x,y,wait\n0,0,-1\n1,2,3\n", [1, 2], "2: a pause must be from 0"),
        ("x,y,wait (h)\n0,0,1\n1,2,3\n", [1, 2], "1: 'h' is no known unit of pause"),
        ("x,y,wait,pause\n0,0,1,1\n1,2,3,3\n", [1, 2], "1: several columns name a pause"),
        (f"# tolerance in mm\n{SPATIAL}", [1.5, -2, 3], None),
        (f"# origin: lat, lon\n{PLANAR}", [1.5, -2], None),
        (f"x,y,height\n{SPATIAL}", [1.5, -2], None),
        ("name,x,y\nbay 1 #2,0,0\ndoor,1,2\n", [1, 2], None),
        ("east,north,x,y\n7,7,0,0\n8,8,1,2\n", [1, 2], None),
    ],
)
def test_a_stored_file_keeps_its_numbers_and_a_guess_is_noted(text, last, note):
    """Each ``last`` is the second waypoint as the first release read it."""
    Path("way.csv").write_text(text)
    scenario = build_scenario(**fleet("way.csv", "drone"))
    assert scenario.path.waypoints[1:] == pytest.approx(np.array([last]))
    assert scenario.path.pauses is None
    assert re.match(f"way.csv:{note}", scenario.notes[0]) if note else not scenario.notes


@pytest.mark.parametrize(
    ("head", "last", "note"),
    [
        ("north,east,down", [-2, 1.5, -3], "east is read as x"),
        ("u,v,yaw", [1.5, -2], "'u', 'v' are read as x, y."),
        ("u (mm),v (mm),w (m)", [0.0015, -0.002, 3], "are read as x, y, z."),
        ("x_in,y_in,z_in", [0.0381, -0.0508, 0.0762], "it is read in inches"),
    ],
)
def test_check_shows_the_guess_where_names_decide(head, last, note):
    assert read(f"{head}\n{SPATIAL}").waypoints[1] == pytest.approx(last)
    assert note in " ".join(check(fleet("way.csv"))["notes"])


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("u,v,wait\n0,0,0\n1,0,30\n", "way.csv"),
        ("x,y,Wait time (min)\n0,0\n1,0,0.5\n", "way.csv"),
        ("x;y;dwell\nm;m;ms\n0;0;\n1;0;30000\n", "way.csv"),
        ("waypoints:\n- {x: 0, y: 0}\n- {x: 1, y: 0, pause: 30}\n", "way.yaml"),
    ],
)
def test_a_pause_has_its_unit(text, name):
    assert read(text, name).pauses.tolist() == [[1, 30]]


def panel_file(numbers):
    """Return what Nav2's RViz panel saves, for waypoints whose x is their number."""
    return "waypoints:" + "".join(
        f"\n  waypoint{i}:\n    pose:\n      - {i}\n      - -0.5\n      - 0\n"
        "    orientation:\n      - 1\n      - 0\n      - 0\n      - 0"
        for i in numbers
    )


@pytest.mark.parametrize("name", ["way.yaml", "way"])
@pytest.mark.parametrize("order", [int, str])
def test_the_waypoints_of_nav2s_panel_come_by_their_numbers(name, order):
    points = read(panel_file(sorted(range(12), key=order)), name).waypoints
    assert points.tolist() == [[i, -0.5, 0] for i in range(12)]


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("", "- [{x}, {y}]"),
        ("waypoints:\n", "- {{name: stop{i}, y: {y}, x: {x}, yaw: 3}}"),
        ("waypoints:\n", "  stop{i}: {{position: [{x}, {y}]}}"),
        (
            "header: {frame_id: map}\nposes:\n",
            "- pose: {{orientation: {{x: 0, y: 1}}, position: {{x: {x}, y: {y}}}}}",
        ),
    ],
)
def test_other_lists_in_yaml(head, row):
    np.testing.assert_array_equal(read(table(head, row), "way.yml").waypoints, ROUTE)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (panel_file([0, 2, 1]), "12: waypoint2 stands before waypoint1"),
        ("image: floor.pgm\n", "1: has no key 'waypoints'"),
        ("waypoints: []\n", "1: holds no waypoint"),
        ("waypoints:\n- pose: [0, 0, 1.57]\n", "2: .*may be a yaw"),
        ("waypoints:\n- {x: 0, y: 0}\n- {x: 1}\n", "3: this waypoint lacks a coordinate"),
        ("poses:\n- {x: 0, y: 0}\n- '...'\n", "3: expected a waypoint"),
        ("units: mm\nwaypoints: [[0, 0], [1000, 0]]\n", "1: this line speaks of mm"),
    ],
)
def test_yaml_that_is_in_doubt_is_refused(text, cause):
    with pytest.raises(InputError, match=f"way.yaml:{cause}"):
        read(text, "way.yaml")


@pytest.mark.parametrize(
    ("head", "row", "name"),
    [
        ("latitude,longitude\n", "{x},{y}", "way.csv"),
        ("Lng;Lat\n", "{y};{x}", "way.csv"),
        ("# time lon_deg lat_deg\n", "{i} {y} {x}", "way.csv"),
        ("GPS Latitude (°),GPS Longitude (°),Altitude (m)\n", "{x},{y},520", "way.csv"),
        ("lat,long\ndeg,deg\n", "{x},{y}", "way.csv"),
        ("", "17{i},5,gps,0,1,{x},{y},520.0" + ",0.0" * 9 + ",0", "way.csv"),
        ("waypoints:\n", "- latitude: {x}\n  longitude: {y}\n  yaw: 1.57", "way.yaml"),
    ],
)
def test_degrees_are_converted_about_a_datum_and_refused_without(head, row, name):
    text = table(head, row, DEGREES)
    np.testing.assert_allclose(read(text, name, datum=DATUM).waypoints, METRES, atol=1e-6, rtol=0)
    with pytest.raises(InputError, match=rf"{name}:\d: .*datum must give .*\[48.1, 11.5\]"):
        read(text, name)


@pytest.mark.parametrize(("head", "row"), [("", "{x},{y}"), ("x,y,lat,lon\n", "0,0,{x},{y}")])
def test_a_datum_asks_for_degrees_where_a_file_leaves_that_open(head, row):
    points = read(table(head, row, DEGREES), datum=DATUM).waypoints
    np.testing.assert_allclose(points, METRES, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("datum", "point", "metres"),
    [
        ([0, 0], [0.001, 0.001], [111.319491, 110.574276]),
        ([-33.9, -70.7], [-33.901, -70.699], [92.491823, -110.921040]),
        ([-33.9, -70.7], [-33.901, 289.301], [92.491823, -110.921040]),
        ([-16.8, 179.9995], [-16.8003, -179.9995], [106.597963, -33.200399]),
        ([89.9999, 0], [89.9999, 180], [0, 22.338796]),
        ([48.1, 11.5, 520], [48.101, 11.502], [148.971276, 111.203288]),
        ([48.1, 11.5, 520], [48.101, 11.502, 530], [148.971509, 111.203463, 10]),
    ],
)
def test_degrees_in_the_scenario_anywhere_on_earth(datum, point, metres):
    path = read_path(flat_section({"waypoints": [point], "datum": datum}, "parameters"))
    np.testing.assert_allclose(path.waypoints, [metres], atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("text", "datum", "cause"),
    [
        ("x,y\n0,0\n1,1\n", DATUM, "datum converts degrees, but way.csv holds x and y"),
        ("0,0\n1,1\n", DATUM, r"way.csv:1: .* km from it.*metres take no datum"),
        ("lat,lon\n48.1,11.5\n11.5,48.1\n", DATUM, r"way.csv:3: .* km from it"),
        ("lat,lon\n-48.1,-168.5\n", DATUM, r"way.csv:2: .*12,7\d\d km from it"),
        ("lat,lon\n481000000,115000000\n", DATUM, "way.csv:2: .*is not on Earth"),
        ("lat,lon\n48.1,11.5\n", [120, 48], "datum must be a latitude from -90 to 90"),
        ("lat,lon\n48.1,11.5\n", 48.1, "datum must be a latitude"),
        ("48.1,11.5\n48.1001,11.5002\n", None, "way.csv:1: these look like degrees"),
        ("Breite;Länge\n48,1;11,5\n48,1001;11,5002\n", None, "way.csv:2: these look like degrees"),
    ],
)
def test_a_datum_that_does_not_fit_is_refused(text, datum, cause):
    with pytest.raises(InputError, match=cause):
        read(text, datum=datum)


def test_a_datum_is_never_passed_over_nor_missed_in_silence():
    with pytest.raises(InputError, match="datum converts waypoints in degrees, but there are none"):
        build_scenario(**fleet(None, datum=DATUM))
    (note,) = build_scenario(**fleet(DEGREES[:2])).notes
    assert "If they are degrees, give a datum" in note


def test_a_drone_is_not_sent_to_an_altitude_above_the_sea_nor_to_the_ground():
    Path("way.csv").write_text("lat,lon,alt\n48.1,11.5,522\n48.10001,11.5,523\n")
    with pytest.raises(InputError, match="datum needs a third entry"):
        build_scenario(**fleet("way.csv", "drone", datum=DATUM))
    flown = build_scenario(**fleet("way.csv", "drone", datum=[*DATUM, 520]))
    assert flown.path.waypoints[:, 2].tolist() == [2, 3]
    driven = build_scenario(**fleet("way.csv", datum=DATUM))
    assert (driven.path.waypoints.shape, driven.notes) == ((2, 2), [])


def test_a_level_z_changes_nothing_for_wheels_and_a_yaw_taken_for_z_is_noted():
    flat, level = (fleet([[*p, *z] for p in ROUTE.tolist()], wait=0) for z in ([], [1.3]))
    driven = [simulate(keys, duration=3).y["rover"] for keys in (flat, level)]
    np.testing.assert_allclose(*driven, atol=1e-6)
    assert not build_scenario(**level).notes
    Path("way.csv").write_text("0,0,0\n1,0,0\n1,1,1.57\n")
    assert "a z that no agent follows" in " ".join(check(fleet("way.csv"))["notes"])
    assert not build_scenario(**fleet("way.csv", "drone")).notes


def test_a_stored_scenario_is_not_converted_twice():
    scenario = build_scenario(**fleet(DEGREES[:2], datum=DATUM))
    stored = build_scenario(**yaml.safe_load(resolved_text(scenario)))
    np.testing.assert_array_equal(stored.path.waypoints, scenario.path.waypoints)
    np.testing.assert_allclose(stored.path.waypoints, METRES[:2], atol=1e-6, rtol=0)


@pytest.mark.long
def test_an_export_is_not_converted_twice():
    coopreg("export", write(fleet(DEGREES[:2], datum=DATUM)), "--out", "out")
    (file,) = Path("out").rglob("*exosystem*.yaml")
    (node,) = yaml.safe_load(file.read_text()).values()
    path = read_path(flat_section(node["ros__parameters"], "parameters").section("path", None))
    np.testing.assert_allclose(path.waypoints, METRES[:2], atol=1e-6, rtol=0)


@pytest.mark.ros
@pytest.mark.realtime
def test_the_exosystem_node_takes_a_file_and_a_datum_as_parameters(probe):
    Path("way.csv").write_text("lon,lat\n11.502,48.101\n")
    command = export(write(fleet([[0, 0]])))["exosystem/exosystem"]
    states = probe.watch("/exosystem/state", best_effort=True)
    Process([*command, "-p", "path.waypoints:=way.csv", "-p", "path.datum:=[48.1, 11.5]"])
    probe.until(lambda: states)
    np.testing.assert_allclose(states[0].position[:8:4], METRES[1], atol=1e-6, rtol=0)
