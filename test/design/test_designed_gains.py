"""Designed gains on awkward plants, what check predicts of them, and what is not refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import tf2ss
from support import check, final_error, lone, shipped, simulate

from coopreg_ros import build_scenario
from coopreg_ros.design.fleet import design_fleet

KINDS = ["feedforward", "internal_model", "output_feedback"]
MASS = {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0]}
STEP = {"signals": [{"type": "constant", "value": 1}]}
# The air and the walls of a hall, heated in W.
HALL = {"A": [[-3e-4, 2.5e-4], [1e-5, -1.2e-5]], "B": [4e-7, 0], "C": [1, 0]}
# A rigid body with a resonance at 3 kHz, in tracks.
HEAD = {
    "A": [[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, -3.6e8, -1e3]],
    "B": [0, 1, 0, -1],
    "C": [5e9, 0, 5e9, 0],
}
AWKWARD = {
    "slow": (HALL, 0.1, 1e5),
    "slow zero": ({"A": [[0, 1], [-2, -3]], "B": [0, 1], "C": [0.02, 1]}, 50, 200),
    "wrong way first": ({"A": [[0, 1], [-2, -3]], "B": [0, 1], "C": [0.2, -1]}, 20, 200),
    "unstable": ({"A": [[0, 1], [30, 0]], "B": [0, 5], "C": [1, 0]}, 200, 30),
    "stiff": (HEAD, 20_000, 0.5),
    "huge numbers": (
        {"A": [[-2e3, -1e8, 0], [1, 0, 0], [0, 1, 0]], "B": [1, 0, 0], "C": [0, 0, 1e18]},
        1e4,
        1,
    ),
    "coupled tanks": (
        {
            "A": np.array([[-2, 0, 5, 0], [0, -1, 0, 4], [0, 0, -5, 0], [0, 0, 0, -4]]) / 100,
            "B": np.array([[8, 0], [0, 6], [0, 4], [3, 0]]) / 100,
            "C": np.eye(2, 4),
            "D": [-1, -1],
        },
        5,
        1500,
    ),
}


def wave(frequency, **more):
    return {"signals": [{"type": "sinusoid", "frequency": frequency, **more}]}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", AWKWARD)
def test_step_is_calm_and_survives_errors_of_one_percent(name, kind):
    plant, rate, duration = AWKWARD[name]
    random = np.random.default_rng(5)
    wrong = {key: 0.01 * random.choice([-1, 1], np.shape(plant[key])) * plant[key] for key in "AB"}
    agent = {"controller": {"type": kind}, "uncertainty": None if kind == "feedforward" else wrong}
    metrics = simulate(lone(plant, STEP, rate, **agent), duration=duration).metrics["cart"]
    assert metrics.peak_error < 2
    assert metrics.settling_time < 0.7 * duration


@pytest.mark.parametrize("kind", KINDS)
def test_hall_is_heated_with_kilowatts_and_less_if_limited(kind):
    def heat(**agent):
        keys = lone(HALL, STEP, 0.1, controller={"type": kind}, **agent)
        return simulate(keys, duration=1e5)

    assert heat().metrics["cart"].peak_input < 1e4
    limited = heat(limits={"input": 2000})
    assert (limited.u["cart"] == 2000).mean() < 0.01
    assert limited.metrics["cart"].settling_time < 5e4


def lags(*time_constants):
    """Return lags in series, with a steady gain of 1."""
    poles = 1 / np.array(time_constants)
    n = len(poles)
    return {
        "A": poles[:, None] * (np.eye(n, k=1) - np.eye(n)),
        "B": poles * np.eye(n)[-1],
        "C": np.eye(1, n),
    }


# Each needs a steady input of size 1, and has a time scale of about 1 s.
SLOW = {
    "one lag": lags(1),
    "two lags": lags(1, 0.1),
    "three equal lags": lags(1, 1, 1),
    "quick actuator": lags(1, 0.1, 1e-4),
    "swinging": {"A": [[0, 1], [-1, -0.2]], "B": [0, 1], "C": [1, 0]},
    "unstable": {"A": [[1, 1], [0, -10]], "B": [0, 10], "C": [1, 0]},
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", SLOW)
def test_slow_plant_gets_a_modest_input_at_any_time_scale_and_rate(name, kind):
    def metrics(seconds, samples):
        plant = SLOW[name] | {key: np.array(SLOW[name][key]) / seconds for key in "AB"}
        keys = lone(plant, STEP, samples / seconds, controller={"type": kind})
        return simulate(keys, duration=5 * seconds).metrics["cart"]

    first = metrics(100, 400)
    assert first.peak_input < 21
    assert first.settling_time is not None
    assert metrics(1e4, 2000).peak_input == pytest.approx(first.peak_input, rel=0.1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("plant", [lags(3600, 300), lags(100, 10), lags(1, 0.1), MASS])
def test_gains_do_not_depend_on_a_rate_that_is_ample(plant, kind):
    def gains(rate):
        scenario = build_scenario(**lone(plant, wave(0.002), rate, controller={"type": kind}))
        return design_fleet(scenario).require().laws["cart"].gains

    usual, fast = gains(200), gains(20_000)
    for key in usual.keys() & {"K1", "Kx", "Kz", "L"}:
        assert_allclose(fast[key], usual[key], rtol=1e-6)


def test_jump_of_a_ramp_is_no_more_violent_at_a_high_rate():
    ramp = {"signals": [{"type": "ramp", "slope": 0}], "changes": [{"at": 0.1, "v": [1, 0]}]}
    usual, fast = (
        simulate(lone(lags(100, 10), ramp, rate), duration=5).metrics["cart"].peak_input
        for rate in (100, 5000)
    )
    assert fast == pytest.approx(usual, rel=0.02)


def test_fast_plant_follows_a_jump_quickly():
    keys = lone(lags(1e-4), STEP | {"changes": [{"at": 1, "v": 3}]}, 10_000)
    assert simulate(keys, duration=2).metrics["cart"].settling_time < 1.5


def test_resonance_that_an_ample_rate_hides_is_still_stable():
    denominator = np.polymul(np.polymul([1000, 1], [100, 1]), [1e-4, 2e-3, 1])
    plant = dict(zip("ABC", tf2ss(1, denominator), strict=False))
    for rate in (2, 2000):
        assert design_fleet(build_scenario(**lone(plant, wave(0.002), rate))).problems == []


@pytest.mark.parametrize("kind", KINDS)
def test_units_of_states_and_inputs_change_no_error(kind):
    units = np.array([1e-4, 1e5])
    A, B, C = np.array([[0, 1], [-3, -0.1]]), np.array([0, 2]), np.array([1, 0.3])
    other = {"A": A * units / units[:, None], "B": 1e3 * B / units, "C": C * units}
    one, two = (
        simulate(lone(plant, wave(1, phase=1), controller={"type": kind}), duration=10).e["cart"]
        for plant in ({"A": A, "B": B, "C": C}, other)
    )
    assert_allclose(one, two, atol=1e-6)


@pytest.mark.parametrize("name", ["formation", "mechanism", "mixed_fleet", "theorem2_feedforward"])
def test_check_predicts_the_run(name):
    predicted = check(shipped(name))["agents"]
    for agent, metrics in simulate(shipped(name)).metrics.items():
        for key in ("peak_error", "peak_input", "settling_time"):
            assert predicted[agent]["controller"][key] == pytest.approx(
                getattr(metrics, key), rel=0.1
            )


def test_check_predicts_a_change_of_the_reference():
    keys = lone(MASS, STEP | {"changes": [{"at": 20, "v": 6}]})
    predicted, metrics = check(keys)["agents"]["cart"]["controller"], simulate(keys).metrics["cart"]
    assert predicted["peak_error"] == pytest.approx(5, rel=1e-3)
    assert predicted["settling_time"] == pytest.approx(metrics.settling_time, abs=0.2)


def test_fragile_loop_gets_a_note():
    keys = lone({"A": 1, "B": 1, "C": 1}, STEP, controller={"type": "feedforward", "K1": -1.005})
    assert "fragile" in " ".join(check(keys)["notes"])


def test_tiny_reference_is_not_settled_before_it_is_reached():
    keys = lone(MASS, {"S": 0, "v0": 1e-8})
    assert simulate(keys, duration=1).unsettled == ["cart"]
    assert simulate(keys, duration=20).unsettled == []


def test_noise_that_is_small_beside_the_reference_counts_as_settled():
    keys = lone(MASS, wave(1), x0=[0, 1], xi0=[0, 1], noise=0.01)
    assert simulate(keys).metrics["cart"].settling_time == 0
    keys["agents"]["cart"]["noise"] = 1
    assert simulate(keys).unsettled == ["cart"]


LOADED = {"S": [[0, 2, 0], [-2, 0, 0], [0, 0, 0]], "F": [1, 0, 0], "v0": [1, 0, 3]}


@pytest.mark.parametrize("observer", ["state", "output"])
@pytest.mark.parametrize("kind", KINDS[1:])
def test_load_that_no_one_sees_is_rejected(kind, observer):
    keys = {
        "exosystem": LOADED,
        "observer": {"type": observer},
        "graph": {"type": "chain", "size": 3, "undirected": True},
        "defaults": {"plant": {**MASS, "E": [[0, 0, 0], [0, 0, 1]]}, "controller": {"type": kind}},
    }
    assert check(keys)["assumptions"]["4"] is None
    assert final_error(simulate(keys)) < 1e-6


def test_unseen_mode_is_refused_where_the_law_needs_it():
    pushed = {**MASS, "E": [[0, 0, 0], [0, 0, 1]]}
    (problem,) = check(lone(pushed, LOADED, controller={"type": "feedforward"}))["problems"]
    assert "enters through E" in problem
    shifted = {**MASS, "D": [-1, 0, 1]}
    (problem,) = check(lone(shifted, LOADED))["problems"]
    assert "enters through D" in problem
    assert final_error(simulate(lone(shifted, LOADED, controller={"error": "measured"}))) < 1e-6


@pytest.mark.parametrize("continuous", [False, True])
def test_own_disturbances_act_and_are_rejected(continuous):
    own = {"signals": [{"type": "constant", "value": 2}, {"type": "sinusoid", "frequency": 3}]}
    trace = simulate(lone(MASS, STEP, 1000, disturbances=own), duration=30, continuous=continuous)
    assert final_error(trace) < 1e-6
    assert_allclose(trace.u["cart"][-500:, 0], -2 - np.sin(3 * trace.t[-500:]), atol=2e-3)


def test_robot_holds_its_place_against_a_drift():
    own = {"signals": [{"type": "constant", "value": 0.1}], "E": [1, -2]}
    keys = lone(
        None, {"S": [[0, 1], [-1, 0]], "v0": [0, 0]}, robot={"type": "holonomic"}, disturbances=own
    )
    assert_allclose(simulate(keys).u["cart"][-1], [-0.1, 0.2], atol=1e-6)


@pytest.mark.parametrize(
    ("plant", "exosystem"),
    [
        ({**MASS, "C": np.eye(2)}, {"S": MASS["A"], "v0": [2, -1]}),
        (
            {
                "A": [[0, 1], [-4, 0]],
                "B": [0, 1],
                "C": [0, 1],
                "E": [[0, 0, 0], [0, 0, 1]],
                "D": [-1, 0, 0],
            },
            {**LOADED, "F": np.eye(3)},
        ),
    ],
    ids=["more outputs than inputs", "a zero that no signal excites"],
)
def test_feedforward_needs_only_the_regulator_equations(plant, exosystem):
    assert check(lone(plant, exosystem))["assumptions"]["5"] is False
    keys = lone(plant, exosystem, controller={"type": "feedforward"})
    assert check(keys)["assumptions"]["5"] is None
    assert final_error(simulate(keys)) < 1e-6


def test_whole_state_of_an_oscillator_is_followed_as_closely_as_a_held_input_can():
    def error(rate):
        exosystem = {"S": [[0, 1], [-1, 0]], "v0": [1, 0]}
        keys = lone({**MASS, "C": np.eye(2)}, exosystem, rate, controller={"type": "feedforward"})
        assert "small error will remain" in check(keys)["notes"][0]
        return final_error(simulate(keys))

    assert error(50) < error(10) / 10 < 1e-3


@pytest.mark.parametrize("kind", KINDS)
def test_large_gain_is_no_zero(kind):
    keys = lone(HEAD, wave(700), 20_000, controller={"type": kind})
    assert np.abs(simulate(keys, duration=0.3).e["cart"][-1]) < 1e-6


def test_dependent_outputs_are_named():
    plant = {
        "A": [[0, 1, 0], [0, -1, 1], [0, 0, -2]],
        "B": np.eye(3)[:, 1:],
        "C": np.eye(2, 3),
        "D": [-1, -1],
    }
    (problem,) = check(lone(plant, STEP))["problems"]
    assert "at any frequency" in problem


def test_pasted_feedthrough_gets_a_note():
    assert "feedthrough" in check(lone({"A": -2, "B": 1, "C": 3, "D": 0.1}, STEP))["notes"][0]
    assert check(lone({"A": -2, "B": 1, "C": 3, "D": -2}, STEP))["notes"] == []
