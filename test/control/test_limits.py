"""Designed controllers under size and rate limits, against the time-optimal closed forms."""

import numpy as np
import pytest
from limited_plants import CONTROLLERS, RATE, overshoot, settling_time, stepped, too_large_a_step

from coopreg_ros import build_scenario, simulate

CART = {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [[1, 0]]}
BOTH = {"input": 1, "input_rate": 0.5}


def assert_calm(trace, step, limits, within):
    for kind in trace.e:
        assert settling_time(trace, kind, step) < within
        assert overshoot(trace, kind, step) < 0.25
        u = trace.u[kind]
        changes = np.abs(np.diff(u, axis=0, prepend=0))
        assert (np.abs(u) <= limits.get("input", np.inf)).all()
        assert (changes * RATE <= (1 + 1e-9) * limits.get("input_rate", np.inf)).all()


def _seeds(quick, total):
    return [pytest.param(s, marks=[pytest.mark.long] * (s >= quick)) for s in range(total)]


@pytest.mark.parametrize("seed", _seeds(6, 200))
def test_any_plant_with_no_unstable_pole_settles_from_afar_with_little_overshoot(seed):
    random = np.random.default_rng(seed)
    plant, limits = too_large_a_step(random)
    at = random.choice([0, 1])
    for duration in (40, 160, 640):  # The limits decide how long it must take.
        trace = stepped(plant, 1, limits, at, duration)
        if all(settling_time(trace, kind, 1) < 0.6 * duration for kind in CONTROLLERS):
            break
    assert_calm(trace, 1, limits, within=0.6 * duration)


@pytest.mark.parametrize("step", [pytest.param(5, marks=pytest.mark.long), 100])
@pytest.mark.parametrize("key", ["input", "input_rate"])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_chain_of_integrators_takes_less_than_twice_the_least_time(order, key, step):
    chain = {"A": np.eye(order, k=1), "B": np.eye(order)[-1], "C": np.eye(order)[:1]}
    n = order + (key == "input_rate")
    least = (step * [1, 4, 32, 384][n - 1]) ** (1 / n)  # of bang-bang control, with a bound of 1
    trace = stepped(chain, step, {key: 1}, duration=2 * least + 5)
    assert_calm(trace, step, {key: 1}, within=2 * least)


def test_the_distance_does_not_matter():
    limits = {"input": 20}
    trace = stepped(CART, 1e4, limits, duration=80, kinds=["internal_model"])
    assert_calm(trace, 1e4, limits, within=1.5 * np.sqrt(4 * 1e4 / 20))


@pytest.mark.parametrize("at", [0, 1])
def test_far_from_its_limits_the_law_is_the_linear_one(at):
    limited = stepped(CART, 0.01, {"input": 1, "input_rate": 50}, at, duration=10)
    free = stepped(CART, 0.01, None, at, duration=10)
    for kind in CONTROLLERS:
        np.testing.assert_allclose(limited.u[kind], free.u[kind], rtol=0, atol=1e-15)


@pytest.mark.parametrize(
    ("plant", "agent"),
    [
        ({"delay": 0.52}, {}),
        ({"Du": 0.5}, {}),
        ({"A": [[1, 0.05], [0, 1]], "B": [0.00125, 0.05], "dt": 0.05}, {}),
        ({}, {"uncertainty": {"B": [0, -0.2]}}),
        ({}, {"uncertainty": {"A": [[0, 0], [0, -0.2]], "delay": 0.1}}),
        ({}, {"controller": {"error": "measured"}}),
        ({}, {"controller": {"Q": 1, "R": 1}}),
        ({}, {"x0": [0, -3]}),
    ],
    ids=lambda keys: "-".join(keys),
)
def test_it_ends_exactly_with_other_models_and_with_wrong_ones(plant, agent):
    trace = stepped(CART | plant, 50, BOTH, at=1, duration=90, **agent)
    assert_calm(trace, 50, BOTH, within=40)
    assert max(abs(e[-1]) for e in trace.e.values()) < 1e-5


@pytest.mark.parametrize(
    "signal",
    [{"type": "constant", "value": -0.7}, {"type": "sinusoid", "frequency": 1, "amplitude": 0.4}],
)
def test_an_unknown_disturbance_that_takes_most_of_the_limit_is_rejected(signal):
    kinds = ["internal_model", "output_feedback"]
    trace = stepped(CART, 50, BOTH, duration=90, kinds=kinds, disturbances={"signals": [signal]})
    assert_calm(trace, 50, BOTH, within=45)
    assert max(abs(e[-1]) for e in trace.e.values()) < 1e-6


def test_a_sinusoid_that_takes_nine_tenths_of_the_limit_is_reached_from_afar():
    signals = [{"type": "sinusoid", "frequency": 0.5, "amplitude": 3.6}]
    agent = {"neighbors": ["exosystem"], "plant": CART, "limits": BOTH, "x0": [-50, 0]}
    scenario = build_scenario(rate=RATE, exosystem={"signals": signals}, agents={"a": agent})
    trace = simulate(scenario, duration=120)
    assert overshoot(trace, "a", 50) < 0.05
    assert np.abs(trace.e["a"][-200:]).max() < 1e-6


def test_an_input_with_a_small_range_does_not_hold_back_a_stronger_one():
    limits = {"input": np.array([0.01, 1])}
    trace = stepped(CART | {"B": [[0, 0], [1, 1]]}, 50, limits, duration=30)
    assert_calm(trace, 50, limits, within=1.5 * np.sqrt(4 * 50))


def test_a_cart_is_moved_far_without_dropping_its_pole():
    A = [[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 11, 0]]
    limits = {"input": 2, "input_rate": 10}
    trace = stepped({"A": A, "B": [0, 1, 0, -1], "C": [[1, 0, 0, 0]]}, 30, limits, duration=20)
    assert_calm(trace, 30, limits, within=15)


def test_given_gains_are_only_clipped():
    K1 = np.array([-1.0, -2.0])
    trace = stepped(CART, 20, {"input": 1}, kinds=["feedforward"], controller={"K1": K1})
    x, xi, u = (each["feedforward"] for each in (trace.x, trace.xi, trace.u))
    np.testing.assert_allclose(u[:, 0], np.clip(x @ K1 + xi[:, 0], -1, 1), atol=1e-12)
