"""Culprits are named, and the margins are true."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import check, final_error, lone, paper, simulate

from coopreg_ros import RunError, UnsolvableError

MASS = {"A": [[0, 1], [0, 0]], "B": [0, 2], "C": [1, 0]}
CHAIN = {"type": "chain", "size": 3}


def cut_off():
    keys = paper()
    keys["agents"]["agent2"]["neighbors"] = ["agent4"]
    return keys


@pytest.mark.parametrize(
    ("keys", "assumption", "culprit"),
    [
        (cut_off(), "1", "to 'agent2', 'agent3', 'agent4' (Assumption 1)"),
        (lone({**MASS, "A": [[3, 0], [0, 0]]}), "3", "mode at 3 is uncontrollable"),
        (lone(MASS, {"S": np.diag([0, 0.5]), "F": [1, 0]}), "4", "mode 0.5 does not show"),
        (lone({"A": np.eye(3, k=1), "B": [0, 0, 1], "C": [2, 0, 1]}), "5", "zero at ±1.414j"),
        (lone({**MASS, "C": np.eye(2), "D": np.eye(2)}), "5", "2 outputs but only 1 inputs"),
        (lone({**MASS, "A": [[0, 1], [-1, 0]], "C": [0, 1]}, offset=1), "5", "offset needs"),
        (paper(graph=CHAIN, observer={"type": "output"}), "6", "'agent3' hears 'agent2', but not"),
        (lone({**MASS, "C": [0, 1]}, controller={"type": "output_feedback"}), None, "unobservable"),
        (lone(MASS, controller={"Kx": [1, 1], "Kz": [1, 1]}), None, "leave the loop unstable"),
        (lone(MASS, controller={"G1": [[0, 1], [-1, 0]]}), None, "does not hold the exosystem's"),
        (lone(MASS, controller={"poles": [-1, -2]}), None, "2 poles are given, but 4"),
        (lone(MASS, observer={"L": [0, -1]}), None, "informed observer does not converge"),
        (lone(MASS, rate=0.4), None, "too fast to be sampled"),
        (lone({**MASS, "A": [[0, 1], [0, 1e9]]}), None, "overflows"),
        (
            lone(MASS, controller={"type": "feedforward", "K1": [-1, -1], "K2": [1, 1]}),
            None,
            "K2 does not solve",
        ),
        (
            lone({"A": np.diag([-1, 0]), "B": [0, 1], "C": [1, 1]}, controller={"decay_rate": 2}),
            None,
            "mode at -1",
        ),
    ],
)
def test_culprit_is_named(keys, assumption, culprit):
    result = check(keys)
    assert culprit in " ".join(result["problems"])
    assert assumption is None or result["assumptions"][assumption] is False
    with pytest.raises(UnsolvableError):
        simulate(keys)


@pytest.mark.parametrize("kind", ["feedforward", "internal_model"])
@pytest.mark.parametrize("C", [[1, 0], [1, 1]], ids=["plain", "zero at that mode"])
def test_decaying_mode_is_only_a_note(kind, C):
    exosystem = {"S": np.diag([0, -1]), "F": [1, 1], "v0": [1, 1]}
    keys = lone({**MASS, "C": C}, exosystem, controller={"type": kind})
    assert "Assumption 2" in check(keys)["notes"][0]
    assert final_error(simulate(keys)) < 1e-6


def test_informed_agent_with_other_neighbors_is_only_a_note():
    keys = paper()
    keys["agents"]["agent1"]["neighbors"] += ["agent3"]
    assert "other neighbors are not used" in check(keys)["notes"][0]
    assert (
        simulate(keys, duration=2).e["agent1"] == simulate(paper(), duration=2).e["agent1"]
    ).all()


def radius(gains, h, error=None, delay=0):
    """Return the spectral radius of the paper's loop, written out with a delay line."""
    error = np.zeros((3, 3)) if error is None else error
    plant = expm(h * np.vstack([np.array([[0, 1, 0], [0, 0, 2]]) + error[:2], np.zeros(3)]))
    model = expm(h * np.vstack([np.hstack([gains["G1"], gains["G2"]]), np.zeros(3)]))
    loop, K = np.eye(4 + delay, k=-1), np.hstack([gains["Kx"], gains["Kz"]])
    loop[:5] = 0
    loop[:2, :2], loop[2:4, 2:4] = plant[:2, :2], model[:2, :2]
    loop[2:4, :2] = np.outer(model[:2, 2], [1, 0] + error[2, :2])
    if delay:
        loop[4, :4], loop[:2, -1] = K, plant[:2, 2]
    else:
        loop[:2] += plant[:2, 2:] @ K
    return np.abs(np.linalg.eigvals(loop)).max()


