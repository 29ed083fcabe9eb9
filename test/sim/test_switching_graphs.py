"""Weighted links and switching graphs."""

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are
from support import check, final_error, paper, simulate

from coopreg_ros import InputError, build_scenario
from coopreg_ros.scenario.dump import resolved_text

PHASES = [
    {"for": 0.5, "neighbors": {"agent1": ["exosystem"], "agent3": {"agent2": 2.5}}},
    {"for": 1.0, "neighbors": {"agent2": ["agent1"]}},
]
WEIGHTS = np.array([[0, 0, 0, 0], [1, 0, 0, 0], [0, 2.5, 0, 0.4], [0, 0.2, 1.5, 0]])


def designed(graph, **keys):
    plant = {"A": "[0 1; 0 0]", "B": [0, 1], "C": [1, 0]}
    changing = paper()["exosystem"] | {"changes": [{"at": 5, "v": [0, 2]}]}
    return {
        "rate": 50,
        "duration": 90,
        "exosystem": changing,
        "graph": graph,
        "defaults": {"plant": plant},
    } | keys


@pytest.mark.filterwarnings("ignore:overflow", "ignore:invalid")  # in the solver's rejected steps
@pytest.mark.parametrize("switching", [False, True])
def test_continuous_estimates_match_an_independent_solution(switching):
    graph = {"size": 3, "switching": PHASES} if switching else {"adjacency": WEIGHTS}
    trace = simulate(paper(graph=graph), duration=4, continuous=True)
    S, F, L = np.array([[0, 1], [-2, 0.0]]), np.array([[0, -2.0]]), np.array([[0], [1.5]])
    P = solve_continuous_are(S, np.eye(2), np.eye(2), np.eye(2))

    def rates(t, state):
        a = WEIGHTS.copy()
        if switching:
            a, first = 0 * a, t % 1.5 < 0.5
            a[1, 0], a[3, 2], a[2, 1] = first, 2.5 * first, not first
        xi, d = state[:8].reshape(4, 2), state[8:]
        zeta = a.sum(axis=1)[:, None] * xi - a @ xi
        rate = xi @ S.T - (d * (1 + np.sum(zeta @ P * zeta, axis=1)) ** 3)[:, None] * zeta
        rate[1] = S @ xi[1] + L @ F @ zeta[1]
        return np.append(rate, np.sum(zeta @ P @ P * zeta, axis=1))

    start = [1, 0, *[0] * 6, *[2] * 4]
    truth = solve_ivp(rates, (0, 4), start, t_eval=trace.t, rtol=1e-11, atol=1e-12, max_step=0.05).y
    for i in (2, 3):
        np.testing.assert_allclose(trace.xi[f"agent{i}"].T, truth[2 * i : 2 * i + 2], atol=1e-6)
        np.testing.assert_allclose(trace.gain[f"agent{i}"], truth[8 + i], atol=1e-6)
    sampled = simulate(paper(graph=graph, rate=1000), duration=4)
    np.testing.assert_allclose(sampled.xi["agent3"][::10], trace.xi["agent3"], atol=0.01)


@pytest.mark.parametrize("make", [paper, designed])
def test_a_graph_that_is_connected_at_no_instant_regulates(make):
    keys = make(graph={"size": 3, "switching": PHASES}, duration=150, rate=50)
    assert final_error(simulate(keys)) < 1e-6
    assert "proofs cover only a fixed graph" in " ".join(check(keys | {"duration": 1})["notes"])


def test_old_news_on_a_cycle_does_not_overwrite_the_new():
    phases = [
        (0.4, {"agent2": ["agent1"]}),
        (0.9, {"agent2": ["agent4"], "agent4": ["agent3"]}),
        (0.7, {"agent3": ["agent2"]}),
    ]
    switching = [
        {"for": time, "neighbors": {"agent1": ["exosystem"]} | heard} for time, heard in phases
    ]
    assert final_error(simulate(designed({"size": 4, "switching": switching}))) < 1e-6


def test_weights_and_phases_are_stored():
    for graph in ({"size": 3, "switching": PHASES}, {"adjacency": WEIGHTS}):
        keys = paper(graph=graph, duration=3)
        stored = yaml.safe_load(resolved_text(build_scenario(**keys)))
        np.testing.assert_array_equal(simulate(stored).xi["agent3"], simulate(keys).xi["agent3"])


def test_check_tests_the_phases_together():
    assert (
        "no path leads from the exosystem to 'agent2', 'agent3'"
        in check(designed({"size": 3, "switching": PHASES[:1]}))["problems"][0]
    )
    uneven = designed({"adjacency": WEIGHTS}, observer={"type": "output"})
    assert "with one weight" in check(uneven)["problems"][0]


@pytest.mark.parametrize(
    ("phase", "cause"),
    [
        ({"neighbors": {}}, "for is missing"),
        ({"for": 1, "neighbors": {"agent9": []}}, "unknown key 'agent9'"),
        ({"for": 1, "neighbors": {"agent1": {"agent2": -1}}}, "agent2 must be above 0"),
        ({"for": 1, "neighbors": {"agent1": ["agent1"]}}, "self-loop"),
    ],
)
def test_a_wrong_phase_is_refused(phase, cause):
    with pytest.raises(InputError, match=cause):
        build_scenario(**designed({"size": 2, "switching": [phase]}))
