"""When the safe command is sent, and how control comes back, in simulated time."""

import numpy as np
import pytest
from rig import SECOND, Rig
from support import lone

from coopreg_ros.safety.hold_conditions import Gate

SAFE = 0.25
JAMMED = lone(
    {"A": 0, "B": 1, "C": 1}, {"S": 0, "v0": 5}, 50, limits={"input": 2}, safety={"command": SAFE}
)


@pytest.fixture
def rig():
    """A real robot's controller, whose plant is jammed far from its goal."""
    rig = Rig(JAMMED)
    assert rig.run(5, [0])[-1] == 2
    return rig


def assert_resumes_gently(rig):
    inputs = rig.run(5, [0])
    assert inputs[0] == SAFE
    assert np.abs(np.diff(inputs)).max() < 0.3
    assert inputs[-1] == 2


def test_real_robot_waits_for_a_measurement_an_estimate_and_any_stop():
    rig = Rig(JAMMED)
    rig.informed = False
    for state, reason in ((None, "no measurement yet"), ([0], "no estimate of the reference yet")):
        assert (rig.run(3, state) == SAFE).all()
        assert rig.loop.holding == reason
    rig.informed = True
    assert (rig.run(1, [0]) == SAFE).all()
    assert rig.loop.holding == "listening for a stop"
    assert_resumes_gently(rig)


def test_stale_measurement_holds_after_the_timeout(rig):
    inputs = rig.run(3, None)
    assert (inputs[:25] == 2).all()
    assert (inputs[25:] == SAFE).all()
    assert_resumes_gently(rig)


def test_long_stop_winds_nothing_up(rig):
    rig.stopped = True
    assert (rig.run(60, [0]) == SAFE).all()
    rig.stopped = False
    assert_resumes_gently(rig)


def test_disabled_agent_holds(rig):
    rig.loop.hold.enabled = False
    assert (rig.run(1, [0]) == SAFE).all()
    rig.loop.hold.enabled = True
    assert_resumes_gently(rig)


def test_controller_that_was_stalled_fades_in_again(rig):
    rig.step += 100
    assert_resumes_gently(rig)


def test_input_that_is_not_finite_is_never_sent(rig):
    rig.loop.regulator.z = rig.loop.regulator.z * np.nan
    assert rig.run(0.02, [0]) == [SAFE]
    assert_resumes_gently(rig)


def test_gate_closes_on_silence_and_fades_in_linearly():
    gate = Gate(np.array([1.0]), SECOND // 2, resume_time=2)
    assert gate.fault(False, 0) == "no valid input has come"
    gate.put(np.array([5.0]), False, 0)
    assert gate.fault(False, SECOND // 2) is None
    assert gate.through(0, False) == 5
    assert gate.applied is None
    assert gate.fault(True, 0) == "/stop is true"
    assert gate.fault(False, SECOND // 2 + 1) == "the controller is silent"
    assert gate.through(SECOND, True) is None
    assert gate.applied == 1
    assert [gate.through(t * SECOND, False) for t in (3, 4, 5)] == [1, 3, 5]


def test_gate_leaves_the_fade_to_a_controller_that_holds():
    gate = Gate(np.zeros(1), None, resume_time=2)
    gate.fade.hold()
    gate.put(np.zeros(1), True, 0)
    assert gate.through(0, False) is None
    gate.put(np.ones(1), False, 1)
    assert gate.fault(False, 99 * SECOND) is None
    assert gate.through(1, False) == 1
