"""What users stored with a release keeps working. Files under data/ are never edited."""

from pathlib import Path

import numpy as np
import pytest
from support import Process, coopreg, node_command, read_csv

V1 = Path(__file__).parent / "data/v1"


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
