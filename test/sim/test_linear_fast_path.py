"""Samples that are taken many at once are those that the laws give one by one."""

import numpy as np
import pytest
from support import paper, quick_fleet, shipped

from coopreg_ros import build_scenario
from coopreg_ros.design.fleet import design_fleet
from coopreg_ros.sim.agent_batches import Batches
from coopreg_ros.sim.sampled_fleet import samples

OWN = {"S": "[0 3; -3 0]", "E": "[0 0; 1 0]", "v0": [1, 0]}
LINEAR = {
    "uncertain plants": paper(),
    "feedforward": shipped("theorem2_feedforward"),
    "output observer": shipped("theorem4_output_observer"),
    "output feedback": shipped("theorem5_output_feedback"),
    "far offsets": quick_fleet(agents={"agent2": {"offset": [1e6]}}),
    "own disturbances": quick_fleet(agents={"agent2": {"disturbances": OWN}}),
    "two informed": quick_fleet(5, agents={"agent3": {"neighbors": ["exosystem"]}}),
    "sparse links": paper(graph={"type": "random", "size": 150}),
    "jumps of v": paper(
        exosystem=paper()["exosystem"] | {"changes": [{"at": t, "v": [t, 0]} for t in (3, 3.01, 7)]}
    ),
}
OTHERS = {
    "limits": {"limits": {"input": 3}},
    "delay": {"plant": {"delay": 0.03}},
    "noise": {"noise": 0.01},
}


def rows_of(keys, at_once):
    """Return each sample's time and row, and how many of them were passed over."""
    scenario, rows, passed = build_scenario(**keys), [], []
    fleet = Batches(scenario, design_fleet(scenario).require(), scenario.h)

    def between(times, stretch):
        rows.extend(np.column_stack([times, stretch]))
        passed.extend(times)
        return True

    for t in samples(scenario, fleet, 900, between if at_once else None):
        rows.append(np.append(t, fleet.row))
    return np.array(rows), len(passed)


@pytest.mark.parametrize("name", LINEAR)
def test_linear_loops_glide_to_the_same_rows(name):
    (rows, passed), (expected, _) = (rows_of(LINEAR[name], at_once) for at_once in (True, False))
    assert passed > 700
    np.testing.assert_array_equal(rows[:, 0], expected[:, 0])
    np.testing.assert_allclose(rows, expected, rtol=0, atol=1e-12 * np.abs(expected).max())


@pytest.mark.parametrize("name", OTHERS)
def test_one_loop_that_is_not_linear_keeps_the_fleet_to_single_samples(name):
    assert rows_of(quick_fleet(agents={"agent2": OTHERS[name]}), True)[1] == 0
