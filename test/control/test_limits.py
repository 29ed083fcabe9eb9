"""Designed controllers under size and rate limits, against the time-optimal closed forms."""

import numpy as np
import pytest
from limited_plants import (
    CONTROLLERS,
    RATE,
    overshoot,
    settling_time,
    stepped,
    stepping,
    too_large_a_step,
)
from support import assert_nodes_agree, coopreg, graded_seeds, write

from coopreg_ros import InputError, UnsolvableError, build_scenario, simulate
from coopreg_ros.control.laws.model_recovery import regulator_for
from coopreg_ros.design.fleet import design_fleet
from coopreg_ros.sim.agent_batches import Batches
from coopreg_ros.sim.sampled_fleet import Stepper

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


@pytest.mark.parametrize("seed", graded_seeds(6, 200))
def test_any_plant_with_no_unstable_pole_settles_from_afar_with_little_overshoot(seed):
    random = np.random.default_rng(seed)
    plant, limits = too_large_a_step(random)
    at = random.choice([0, 1])
    for duration in (40, 160, 640):  # The limits decide how long it must take.
        trace = stepped(plant, 1, limits, at, duration=duration)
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


def test_an_output_that_is_hard_to_move_does_not_throw_the_other_off():
    B = [[1, 0], [0, 0.3], [0.05, 0]]
    plant = {"A": np.diag([-1, -0.3, 0]), "B": B, "C": [[1000, 1000, 0], [0, 0, 1]]}
    trace = stepped(plant, 1, {"input": 1}, duration=90, kinds=["feedforward"])
    assert_calm(trace, 1, {"input": 1}, within=60)  # The second output alone takes 20 s.
    assert np.abs(trace.e["feedforward"]).max() < 1.05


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


def test_given_gains_can_have_the_recovery_too():
    controller = {"K1": [-1, -2], "anti_windup": "model_recovery"}
    trace = stepped(CART, 50, BOTH, kinds=["feedforward"], controller=controller)
    assert_calm(trace, 50, BOTH, within=20)


@pytest.mark.parametrize(("Kv", "cause"), [([[1, 1, 1]], "stabilises"), ([[1, 1]], "Kv")])
def test_a_wrong_schedule_is_refused(Kv, cause):
    with pytest.raises((InputError, UnsolvableError), match=cause):
        stepped(CART, 1, BOTH, controller={"Kv": Kv})


def test_the_law_on_a_measured_output_is_safe_too():
    trace = stepped(CART | {"Cm": [1, 0]}, 50, BOTH, at=1, kinds=["measurement_feedback"])
    assert_calm(trace, 50, BOTH, within=20)


@pytest.mark.parametrize("kind", CONTROLLERS)
def test_a_stop_in_the_middle_of_a_long_move_holds_and_the_move_goes_on(kind):
    rolling = CART | {"A": [[0, 1], [0, -0.1]]}
    scenario = stepping(rolling, 100, BOTH, kinds=[kind])
    fleet = Batches(scenario, design_fleet(scenario), scenario.h)
    stepper, v = Stepper(scenario, fleet), np.array([100.0])
    e, u = np.zeros((2, 90 * RATE))
    for step in range(len(e)):
        stepper.act(step, v, np.clip([step / RATE - 25 if step > 5 * RATE else 1], 0, 1))
        e[step], u[step] = (fleet.views[0][key].item() for key in "eu")
        stepper.listen(step, v)
    assert not u[5 * RATE + 1 : 25 * RATE].any()
    assert e.max() < 0.05 * 100
    assert np.abs(e[55 * RATE :]).max() < 0.02 * 100


@pytest.mark.parametrize("kind", CONTROLLERS)
def test_an_agent_leaves_its_batch_in_the_middle_of_a_move_and_goes_on_alike(kind):
    scenario = stepping(CART | {"delay": 0.1}, 50, BOTH, kinds=[kind])
    fleet = Batches(scenario, design_fleet(scenario), scenario.h)
    stepper, v, batch = Stepper(scenario, fleet), np.array([50.0]), fleet.loops[0].linear
    alone = regulator_for(batch.specs, scenario.h, batched=False)
    for step in range(12 * RATE):
        if step == 4 * RATE:
            alone.restore(batch.snapshot()[:, 0])
            alone.u = batch.u[:, 0]
        stepper.act(step, v)
        if step >= 4 * RATE:
            x, y, u = (fleet.views[0][key][:, 0] for key in "xyu")
            assert alone.step(x, y, fleet.xi[:, 0]) == pytest.approx(u, abs=1e-10)
        stepper.listen(step, v)


@pytest.mark.ros
@pytest.mark.long
def test_nodes_make_a_large_move_as_the_simulator_does():
    agents = {kind: {"controller": {"type": kind}} for kind in CONTROLLERS}
    agents["measuring"] = {"plant": {"Cm": [1, 0]}}
    keys = {
        "rate": RATE,
        "exosystem": {"S": 0, "v0": [20], "changes": [{"at": 3, "v": [-10]}]},
        "graph": {"type": "chain"},
        "defaults": {"plant": CART, "limits": BOTH},
        "agents": agents,
    }
    coopreg("run", write(keys), "--lockstep", "--duration", 8, "--csv", "nodes.csv")
    assert_nodes_agree("fleet.yaml", 8)
