"""A live leader at any rate, judged by its follower in closed loop, in simulated time."""

from collections import deque
from typing import NamedTuple

import numpy as np
import pytest
from rig import Rig

from coopreg_ros.motion.leader_model import LeaderModel
from coopreg_ros.motion.leader_tracker import Tracker
from coopreg_ros.safety.leader_cadence import Cadence
from coopreg_ros.safety.leader_validator import LeaderValidator

H = 0.05
UPRIGHT = [0, 0, 0, 1]
RAMPS = {"S": np.diag([1, 0, 1], 1).tolist(), "F": "[1 0 0 0; 0 0 1 0]"}


def drive(speed, turn=0.0, until=np.inf):
    """Return a leader: its x + jy and its heading at given times."""

    def leader(t):
        t = np.minimum(t, until)
        return speed * t * np.sinc(turn * t / 2 / np.pi) * np.exp(0.5j * turn * t), turn * t

    return leader


def every(interval, end=30, start=0):
    return np.arange(start + 0.013, end, interval)


def messages(leader, taken, delay=0.0, noise=0.0, stamped=True, seed=0):
    """Return the stamp, the pose and the arrival of each sample, in the order of arrival."""
    place, heading = leader(taken)
    poses = np.column_stack([place.real, place.imag, 0 * taken, heading])
    poses += np.random.default_rng(seed).normal(0, noise, poses.shape) * [1, 1, 0, 1]
    poses[:, 3] = np.angle(np.exp(1j * poses[:, 3]))
    arrivals = taken + delay
    rows = zip(taken if stamped else arrivals, poses, arrivals, strict=True)
    return sorted(rows, key=lambda row: row[2])


def ticks(estimator, samples, seconds):
    """Yield the time of each tick and the estimate, from the first sample on."""
    waiting = deque(samples)
    for t in np.arange(np.ceil(samples[0][2] / H), seconds / H) * H:
        while waiting and waiting[0][2] <= t:
            estimator.take(*waiting.popleft())
        yield t, estimator.at(t)


def track(samples, seconds):
    """Return the times, and the reference's x + jy with its three derivatives."""
    t, states = map(np.array, zip(*ticks(Tracker(), samples, seconds), strict=True))
    return t, (states[..., 0] + 1j * states[..., 1]).T


class Run(NamedTuple):
    t: np.ndarray
    place: np.ndarray  # x + jy
    speed: np.ndarray

    def after(self, time):
        return Run(*(each[self.t >= time] for each in self))


def follow(samples, seconds=30, turn=False, model=None):
    """Run a robot whose place is 1 m behind the leader."""
    robot = {"type": "holonomic", "max_linear": 8}
    agent = {"neighbors": ["exosystem"], "offset": [-1, 0], "robot": robot}
    exosystem = {"leader": {"topic": "/leader", "turn": turn}, **(model or {})}
    rig = Rig({"rate": 1 / H, "exosystem": exosystem, "agents": {"a": agent}})
    estimator = LeaderModel(rig.scenario.exosystem) if model else Tracker()
    if model:
        samples = [(stamp, pose[:2], arrival) for stamp, pose, arrival in samples]
    x, rows = np.array([-1.0, 0]), []
    for t, estimate in ticks(estimator, samples, seconds):
        rig.informed = estimate is not None
        if rig.informed:
            lift = rig.scenario.exosystem.F.T.dot if model else rig.scenario.formation.state
            rig.source.v = lift(estimate)
        u = rig.sample(x).u
        rows.append((t, complex(*x), np.hypot(*u)))
        x = x + H * u
    return Run(*map(np.array, zip(*rows, strict=True)))


def assert_follows(run, leader, speed, miss, turn=False):
    """Hold the follower's speed and place to those of its true place, within these bounds."""

    def place(t):
        origin, heading = leader(t)
        return origin - np.exp(1j * heading * turn)

    assert np.abs(run.speed - np.abs(place(run.t + H) - place(run.t)) / H).max() < speed
    assert np.abs(run.place - place(run.t)).max() < miss


SECONDS = every(1)
TENTHS = every(0.1)
DRAW = np.random.default_rng(1).uniform
HELD_UP = np.ceil(TENTHS) - TENTHS  # until the next full second
# The times of the samples, what else is wrong with them, and the bounds on the speed and the place
STEADY = {
    "once a second": (SECONDS, {}, 0.002, 0.002),
    "every 0.25 m": (every(0.25 / 0.3), {}, 0.002, 0.002),
    "jitter": (np.cumsum(DRAW(0.4, 1.6, 35)), {}, 0.002, 0.002),
    "lost": (np.delete(SECONDS, [14, 19, 20, 25]), {}, 0.002, 0.002),
    "late": (SECONDS, {"delay": DRAW(0.3, 0.9, 30)}, 0.002, 0.002),
    "fast and late": (TENTHS, {"delay": 0.7}, 0.002, 0.002),
    "no stamps": (SECONDS, {"delay": DRAW(0, 0.1, 30), "stamped": False}, 0.015, 0.04),
    "bursts": (TENTHS, {"delay": HELD_UP}, 0.002, 0.002),
    "bursts with no stamps": (TENTHS, {"delay": HELD_UP, "stamped": False}, 0.002, 0.03),
    "noise": (SECONDS, {"noise": 0.03}, 0.03, 0.06),
    "speeds up": (np.r_[every(1, 15), every(0.02, start=15)], {}, 0.03, 0.01),
    "slows down": (np.r_[every(0.02, 3), every(1, start=3)], {}, 0.005, 0.005),
}


