"""Against MuJoCo in another process, judged by MuJoCo's own state."""

import sys

import numpy as np
import pytest
from support import ROOT, Process, shipped, start

pytest.importorskip("rclpy")
pytest.importorskip("mujoco")
from geometry_msgs.msg import PoseStamped
from probe import seconds

pytestmark = [pytest.mark.ros, pytest.mark.realtime, pytest.mark.busy, pytest.mark.example]


def test_three_wheeled_robots_hold_the_formation(probe):
    agents, v = shipped("formation")["agents"], probe.watch("/exosystem/state")
    poses = {name: probe.watch(f"/{name}/pose", PoseStamped, best_effort=True) for name in agents}
    example = Process([sys.executable, ROOT / "examples/mujoco_formation.py", "--duration", 30])
    probe.until(lambda: not example.alive, timeout=120)
    assert example.wait() == 0
    for name, agent in agents.items():
        misses = []
        for message in poses[name][-1000:-100]:
            pose, turned = message.pose, 0.25 * (seconds(message) - seconds(v[-1]))
            ahead = (
                agent["robot"]["lookahead"] * complex(pose.orientation.w, pose.orientation.z) ** 2
            )
            goal = complex(*v[-1].position) * np.exp(1j * turned) + complex(*agent["offset"])
            misses.append(abs(complex(pose.position.x, pose.position.y) + ahead - goal))
        print(name, max(misses))
        assert max(misses) < 0.02


def test_mechanism_heavier_than_its_model_tracks_a_sinusoid(probe):
    v, joints = probe.watch("/exosystem/state"), probe.watch("/joint_states", best_effort=True)
    Process([sys.executable, ROOT / "examples/mujoco_world.py", "mechanism"])
    start("mechanism", "--backend", "real", "--use-sim-time")
    probe.until(lambda: len(v) > 1500, timeout=90)
    phase = 1.5 * (np.array([seconds(m) for m in joints[-450:]]) - seconds(v[-1]))
    phase += np.arctan2(*v[-1].position)
    carriage, rail = np.array([message.position for message in joints[-450:]]).T
    miss = np.abs([rail / 0.2 - np.sin(phase), carriage / 0.1 - np.cos(phase)]).max()
    print(miss)
    assert miss < 0.01
