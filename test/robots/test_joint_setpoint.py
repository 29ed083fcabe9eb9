"""A position interface's setpoint under holds, against an imperfect servo in simulated time."""

import numpy as np
import pytest

from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots.kinematics.joint_servos import Servos
from coopreg_ros.robots.kinematics.joint_setpoint import Setpoint

H = 0.02


def setpoint():
    return Setpoint(Servos([RobotSettings(joints=("a",))], False, 0.02, 0.0), 0.02, 0.0)


def test_a_setpoint_starts_at_the_joint_and_a_hold_never_follows_its_sag():
    point, position = setpoint(), np.array([1.0])
    assert point.hold(0.0) is None
    assert point.drive(0.0, position, np.zeros(1))[0] == 1
    for t in np.arange(0.02, 5, 0.02):
        assert point.state(t, position - 0.04)[1] == 1
        assert point.hold(t) in (1, None)
    assert point.drive(5.0, position - 0.04, np.zeros(1))[0] == 1


def test_a_joint_that_was_moved_during_a_hold_is_taken_up_where_it_is():
    point = setpoint()
    point.drive(0.0, np.ones(1), np.zeros(1))
    assert point.hold(2.0) is None
    point.state(2.0, np.full(1, 2.0))
    assert point.drive(2.0, np.full(1, 2.0), np.zeros(1))[0] == 2


def test_a_setpoint_does_not_run_away_from_a_jammed_joint():
    point = setpoint()
    for t in np.arange(0, 3, 0.02):
        value, applied = point.drive(t, np.zeros(1), np.ones(1))
    assert (value, applied) == pytest.approx((0.5, 0))


class Servo:
    """A joint that lags and sags, is read late and with noise, and may be slowed or halted."""

    def __init__(self, lag=0.05, sag=0.0, noise=2e-5, latency=1, seed=0):
        self._servos = Servos([RobotSettings(joints=("a",))], False, H, 0.0)
        self.point = Setpoint(self._servos, H, 0.0)
        self.lag, self.sag, self.noise = lag, sag, noise
        self.t, self.target, self.top_speed, self.blind = 0.0, 1.0 + sag, np.inf, False
        self.positions, self._latency = [1.0] * latency, latency
        self._random = np.random.default_rng(seed)

    @property
    def position(self):
        return self.positions[-1]

    def run(self, seconds, speed=None, fade=1):
        """Drive at a speed, which fades in, or hold. Return the way that the joint went."""
        start = len(self.positions) - 1
        for k in range(round(seconds / H)):
            reading = self.positions[-self._latency] + self._random.normal(0, self.noise, 1)
            if not self.blind:
                self.point.state(self.t - H * (self._latency - 1), reading)
            if speed is None:
                sent, rate = self.point.hold(self.t), np.zeros(1)
            else:
                share = min(k * H / fade, 1) if fade else 1
                sent, rate = self.point.drive(self.t, reading, np.full(1, speed * share))
            self._servos.sent.add(self.t, rate)
            self.target = self.target if sent is None else sent[0]
            step = (self.target - self.sag - self.position) * -np.expm1(-H / self.lag)
            most = self.top_speed * H
            self.positions.append(self.position + np.clip(step, -most, most))
            self.t += H
        return np.array(self.positions[start:]) - self.positions[start]


@pytest.mark.parametrize("seed", range(60))
def test_joint_that_is_enabled_during_a_stop_stays_where_it_is(seed):
    random = np.random.default_rng(seed)
    lag, sag = random.uniform(0.02, 0.12), random.choice([0, 0.01, -0.04])
    servo = Servo(lag, sag, random.choice([0, 2e-5, 3e-4]), random.integers(1, 4), seed)
    speed = random.choice([-0.5, 0.2, 0.5])
    servo.run(0.5, 0)
    servo.run(2, speed)
    servo.top_speed = 0
    servo.run(random.choice([0, 0.3, 4]), speed)
    servo.run(1)
    servo.top_speed = np.inf
    assert np.abs(servo.run(3)).max() < 0.008


@pytest.mark.parametrize("top_speed", [0.02, 0.1])
def test_joint_that_is_slowed_does_not_crawl_on_to_its_setpoint(top_speed):
    servo = Servo()
    servo.top_speed = top_speed
    servo.run(5, 0.5)
    assert servo.target - servo.position > 0.45
    assert np.abs(servo.run(10)).max() < 0.02


@pytest.mark.parametrize("sag", [0.005, 0.04, -0.15])
@pytest.mark.parametrize("lag", [0.03, 0.1])
def test_loaded_joint_creeps_neither_in_a_hold_nor_over_many(sag, lag):
    servo = Servo(lag, sag)
    servo.run(2, 0)
    rested = servo.position
    for seconds in [0.04, 0.3, 1, 10] * 5:
        servo.run(seconds)
        servo.run(0.2, 0)
    assert abs(servo.position - rested) < 0.003


def test_load_that_was_never_seen_lowers_a_joint_once():
    servo = Servo()
    servo.run(2, 0.3)
    servo.sag = 0.03  # It picks something up without slowing down.
    servo.run(1, 0.3, fade=0)
    assert servo.run(2)[-1] > -0.03
    for _ in range(10):
        servo.run(0.2, 0)
        assert np.abs(servo.run(1)).max() < 0.003


@pytest.mark.parametrize("latency", [1, 10])
def test_free_joint_comes_to_rest_without_turning_back(latency):
    servo = Servo(latency=latency)
    servo.run(2, 0.5)
    way = servo.run(3)
    assert way[-1] < 0.04
    assert way.max() - way[-1] < 0.002


def test_stale_reading_does_not_pull_a_joint_back_and_the_next_good_one_is_used():
    free, halted = Servo(), Servo()
    halted.top_speed = 0
    for servo in (free, halted):
        servo.run(2, 0.3)
        servo.blind = True
        servo.run(0.5, 0.3)
    assert free.run(2).min() >= 0
    halted.run(2)
    halted.blind = False
    halted.run(0.1)
    assert halted.target == pytest.approx(halted.position, abs=0.003)


def test_only_a_stop_goes_back_to_a_frozen_reading_and_it_goes_slowly():
    point = setpoint()
    for t in np.arange(0, 1, H):
        point.drive(t, np.zeros(1), np.ones(1))
    point.doubt(np.zeros(1))
    assert [point.hold(t) for t in (1.0, 1.2, 5.0)] == [0.5, 0.5, None]
    sent = np.ravel([point.hold(5 + H * k, stopped=True) for k in range(1, 60)])
    np.testing.assert_allclose(sent, np.maximum(0.5 - 0.01 * np.arange(1, 60), 0), atol=1e-9)
