"""The paper's numbers and claims."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from support import SHIPPED, check, final_error, lone, paper, shipped, simulate

import coopreg_ros

PLANT = {"A": [[0, 1], [0, 0]], "B": [0, 2], "C": [1, 0], "E": [[2, 0], [0, 1]]}


def poles(pairs):
    return np.sort_complex([complex(*pair) for pair in pairs])


def test_printed_matrices_and_poles():
    agents = check(paper())["agents"]
    gains = agents["agent2"]["observer"]["gains"]
    assert_allclose(gains["P"], [[1.2739, -0.1623], [-0.1623, 0.8057]], atol=5e-5)
    assert_allclose(gains["Gamma"], [[1.6491, -0.3375], [-0.3375, 0.6754]], atol=5e-5)
    assert_allclose(poles(agents["agent1"]["observer"]["continuous_poles"]), [-2, -1])
    assert_allclose(poles(agents["agent1"]["controller"]["continuous_poles"]), [-2, -1.5, -1.2, -1])


def test_output_observer_gain_has_the_stabilising_sign():
    J = check(shipped("theorem4_output_observer"))["agents"]["agent2"]["observer"]["gains"]["J"]
    values = np.linalg.eigvals(np.array([[0, 1], [-2, 0]]) + np.array(J) @ [[0, -2]])
    assert_allclose(np.sort_complex(values), [-1.495 - 1.495j, -1.495 + 1.495j], atol=1e-3)


def test_regulator_equations_approach_the_closed_form():
    keys = lone(PLANT, rate=1e5, controller={"type": "feedforward"})
    gains = check(keys)["agents"]["cart"]["controller"]["gains"]
    assert_allclose(gains["X"], [[0, -2], [2, 0]], atol=1e-4)
    assert_allclose(gains["U"], [[0, 0.5]], atol=1e-4)


def test_printed_gains_are_stable_at_3_hz_and_not_at_2_5():
    assert 2.5 < check(paper())["agents"]["agent1"]["controller"]["slowest_rate"] < 3
    assert check(paper(rate=3))["solvable"]
    assert "unstable when sampled at 2.5 Hz" in check(paper(rate=2.5))["problems"][0]


def test_random_parameters_lie_in_the_ranges_and_follow_the_seed():
    def draws(keys):
        agents = coopreg_ros.build_scenario(**keys).agents.values()
        return np.array([[a.plant.E[0, 0], *a.uncertainty.A[1]] for a in agents])

    first = draws(paper())
    assert ((first > [1, 0, 0]) & (first <= [3, 0.06, 0.06])).all()
    assert len(np.unique(first)) == first.size
    assert (draws(paper(seed=1)) != first).all()
    larger = paper()
    larger["agents"] = {"extra": {"neighbors": ["agent1"]}, **larger["agents"]}
    assert (draws(larger)[1:] == first).all()


@pytest.mark.parametrize("size", [1, 1000])
@pytest.mark.parametrize("shape", ["paper", "chain", "ring", "tree", "random"])
def test_example_regulates_on_any_graph_from_any_size(shape, size):
    start = {key: {"uniform": [-size, size]} for key in ("x0", "xi0")}
    keys = paper(start) if shape == "paper" else paper(start, graph={"type": shape, "size": 6})
    keys["exosystem"]["v0"] = [size, 0]
    trace = simulate(keys)
    assert final_error(trace) < 1e-6 * size
    assert max(gain[-1] for gain in trace.gain.values()) < 20


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_scenario_regulates(name):
    assert final_error(coopreg_ros.simulate(coopreg_ros.load_scenario(name))) < 1e-6


@pytest.mark.parametrize("name", ["theorem1_state_observer", "theorem4_output_observer"])
def test_estimates_converge_and_gains_level_off(name):
    trace = simulate(shipped(name))
    for agent in list(trace.xi)[1:]:
        gain = trace.gain[agent]
        assert_allclose(trace.xi[agent][-1], trace.v[-1], atol=1e-6)
        assert (np.diff(gain) >= 0).all()
        assert gain[0] < gain[-1] < gain[len(gain) // 2] + 1e-6


@pytest.mark.parametrize("name", ["paper_example", "theorem4_output_observer"])
def test_sampled_fleet_approaches_the_continuous_one(name):
    exact = simulate(shipped(name, rate=10), duration=12, continuous=True)
    peak, gaps = max(np.abs(e).max() for e in exact.e.values()), []
    for rate in (50, 200, 1000):
        trace = simulate(shipped(name, rate=rate), duration=12)
        gaps.append(max(np.abs(trace.e[n][:: rate // 10] - exact.e[n]).max() for n in exact.e))
    assert gaps[0] > 2 * gaps[1] > 4 * gaps[2]
    assert gaps[2] < 0.05 * peak


def test_continuous_mode_solves_the_printed_equations():
    S, F, L = np.array([[0, 1], [-2, 0]]), np.array([0, -2]), np.array([0, 1.5])
    keys = paper({"plant": PLANT, "uncertainty": None}, graph={"type": "chain", "size": 2})
    P = np.array(check(keys)["agents"]["agent2"]["observer"]["gains"]["P"])

    def rates(_t, state):
        v, xi1, xi2, x, z, (d,) = np.split(state, [2, 4, 6, 8, 10])
        zeta, u = xi2 - xi1, [-4.95, -2.85] @ x + [8.1, 0.3] @ z
        return [
            *S @ v,
            *S @ xi1 + L * (F @ xi1 - F @ v),
            *S @ xi2 - d * (1 + zeta @ P @ zeta) ** 3 * zeta,
            *[x[1] + 2 * v[0], 2 * u + v[1]],
            *S @ z + [0, x[0] + 2 * xi2[1]],
            zeta @ P @ P @ zeta,
        ]

    trace = simulate(keys, duration=8, continuous=True)
    truth = solve_ivp(rates, (0, 8), [1, *[0] * 9, 2], t_eval=trace.t, rtol=1e-10, atol=1e-12).y
    assert_allclose(trace.x["agent2"], truth[6:8].T, atol=1e-6)
    assert_allclose(trace.gain["agent2"], truth[10], atol=1e-6)


def test_plant_is_stepped_exactly_between_samples():
    trace = simulate(lone(PLANT, rate=5, x0=[1, -1]), duration=2)
    for k, (u,) in enumerate(trace.u["cart"][:-1]):

        def rates(_t, s, u=u):
            return [s[1] + 2 * s[2], 2 * u + s[3], s[3], -2 * s[2]]

        end = solve_ivp(rates, (0, 0.2), [*trace.x["cart"][k], *trace.v[k]], rtol=1e-12, atol=1e-13)
        assert_allclose(end.y[:2, -1], trace.x["cart"][k + 1], atol=1e-9)
