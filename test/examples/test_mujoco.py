"""Against MuJoCo in another process, judged by MuJoCo's own state."""

import signal
import sys

import numpy as np
import pytest
from support import ROOT, Process, shipped, start

pytest.importorskip("rclpy")
pytest.importorskip("mujoco")
from geometry_msgs.msg import PoseStamped, Twist, Vector3
from probe import seconds
from std_msgs.msg import Bool, Float64MultiArray, String

pytestmark = [pytest.mark.ros, pytest.mark.realtime, pytest.mark.busy, pytest.mark.example]


@pytest.mark.timing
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


@pytest.mark.timing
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


class Floor:
    """A world, with a process for each robot and one for the exosystem."""

    def __init__(self, probe, name):
        self.probe, self.agents = probe, shipped(name)["agents"]
        self.contacts = probe.watch("/contacts", String)
        self.poses = {
            n: probe.watch(f"/{n}/pose", PoseStamped, best_effort=True) for n in self.agents
        }
        Process([sys.executable, ROOT / "examples/mujoco_world.py", name])
        common = name, "--backend", "real", "--use-sim-time", "--only"
        self.robots = {agent: start(*common, agent) for agent in self.agents}
        probe.until(lambda: all(probe.statuses[f"/{agent}/robot"] for agent in self.agents), 60)
        start(*common, "exosystem")

    def at(self, name, back=1):
        position = self.poses[name][-back].pose.position
        return complex(position.x, position.y)

    def until(self, condition, timeout):
        """Wait by the world's clock. Two tours on two cores slow that to a third of real time."""
        poses = self.poses["small"]
        self.probe.until(lambda: all(self.poses.values()))
        end = seconds(poses[-1]) + timeout
        while not condition():
            assert not self.contacts
            assert seconds(poses[-1]) < end, "the condition never held"
            mark = len(poses)
            self.probe.until(lambda mark=mark: len(poses) > mark)

    def until_there(self, places, timeout):
        """A body lies its look-ahead from its place."""

        def there(name):
            ahead = self.agents[name]["robot"].get("lookahead", 0)
            return abs(self.at(name) - places[name]) < ahead + 0.03

        self.until(lambda: all(map(there, places)), timeout)

    def kill_and_park(self, name, located=False):
        self.robots[name].signal(signal.SIGKILL)
        for other in self.agents.keys() - {name}:
            self.probe.until_told(f"/{other}/robot", f"waits for '{name}'")
        where = ["--at", f"{self.at(name).real:f}", f"{self.at(name).imag:f}"] * located
        status, output = self.probe.run("park", name, *where)
        assert (status, "3 of 3 robots confirm" in output) == (0, True), output
        assert abs(self.at(name) - self.at(name, 100)) < 0.005


def test_swap_has_no_contact_though_a_robot_is_killed_halfway(probe):
    floor = Floor(probe, "swap")
    floor.until(lambda: floor.at("large").real > -0.7, 40)
    floor.kill_and_park("large", located=True)
    floor.until_there(
        {n: complex(*floor.agents[n]["offset"]) for n in ("small", "medium", "puck")}, 40
    )
    assert not floor.contacts


@pytest.mark.parametrize("killed", [None, "puck"])
def test_tour_has_no_contact(probe, killed):
    floor = Floor(probe, "tour")
    if killed:
        floor.until(lambda: floor.at(killed).imag < -1.3, 60)
        floor.kill_and_park(killed)
    ends = {
        n: 4.1 + 1.2j + 1j * complex(*a["offset"]) for n, a in floor.agents.items() if n != killed
    }
    floor.until_there(ends, 100)
    assert not floor.contacts


def test_the_world_does_tell_a_contact(probe):
    contacts = probe.watch("/contacts", String)
    Process([sys.executable, ROOT / "examples/mujoco_world.py", "tour"])
    probe.send("/puck/cmd_vel", Twist(linear=Vector3(y=1.0)))
    probe.until(lambda: contacts)
    assert contacts[0].data == "puck world"


@pytest.mark.alone
def test_two_arms_under_gravity_follow_one_reference_and_neither_jump_nor_creep(probe):
    """It runs alone, since a tour beside it leaves it too little of a core for a 1% error."""
    v, names = probe.watch("/exosystem/state"), ("light", "heavy")
    arms = [probe.watch(f"/{name}/truth", best_effort=True) for name in names]
    commands = probe.watch("/light/forward_position_controller/commands", Float64MultiArray)
    Process([sys.executable, ROOT / "examples/mujoco_world.py", "arms"])

    def last(count):
        return np.array([[message.position for message in arm[-count:]] for arm in arms])

    def miss(count):
        """Return the worst error as a share of the amplitude. v holds each sine and cosine."""
        worst, (a, b, c, d) = 0.0, v[-1].position
        for arm in arms:
            times, positions = zip(*((seconds(m), m.position) for m in arm[-count:]), strict=True)
            turned = np.exp(1j * (np.array(times) - seconds(v[-1])))
            wanted = np.outer(turned, [complex(b, a), complex(d, c)]).imag
            worst = max(worst, (np.abs(positions - wanted) / [0.4, 0.3]).max())
        return worst

    def assert_stays():
        """Wait by the world's clock, which a busy computer slows."""
        began = seconds(arms[0][-1])
        probe.until(lambda: seconds(arms[0][-1]) > began + 1.2)
        mark = len(arms[0])
        probe.until(lambda: seconds(arms[0][-1]) > began + 3.2)
        assert np.ptp(last(len(arms[0]) - mark), axis=1).max() < 0.01

    def assert_sets_off_gently():
        """Until a tenth of a second after the first command."""
        mark, sent = len(arms[0]), len(commands)
        probe.until(lambda: len(commands) >= sent + 5)
        moved = np.ptp(last(len(arms[0]) - mark), axis=1).max()
        print("at a start", moved)
        assert moved < 0.01

    probe.until(lambda: len(arms[1]) > 80)
    start("arms", "--backend", "real", "--use-sim-time")
    assert_sets_off_gently()
    # Seldom, or this would take the core that the arms need.
    probe.until(lambda: len(v) > 900 and miss(630) < 0.01, 90, every=0.5)
    print("error", miss(630), "after", len(v) / 50)
    probe.send("/stop", Bool(data=True))
    assert_stays()
    probe.send("/stop", Bool(data=False))
    assert_sets_off_gently()
    probe.spin(1)
    for name in names:
        probe.send(f"/{name}/blind", Bool(data=True))
    assert_stays()
