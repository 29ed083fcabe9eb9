"""The nodes in lockstep, over DDS."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from support import (
    Process,
    assert_nodes_agree,
    coopreg,
    csv_error,
    node_command,
    paper,
    read_csv,
    shipped,
    start,
    write,
)

pytestmark = pytest.mark.ros
WIFI = {"delay": 0.1, "jitter": 0.05, "loss": 0.3, "noise": 0.01}
WIFI["outages"] = [{"to": "agent3", "start": 0.5, "end": 2}]


@pytest.mark.smoke
def test_paper_example_regulates_exactly():
    coopreg("run", "paper_example", "--lockstep", "--csv", "nodes.csv")
    assert read_csv("nodes.csv")["t"][-1] == 60
    assert csv_error("nodes.csv") < 1e-6
    assert_nodes_agree("paper_example", 60)


def holonomic_formation():
    keys = shipped("formation")
    keys["agents"]["small"]["robot"] = {"type": "holonomic", "start": [3, 1, 2]}
    return keys


CASES = {
    "mixed": shipped("mixed_fleet", rate=30),
    "platoon": shipped("platoon"),
    "robots": holonomic_formation(),
    "far": paper({"xi0": {"uniform": [-1000, 1000]}}, graph={"type": "random", "size": 5}),
    "state on wifi": paper(
        {"noise": 0.01},
        network=WIFI,
        exosystem={**paper()["exosystem"], "changes": [{"at": 1, "v": [2, 2]}]},
    ),
    "fitted on wifi": {
        "exosystem": {"signals": [{"type": "ramp", "slope": 1, "value": 3}]},
        "graph": {"type": "ring", "size": 4},
        "defaults": {
            "plant": {"A": "[0 1; 0 -1]", "B": [0, 1], "C": [1, 0]},
            "x0": [2, 1],
            "disturbances": {"signals": [{"type": "sinusoid", "frequency": 3}]},
        },
        "agents": {"agent3": {"controller": {"type": "output_feedback"}}},
        "network": WIFI,
    },
    "robots on wifi": shipped(
        "formation",
        network={**WIFI, "outages": [{"to": "medium", "start": 0, "end": 1}]},
        defaults={
            "robot": {"type": "unicycle"},
            "safety": {"command": [0.1, 0.2]},
            "disturbances": {"S": 0, "v0": 0.1},
        },
    ),
    "drones": shipped("air_and_ground", network=WIFI | {"outages": []}),
    "late and discrete": {
        "rate": 20,
        "exosystem": {"signals": [{"type": "sinusoid", "frequency": 1}]},
        "graph": {"type": "chain"},
        "defaults": {"plant": {"delay": 0.12}, "uncertainty": {"delay": 0.04}, "offset": 1},
        "agents": {
            "arm": {
                "robot": {
                    "type": "joints",
                    "joints": "a",
                    "command": "c",
                    "interface": "position",
                    "max_speed": 0.2,
                }
            },
            "fit": {
                "plant": {"A": "[0.9 1; 0 0]", "B": [0, 0.1], "C": [1, 0], "dt": 0.05},
                "controller": {"type": "output_feedback"},
            },
            "rover": {
                "robot": {"type": "unicycle"},
                "plant": {"D": "[-1 0; 0 -1]"},
                "offset": [1, 1],
            },
        },
    },
    "switching": {
        "rate": 50,
        "exosystem": paper()["exosystem"],
        "graph": {
            "switching": [
                {"for": 0.25, "neighbors": {"a": ["exosystem"], "c": {"b": 2.5, "a": 0.3}}},
                {"for": 0.4, "neighbors": {"b": {"a": 2, "c": 1}, "c": ["b"]}},
            ]
        },
        "network": WIFI | {"outages": []},
        "defaults": {
            "plant": {"A": "[0 1; 0 -1]", "B": [0, 1], "C": [1, 0], "Du": 0.1},
            "noise": 0.01,
        },
        "agents": {
            "a": {},
            "b": {"plant": {"Cm": [1, 1], "Dmu": 0.2}},
            "c": {"observer": {"initial_gain": 2}},
        },
    },
    "tour": shipped("tour"),
    "swap on wifi": shipped(
        "swap",
        network={**WIFI, "outages": [{"from": "large", "to": "small", "start": 1, "end": 2}]},
    ),
    "output on wifi": shipped("theorem5_output_feedback", network=WIFI),
}


@pytest.mark.parametrize("case", CASES)
def test_nodes_agree_with_simulate(case):
    assert_nodes_agree(write(CASES[case]), 3)


def test_same_csv_from_any_executor_layout_and_order_of_start():
    common = "paper_example", "--lockstep", "--duration", 2
    coopreg("run", *common, "--csv", "one.csv", env=os.environ | {"COOPREG_EXECUTOR": "default"})
    parts = ["agent2,agent3/controller", "exosystem,agent1,agent4", "agent3/plant,agent5,agent6"]
    processes = [
        start(*common, "--only", only, "--csv", f"{i}.csv") for i, only in enumerate(parts)
    ]
    assert [process.wait() for process in processes] == [0, 0, 0]
    spread, together = (list(read_csv(name).values()) for name in ("1.csv", "one.csv"))
    np.testing.assert_allclose(spread, together, rtol=0, atol=1e-12)  # A batch rounds differently.
    coopreg("run", *common, "--csv", "again.csv")
    assert Path("again.csv").read_bytes() == Path("one.csv").read_bytes()


@pytest.mark.parametrize("executor", ["events", "default"])
def test_run_that_is_never_idle_shows_progress_and_heeds_a_signal(executor):
    environment = os.environ | {"COOPREG_EXECUTOR": executor}
    fleet = start(
        "paper_example", "--lockstep", "--duration", 9000, "--csv", "run.csv", env=environment
    )
    deadline = time.monotonic() + 40
    while "/9000 s" not in fleet.output:
        assert time.monotonic() < deadline, "no progress was shown"
        time.sleep(0.1)
    fleet.signal(signal.SIGINT)
    assert fleet.wait(20) == 1
    assert 0 < read_csv("run.csv")["t"][-1] < 9000


@pytest.mark.realtime
@pytest.mark.parametrize("node", ["agent3/controller", "agent5/plant"])
def test_missing_node_is_named(node, probe):
    others = [f"agent{i}/{kind}" for i in range(1, 7) for kind in ("plant", "controller")]
    others.remove(node)
    fleet = start("paper_example", "--lockstep", "--only", ",".join(["exosystem", *others]))
    victim = start("paper_example", "--lockstep", "--only", node)
    errors = probe.watch("/agent1/error")
    probe.until(lambda: len(errors) > 20)
    victim.signal(signal.SIGKILL)
    assert fleet.wait(20) == 1
    assert f"waiting for '/{node}'." in fleet.output


@pytest.mark.parametrize(
    ("executable", "parameters", "cause"),
    [
        ("controller", [], "parameters of /controller: exosystem.S is missing"),
        ("plant", ["exosystem.S:=0", "plant.A:='[0 1]'"], "plant.A must be square"),
        (
            "controller",
            ["exosystem.S:=0", "plant.A:=1", "plant.B:=0", "plant.C:=1"],
            "Assumption 3",
        ),
        ("controller", ["limits.input_mx:=1"], "Did you mean 'limits.input_max'"),
        ("controller", ["neighbours:=1"], "Did you mean 'neighbors'"),
        ("exosystem", ["exosystem.S:=0", "rate:=-1"], "rate must be at least"),
    ],
)
def test_wrong_parameters_are_refused(executable, parameters, cause):
    process = Process(
        node_command(executable, "--ros-args", *(word for p in parameters for word in ("-p", p)))
    )
    assert process.wait() == 2
    assert cause in process.output