@pytest.mark.parametrize("settings", [paper()["defaults"]["controller"], {"decay_rate": 2}])
def test_margins_against_the_loop_written_out(settings):
    result = check(lone(MASS, controller=settings))["agents"]["cart"]["controller"]
    gains = result["gains"]
    steps = int(result["delay_margin"] * 100)
    slowest = result["slowest_rate"]
    assert radius(gains, 0.01, delay=steps) < 1 < radius(gains, 0.01, delay=steps + 1)
    assert radius(gains, 0.99 / slowest) < 1 < radius(gains, 1.01 / slowest)
    bound, random = result["guaranteed_uncertainty"], np.random.default_rng(1)
    for error in random.normal(size=(500, 3, 3)):
        error[2, 2] = 0
        assert radius(gains, 0.01, error * bound / np.linalg.norm(error, 2)) < 1
    assert bound < result["sampled_uncertainty"] < 10 * bound


def test_divergence_is_foretold_and_names_the_agent_and_the_time():
    keys = paper()
    keys["agents"]["agent4"]["uncertainty"] = {"B": [0, -4]}
    assert "'agent4': with its uncertainty the loop is unstable" in check(keys)["notes"][0]
    for continuous in (False, True):
        with pytest.raises(RunError, match=r"agent 'agent4' diverged at t = \d\.\d+ s"):
            simulate(keys, continuous=continuous)


@pytest.mark.parametrize(
    ("keys", "note"),
    [
        (lone(MASS, {"S": 0}), "v0 is zero"),
        (lone({**MASS, "D": [0, 0]}), "not feedthrough"),
        (lone(MASS, limits={"input": 4}, safety={"command": 5}), "beyond the limits"),
        (paper({"controller": {"K1": [-1, -1]}}), "default controller.K1 applies to no agent"),
        (
            lone(
                None,
                {"S": np.zeros((2, 2)), "v0": [1, 1]},
                robot={"type": "unicycle", "lookahead": 0.005},
            ),
            "over a radian",
        ),
    ],
)
def test_likely_slip_gets_a_note(keys, note):
    (only,) = [each for each in check(keys)["notes"] if "not predicted" not in each]
    assert note in only


@pytest.mark.parametrize("kind", ["feedforward", "internal_model"])
@pytest.mark.parametrize("units", [{"B": 1e-10}, {"C": 1e-9}])
def test_odd_units_are_neither_a_zero_nor_a_divergence(units, kind):
    keys = lone({"A": -1, "B": 1, "C": 1, **units}, controller={"type": kind})
    assert final_error(simulate(keys)) < 1e-6


@pytest.mark.long
def test_runaway_exosystem_and_hopeless_integration_are_named():
    with pytest.raises(RunError, match="exosystem's state grew"):
        simulate(lone(MASS, {"S": 5, "v0": 1}))
    keys = paper(
        graph={"type": "ring", "size": 4}, exosystem={**paper()["exosystem"], "v0": [1e9, 0]}
    )
    with pytest.raises(RunError, match="too stiff"):
        simulate(keys, continuous=True)