@pytest.mark.parametrize("case", STEADY)
def test_a_steady_leader_is_followed_steadily(case):
    taken, faults, speed, miss = STEADY[case]
    leader = drive(0.3)
    assert_follows(follow(messages(leader, taken, **faults)).after(12), leader, speed, miss)


@pytest.mark.parametrize(("interval", "speed"), [(1, 3), (0.1, 4)])
def test_a_leader_whose_steps_are_long_is_not_taken_to_jump(interval, speed):
    run = follow(messages(drive(speed), every(interval, 18)), 18)
    assert_follows(run.after(14), drive(speed), 0.005, 0.005)


def test_a_formation_turns_with_a_slow_leader_on_a_circle():
    leader = drive(0.3, 0.25)
    run = follow(messages(leader, SECONDS), turn=True)
    assert_follows(run.after(12), leader, 0.005, 0.005, turn=True)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(12))
def test_any_steady_leader_is_followed_steadily_and_never_doubted(seed):
    draw = np.random.default_rng(seed).uniform
    interval = np.exp(draw(np.log(0.2), np.log(3.3)))
    speed, noise = draw(0.2, 3), draw(0, 0.03)
    leader = drive(speed, draw(-0.3, 0.3) / max(interval, 1) * (seed % 2))
    taken = np.cumsum(interval * draw(0.8, 1.2, 45 + int(8 / interval)))
    lost = (draw(size=len(taken)) < 0.2) & (np.arange(len(taken)) % 2 == 1)
    lost[:5] = False
    taken = taken[~lost]
    samples = messages(leader, taken, draw(0, 0.5), noise, seed=seed)

    run = follow(samples, taken[-1], turn=bool(seed % 2)).after(20 * interval + 6)
    bounds = 0.01 * speed + 5 * noise / min(max(interval, 0.5), 1), 0.01 + 6 * noise
    assert_follows(run, leader, *bounds, turn=bool(seed % 2))
    validator, cadence = LeaderValidator(1.0), Cadence()
    cadence.take(samples[0][2])
    for stamp, pose, arrival in samples[1:]:
        assert validator.doubt(stamp, pose[:2].tolist(), UPRIGHT) is None
        assert arrival - cadence.heard_at < max(cadence.patience, 1)
        cadence.take(arrival)


def test_the_reference_is_smooth_through_noise_a_corner_and_a_silence():
    def leader(t):
        return 0.3 * np.minimum(t, 10.5) + 0.3j * np.maximum(t - 10.5, 0), 0 * t

    t, state = track(messages(leader, every(1, 20), noise=0.02), 30)
    state = state[:, t > 2]
    for order, bound in enumerate([1e-4, 1e-3]):
        # By the trapezoid rule, so each derivative is also the true one.
        step = H * (state[order + 1, 1:] + state[order + 1, :-1]) / 2
        assert np.abs(np.diff(state[order]) - step).max() < 2 * bound
    assert np.abs(state[2]).max() < 1


def test_a_slow_leader_that_stops_is_overshot_by_little_more_than_one_step():
    run = follow(messages(drive(0.3, until=12), every(1, 20)), 20)
    assert run.place.real.max() - 2.6 < 1.4 * 0.3
    assert run.after(16.5).speed.max() < 0.01
    assert run.place[-1] == pytest.approx(2.6, abs=1e-3)


@pytest.mark.parametrize("interval", [0.25, 0.25 / 0.3, 3.3])
@pytest.mark.parametrize(("lost", "steps"), [([], 2.9), ([6, 7], 4.9)])
def test_the_formation_returns_to_where_a_silent_slow_leader_was_last_seen(interval, lost, steps):
    taken = np.delete(every(interval, 14 * interval), lost)
    t, (place, velocity, *_) = track(messages(drive(0.3), taken), 23 * interval)
    assert place.real.max() - 0.3 * taken[-1] < steps * 0.3 * interval
    assert not velocity[t > taken[-1] + (steps + 2.4) * interval + 0.25].any()
    assert place[-1] == pytest.approx(0.3 * taken[-1])


