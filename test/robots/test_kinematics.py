"""Wheeled robots in the simulator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from support import final_error, shipped, simulate

from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots import MOBILE
from coopreg_ros.robots.kinematics.mobile_base import drive


@pytest.mark.parametrize("seed", range(5))
def test_arc_is_exact(seed):
    pose, (forward, left, turn) = np.random.default_rng(seed).normal(size=(2, 3))

    def rates(_t, p):
        cos, sin = np.cos(p[2]), np.sin(p[2])
        return [forward * cos - left * sin, forward * sin + left * cos, turn]

    truth = solve_ivp(rates, (0, 0.7), pose, rtol=1e-11, atol=1e-12).y[:, -1]
    assert_allclose(drive(pose, np.array([forward, left, turn]), 0.7), truth, atol=1e-8)


@pytest.mark.parametrize("kind", ["unicycle", "holonomic"])
def test_command_moves_the_point_as_asked_within_the_limits(kind):
    base = MOBILE[kind]([RobotSettings(lookahead=0.2, max_linear=1, max_angular=3)], batched=False)
    for *pose, ux, uy in np.random.default_rng(0).normal(size=(50, 5)):
        pose, u = np.array(pose), np.array([ux, uy])
        twist, shortfall = base.command(pose, u)
        velocity = (base.point(drive(pose, twist, 1e-7)) - base.point(pose)) / 1e-7
        assert_allclose(velocity, u + shortfall, atol=1e-5)
        used = max(np.hypot(*twist[:2]), abs(twist[2]) / 3)
        assert used == pytest.approx(1) if shortfall.any() else used <= 1


@pytest.mark.parametrize("kind", ["unicycle", "holonomic"])
def test_formation_is_reached_from_far_away_at_limited_speed(kind):
    keys = shipped("formation")
    keys["agents"]["small"]["robot"] = {"type": kind, "start": [-8, 3, 2.5]}
    trace = simulate(keys, duration=80)
    path = trace.x["small"]
    assert_allclose(path[-1], [np.cos(20), np.sin(20) + 0.7], atol=1e-6)
    assert (
        0.49 < np.linalg.norm(np.diff(path, axis=0), axis=1).max() * 50 < np.hypot(0.5, 0.2) + 1e-3
    )
    assert path[:, 0].max() < 2  # A wound-up internal model would carry it far past the circle.
    assert final_error(trace) < 1e-6
