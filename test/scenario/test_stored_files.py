"""What users stored with a release keeps working. Files under data/ are never edited."""

from pathlib import Path

import numpy as np
import pytest
from support import Process, coopreg, node_command, read_csv

V1, FLOOR = (Path(__file__).parents[1] / "data" / name for name in ("v1", "v1_floor"))


def test_scenario_gives_the_same_run():
    coopreg("simulate", V1 / "bag/scenario.yaml", "--csv", "a.csv")
    now, then = read_csv("a.csv"), read_csv(V1 / "run.csv")
    assert list(now) == list(then)
    np.testing.assert_allclose(list(now.values()), list(then.values()), atol=1e-7)


@pytest.mark.ros
@pytest.mark.realtime
def test_parameter_files_run(probe):
    links = {"agent1": "reference:=/exosystem/output", "agent2": "neighbor_0:=/agent1/estimate"}
    for file in (V1 / "parameters").iterdir():
        namespace, executable, _ = file.name.split(".")
        remaps = ["-r", f"__ns:=/{namespace}", "-r", links.get(namespace, "a:=a")]
        Process(node_command(executable, "--ros-args", "--params-file", file, *remaps))
    errors = probe.watch("/agent2/error")
    probe.until_small([errors], 1e-2)
    assert max(abs(message.position[0]) for message in errors) > 0.1


def test_floor_scenario_opens_whole():
    """Its gains are designed, so its numbers may get better."""
    for file in ("floor.yaml", "bag/scenario.yaml"):
        coopreg("simulate", FLOOR / file, "--csv", "a.csv")
        now, then = read_csv("a.csv"), read_csv(FLOOR / "run.csv")
        assert list(now) == list(then)
        for key in ("rover.body_x", "rover.body_y", "bee.body_z", "cart.x0", "arm.x0"):
            assert now[key][-1] == pytest.approx(then[key][-1], abs=0.1)


def test_floor_bag_opens_whole():
    pytest.importorskip("rosbags")
    coopreg("report", FLOOR / "bag", "--csv", "a.csv")
    assert Path("a.csv").read_bytes() == (FLOOR / "run.csv").read_bytes()


@pytest.mark.ros
@pytest.mark.realtime
def test_floor_parameter_files_run(probe):
    for file in (FLOOR / "parameters").iterdir():
        namespace, executable, _ = file.name.split(".")
        remaps = [
            f"__ns:=/{namespace}",
            "reference:=/exosystem/output",
            "neighbor_0:=/rover/estimate",
        ]
        remaps = [word for remap in remaps for word in ("-r", remap)]
        Process(node_command(executable, "--ros-args", "--params-file", file, *remaps))
    states = [probe.watch(f"/{name}/state") for name in ("rover", "bee", "cart", "arm")]
    probe.until(lambda: all(each and each[-1].position[0] > 0.25 for each in states), 60)
