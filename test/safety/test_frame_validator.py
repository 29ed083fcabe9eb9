"""A pose's frame: one that is not the fleet's is named, and one that changes holds."""

import pytest
import yaml
from support import lone

from coopreg_ros import build_scenario
from coopreg_ros.deploy.plan import Deployment, make_plan
from coopreg_ros.errors import InputError
from coopreg_ros.safety.frame_validator import FrameValidator
from coopreg_ros.scenario.dump import resolved_text


def validator(fleet_frame=""):
    return FrameValidator("/cart/pose", fleet_frame, "call resume")


@pytest.mark.parametrize(
    ("stated", "frame"),
    [("", "map"), ("", "/world"), ("", ""), ("/lab", "lab"), ("lab", "/"), (None, "odom")],
)
def test_the_fleets_frame_an_empty_one_and_odometrys_own_are_not_named(stated, frame):
    frames = validator(stated)
    assert frames.doubt(frame) is None
    assert frames.warning is None


@pytest.mark.parametrize(("stated", "frame"), [("", "camera"), ("lab", "map"), ("", "tb1/map")])
def test_another_frame_is_named_with_the_way_out_and_still_used(stated, frame):
    frames = validator(stated)
    assert [frames.doubt(each) for each in ("", frame, "", f"/{frame}")] == [None] * 4
    assert f"/cart/pose is in the frame {frame!r}" in frames.warning
    assert f"set world.frame to {frame!r}" in frames.warning


@pytest.mark.parametrize("stated", ["", "map", None])
def test_a_change_holds_until_it_is_undone(stated):
    frames = validator(stated)
    frames.doubt("map")
    assert "from 'map' to 'world'" in frames.doubt("world")
    assert "call resume" in frames.doubt("")
    assert "from 'map' to 'camera'" in frames.doubt("camera")
    assert frames.doubt("/map") is None


def test_resume_accepts_the_new_frame_and_no_later_one():
    frames = validator()
    frames.doubt("map")
    frames.resume()
    assert frames.doubt("camera")
    frames.resume()
    assert frames.doubt("camera") is None
    assert "'camera'" in frames.warning
    assert frames.doubt("map")
    frames.resume()
    assert frames.warning is None


def fleet(exosystem, **more):
    keys = lone(None, exosystem, robot={"type": "holonomic", "pose": "pose"})
    keys["agents"]["cart"].pop("plant")
    return keys | more


@pytest.mark.parametrize(
    "keys",
    [
        fleet({"S": "[0 0; 0 0]"}, world={"frame": "lab"}),
        fleet({"leader": {"topic": "/leader"}}, world={"frame": "lab"}),
        fleet({"path": {"speed": 1}}, world={"frame": "lab", "bounds": [[-1, -1], [1, 1]]}),
        fleet({"path": {"frame": "lab"}}),
    ],
)
def test_the_stated_frame_reaches_the_nodes_and_the_stored_scenario(keys):
    scenario = build_scenario(**keys)
    for each in (scenario, build_scenario(**yaml.safe_load(resolved_text(scenario)))):
        exosystem, robot, _ = make_plan(each, Deployment(backend="real"))
        assert exosystem.parameters["world.frame"] == robot.parameters["world.frame"] == "lab"


def test_a_fleet_cannot_have_two_frames():
    with pytest.raises(InputError, match=r"differs from path\.frame"):
        build_scenario(**fleet({"path": {"frame": "lab"}}, world={"frame": "map"}))
