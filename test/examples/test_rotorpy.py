"""Against RotorPy's Crazyflies in another process, judged by their own poses."""

import sys
from importlib.util import find_spec

import numpy as np
import pytest
from support import ROOT, Process, shipped, start

pytest.importorskip("rclpy")
from geometry_msgs.msg import PoseStamped
from probe import seconds
from std_msgs.msg import String

pytestmark = [pytest.mark.ros, pytest.mark.realtime, pytest.mark.busy, pytest.mark.example]


@pytest.mark.skipif(not find_spec("rotorpy"), reason="rotorpy is not installed")
def test_three_crazyflies_hold_a_moving_formation_in_a_wind_and_two_swap(probe):
    agents, v = shipped("crazyflies")["agents"], probe.watch("/exosystem/state")
    topics = (f"/{name}/pose" for name in agents)
    poses = [probe.watch(topic, PoseStamped, best_effort=True) for topic in topics]
    Process([sys.executable, ROOT / "examples/rotorpy_world.py"])
    start("crazyflies", "--backend", "real", "--use-sim-time")

    def flown():
        """Return the origin, the heading and each drone's point, at the samples of v."""
        times = list(map(seconds, v))
        x, y, z, cos, sin = np.transpose([m.position for m in v])[:20:4]
        points = [
            [
                np.interp(
                    times, list(map(seconds, own)), [getattr(m.pose.position, axis) for m in own]
                )
                for axis in "xyz"
            ]
            for own in poses
        ]
        return x + 1j * y, z, cos + 1j * sin, np.array(points)

    def misses(key):
        origin, z, heading, points = flown()
        offsets = [complex(*a.get("shapes", {}).get(key, a["offset"])[:2]) for a in agents.values()]
        across = points[:, 0] + 1j * points[:, 1] - origin - np.outer(offsets, heading)
        return np.hypot(np.abs(across), points[:, 2] - z).max(axis=0)

    probe.until(lambda: v and abs(complex(*v[-1].position[:5:4]) - 1.2 - 2j) < 1e-3, 150)
    moving = np.abs(flown()[0]) > 0.05
    print("worst error", misses("")[moving][:-3].max())
    assert misses("")[moving][:-3].max() < 0.03

    probe.send("/exosystem/shape", String(data="swapped"))
    mark = len(v)
    probe.until(lambda: len(v) > mark + 300 and v[-1].position[20] > 0.999, 90)
    probe.until(lambda: misses("swapped")[-5] < 0.03, 60, every=0.5)
    _, second, third = flown()[3]
    across, up = np.hypot(*(second - third)[:2]), np.abs(second - third)[2]
    print("least gap", np.maximum(across - 0.16, up - 0.4).min())
    assert np.maximum(across - 0.16, up - 0.4).min() > 0.02
