"""Observers, controllers and plants from other packages, and as classes."""

import subprocess
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import pytest
import yaml
from own_observer import Consensus
from scipy.integrate import solve_ivp
from support import (
    COOPREG,
    ROOT,
    add_to_path,
    assert_nodes_agree,
    check,
    coopreg,
    export,
    final_error,
    install,
    paper,
    quick_fleet,
    simulate,
    write,
)

import coopreg_ros
from coopreg_ros import InputError, RunError, UnsolvableError

EXAMPLE = ROOT / "examples/coopreg_cai"
WIFI = {"delay": 0.1, "jitter": 0.05, "loss": 0.3}


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    return install(EXAMPLE, tmp_path_factory.mktemp("plug_ins"))


@pytest.fixture
def example(site, monkeypatch):
    add_to_path(monkeypatch, site)
    return lambda name, **changes: yaml.safe_load((EXAMPLE / f"{name}.yaml").read_text()) | changes


def published(group, name):
    return entry_points(group=f"coopreg_ros.{group}")[name].load()


class Proportional(coopreg_ros.Controller):
    batched = True

    def __init__(self, agent, gain=2.0):
        self.gain = gain

    def step(self, x, y, xi):
        return -self.gain * (y - xi[:1]) - x[1:] + 0.1 * self.applied


@pytest.mark.long
def test_followers_that_are_never_told_s_learn_it_and_regulate(example):
    assert final_error(simulate(example("learning"))) < 1e-6
    export(write(example("learning")))
    told = [yaml.safe_load(Path(f"exported/agent{i}.controller.yaml").read_text()) for i in (1, 2)]
    first, second = (next(iter(each.values()))["ros__parameters"]["exosystem.S"] for each in told)
    assert (first, second) == ("[0.0 1.0; -1.0 0.0]", "[0.0 0.0; 0.0 0.0]")


def test_a_nonlinear_plant_obeys_its_own_equation_and_is_still_regulated(example):
    keys = example("pendulums")
    keys["defaults"]["plant"] |= {"mass": 1.2, "delay": 0.01}
    keys["defaults"]["disturbances"] = {"S": 0, "v0": 0.5}
    trace = simulate(keys)
    assert final_error(trace) < 1e-6
    u = trace.u["agent2"][:, 0]
    assert u[-1] == pytest.approx(1.2 * (9.81 * np.sin(1) - 0.5))

    def rates(t, x):
        held = u[int((t - 0.01) * 50)] if t > 0.01 else 0
        return [x[1], held / 1.2 + 0.5 - 9.81 * np.sin(x[0]) - 0.1 * x[1]]

    truth = solve_ivp(rates, (0, 1), [0, 0], rtol=1e-10, atol=1e-12, max_step=0.005).y[:, -1]
    np.testing.assert_allclose(trace.x["agent2"][50], truth, atol=1e-6)
    assert final_error(simulate(keys, continuous=True, duration=25)) < 1e-5


@pytest.mark.ros
@pytest.mark.parametrize("name", ["learning", "pendulums", "robots"])
def test_plug_ins_run_the_same_in_the_nodes(example, name):
    keys = example(name.replace("robots", "learning"))
    if name == "robots":
        keys["exosystem"] = {"S": "[0 -0.3; 0.3 0]", "v0": [1, 0]}
        keys["defaults"] = {
            "controller": {"type": "cai"},
            "robot": {"type": "unicycle", "max_linear": 0.3},
        }
    coopreg(
        "run", write(keys), "--lockstep", "--duration", 2, "--csv", "nodes.csv", "--record", "bag"
    )
    assert_nodes_agree("bag/scenario.yaml", 2)


@pytest.mark.parametrize(
    ("group", "name"),
    [
        ("observers", "state"),
        ("observers", "output"),
        ("controllers", "internal_model"),
        ("controllers", "feedforward"),
        ("controllers", "output_feedback"),
        ("plants", "linear"),
    ],
)
def test_a_built_in_gives_the_same_through_its_entry_point(group, name):
    def run(kind):
        keys = quick_fleet(
            network=WIFI,
            observer={"initial_gain": 3},
            graph={"type": "ring", "size": 4, "undirected": True},
        )
        keys["defaults"]["xi0"] = [0, 0]
        keys["defaults"][group[:-1]] = keys["defaults"].get(group[:-1], {}) | {"type": kind}
        return list(simulate(keys, duration=4).e.values())

    np.testing.assert_allclose(run(published(group, name)), run(name), atol=1e-8)


