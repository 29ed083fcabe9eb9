"""A pinned file, and the gains that check shows, give the run that they came from."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from support import (
    SHIPPED,
    assert_nodes_agree,
    check,
    coopreg,
    lone,
    paper,
    shipped,
    simulate,
    write,
)

import coopreg_ros
from coopreg_ros import InputError, build_scenario, load_scenario, pin
from coopreg_ros.control.plugins import measurement_feedback
from coopreg_ros.control.plugins.built_in import InternalModel
from coopreg_ros.design import (
    feedforward,
    gain_schedule,
    gain_search,
    internal_model,
    observers,
    windup_free_law,
)
from coopreg_ros.design.fleet import design_fleet
from coopreg_ros.model import common_types
from coopreg_ros.scenario.pinning import pinned_text

KINDS = ["feedforward", "internal_model", "output_feedback"]
MASS = {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0]}
SPARE_INPUT = {"A": [[0, 1], [-1, -1]], "B": [[1, 0], [0.5, 2]], "C": [1, 0]}
DISCRETE = {"A": [[1.2, 1], [-0.35, 0]], "B": [0.1, 0.05], "C": [1, 0], "dt": 0.05}
JUMPING = {
    "signals": [{"type": "sinusoid", "frequency": 2, "phase": 1}],
    "changes": [{"at": 2, "v": [3, -1]}],
}
DESIGNERS = {
    gain_search.GainSearch: ["_search", "_design_feedback", "_design_observer"],
    internal_model: ["stabilising_gain", "_Kz_for", "_start_map", "_anti_windup_gain"],
    feedforward: ["stabilising_gain"],
    gain_schedule: ["_lqr"],
    windup_free_law: ["law"],
    measurement_feedback: ["stabilising_gain"],
    observers: ["_designed_L", "_formation_observer", "_output_riccati"],
}


def assert_same_run(one, other):
    assert list(one.e) == list(other.e)
    for signal in ("e", "u", "xi", "gain"):
        for name, values in getattr(one, signal).items():
            tolerance = 1e-8 * max(1, np.abs(values).max())
            assert_allclose(getattr(other, signal)[name], values, rtol=0, atol=tolerance)


def assert_pinned(scenario, monkeypatch, duration=4):
    """The pinned file runs alike with every designer gone, so no later design can change it."""
    original = coopreg_ros.simulate(scenario, duration=duration)

    def designer(*arguments, **options):
        raise AssertionError("something was left to be designed")

    Path("pinned.yaml").write_text(pinned_text(scenario, design_fleet(scenario).require()))
    with monkeypatch.context() as patch:
        patch.setattr(common_types, "fingerprint", lambda _: object())  # Nothing is remembered.
        for owner, names in DESIGNERS.items():
            for name in names:
                patch.setattr(owner, name, designer)
        pinned = coopreg_ros.simulate(load_scenario("pinned.yaml"), duration=duration)
    assert_same_run(original, pinned)


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_scenario(name, monkeypatch):
    assert_pinned(load_scenario(name), monkeypatch, duration=2)


@pytest.mark.parametrize("observer", ["state", "output"])
@pytest.mark.parametrize("kind", KINDS)
def test_fleet_with_every_feature(kind, observer, monkeypatch):
    keys = {
        "rate": 20,
        "seed": 3,
        "exosystem": JUMPING,
        "observer": {"type": observer},
        "graph": {"type": "random", "size": 7, "undirected": True},
        "network": {"delay": 0.1, "jitter": 0.05, "loss": 0.3},
        "defaults": {"plant": MASS, "x0": {"uniform": [-1, 1]}, "controller": {"type": kind}},
        "agents": {
            "agent1": {"offset": 0.5, "limits": {"input": 3, "input_rate": 40}},
            "agent2": {"plant": {"delay": 0.13}, "limits": {"input": 3}, "noise": 1e-3},
            "agent3": {"plant": DISCRETE | {"delay": 0.1}, "offset": -1},
            "agent4": {"plant": SPARE_INPUT, "xi0": [1, 1], "uncertainty": {"C": [0.02, 0]}},
            "agent5": {"plant": {"Du": 0.05}, "observer": {"decay_rate": 1, "dead_zone": 0.01}},
            "agent6": {"controller": {"Q": 2}, "observer": {"initial_gain": 3}},
            "agent7": {
                "plant": {"Cm": [1, 0]},
                "controller": {"type": "measurement_feedback"},
                "limits": {"input": 3},
            },
        },
    }
    assert_pinned(build_scenario(**keys), monkeypatch)


@pytest.mark.parametrize("robot", [None, {"type": "external"}], ids=["plant", "robot"])
@pytest.mark.parametrize("observer", [{}, {"L": [-2, -1]}, {"poles": [-1, -2]}], ids=str)
@pytest.mark.parametrize(
    "controller",
    [
        {"form": "paper"},
        {"Kx": [-4, -4]},
        {"poles": [-1, -2, -3, -4]},
        {"type": "feedforward"},
        {"type": "output_feedback", "error": "measured", "observer_poles": [-5, -6]},
    ],
    ids=str,
)
def test_start_stays_whatever_was_given(controller, observer, robot, monkeypatch):
    keys = lone(MASS, JUMPING, 20, controller=controller, observer=observer, robot=robot, x0=[1, 0])
    assert_pinned(build_scenario(**keys), monkeypatch)


def test_verb_writes_a_file_that_pins_to_itself_and_replaces_no_other():
    coopreg("pin", "mixed_fleet", "--out", "new/pinned.yaml")
    pin(load_scenario("new/pinned.yaml"), "again.yaml")
    first, again = (load_scenario(name) for name in ("mixed_fleet", "again.yaml"))
    assert_same_run(*(coopreg_ros.simulate(each, duration=2) for each in (first, again)))
    source = write(paper())
    assert "--force" in coopreg("pin", source, "--out", source, status=2).stderr
    assert yaml.safe_load(Path(source).read_text()) == paper()
    with pytest.raises(InputError, match="cannot be written"):
        pin(first, "new")


def test_what_cannot_be_pinned_is_refused():
    with pytest.raises(coopreg_ros.UnsolvableError):
        pin(build_scenario(**lone({"A": 1, "B": 0, "C": 1})), "pinned.yaml")
    with pytest.raises(InputError, match=r"cannot be written as a file.*InternalModel"):
        pin(build_scenario(**lone(MASS, controller={"type": InternalModel})), "pinned.yaml")
    assert not Path("pinned.yaml").exists()


@pytest.mark.ros
@pytest.mark.long
def test_nodes_run_a_pinned_file_as_the_simulator_runs_the_original():
    keys = shipped("theorem4_output_observer", observer={"type": "output"})
    keys["defaults"] |= {"controller": None, "limits": {"input": 2}}
    coopreg("pin", write(keys), "--out", "pinned.yaml")
    coopreg("run", "pinned.yaml", "--lockstep", "--duration", 2, "--csv", "nodes.csv")
    assert_nodes_agree("fleet.yaml", 2)


@pytest.mark.parametrize("plant", [MASS, SPARE_INPUT, DISCRETE], ids=["mass", "spare", "discrete"])
@pytest.mark.parametrize("kind", KINDS)
def test_shown_gains_can_be_given_back(kind, plant):
    def keys(controller, observer):
        agent = {"x0": [1, 0], "xi0": [0, 1], "limits": {"input": 5}, "observer": observer}
        return lone(plant, JUMPING, 20, controller={"type": kind} | controller, **agent)

    shown = check(keys({}, {}))["agents"]["cart"]
    given = keys(shown["controller"]["gains"], shown["observer"]["gains"])
    assert_same_run(simulate(keys({}, {}), duration=4), simulate(given, duration=4))


@pytest.mark.parametrize("names", [("K1", "K2"), ("K1", "K2", "X", "U")], ids=str)
def test_feedforward_takes_its_gains_as_printed_but_no_wrong_ones(names):
    def keys(gains):
        return lone(MASS, JUMPING, 10, controller={"type": "feedforward", **gains})

    shown = check(keys({}))["agents"]["cart"]["controller"]["gains"]
    printed = {name: np.round(shown[name], 4) for name in names}
    assert abs(simulate(keys(printed)).e["cart"][-1, 0]) < 1e-9
    for name in names[1:]:
        (problem,) = check(keys(printed | {name: 1.2 * printed[name]}))["problems"]
        assert name in problem


@pytest.mark.parametrize(
    ("observer", "cause"),
    [({"Ld": [3, 0]}, "Correct observer.Ld"), ({"type": "output", "J": [1, 0]}, "observer.J")],
)
def test_wrong_observer_gain_is_named(observer, cause):
    keys = {"exosystem": JUMPING, "graph": {"type": "chain", "size": 2}, "observer": observer}
    (problem,) = check(keys | {"defaults": {"plant": MASS}})["problems"]
    assert cause in problem
