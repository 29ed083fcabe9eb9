"""The simulator's beacons and a node's go by separate code, which must give the same."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from coopreg_ros import build_scenario
from coopreg_ros.robots.avoidance.beacon import FIELDS, Beacon
from coopreg_ros.robots.avoidance.collision_avoidance import CollisionAvoidance
from coopreg_ros.robots.avoidance.neighbor_table import NeighborTable
from coopreg_ros.sim.network.beacon_channel import BeaconChannel, BeaconReceiver
from coopreg_ros.sim.network.beacon_faults import BeaconFaults

NAMES = ["a", "b", "c", "d"]


def faulty_fleet(rng):
    delay = rng.uniform(0.05, 0.3)
    faults = {"delay": delay, "jitter": delay * rng.random(), "loss": rng.uniform(0, 0.6)}
    outage = {"from": "b", "start": rng.choice([0.0, 1.0]), "end": 2}
    return build_scenario(
        rate=20,
        exosystem={"S": "[0 0; 0 0]"},
        graph={"type": "chain"},
        network=faults | {"noise": 0.01, "outages": [outage]},
        defaults={"robot": {"type": "holonomic", "radius": 0.1}},
        agents={name: {"offset": [i, 0]} for i, name in enumerate(NAMES)},
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_node_and_the_simulator_know_the_same_at_every_sample(seed):
    rng = np.random.default_rng(seed)
    scenario = faulty_fleet(rng)
    robots = [agent.robot for agent in scenario.avoiding_agents]
    avoidance = CollisionAvoidance(NAMES, robots, [0] * 4, scenario.world, scenario.h)
    channel = BeaconChannel(scenario, avoidance)
    senders = [[(i + k) % 4 for k in (1, 2, 3)] for i in range(4)]
    tables, receivers = [], []
    for i, others in enumerate(senders):
        faults = BeaconFaults(scenario).between(np.array(others), np.full(3, i))
        tables.append(NeighborTable([NAMES[j] for j in others], faults.uncertainty))
        receivers.append(BeaconReceiver(tables[i], faults, scenario.period))

    for step in range(80):
        now, values = step * scenario.period, rng.uniform(0.1, 1, (len(FIELDS), 4))
        fleet = channel.seen(step, Beacon.read(values))
        assert channel.senders.tolist() == senders
        for i, others in enumerate(senders):
            for j in others:
                receivers[i].receive(NAMES[j], now, values[:, j].copy(), first_step=0)
            node, known = tables[i].seen(now), fleet.known[i]
            for field in ("age", "uncertainty", "known", "incomplete"):
                assert_array_equal(getattr(node, field)[0], getattr(fleet, field)[i])
            assert_array_equal(
                node.beacons.values()[:, 0, known], fleet.beacons.values()[:, i, known]
            )
    assert fleet.known.all()