def test_a_batch_steps_as_its_members_would(monkeypatch):
    keys = quick_fleet(
        network=WIFI,
        graph={"type": "random", "size": 6},
        observer={"type": Consensus, "mu": {"uniform": [1, 3]}},
    )
    keys["agents"] = {
        f"agent{i}": {
            "observer": {"type": "state"},
            "controller": {"type": Proportional, "gain": i},
        }
        for i in (3, 4)
    }
    calls, step = [], Consensus.step
    monkeypatch.setattr(Consensus, "step", lambda self, heard: calls.append(step(self, heard)))
    together = simulate(keys, duration=2)
    assert len(calls) == 101
    for each in (Consensus, Proportional):
        monkeypatch.setattr(each, "batched", False)
    np.testing.assert_allclose(
        list(simulate(keys, duration=2).e.values()), list(together.e.values()), atol=1e-12
    )


def test_a_robot_waits_until_its_observer_is_ready():
    class Slow(Consensus):
        ready, steps = False, 0

        def step(self, heard):
            super().step(heard)
            self.steps += 1
            self.ready = self.steps > 100

    keys = quick_fleet(
        2,
        observer={"type": Slow},
        exosystem={"S": "[0 0; 0 0]", "v0": [1, 1]},
        defaults={"robot": {"type": "holonomic"}},
    )
    trace = simulate(keys, duration=30)
    assert not trace.x["agent2"][:101].any()
    assert final_error(trace) < 1e-4


@pytest.mark.parametrize(
    ("body", "error", "cause"),
    [
        (
            lambda self, x, y, xi: 1 / 0,
            RunError,
            r"(?s)agent 'agent1': the controller 'Faulty'.*Traceback.*plugins.py.*ZeroDivision",
        ),
        (
            lambda self, x, y, xi: None,
            RunError,
            r"'Faulty' .*: its input must be real numbers of shape \(1,\), not None",
        ),
        (lambda self, x, y, xi: x, RunError, "must be real numbers of shape"),
        (coopreg_ros.Controller.step, InputError, "Faulty lacks the method step"),
    ],
)
def test_a_fault_in_a_plug_in_names_it(body, error, cause):
    faulty = type("Faulty", (coopreg_ros.Controller,), {"step": body})
    with pytest.raises(error, match=cause):
        simulate(paper({"controller": {"type": faulty}}))


def test_wrong_names_and_settings_are_refused():
    with pytest.raises(InputError, match=r"unknown key 'nu'.*timeout, mu\."):
        simulate(paper(observer={"type": Consensus, "nu": 1}))
    with pytest.raises(InputError, match=r"not 'cay'.* install its package"):
        simulate(paper(observer={"type": "cay"}))
    with pytest.raises(InputError, match=r"subclass of coopreg_ros\.Observer"):
        simulate(paper(observer={"type": Proportional}))
    with pytest.raises(UnsolvableError, match="is sampled, and has no differential equations"):
        simulate(paper(observer={"type": Consensus}), continuous=True)
    assert (
        check(paper(observer={"type": Consensus}, duration=1))["agents"]["agent2"]["observer"][
            "type"
        ]
        == "Consensus"
    )


@pytest.mark.parametrize(
    ("verb", "code", "status"),
    [
        ("simulate", "import nothing_of_the_kind", 2),
        pytest.param(
            "run",
            "import coopreg_ros\nclass Law(coopreg_ros.Controller):\n  step = lambda *_: [][0]",
            1,
            marks=pytest.mark.ros,
        ),
    ],
)
def test_the_command_shows_a_plug_ins_traceback(monkeypatch, verb, code, status):
    Path("broken-1.dist-info").mkdir()
    Path("broken-1.dist-info/METADATA").write_text("Name: broken\nVersion: 1\n")
    Path("broken-1.dist-info/entry_points.txt").write_text(
        "[coopreg_ros.controllers]\nmine = broken:Law\n"
    )
    Path("broken.py").write_text(code)
    add_to_path(monkeypatch, str(Path.cwd()))
    scenario = write(paper({"controller": {"type": "mine"}}))
    result = subprocess.run([*COOPREG, verb, scenario], capture_output=True, text=True, timeout=60)
    assert result.returncode == status
    assert all(text in result.stderr for text in ("'mine'", "Traceback", 'broken.py", line'))
