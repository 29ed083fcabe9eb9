"""Maps are read as Nav2's map server reads them, and are carried along whole."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from buildings import save_map, two_rooms
from PIL import Image
from support import lone, write

from coopreg_ros import InputError, build_scenario, load_scenario, pin
from coopreg_ros.model.occupancy_map import FREE, OCCUPIED, UNKNOWN
from coopreg_ros.scenario.map_files import map_text

GREYS = np.array([[0, 205, 254], [255, 100, 80]])
CELLS = [[FREE, UNKNOWN, OCCUPIED], [OCCUPIED, UNKNOWN, FREE]]  # The lowest row is the first.
PLANT = {"A": 0, "B": 1, "C": 1}


def scenario_on(file):
    return build_scenario(**lone(PLANT), world={"map": file})


def cells_of(*arguments, **keys):
    return scenario_on(save_map(*arguments, **keys)).world.map.cells.tolist()


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        ("a.pgm", "L"),
        ("a.ppm", "RGB"),
        ("a.bmp", "L"),
        ("a.png", "RGBA"),
        ("a.png", "P"),
        ("a.png", "LA"),
    ],
)
def test_every_kind_of_image_gives_the_same_cells(name, mode):
    assert cells_of(Image.fromarray(np.uint8(GREYS)).convert(mode), name) == CELLS


def test_sixteen_bits_and_a_pgm_in_text():
    file = save_map(GREYS)
    Path("floor.pgm").write_bytes(b"P5 3 2 65535\n" + (257 * GREYS).astype(">u2").tobytes())
    assert scenario_on(file).world.map.cells.tolist() == CELLS
    if hasattr(Image, "Transform"):  # Pillow reads these since 9.2.
        Path("floor.pgm").write_text("P2\n# made by hand\n3 2\n255\n0 205 254\n255 100 80\n")
        assert scenario_on(file).world.map.cells.tolist() == CELLS


@pytest.mark.parametrize("negate", [1, True])
def test_negate_inverts_the_greys(negate):
    assert cells_of(255 - GREYS, negate=negate) == CELLS


def test_modes_colours_and_transparency():
    assert cells_of(GREYS, mode="scale") == CELLS
    assert cells_of([[0, 10, 50, 100, 255]], mode="raw") == [
        [FREE, FREE, UNKNOWN, OCCUPIED, UNKNOWN]
    ]
    colors = np.uint8([[[255, 255, 255, 255], [255, 255, 255, 0], [0, 255, 0, 255]]])
    assert cells_of(Image.fromarray(colors), "a.png") == [[FREE, UNKNOWN, OCCUPIED]]


def test_the_savers_grey_stays_unknown_under_humbles_threshold_with_a_note():
    scenario = scenario_on(save_map(GREYS, free_thresh=0.25))
    assert scenario.world.map.cells.tolist() == CELLS
    assert ["205" in note for note in scenario.notes] == [True]
    assert not scenario_on(save_map(GREYS)).notes


def test_the_origin_is_the_lower_left_corner_and_may_be_turned():
    grid = scenario_on(save_map(GREYS, origin=[2, 3, np.pi / 2], resolution=1)).world.map
    points = np.array([1.5 + 3.5j, 1.5 + 5.5j, 0.5 + 5.5j, 2.5 + 3.5j, np.nan])
    assert grid.at(points).tolist() == [FREE, OCCUPIED, FREE, UNKNOWN, UNKNOWN]


def test_files_are_found_beside_those_that_name_them_and_a_pinned_file_needs_none():
    save_map(two_rooms(), "site/floor.pgm", origin=[-0.1, 1 / 3, 0.2])
    scenario = load_scenario(write(lone(PLANT) | {"world": {"map": "floor.yaml"}}, "site/a.yaml"))
    pin(scenario, "pinned.yaml")
    shutil.rmtree("site")
    np.testing.assert_equal(vars(load_scenario("pinned.yaml").world.map), vars(scenario.world.map))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"resolution": None}, "resolution is missing"),
        ({"resolution": 0}, "resolution must be at least"),
        ({"origin": [0, 0]}, "origin must have 3"),
        ({"origin": [1e9, 0, 0]}, "origin lies beyond"),
        ({"free_thresh": 0.9}, "above occupied_thresh"),
        ({"occupied_thresh": 65}, "at most 1"),
        ({"mode": "binary"}, "trinary, scale, raw"),
        ({"negate": "maybe"}, "true or false"),
        ({"negate": 1, "free_thresh": 0.001}, "no free cell"),
    ],
    ids=str,
)
def test_a_wrong_key_is_named(keys, cause):
    with pytest.raises(InputError, match=rf"floor\.yaml:\d+: .*{cause}"):
        cells_of([[254, 205]], **keys)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "cannot be read"),
        (b"P5 100 100 255\n\0\0", "cannot be read"),
        (b"P5 6000 6000 255\n", "limit of 25,000,000 cells"),
        (b"P5 900000 900000 255\n", "limit of 25,000,000 cells"),
    ],
)
def test_a_broken_or_huge_image_is_refused_by_its_header(data, cause):
    file = save_map(GREYS)
    Path("floor.pgm").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        scenario_on(file)


def test_what_is_no_map_is_refused():
    text = map_text(scenario_on(save_map(two_rooms())).world.map)
    Path("list.yaml").write_text("[1, 2]")
    causes = {
        "floor.pgm": "Name the map's YAML file",
        "missing.yaml": "is no file",
        "list.yaml": "is no map",
        text[:-8]: "damaged",
        text.replace("60,120", "60,121"): "damaged",
    }
    for value, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            scenario_on(value)
