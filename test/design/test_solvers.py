"""Designed gains, against other solvers and on seeded random fleets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from support import check, final_error, lone, paper, simulate

from coopreg_ros.design.eigenmodes import modes_of
from coopreg_ros.design.pole_placement import place

MASS = {"A": [[0, 1], [0, 0]], "B": [[0], [2]], "C": [[1, 0]]}
CONTROLLERS = ["feedforward", "internal_model", "output_feedback"]


def controller(keys):
    result = check(keys)
    assert result["problems"] == []
    return result["agents"]["cart"]["controller"]


def random_fleet(seed, observer, kind, uncertain):
    random = np.random.default_rng(seed)
    agents = {}
    for i in range(5):
        n = random.integers(2, 6)
        p = random.integers(1, 3)
        m = p + random.integers(0, 2)
        sizes = {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, 3), "E": (n, 3)}
        plant = {key: random.normal(size=size) for key, size in sizes.items()}
        plant["A"] -= np.eye(n)
        agents[f"a{i}"] = {
            "plant": plant,
            "x0": random.normal(size=n),
            "xi0": random.normal(size=3),
        }
    keys = {
        "duration": 120,  # One of these plants is so hard that its designed loop is slow.
        "rate": 50,
        "seed": seed,
        "exosystem": {"S": "[0 0 0; 0 0 1.3; 0 -1.3 0]", "F": "[1 0 0; 0 1 0]", "v0": [1, 1, 0]},
        "observer": {"type": observer, "initial_gain": 3},
        "graph": {"type": "random", "informed": 2, "undirected": observer == "output"},
        "defaults": {"controller": {"type": kind}},
        "agents": agents,
    }
    for name, result in check(keys)["agents"].items() if uncertain else ():
        # The errors in A, B and C stay within the bound that check guarantees.
        size = min(0.1, result["controller"]["guaranteed_uncertainty"] / 3)
        errors = {key: random.normal(size=agents[name]["plant"][key].shape) for key in "ABCE"}
        agents[name]["uncertainty"] = {
            key: M * (0.5 if key == "E" else size) / np.linalg.norm(M, 2)
            for key, M in errors.items()
        }
    return keys


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", CONTROLLERS)
@pytest.mark.parametrize("observer", ["state", "output"])
def test_every_pairing_regulates_and_internal_models_are_robust(observer, kind, seed):
    assert final_error(simulate(random_fleet(seed, observer, kind, False))) < 1e-6
    error = final_error(simulate(random_fleet(seed, observer, kind, True)))
    assert error > 1e-2 if kind == "feedforward" else error < 1e-6


@pytest.mark.parametrize("kind", CONTROLLERS[1:])
def test_only_a_measured_error_rejects_an_error_in_d(kind):
    def error(source):
        settings = {"type": kind, "error": source}
        return final_error(simulate(lone(MASS, uncertainty={"D": [0.3, 0]}, controller=settings)))

    assert error("measured") < 1e-6 < 0.1 < error("estimated")


@pytest.mark.parametrize("seed", range(4))
def test_lqr_gains_agree_with_python_control(seed):
    control = pytest.importorskip("control", "0.9")
    random = np.random.default_rng(seed)
    A, B, C = random.normal(size=(3, 3)), random.normal(size=(3, 2)), random.normal(size=(1, 3))
    plant, R = {"A": A, "B": B, "C": C}, np.diag([0.5, 2])
    held = control.c2d(control.ss(A, B, C, 0), 0.01)

    gains = controller(lone(plant, controller={"type": "feedforward", "Q": [1, 2, 3], "R": R}))
    expected = control.dlqr(held.A, held.B, np.diag([1, 2, 3]), R)[0]
    assert_allclose(gains["gains"]["K1"], -expected, rtol=1e-6)

    gains = controller(lone(plant, controller={"Q": [1, 2, 3, 4, 5], "R": R}))["gains"]
    model = control.c2d(control.ss(gains["G1"], gains["G2"], np.eye(2), 0), 0.01)
    joint = np.block([[held.A, np.zeros((3, 2))], [model.B @ C, model.A]])
    expected = control.dlqr(
        joint, np.vstack([held.B, np.zeros((2, 2))]), np.diag([1, 2, 3, 4, 5]), R
    )[0]
    assert_allclose(np.hstack([gains["Kx"], gains["Kz"]]), -expected, rtol=1e-6)


@pytest.mark.parametrize("kind", CONTROLLERS)
def test_decay_rate_is_met(kind):
    poles = controller(lone(MASS, controller={"type": kind, "decay_rate": 3}))["poles"]
    assert max(real for real, _ in poles) < -3


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        ("[-2 -2 -2 -2]", [-2] * 4),
        ("[-1±2j, -1±2j]", [-1 + 2j, -1 - 2j] * 2),
        ("[-1, -3, -2+1i, -2-1i]", [-1, -3, -2 + 1j, -2 - 1j]),
    ],
)
def test_poles_are_placed(wanted, expected):
    poles = controller(lone(MASS, controller={"poles": wanted}))["poles"]
    assert_allclose(np.poly([complex(*pole) for pole in poles]), np.poly(expected), rtol=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_repeated_poles_with_several_inputs(seed):
    random = np.random.default_rng(seed)
    A, B = random.normal(size=(6, 6)), random.normal(size=(6, random.integers(1, 3)))
    poles = np.array([-2.0 + 0j] * 6 if seed % 2 else [-1 + 1j, -1 - 1j] * 3)
    assert_allclose(np.poly(A + B @ place(A, B, poles, 0.0)), np.poly(poles), rtol=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_minimal_polynomial_in_any_coordinates(seed):
    turn = np.array([[0, 2], [-2, 0]])
    resonant = np.block([[turn, np.eye(2)], [np.zeros((2, 2)), turn]])
    S = block_diag(np.eye(3, k=1), 0, resonant, turn, 5 * turn)
    T = np.linalg.qr(np.random.default_rng(seed).normal(size=S.shape))[0]
    modes = modes_of(T @ S @ T.T)
    assert [mode.order for mode in modes] == [3, 2, 1]
    assert_allclose([mode.value for mode in modes], [0, 2j, 10j], atol=1e-10)


@pytest.mark.parametrize("kind", CONTROLLERS)
def test_constants_ramps_and_frequencies_from_0_01_to_100_together(kind):
    signals = [{"type": "constant", "value": 1}, {"type": "ramp", "slope": 0.1}]
    signals += [{"type": "sinusoid", "frequency": w, "amplitude": 0.1} for w in (0.01, 1, 1, 100)]
    plant = {**MASS, "D": [-1, -1, 0, -1, 0, -1, 0, 0, -1, -1, 0]}
    keys = lone(plant, {"signals": signals}, rate=200, controller={"type": kind})
    if kind != "feedforward":
        assert len(controller(keys)["gains"]["G1"]) == 8
    assert final_error(simulate(keys, duration=50)) < 1e-6


def test_signals_are_what_they_say():
    signals = [
        {"type": "constant", "value": 3},
        {"type": "ramp", "slope": 2, "value": 1},
        {"type": "sinusoid", "frequency": 2, "amplitude": 0.5, "phase": 1},
    ]
    plant = {"A": -np.eye(3), "B": np.eye(3), "C": np.eye(3)}
    trace = simulate(lone(plant, {"signals": signals}), duration=40)
    assert_allclose(trace.y["cart"][-1], [3, 81, 0.5 * np.sin(81)], atol=1e-6)


@pytest.mark.parametrize(
    "given",
    [
        {"Kx": [-4.95, -2.85]},
        {"Kx": [-4.95, -2.85], "Kz": [8.1, 0.3]},
        {"G1": [[0, 1], [-2, 0]]},
        {"type": "feedforward", "K1": [-1, -1], "K2": [4, 0]},  # X = [0 -2; 4 0], U = [0 2]
        {"type": "output_feedback", "L": [6, 9]},
        {"type": "output_feedback", "observer_poles": [-4, -4]},
    ],
)
def test_whatever_is_left_out_is_designed(given):
    assert final_error(simulate(lone(MASS, controller=given))) < 1e-6


@pytest.mark.parametrize("kind", CONTROLLERS)
def test_offset_is_kept(kind):
    spring = {**MASS, "A": [[0, 1], [-3, -1]]}
    wrong = {} if kind == "feedforward" else {"A": [[0, 0], [0.5, 0]]}
    trace = simulate(lone(spring, offset=5, uncertainty=wrong, controller={"type": kind}))
    assert_allclose(trace.y["cart"][-1], 5 - 2 * trace.v[-1, 1], atol=1e-6)


@pytest.mark.parametrize("limits", [{"input": 1.5}, {"input": 2, "input_rate": 10}])
def test_limit_that_binds_for_seconds_still_regulates(limits):
    keys = paper({"limits": limits, "x0": [-20, 0]}, graph={"type": "chain", "size": 6})
    trace = simulate(keys)
    for u in trace.u.values():
        assert np.abs(u).max() == limits["input"]
        assert (np.abs(u[:600]) == limits["input"]).sum() > 200
        assert np.abs(np.diff(u, axis=0)).max() <= limits.get("input_rate", np.inf) * 0.010001
    assert final_error(trace) < 1e-6
