"""The Python interface."""

import numpy as np
import pytest
from support import final_error, lone, paper, simulate

import coopreg_ros


def test_state_space_plants_and_networkx_graphs():
    control, networkx = pytest.importorskip("control", "0.9"), pytest.importorskip("networkx")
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


@pytest.mark.parametrize("kind", ["DiGraph", "Graph", "MultiDiGraph"])
def test_networkx_weights_are_refused_as_in_a_file_or_get_a_note(kind):
    networkx = pytest.importorskip("networkx")

    def notes(weight, **agents):
        graph = getattr(networkx, kind)([(0, 1), (1, 2, {"weight": weight})])
        scenario = coopreg_ros.build_scenario(**paper(graph=graph) | {"agents": agents})
        return [note for note in coopreg_ros.check(scenario)["notes"] if "weigh" in note]

    for weight in (-1, 0, np.nan, np.inf, 1e20, 1j, "heavy", [1, 2]):
        with pytest.raises(coopreg_ros.InputError, match=r"edge \([12], [12]\).*weight"):
            notes(weight)
    assert notes(np.float32(1)) == []
    assert "not read" in notes(2.5)[0]
    own = {"agent1": {"neighbors": ["exosystem"]}, "agent2": {"neighbors": {"agent1": 2.5}}}
    assert notes(2.5, **own) == []


def test_sweep_warns_of_each_key_that_changes_nothing():
    keys = lone({"A": 0, "B": 1, "C": 1}, rate=20) | {"duration": 5}
    vary = {"defaults.plant.B": [1, 9], "agents.cart.x0": [0, 3], "network.loss": [0, 0.5]}
    with pytest.warns(RuntimeWarning) as caught:
        coopreg_ros.sweep(coopreg_ros.build_scenario(**keys), vary, seeds=2)
    default, unused = (str(each.message) for each in caught)
    assert default.startswith("defaults.plant.B changed none of the results. An agent's own key")
    assert unused == "network.loss changed none of the results."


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
