"""The first seconds: an agent in its place stays there, and the origin does not matter."""

from itertools import chain

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rig import Rig
from support import check, final_error, lone, paper, simulate

MASS = {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0]}
SPRING = {**MASS, "A": [[0, 1], [-3, -1]]}
CONTROLLERS = [
    {"type": "feedforward"},
    {"type": "internal_model"},
    {"type": "internal_model", "error": "measured"},
    {"type": "internal_model", "Q": [1, 1], "R": 0.1},
    {"type": "output_feedback"},
]
GAINS = {"Kx": [-3, -3], "Kz": [-1]}


def peak(trace):
    return max(metrics.peak_error for metrics in trace.metrics.values())


def carts(setpoint, **defaults):
    return {
        "duration": 10,
        "exosystem": {"S": 0, "v0": setpoint},
        "graph": {"type": "chain", "size": 3},
        "defaults": defaults,
    }


def robots(origin, spread=0.0, **defaults):
    """Two robots whose places lie 1 m apart, and who start ``spread`` away from them."""
    x, y = origin
    return {
        "duration": 15,
        "rate": 50,
        "exosystem": {"S": np.zeros((2, 2)), "v0": origin},
        "defaults": defaults,
        "agents": {
            "wheels": {
                "neighbors": ["exosystem"],
                "robot": {"type": "unicycle", "start": [x - 0.1 + spread, y + spread, 0]},
            },
            "omni": {
                "neighbors": ["wheels"],
                "offset": [0, 1],
                "robot": {"type": "holonomic", "start": [x - spread, y + 1, 2], "max_linear": 0.3},
            },
        },
    }


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("xi0", [None, 100])
@pytest.mark.parametrize("controller", CONTROLLERS, ids=str)
def test_cart_on_its_setpoint_stays(controller, xi0, continuous):
    keys = carts(100, plant=SPRING, x0=[107, 0], offset=7, xi0=xi0, controller=controller)
    assert peak(simulate(keys, continuous=continuous)) < 1e-6


@pytest.mark.parametrize("kind", ["feedforward", "internal_model", "output_feedback"])
def test_cart_on_a_moving_reference_stays(kind):
    exosystem = {"signals": [{"type": "ramp", "value": 500, "slope": 15}]}
    keys = lone(MASS, exosystem, x0=[500, 15], xi0=[500, 15], controller={"type": kind})
    assert peak(simulate(keys, duration=10)) < 1e-6


def test_given_gains_keep_the_printed_law_unless_asked():
    keys = carts(100, plant=MASS, x0=[100, 0], xi0=100, controller=GAINS)
    assert simulate(keys).u["agent1"][0] == -300
    keys["defaults"]["controller"] = GAINS | {"form": "deviation"}
    assert peak(simulate(keys)) < 1e-6


def test_parked_robots_stay_parked():
    trace = simulate(robots([20, 10]))
    assert peak(trace) < 1e-9
    assert trace.unsettled == []


@pytest.mark.parametrize("kind", ["feedforward", "internal_model", "output_feedback"])
def test_a_kilometre_changes_no_error_and_no_robot_overshoots(kind):
    near, far = (simulate(robots(at, 2, controller={"type": kind})) for at in ([0, 0], [1e3, -1e3]))
    for name, error in near.e.items():
        assert_allclose(far.e[name], error, atol=1e-8)
        assert (error * np.sign(error[0])).min() > -0.1
        assert np.abs(error[-1]).max() < 0.05


def test_a_kilometre_changes_no_command_on_hardware():
    def commands(at):
        keys = lone(None, {"S": np.zeros((2, 2)), "v0": [at, at]}, robot={"type": "holonomic"})
        return Rig(keys).run(5, [at - 1, at])

    assert commands(0).max() > 0.2
    assert_allclose(commands(1000), commands(0), atol=1e-9)


def test_simulated_robot_stands_still_until_it_hears_and_then_fades_in():
    keys = robots([20, 10], 2) | {"network": {"outages": [{"to": "omni", "start": 0, "end": 3}]}}
    u = np.abs(simulate(keys).u["omni"]).max(axis=1)
    assert not u[:152].any()
    assert 0 < u[152] < 0.05 * u.max()