@pytest.mark.parametrize(
    "taken",
    [
        every(0.005, 3),
        every(0.1, 6)[DRAW(size=60) > 0.2],
        np.r_[every(0.1, 2), every(0.1, 4, 3), every(0.1, 7, 5.5)],
        np.r_[every(1, 6), every(0.1, 7.2, 6)],
    ],
    ids=["200 Hz", "lossy", "after outages", "once slow"],
)
def test_a_fast_leader_that_falls_silent_stops_the_formation_after_half_a_second(taken):
    t, (place, velocity, *_) = track(messages(drive(0.3), taken), taken[-1] + 3)
    assert velocity[t < taken[-1] + 0.5][-1] == pytest.approx(0.3, abs=0.02)
    assert not velocity[t > taken[-1] + 0.5].any()
    assert place[-1] == pytest.approx(0.3 * (taken[-1] + 0.5), abs=0.01)


@pytest.mark.parametrize(
    ("times", "goals"),
    [
        ([0], [2 + 1j]),
        ([0, 1], [1, 1.3]),
        ([0, 6, 12, 18, 24], [1, 2, 3, 4, 5]),
        ([0, 2, 5, 6, 9, 11, 14], [1, 1 + 1j, 2 + 1j, 2.5 + 2j, 1 + 2j, 1 + 2.4j, 3]),
    ],
)
def test_a_goal_that_is_moved_by_hand_has_no_velocity(times, goals):
    times, goals = np.array(times, dtype=float), np.array(goals, dtype=complex)
    t, (place, *rates) = track(messages(lambda t: (goals, 0 * t), times), times[-1] + 12)
    assert np.abs(rates).max() < 1e-12
    np.testing.assert_allclose(place, goals[np.searchsorted(times, t, "right") - 1], atol=1e-12)


def test_a_goal_that_is_repeated_each_second_is_never_overshot():
    t, (place, *_) = track(messages(lambda t: (t // 5 * 0.5 + 0j, 0 * t), SECONDS), 30)
    assert (place.real < t // 5 * 0.5 + 0.03).all()
    assert place[-1] == pytest.approx(2.5, abs=1e-3)


def test_a_leaders_jump_on_its_way_is_no_velocity():
    samples = messages(lambda t: (0.3 * t + 1j * (t > 10), 0 * t), every(1, 18))
    _, (place, velocity, *_) = track(samples, 18)
    assert place.imag.max() < 1.05
    assert velocity[-1] == pytest.approx(0.3, abs=1e-3)


def test_stamps_from_another_clock_are_not_extrapolated_far():
    t, (place, velocity, *_) = track(messages(drive(0.3), every(1, 15), delay=20), 35)
    assert place[-1] == pytest.approx(0.3 * (t[-1] - 19), abs=1e-3)
    np.testing.assert_allclose(velocity[t > 30], 0.3, atol=1e-3)


@pytest.mark.parametrize(
    ("interval", "noise", "speed", "miss"), [(1, 0.03, 0.06, 0.06), (3.3, 0, 0.002, 0.002)]
)
def test_a_slow_leader_with_a_model_of_its_own_is_followed_steadily(interval, noise, speed, miss):
    run = follow(messages(drive(0.3), every(interval), noise=noise), model=RAMPS)
    assert run.t[run.speed > 0][0] < 2 * interval + 2
    assert_follows(run.after(22), drive(0.3), speed, miss)


def test_a_model_fills_in_only_for_a_slow_leader_that_is_heard():
    keys = {"exosystem": {"S": "[0 2; -2 0]", "F": "[1 0]"}}
    keys["agents"] = {"a": {"neighbors": ["exosystem"], "plant": {"A": 0, "B": 1, "C": 1}}}
    model = LeaderModel(Rig(keys).scenario.exosystem)
    taken = np.r_[every(0.1, 3), every(1, 10, 3)]
    for t, value in ticks(model, [(each, np.sin([2 * each]), each) for each in taken], 14):
        assert value == (pytest.approx([np.sin(2 * t)]) if 5.013 < t < 11.263 else None)


def test_a_leader_is_silent_by_its_own_rate():
    cadence = Cadence()
    cadence.take(0)
    assert cadence.patience == 4.5
    for interval, patience in [(3, 6.75), (0.02, 0.5), (1, 2.25), (4, 9), (15, 0.5)]:
        for _ in range(60 if interval < 1 else 3):
            cadence.take(cadence.heard_at + interval)
        assert cadence.patience == pytest.approx(patience)


def test_a_burst_without_stamps_is_no_jump_but_a_glitch_in_it_is():
    validator = LeaderValidator(1.0)
    arrivals = [0, 1, 2, 5, 5.001, 5.002, 6]
    assert not any(validator.doubt(t, [1 + 3 * i, 1], UPRIGHT) for i, t in enumerate(arrivals))
    assert "jumped" in validator.doubt(6.001, [500, 1], UPRIGHT)
