"""A run is called settled only if it is, and one that is not gets the true reason."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import check, coopreg, lone, simulate, write

import coopreg_ros
from coopreg_ros.results.metrics_table import runaways, verdict

LAG = {"A": -1, "B": 1, "C": 1}
MASS = {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0]}
STEP = {"S": 0, "v0": 1}
RAMP = {"signals": [{"type": "ramp", "slope": 1}]}
FEEDFORWARD = {"type": "feedforward"}


def wave(frequency, **more):
    return {"signals": [{"type": "sinusoid", "frequency": frequency, **more}]}


def ringing(damping):
    """Return a lag with a resonance that turns once in a period of 0.1 s."""
    w = 20 * np.pi
    return {"A": [[-1, 0, 0], [0, -damping, w], [0, -w, -damping]], "B": [1, 0, 1], "C": [1, 1, 0]}


def stated_ripple(text):
    return float(re.search(r"between samples the error reaches (\S+)\. ", text)[1])


def integrated_ripple(keys, periods=12):
    """Integrate the last periods of the run finely, and return the largest |e|."""
    scenario = coopreg_ros.build_scenario(**keys)
    trace, agent, h = coopreg_ros.simulate(scenario), scenario.agents["cart"], scenario.h
    plant, own, S = agent.true_plant, agent.disturbances, scenario.exosystem.S
    n, q = len(plant.A), len(S)
    first = len(trace.t) - 1 - periods
    w = np.zeros(0)
    if own:
        w = solve_ivp(lambda _, w: own.S @ w, (0, first * h), own.v0, rtol=1e-9).y[:, -1]

    def rates(_, state, u):
        x, v, w = np.split(state, [n, n + q])
        x_rate = plant.A @ x + plant.B @ u + plant.E @ v + (own.E @ w if own else 0)
        return np.concatenate([x_rate, S @ v, own.S @ w if own else w])

    state, largest = np.concatenate([trace.x["cart"][first], trace.v[first], w]), 0.0
    edges = (first + np.arange(4 * periods + 1) / 4) * h  # Delays are whole quarters of a period.
    for start in edges[:-1]:
        u = trace.u["cart"][int((start - plant.delay) / h + 1e-6)]
        times = np.linspace(0, h / 4, 25)
        states = solve_ivp(rates, times[[0, -1]], state, t_eval=times, args=(u,), rtol=1e-8).y
        e = plant.C @ states[:n] + plant.D @ states[n : n + q] + (plant.direct @ u)[:, None]
        state, largest = states[:, -1], max(largest, np.abs(e - agent.offset[:, None]).max())
    return largest


HIDDEN_ERRORS = {
    "at the Nyquist frequency": lone(LAG, wave(31.4159), 10),
    "below it": lone(MASS, wave(25), 10),
    "a held input": lone({"A": -100, "B": 100, "C": 1}, wave(2), 10, offset=0.5),
    "a feedthrough": lone(LAG | {"Du": 1}, wave(2), 10),
    "a delay": lone({"A": -30, "B": 30, "C": 1, "delay": 0.225}, wave(4), 10),
    "a wrong model": lone(LAG, wave(15), 10, uncertainty={"B": -0.2}),
    "an aliased disturbance": lone(LAG, STEP, 10, disturbances=wave(70, amplitude=20)),
    "a ringing plant": lone(ringing(1e-4), STEP, 10, x0=[0, 0, 0.5]),
}


@pytest.mark.parametrize("case", HIDDEN_ERRORS)
def test_error_between_samples_is_that_of_a_fine_integration(case):
    keys = HIDDEN_ERRORS[case]
    truth = integrated_ripple(keys)
    trace = simulate(keys)
    assert trace.metrics["cart"].steady_error < 0.01 * truth
    assert trace.unsettled == ["cart"]
    assert stated_ripple(verdict(trace)) == pytest.approx(truth, rel=0.07)
    result = check(keys)
    assert result["agents"]["cart"]["controller"]["settling_time"] is None
    assert stated_ripple(" ".join(result["notes"])) == pytest.approx(truth, rel=0.07)


def test_low_rate_is_noted_where_nothing_is_predicted():
    keys = lone(MASS, wave(25), 10)
    noted = " ".join(check(lone(MASS, wave(25), 10, noise=1e-3))["notes"])
    assert stated_ripple(noted) == pytest.approx(integrated_ripple(keys), rel=0.07)


def test_ringing_that_dies_out_delays_the_settling():
    keys = lone(ringing(0.1), STEP, 10, x0=[0, 0, 0.5])
    trace = simulate(keys)
    expected = np.log(0.5 / 0.02) / 0.1
    assert trace.metrics["cart"].settling_time == pytest.approx(expected, rel=0.03)
    assert "too low for the plant's mode" in verdict(trace)
    forecast = check(keys)["agents"]["cart"]["controller"]
    assert forecast["settling_time"] == pytest.approx(expected, rel=0.03)


def test_small_ripple_and_a_discrete_plant_at_its_own_rate_are_settled():
    for keys in lone(LAG, wave(1), 10), lone({"A": 0.5, "B": 1, "C": 1, "dt": 0.1}, wave(25), 10):
        assert verdict(simulate(keys)) == "Every agent settled within 60 s."


@pytest.mark.parametrize("phase", [0, -np.pi / 4])
def test_sweep_finds_the_ripple_of_each_run_in_few_rows(phase):
    keys = lone(LAG, wave(5 * np.pi, phase=phase), 10) | {"duration": 2000}  # one row a cycle
    truth = integrated_ripple(keys | {"duration": 60})
    vary = {"exosystem.signals.0.amplitude": [1, 2, 3, 4, 5, 6, 7, 8]}
    for row in coopreg_ros.sweep(coopreg_ros.build_scenario(**keys), vary):
        assert not row["settled"]
        expected = truth * row["exosystem.signals.0.amplitude"]
        assert stated_ripple(row["reason"]) == pytest.approx(expected, rel=0.03)


def hidden_mode(pole, exosystem=None, **agent):
    """Return a lag whose input also drives a mode that the output does not show."""
    plant = {"A": [[-1, 0], [0, -0.1]], "B": [1, 1], "C": [1, 0]}
    wrong = {"A": [[0, 0], [0, pole + 0.1]]}
    controller = {"type": "output_feedback"}
    return lone(plant, exosystem or STEP, 20, uncertainty=wrong, controller=controller, **agent)


STAIRS = [{"at": 10 * k, "v": k + 1} for k in range(1, 6)]
QUICK = {"decay_rate": 2}
ORDERS = [{"at": 25, "v": 0.1}, {"at": 42, "v": 5}]


class Leaky(coopreg_ros.Plant):
    def derivative(self, t, x, u, v):
        return np.array([u[0] - x[0], u[0] + 0.1 * x[1]])


@pytest.mark.parametrize(
    "keys",
    [
        hidden_mode(0.2, wave(1)),
        hidden_mode(0.2, RAMP),
        hidden_mode(0.003),
        hidden_mode(0),
        hidden_mode(0.2, limits={"input": 3}),
        lone(  # The second input cannot hold its mode, and the first is not troubled by that.
            {"A": [[-1, 0], [0, 0.1]], "B": [[1, 0], [0, 1]], "C": [1, 0]},
            STEP,
            20,
            x0=[0, 20],
            limits={"input": [5, 1]},
            controller=FEEDFORWARD | {"K1": [[-1, 0], [0, -1]]},
        ),
        lone(
            {"A": [[-1, 0], [0, -0.1]], "B": [1, 1], "C": [1, 0], "type": Leaky},
            STEP,
            10,
            controller={"type": "output_feedback"},
        ),
    ],
    ids=["fast", "ramp", "slow", "drift", "limits", "lost to a limit", "plug-in"],
)
def test_state_that_grows_unseen_is_not_settled(keys):
    trace = simulate(keys)
    assert trace.metrics["cart"].steady_error < 0.01
    assert trace.unsettled == runaways(trace) == ["cart"]
    size = np.abs(trace.x["cart"][:, 1]).max()
    assert f"state x1 keeps growing, and has reached {size:.3g}" in verdict(trace)
    assert check(keys)["agents"]["cart"]["controller"]["settling_time"] is None


@pytest.mark.parametrize(
    "keys",
    [
        hidden_mode(-1e-4),
        hidden_mode(-1e-4, limits={"input": 3}),
        hidden_mode(0, wave(1)),
        lone(LAG, RAMP, 20, controller={"type": "measurement_feedback"}),
        lone(LAG, STEP, 20, disturbances=RAMP, uncertainty={"delay": 0.02}),
        lone(LAG, wave(0.01), 20, uncertainty={"delay": 0.02}),
        lone(LAG, {"S": 0.3, "v0": 1}, 20),
        lone(MASS, {"S": 0, "v0": 0.01, "changes": ORDERS}, 20, uncertainty={"delay": 0.02}),
        lone(LAG, STEP | {"changes": STAIRS}, 20, uncertainty={"delay": 0.02}, controller=QUICK),
    ],
    ids=[
        "slow",
        "slow with limits",
        "integrated wave",
        "ramp",
        "own ramp",
        "slow wave",
        "exponential",
        "late order",
        "stairs",
    ],
)
def test_growth_that_is_bounded_or_asked_for_is_settled(keys):
    assert simulate(keys).unsettled == []


STIFF = FEEDFORWARD | {"K1": [-4, -3]}
RUNAWAY = lone(MASS, {"S": 0, "v0": 20}, 20, controller=STIFF, limits={"input_rate": 0.5})
DEAD = {"links": [{"from": "exosystem", "loss": 1}]}
WRONG = {"controller": FEEDFORWARD, "uncertainty": {"B": -0.5}}
RELAY = {"controller": STIFF, "limits": {"input": 1}, "uncertainty": {"delay": 0.8}}


@pytest.mark.parametrize(
    "duration", [60, *(pytest.param(each, marks=pytest.mark.long) for each in (45, 110, 200))]
)
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (RUNAWAY, "keeps growing.*at its rate limit"),
        (lone(LAG, STEP, 20, limits={"input": 0.5}), "steady input that it needs reaches 1,"),
        (lone(LAG, RAMP, 20, **WRONG), "keeps growing.*feedforward rejects no"),
        (lone(LAG, STEP, 20, **WRONG), "levels off.*feedforward rejects no"),
        (lone(LAG, wave(1), 20, **WRONG), "keeps swinging.*feedforward rejects no"),
        (
            lone(MASS | {"A": [[0, 1], [0, -1]]}, STEP, 20, **RELAY),
            "keeps swinging.*at its limit.*its delay",
        ),
        (lone(MASS, STEP, 20, noise=0.5), "noisy"),
        (lone(LAG, RAMP, 20) | {"network": DEAD}, "no news of the exosystem"),
    ],
    ids=["runaway", "stuck", "ramp", "offset", "wave", "limit cycle", "noise", "dead link"],
)
def test_error_that_time_will_not_cure_gets_its_cause(keys, words, duration):
    text = verdict(simulate(keys, duration=duration))
    assert re.search(words, text)
    assert "longer" not in text


@pytest.mark.parametrize(
    ("keys", "duration"),
    [
        (lone(MASS, STEP, 20), 2),
        (lone(MASS, wave(0.3), 20), 0.5),
        (lone(MASS, STEP | {"changes": [{"at": 29, "v": 5}]}, 20), 30),
        (lone({"A": 0, "B": 1, "C": 1}, {"S": 0, "v0": 50}, 20, limits={"input": 1}), 20),
    ],
    ids=["step", "wave", "late change", "on its way at the limit"],
)
def test_run_that_is_only_too_short_is_told_so(keys, duration):
    trace = simulate(keys, duration=duration)
    assert "Run longer" in trace.reasons["cart"]
    assert not runaways(trace)
    assert not simulate(keys, duration=100).unsettled


@pytest.mark.long
def test_runaway_exits_with_1_after_its_results_and_a_stuck_run_with_0():
    result = coopreg("simulate", write(RUNAWAY), "--csv", "a.csv", status=1)
    assert "keeps growing" in result.stdout
    assert "'cart' diverged" in result.stderr
    assert Path("a.csv").read_text().count("\n") == 1202
    stuck = coopreg("simulate", write(lone(LAG, STEP, 20, limits={"input": 0.5})))
    assert "beyond its limit of 0.5" in stuck.stdout


def test_sweep_has_the_same_reasons():
    scenario = coopreg_ros.build_scenario(**hidden_mode(0))
    vary = {"agents.cart.uncertainty.A": [[[0, 0], [0, error]] for error in (0, 0.12)]}
    rows = coopreg_ros.sweep(scenario, vary, seeds=4)
    assert [row["settled"] for row in rows] == [True] * 4 + [False] * 4
    assert rows[-1]["reason"] == f"not settled: {simulate(hidden_mode(0.02)).reasons['cart']}"


@pytest.mark.ros
@pytest.mark.parametrize(
    ("keys", "status"),
    [(HIDDEN_ERRORS["a ringing plant"], 0), (HIDDEN_ERRORS["below it"], 0), (hidden_mode(0.2), 1)],
    ids=["ringing", "ripple", "hidden state"],
)
def test_nodes_and_their_bag_get_the_simulators_verdict(keys, status):
    pytest.importorskip("rosbags")
    keys = keys | {"duration": 30}
    expected = verdict(simulate(keys))
    assert "has not settled" in expected
    ran = coopreg("run", write(keys), "--lockstep", "--record", "bag", status=status)
    assert expected in ran.stdout
    assert expected in coopreg("report", "bag", status=status).stdout
