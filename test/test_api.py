"""The Python interface."""

import numpy as np
import pytest
from support import final_error, lone, paper, simulate

import coopreg_ros


def test_state_space_plants_and_networkx_graphs():
    control, networkx = pytest.importorskip("control"), pytest.importorskip("networkx")
    mass = control.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
    agents = {"a": {"plant": mass}, "b": {"plant": {"system": mass, "E": np.eye(2)}}}
    for graph in (
        networkx.path_graph(3, networkx.DiGraph),
        networkx.Graph([("exosystem", "a"), ("a", "b")]),
    ):
        scenario = coopreg_ros.build_scenario(
            exosystem=paper()["exosystem"], agents=agents, graph=graph
        )
        assert scenario.graph == {"a": ["exosystem"], "b": ["a"]}
        assert final_error(coopreg_ros.simulate(scenario)) < 1e-6
    discrete = coopreg_ros.build_scenario(**lone(control.c2d(mass, 0.1), rate=None))
    assert discrete.rate == 10
    assert final_error(coopreg_ros.simulate(discrete)) < 1e-6
    through = coopreg_ros.build_scenario(**lone(control.ss(-1, 1, 1, 0.5)))
    assert through.agents["cart"].plant.Du == 0.5
    with pytest.raises(coopreg_ros.InputError, match="its dt is not given"):
        coopreg_ros.build_scenario(**lone(control.ss(0, 1, 1, 0, True)))


def test_arrays_are_checked_and_copied():
    A = np.zeros((1, 1))
    scenario = coopreg_ros.build_scenario(**lone({"A": A, "B": 1, "C": np.float64(1)}))
    A[0, 0] = np.nan
    assert coopreg_ros.check(scenario)["solvable"]
    with pytest.raises(coopreg_ros.InputError, match=r"plant\.A must hold finite"):
        coopreg_ros.build_scenario(**lone({"A": A, "B": 1, "C": 1}))


def test_wrong_kind_of_argument_says_where_to_get_the_right_one():
    with pytest.raises(
        coopreg_ros.InputError, match="from load_scenario or build_scenario, not a str"
    ):
        coopreg_ros.simulate("paper_example")


def test_plot_draws_the_trace():
    trace = simulate(paper(), duration=2)
    figures = coopreg_ros.plot(trace)
    assert set(figures) == {
        "errors",
        "errors_log",
        "outputs",
        "estimates",
        "gains",
        "inputs",
        "graph",
    }
    assert (figures["errors"].axes[0].lines[2].get_ydata() == trace.e["agent3"][:, 0]).all()
