"""Delay, loss, outages and noise, in the simulator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import check, final_error, paper, shipped, simulate

from coopreg_ros.control.agent.inbox import Inbox
from coopreg_ros.model.settings import Link
from coopreg_ros.sim.network.faults import Faults

FAR = {key: {"uniform": [-10, 10]} for key in ("x0", "xi0")}
WIFI = {"delay": 0.2, "jitter": 0.05, "loss": 0.3}


def fleet(observer, defaults=FAR, settings=(), **changes):
    if observer == "output":
        changes["graph"] = {"type": "ring", "size": 6, "undirected": True}
    return paper(defaults, observer={"type": observer, **dict(settings)}, **changes)


@pytest.mark.long
@pytest.mark.parametrize(
    ("observer", "network", "duration", "settings"),
    [
        ("state", WIFI, 60, {}),
        ("state", WIFI, 60, {"initial_gain": 1}),
        ("output", WIFI, 200, {}),
        ("state", {**WIFI, "delay": 1, "loss": 0.7}, 150, {}),
    ],
)
def test_exact_on_a_bad_network(observer, network, duration, settings):
    trace = simulate(fleet(observer, FAR, settings, network=network), duration=duration)
    assert final_error(trace) < 1e-6
    assert max(gain[-1] - gain[0] for gain in trace.gain.values()) < 10


def test_faults_have_the_statistics_asked_for():
    faults = Faults([Link(**WIFI, noise=0.5, seed=3, outages=np.array([[1, 2]]))], 1, 10**7)
    lags = np.array([faults.lag(step)[0] for step in range(20_000)])
    assert not lags[100:200].any()
    assert np.mean(lags[200:] == 0) == pytest.approx(0.3, abs=0.01)
    assert set(lags) == {0, *range(16, 26)}
    assert np.std([faults.noise.at(step).item() for step in range(20_000)]) == pytest.approx(
        0.5, rel=0.02
    )


def test_link_rule_delays_that_link_alone():
    keys = paper(
        graph={"type": "tree", "size": 3}, network={"links": [{"to": "agent3", "delay": 0.5}]}
    )
    keys["agents"] = {"agent1": {"xi0": [1, 0]}}
    xi = simulate(keys, duration=1).xi
    assert [np.flatnonzero(xi[name].any(axis=1))[0] for name in ("agent2", "agent3")] == [1, 50]


@pytest.mark.parametrize("seed", range(5))
def test_inbox_keeps_the_newest_whatever_the_order(seed):
    inbox, newest = Inbox(1, 1, 10, timeout=50), -1
    for step, stamp in enumerate(np.random.default_rng(seed).integers(0, 40, 60).tolist()):
        inbox.put(0, step, stamp, np.array([stamp]), False)
        newest = max(newest, stamp)
        inbox.live(step)
        assert inbox.channels[0].values == [newest]
    assert inbox.live(100) == []
    inbox.put(0, 101, 1000, np.array([1]), False)
    assert len(inbox.live(101)) == 1


@pytest.mark.long
@pytest.mark.parametrize("observer", ["state", "output"])
def test_half_the_fleet_is_cut_off_while_the_reference_changes(observer):
    near, far = ["agent1", "agent2", "agent3"], ["agent4", "agent5", "agent6"]
    keys = fleet(observer, {}, {"initial_gain": 3})
    cuts = [(near, far), (far, near)]
    keys["network"] = {"outages": [{"from": a, "to": b, "start": 60, "end": 80} for a, b in cuts]}
    keys["exosystem"]["changes"] = [{"at": 65, "v": [0, 3]}]
    trace = simulate(keys, duration=170)
    coasting, changed = slice(6000, 6499), slice(7500, 8000)
    for name in far:
        assert_allclose(trace.xi[name][coasting], trace.v[coasting], atol=1e-4)
        assert np.abs(trace.e[name][changed]).max() > 1
    assert np.abs(trace.e["agent3"][7900:8000]).max() < 0.1
    assert final_error(trace) < 1e-6


@pytest.mark.parametrize("observer", ["state", "output"])
@pytest.mark.long
def test_dead_zone_stops_the_gains_drifting_over_an_hour(observer):
    def growth(dead_zone, duration):
        keys = fleet(
            observer,
            {"noise": 0.05},
            {"dead_zone": dead_zone, "initial_gain": 1},
            network={"noise": 0.05},
            rate=10,
        )
        assert any("dead_zone" in note for note in check(keys)["notes"]) == (not dead_zone)
        trace = simulate(keys, duration=duration)
        assert np.abs(trace.e["agent6"][-1000:]).max() < 0.5
        return max(gain[-1] / gain[len(gain) // 2] for gain in trace.gain.values())

    assert growth(0.25, 3600) < 1.01 < 1.2 < growth(0, 600)


def test_faults_follow_the_seed():
    def inputs(seed):
        keys = shipped("formation", seed=seed, network=WIFI)
        return simulate(keys, duration=3).u["large"]

    assert (inputs(1) == inputs(1)).all()
    assert (inputs(1) != inputs(2)).any()