@pytest.mark.parametrize(("amplitude", "xi0"), [(1e-3, [0, 0]), (1, None), (1e5, [0, 0])])
def test_ring_of_100_is_about_as_quick_as_a_ring_of_3(amplitude, xi0):
    def settling(size):
        keys = {
            "duration": 25,
            "exosystem": {
                "signals": [{"type": "sinusoid", "frequency": 0.5, "amplitude": amplitude}]
            },
            "graph": {"type": "ring", "size": size},
            "defaults": {"plant": MASS, "xi0": xi0},
        }
        assert all("not predicted" in note for note in check(keys)["notes"])
        return max(metrics.settling_time for metrics in simulate(keys).metrics.values())

    assert settling(100) < settling(3) + 8


@pytest.mark.parametrize("spans", [(0.4, 0.9, 0.7, 0), (3, 3, 3, 0), (0.5, 0.5, 0.5, 1.2)])
def test_cycle_whose_links_are_up_in_turn(spans):
    """B hears a; then b hears f while f hears e; then e hears b; each followed by a silence."""
    phases, outages, t = [[("a", "b")], [("f", "b"), ("e", "f")], [("b", "e")]], [], 0.0
    while t < 100:
        for up, span in zip(phases, spans, strict=False):
            for sender, listener in chain(*phases):
                start = t + span * ((sender, listener) in up)
                if start < t + span + spans[3]:
                    outages += [
                        {"from": sender, "to": listener, "start": start, "end": t + span + spans[3]}
                    ]
            t += span + spans[3]
    heard = {"a": ["exosystem"], "b": ["a", "f"], "e": ["b"], "f": ["e"]}
    keys = {
        "duration": 90,
        "rate": 25,
        "exosystem": paper()["exosystem"] | {"changes": [{"at": 10, "v": [0, 3]}]},
        "defaults": {"plant": MASS, "xi0": {"uniform": [-3, 3]}},
        "agents": {name: {"neighbors": senders} for name, senders in heard.items()},
        "network": {"outages": outages},
    }
    assert final_error(simulate(keys)) < 1e-6


def test_sender_that_is_cut_off_holds_no_one_back():
    keys = carts(1, plant=MASS) | {"duration": 50}
    keys["agents"] = {"agent3": {"neighbors": ["agent1", "agent2"]}}
    keys["exosystem"]["changes"] = [{"at": 5, "v": 2}]
    keys["network"] = {"outages": [{"to": "agent2", "start": 2, "end": 100}]}
    xi = simulate(keys).xi
    assert_allclose([xi["agent2"][-1], xi["agent3"][-1]], [[1], [2]], atol=1e-6)


@pytest.mark.parametrize("kind", ["state", "output"])
def test_decay_rate_counts_for_uninformed_agents(kind):
    keys = {
        "rate": 10_000,
        "duration": 0.2,
        "exosystem": {"signals": [{"type": "sinusoid", "frequency": 314}]},
        "observer": {"type": kind, "decay_rate": 100},
        "graph": {"type": "chain", "size": 3, "undirected": kind == "output"},
        "defaults": {"plant": {"A": -1000, "B": 1000, "C": 1}},
    }
    trace = simulate(keys)
    assert_allclose(trace.xi["agent3"][-1], trace.v[-1], atol=1e-6)


def test_graph_that_is_slow_at_any_gain_is_named():
    keys = carts(1, plant=MASS, xi0=0) | {"rate": 20, "duration": 200}
    keys["graph"] = {"type": "chain", "size": 25, "undirected": True}
    note, unpredicted = check(keys)["notes"]
    assert "not predicted, as the estimates converge too slowly" in unpredicted
    assert "slow at any gain" in note
    assert "'agent25'" in note
    trace = simulate(keys)
    took = trace.t[np.abs(trace.xi["agent25"][:, 0] - 1) > 0.02][-1]
    assert float(note.split("about ")[1].split()[0]) == pytest.approx(took, rel=0.2)
