"""Arms that are halted, slowed, jammed, loaded or moved by hand, in simulated time."""

import numpy as np
import pytest
from imperfect_arm import WAVES, Flaws, ImperfectArm

TOP = 0.5  # their max_speed
long = pytest.mark.long
NEAR = {"S": "[0 0; 0 0]", "v0": [0.5, -0.3]}
FLAWS = {
    "plain": Flaws(),
    "faster than stated": Flaws(lag=0.02),
    "slow and late": Flaws(lag=0.15, latency=3),
    "loaded": Flaws(sag=-0.15),
    "sticky": Flaws(friction=0.03),
    "noisy": Flaws(noise=1e-3),
    "exact": Flaws(noise=0),
    "coarse": Flaws(noise=3e-4, count=0.0015),
    "seldom read": Flaws(every=5),
}


def moving(flaws=None, **keys):
    arm = ImperfectArm(flaws, **keys)
    assert np.abs(arm.run(3.5)[-1]).max() == pytest.approx(TOP, rel=0.02)
    assert not any(arm.held)
    return arm


@pytest.mark.parametrize("interface", ["position", "velocity"])
def test_protective_stop_is_noticed_and_ends_gently(interface):
    arm = moving(interface=interface)
    arm.halt(1.5)
    assert arm.monitor.held
    arm.halt(2.5)
    speeds = np.abs(arm.run(4)).max(axis=1)
    assert speeds.max() < 1.01 * TOP
    assert speeds[10:20].max() < 1.1 * TOP / 3
    assert speeds.max() > 0.7 * TOP
    assert not arm.monitor.held


@long
@pytest.mark.parametrize("flaws", FLAWS)
def test_no_stop_ends_in_a_rush(flaws):
    arm = moving(FLAWS[flaws], exosystem={"S": "[0 0; 0 0]", "v0": [9, -6]})
    for seconds in (0.3, 0.7, 1.5, 4):
        arm.halt(seconds)
        assert 0.4 * TOP < np.abs(arm.run(1.5)).max() < 1.15 * TOP
    assert not arm.monitor.held


@long
@pytest.mark.parametrize("flaws", FLAWS)
def test_free_arm_follows_waves_and_is_never_called_held(flaws):
    arm = ImperfectArm(FLAWS[flaws], WAVES)
    arm.run(16)
    assert np.abs(arm.errors[-150:]).max() < 0.003 + FLAWS[flaws].friction
    assert not any(arm.held)


@pytest.mark.parametrize("seconds", [0.8, pytest.param(15, marks=long)])
@pytest.mark.parametrize("interface", ["position", "velocity"])
def test_hold_near_the_goal_winds_nothing_up(interface, seconds):
    arm = ImperfectArm(exosystem=NEAR, interface=interface)
    while arm.position[0] < 0.35:
        arm.run(0.02)
    arm.halt(seconds)
    assert np.abs(arm.run(7)).max() < 1.01 * TOP
    print(np.max(arm.errors, axis=0), arm.errors[-1])
    assert np.max(arm.errors, axis=0)[0] < 0.03
    assert np.abs(arm.errors[-1]).max() < 0.01


@pytest.mark.parametrize("top_speeds", [[np.inf, 0], [0.05, 0.05]], ids=["jammed", "slowed"])
def test_joint_that_falls_behind_is_named_and_does_not_catch_up_in_a_rush(top_speeds):
    arm = moving()
    arm.halt(3, top_speeds)
    assert arm.monitor.held
    assert top_speeds[arm.monitor.axis] < 1
    assert np.abs(arm.run(1)).max() < 1.4 * TOP


def test_arm_that_starts_in_its_stop_sets_off_gently():
    arm = ImperfectArm()
    arm.halt(4)
    assert arm.monitor.held
    assert 0.3 * TOP < np.abs(arm.run(2)).max() < TOP


@pytest.mark.parametrize("way", [0.3, -0.3])
def test_arm_that_is_moved_by_hand_during_its_stop_goes_on_from_there(way):
    arm = moving(Flaws(sag=0.03))
    arm.halt(2)
    for _ in range(50):
        arm.position = arm.position + way / 50
        arm.halt(0.02)
    arm.halt(0.5)
    assert 0.3 * TOP < np.abs(arm.run(2)).max() < 1.15 * TOP


@pytest.mark.parametrize("held", [False, True])
def test_sudden_load_does_not_drag_the_setpoint_down(held):
    arm = moving()
    arm.halt(2 * held)
    arm.flaws.sag, start = 0.1, arm.position[0]
    way = np.cumsum(arm.run(4)[:, 0]) * arm.h
    print(way.min())
    assert way.min() > -0.2
    assert arm.position[0] > start + 0.3


def test_arm_that_was_halted_before_stays_where_it_is_when_enabled_in_a_stopped_fleet():
    arm = moving()
    arm.halt(2)
    arm.run(1)
    arm.halt(2)
    arm.stop_fleet()
    arm.halt(1)
    assert np.abs(arm.run(1).sum(axis=0) * arm.h).max() < 0.003


@pytest.mark.parametrize("interface", ["position", "velocity"])
def test_arm_may_wait_for_resume(interface):
    arm = moving(interface=interface, auto_resume=False)
    arm.halt(2)
    assert np.abs(arm.run(2).sum(axis=0) * arm.h).max() < 0.003
    arm.monitor.resume(arm.now)
    assert 0.3 * TOP < np.abs(arm.run(2)).max() < TOP


@pytest.mark.parametrize("max_speed", [0.08, TOP])
@pytest.mark.parametrize("interface", ["position", "velocity"])
def test_frozen_encoder_is_caught(interface, max_speed):
    arm = ImperfectArm(interface=interface, max_speed=max_speed)
    arm.run(3)
    arm.frozen = arm.position
    assert np.abs(arm.run(1.2 if max_speed == TOP else 6)).max() < 1.01 * max_speed
    assert "frozen" in arm.problem
    assert np.abs(arm.run(1)[-1]).max() < 1e-6
