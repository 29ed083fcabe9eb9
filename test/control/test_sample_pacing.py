"""When a controller and a simulated plant step, in simulated time."""

import numpy as np
import pytest

from coopreg_ros.control.agent.sample_pacing import ControllerPace, PlantPace
from coopreg_ros.model.common_types import NEVER

PERIOD, TIMEOUT = 1000, 50_000


def steps_taken(arrivals, ticks=30):
    """Return when each sample is answered, given each measurement's (arrival, stamp)."""
    pace, measured, taken = ControllerPace(PERIOD, TIMEOUT), NEVER, {}
    for now, stamp in sorted([(k * PERIOD, -1) for k in range(ticks)] + arrivals):
        if stamp < 0:
            step = pace.on_tick(now // PERIOD, measured)
        else:
            measured, step = stamp, pace.on_measurement(stamp, now)
        if step is not None:
            assert step > max(taken, default=-1)
            pace.begin(step)
            pace.answered(now)
            taken[step] = now
    return taken, pace


def sensor(steps, after=300):
    return [(k * PERIOD + after, k * PERIOD) for k in steps]


def test_measurement_that_keeps_pace_is_answered_as_it_comes():
    taken, pace = steps_taken(sensor(range(30)))
    assert [taken[k] for k in range(1, 30)] == [k * PERIOD + 300 for k in range(1, 30)]
    assert (pace.ticks, pace.late) == (30, 0)


def test_slow_sensor_leaves_the_controller_on_the_clock():
    taken, _ = steps_taken(sensor(range(3, 30, 5)))
    assert taken == {k: k * PERIOD for k in range(30)}


def test_sensor_that_falls_silent_is_awaited_for_two_ticks():
    taken, pace = steps_taken(sensor(range(10)))
    assert set(range(30)) - set(taken) == {10, 11}
    assert taken[12] == 12 * PERIOD
    assert (pace.ticks, pace.late) == (30, 2)


def test_measurement_just_before_a_sample_is_used_at_that_sample():
    taken, _ = steps_taken([(k * PERIOD - 50, k * PERIOD - 100) for k in range(1, 30)])
    assert taken == {k: k * PERIOD for k in range(30)}


@pytest.mark.parametrize("seed", range(10))
def test_every_sample_counts_once_whatever_the_jitter(seed):
    lags = np.random.default_rng(seed).integers(0, 4 * PERIOD, 26)
    taken, pace = steps_taken([(k * PERIOD + lag, k * PERIOD) for k, lag in enumerate(lags)])
    assert pace.ticks == max(taken) + 1
    assert pace.ticks - pace.late == sum(now // PERIOD == step for step, now in taken.items())


def test_short_gap_is_replayed_and_a_long_one_coasted():
    pace = ControllerPace(PERIOD, TIMEOUT)
    assert pace.begin(7) == (0, range(0))
    assert pace.begin(58) == (0, range(8, 58))
    assert pace.begin(110) == (51, range(0))


def test_lockstep_controller_needs_its_measurement_and_its_senders():
    pace = ControllerPace(PERIOD, TIMEOUT)
    assert pace.in_lockstep(NEVER, NEVER) is None
    assert pace.in_lockstep(0, NEVER) == 0
    pace.begin(0)
    assert pace.in_lockstep(PERIOD, NEVER) is None
    assert pace.in_lockstep(0, 0) is None
    assert pace.in_lockstep(PERIOD, 0) == 1


def test_lockstep_plant_needs_v_and_its_last_input():
    pace = PlantPace(PERIOD, TIMEOUT)
    assert not pace.begin(pace.in_lockstep(0))
    assert pace.in_lockstep(PERIOD) is None
    pace.on_input(0)
    assert pace.in_lockstep(0) is None
    assert pace.begin(pace.in_lockstep(PERIOD)) == range(1)


@pytest.mark.parametrize(("answered", "resumes"), [((3, 4), 30), ((2, 4), 6)])
def test_plant_waits_half_the_timeout_for_a_controller_that_kept_pace(answered, resumes):
    pace = PlantPace(PERIOD, TIMEOUT)
    for step in answered:
        pace.on_input(step * PERIOD)
    pace.begin(5)
    assert next(step for step in range(6, 99) if pace.on_tick(step)) == resumes
    assert pace.begin(resumes) == range(5, resumes)
