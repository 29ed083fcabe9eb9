"""A formation's status and the goals of ``coopreg goto``, in simulated time."""

import math
from dataclasses import dataclass, field

import numpy as np
import pytest
from imperfect import Base, errand, random_errand, run

from coopreg_ros import build_scenario
from coopreg_ros.deploy.plan import Deployment, make_plan
from coopreg_ros.model.roster import ControllerReport, MachineReport, Roster
from coopreg_ros.motion.reference_generator import ReferenceGenerator
from coopreg_ros.nodes.exosystem.goto_server import GotoServer
from coopreg_ros.nodes.exosystem.supervisor import Supervisor
from coopreg_ros.runtime.goto_messages import Reply, Request, decode, encode
from coopreg_ros.safety.arrival_monitor import ArrivalMonitor
from coopreg_ros.scenario.paths import read_roster
from coopreg_ros.scenario.section_reader import flat_section

H = 0.2  # s, between two samples and between two reports


def pair(robot=(), **path):
    return {
        "rate": 1 / H,
        "exosystem": {"path": {"speed": 0.5, "wait": 0, **path}},
        "world": {"bounds": [[-5, -5], [5, 5]]},
        "graph": {"type": "chain"},
        "defaults": {"robot": {"type": "holonomic", **dict(robot)}},
        "agents": {"a": {"offset": [0, 0.5]}, "b": {"offset": [0, -0.5]}},
    }


def roster_of(scenario):
    parameters = make_plan(scenario, Deployment())[0].parameters
    return read_roster(flat_section(parameters, "").section("roster", None), scenario.formation)


@dataclass
class Follower:
    """Lags behind its place, and misses it by ``miss(t)``."""

    position: np.ndarray
    miss: object = lambda t: 0.0
    machine: dict | None = field(
        default_factory=dict
    )  # what its reports differ in. None is silent.
    controller: dict | None = field(default_factory=dict)


class Fleet:
    """An exosystem's rules with two followers, and one command that asks at every sample."""

    def __init__(self, keys=None, roster=None, pace=1.0):
        self.scenario = scenario = build_scenario(**keys or pair())
        self.generator = ReferenceGenerator(
            scenario.formation, scenario.path, scenario.period, scenario.world.bounds
        )
        self.supervisor = Supervisor(self.generator, roster or roster_of(scenario), scenario.period)
        self.server = GotoServer(self.supervisor)
        self.robots = {name: Follower(self.place(name)) for name in scenario.agents}
        self.step, self.pace, self.stopped, self.held = 0, pace, False, []
        self.request = self.reply = None
        self.states = []
        self.run(H)

    @property
    def t(self):
        return self.step * H

    def place(self, name):
        agent = self.scenario.agents[name]
        return agent.offset - agent.plant.D @ self.generator.v

    def ask(self, request):
        return self.server.answer(request, self.stopped, self.t / self.pace)

    def goto(self, x, y, yaw=None):
        request = Request(f"goal {self.step} {x}", "", x, y, yaw or 0.0, yaw is not None)
        self.request = request._replace(instance=self.ask(request).instance)
        self.reply = self.ask(self.request)
        return self.request

    def run(self, seconds, until=lambda: False):
        for _ in range(round(seconds / H)):
            self.step += 1
            stamp, wall = self.step * self.scenario.period, self.t / self.pace
            self.generator.stop(self.stopped or bool(self.held))
            self.generator.advance()
            self.supervisor.tick(stamp, 1, wall)
            for name, robot in self.robots.items():
                robot.position += 0.3 * (self.place(name) + robot.miss(self.t) - robot.position)
                if robot.controller is not None:
                    own = ControllerReport(name, stamp, 0.5)._replace(**robot.controller)
                    self.supervisor.hear([own])
                if robot.machine is not None:
                    own = MachineReport(name, stamp, robot.position.tolist())
                    self.supervisor.hear([own._replace(**robot.machine)])
            self.status = self.supervisor.status(self.stopped, self.held, wall)
            self.server.update(self.status, wall)
            if self.states[-1:] != [self.status.state]:
                self.states.append(self.status.state)
            self.reply = self.request and self.ask(self.request)
            if until():
                break

    def finish(self, seconds=60):
        self.run(seconds, lambda: self.reply.outcome != "active")
        return self.reply.outcome


def test_the_states_of_a_route_and_then_of_a_goal():
    fleet = Fleet(pair(waypoints=[[0, 0], [1, 0]], wait=1, turn=True))
    fleet.run(10)
    assert fleet.states == ["waiting", "moving", "settling", "arrived"]
    assert (fleet.status.follows, fleet.status.order) == ("waypoints", 0)
    assert fleet.status.progress == pytest.approx((1, 0, 0), abs=1e-3)

    fleet.goto(1, 2, math.pi)
    fleet.run(H)
    assert (fleet.reply.outcome, fleet.status.follows, fleet.status.order) == ("active", "goal", 1)
    assert fleet.finish() == "arrived"
    assert fleet.states[4:] == ["moving", "settling", "arrived"]
    assert fleet.robots["a"].position == pytest.approx([1, 1.5], abs=0.01)

    fleet.goto(1, 2, math.pi)  # Where it stands already, it must be seen there anew.
    began = fleet.t
    assert fleet.finish() == "arrived"
    assert 1 <= fleet.t - began < 1.5


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"machine": None, "controller": None}, "'b' is silent"),
        ({"controller": None}, "'b' has a controller that is silent"),
        ({"controller": {"fault": "disabled"}}, "'b' gets the safe input (disabled)"),
        ({"controller": {"source_stamp": 1}}, "'b' is cut off from the graph"),
        ({"machine": {"fault": "stale"}}, "'b' gets the safe command (stale)"),
        ({"machine": {"output": []}}, "'b' has no measured output"),
        ({"machine": {"stamp": 1}}, "'b' does not settle"),
        ({"miss": lambda t: np.array([0.09, 0])}, "'b' does not settle, 0.09 m from"),
        ({"miss": lambda t: 0.2 * math.sin(2 * t)}, "'b' does not settle"),
        (
            {"miss": lambda t: np.array([0.07, 0]), "machine": {"hindrance": "is stuck at a wall"}},
            "'b' is stuck at a wall",
        ),
    ],
)
def test_a_robot_that_is_not_seen_to_follow_never_arrives(changes, reason):
    fleet = Fleet()
    vars(fleet.robots["b"]).update(changes)
    fleet.run(1)
    fleet.goto(0, 0)  # so it need not even move
    assert fleet.finish(90) == "failed"
    assert f"stuck: {reason}" in fleet.reply.text
    assert "arrived" not in fleet.states
    assert fleet.t > 10
    fleet.run(2)
    assert (fleet.status.state, fleet.status.follows) == ("stuck", "nothing")


def test_a_reason_that_robots_share_is_given_once():
    fleet = Fleet()
    for robot in fleet.robots.values():
        robot.controller = {"fault": "disabled"}
    fleet.run(1)
    assert fleet.status.reason == "'a', 'b' get the safe input (disabled)"
    fleet.held = ["a", "b"]
    fleet.run(H)
    assert fleet.status.reason == "'a', 'b' are held"


def test_an_arrival_ends_when_a_robot_leaves_or_falls_silent():
    fleet = Fleet()
    fleet.run(3)
    fleet.robots["a"].position += 0.3
    fleet.run(H)
    assert (fleet.status.state, fleet.status.farthest[0]) == ("settling", "a")
    fleet.run(4)
    fleet.robots["a"].machine = None
    fleet.run(2)
    assert fleet.states == ["settling", "arrived", "settling", "arrived", "settling"]


@pytest.mark.parametrize("pace", [0.1, 1, 50])
def test_a_short_silence_or_hold_is_waited_out_on_any_clock(pace):
    fleet = Fleet(pace=pace)
    fleet.goto(1, 0)
    fleet.robots["b"].machine = None
    fleet.run(8)
    fleet.robots["b"].machine = {}
    fleet.held = ["a"]
    fleet.run(15)
    fleet.held = []
    assert fleet.finish(100) == "arrived"
    assert "held" in fleet.states


def test_a_parked_robot_is_not_waited_for_unless_it_is_measured():
    fleet = Fleet()
    fleet.robots["a"].machine = {"parked": ["b"]}
    fleet.robots["b"].miss = lambda t: 1.0
    fleet.goto(0.5, 0)
    fleet.run(8)
    assert fleet.status.state == "settling"
    fleet.robots["b"].machine = None
    assert fleet.finish() == "arrived"
    assert fleet.reply.text.startswith("Arrived without 'b', declared parked or gone.")


@pytest.mark.parametrize(
    ("speed", "way"),
    [(0.3, [[1, 0], [1, 20], [0, 20], [0, 0]]), (0.002, [[0.3, 0], [0.3, 0.2], [0, 0.2], [0, 0]])],
)
def test_a_long_detour_and_a_slow_robot_are_not_stuck(speed, way):
    along = np.cumsum([0, *np.linalg.norm(np.diff(way, axis=0), axis=1)])
    monitor = ArrivalMonitor(["a"], speed, 0.0)
    for step, t in enumerate(np.arange(0, along[-1] / speed + 2, H)):
        position = [np.interp(speed * t, along, axis) for axis in np.transpose(way)]
        monitor.hear_controller(ControllerReport("a", step, 0.5), t)
        monitor.hear_machine(MachineReport("a", step, position), [0, 0], t)
        monitor.update(t, places_move=False)
        assert not monitor.stuck
    assert monitor.arrived


@pytest.mark.parametrize("robot", [{}, {"max_acceleration": 0.3}], ids=str)
@pytest.mark.parametrize("cause", ["stopped", "held"])
def test_a_goal_that_fails_while_the_fleet_stands_moves_nothing_later(cause, robot):
    fleet = Fleet(pair(robot))
    fleet.goto(4, 0)
    fleet.run(3)
    here = fleet.place("a")
    setattr(fleet, cause, ["a"])
    assert fleet.finish() == "failed"
    assert cause in fleet.reply.text
    fleet.stopped, fleet.held = False, []
    fleet.run(20, lambda: fleet.status.state == "idle")
    assert fleet.place("a") == pytest.approx(here, abs=1e-6)
    assert (fleet.status.state, fleet.status.follows) == ("idle", "nothing")
    fleet.goto(4, 0)
    assert fleet.finish() == "arrived"
    assert fleet.place("a") == pytest.approx([4, 0.5])


def test_a_stop_that_ends_before_the_next_sample_still_ends_the_goal():
    fleet = Fleet()
    fleet.goto(4, 0)
    fleet.run(3)
    here = fleet.place("a")
    fleet.server.update(fleet.supervisor.status(True, [], fleet.t), fleet.t)
    fleet.run(4)
    assert fleet.reply.outcome == "failed"
    assert fleet.place("a") == pytest.approx(here, abs=1e-6)


@pytest.mark.parametrize("withdraws", [True, False])
def test_a_goal_ends_with_its_command(withdraws):
    fleet = Fleet(pair(speed=0.2))
    request = fleet.goto(4, 0)
    fleet.run(1)
    fleet.request = request._replace(withdraw=True) if withdraws else None
    fleet.run(12)
    assert fleet.status.state == "idle"
    assert fleet.place("a")[0] == pytest.approx(0.2 if withdraws else 1, abs=0.1)
    assert fleet.ask(request).outcome == "failed"


def test_a_goal_that_is_replaced_fails_and_leaves_its_successor_alone():
    fleet = Fleet()
    first, second = fleet.goto(1, 0), fleet.goto(2, 0)
    assert "replaced by that of another" in fleet.ask(first._replace(withdraw=True)).text
    fleet.generator.go([[2, 0, 0]], None)
    fleet.supervisor.ordered("goal")
    assert fleet.ask(second).outcome == "active"  # A repetition replaces nothing.
    for x in (3, 2):  # away and back, between two looks
        fleet.generator.go([[x, 0, 0]], None)
        fleet.supervisor.ordered("goal")
    assert "replaced by a goal" in fleet.ask(second._replace(withdraw=True)).text
    fleet.run(12)
    assert (fleet.status.state, fleet.reply.outcome) == ("arrived", "failed")
    assert fleet.place("a") == pytest.approx([2, 0.5])


def test_a_teleop_takes_a_goal_and_keeps_the_formation_against_its_repetition():
    fleet = Fleet()
    fleet.goto(1, 0)
    assert fleet.generator.twist([0, 0.3, 0, 0])
    fleet.supervisor.ordered("teleop")
    fleet.run(H)
    assert (fleet.status.state, fleet.reply.outcome) == ("teleop", "failed")
    assert "replaced by a teleop" in fleet.reply.text
    fleet.goto(1, 0)
    assert "a teleop steers" in fleet.reply.text
    fleet.run(10)
    assert (fleet.status.state, fleet.status.follows) == ("idle", "teleop")


def test_a_refused_goal_changes_nothing():
    fleet = Fleet(pair(waypoints=[[0, 0], [1, 0]]))
    for goal, reason in [
        ((9, 0), "bounds"),
        ((math.nan, 0), "finite"),
        ((0, 0, math.inf), "finite"),
    ]:
        fleet.step += 1
        fleet.goto(*goal)
        assert (fleet.reply.outcome, reason in fleet.reply.text) == ("refused", True)
    assert fleet.ask(Request("earlier", "another exosystem", 2.0)).outcome == "ready"
    fleet.stopped = True
    fleet.goto(2, 0)
    assert "the fleet is stopped" in fleet.reply.text
    fleet.stopped = False
    fleet.run(10)
    assert (fleet.status.state, fleet.status.order) == ("arrived", 0)
    assert fleet.place("a") == pytest.approx([1, 0.5])


def test_an_exosystem_that_is_not_told_its_agents_claims_no_arrival():
    fleet = Fleet(roster=Roster())
    fleet.goto(1, 0)
    fleet.run(3)
    assert (fleet.states, fleet.reply.outcome) == (["unknown"], "refused")


def test_a_goal_keeps_the_height_and_a_cart_counts_like_a_drone():
    keys = pair(waypoints=[[0, 0, 1.5]]) | {"defaults": {}, "world": {}}
    cart = {"plant": {"A": 0, "B": 1, "C": 1}}
    keys["agents"] = {"a": {"offset": [0, 0, 0.2], "robot": {"type": "drone"}}, "b": cart}
    fleet = Fleet(keys)
    fleet.goto(-1, 1)
    assert fleet.finish() == "arrived"
    assert fleet.robots["a"].position == pytest.approx([-1, 1, 1.7], abs=0.01)
    fleet.robots["b"].position += 1
    fleet.run(H)
    assert (fleet.status.state, fleet.status.farthest[0]) == ("settling", "b")


@pytest.mark.parametrize("text", ["", "[]", "3", '{"id": 1}', encode(Reply())])
def test_a_text_that_is_no_request_is_none(text):
    assert decode(Request, text) is None


def verdict(keys, machine, seconds):
    """Return whether the real-robot logic arrives or is stuck, and its true distance then."""
    agent = keys["agents"]["rover"]
    monitor = ArrivalMonitor(["rover"], agent["robot"]["max_linear"], 0.0)

    def judge(t, robots, _source):
        (robot,), stamp = robots, round(t * 1000)
        if stamp % 200 == 0:
            point = robot.loop.measurements.output().tolist()
            hindrance = robot.avoidance and robot.avoidance.stalls.complaint(0, [])
            report = MachineReport("rover", stamp, point, hindrance=hindrance or "")
            monitor.hear_controller(ControllerReport("rover", stamp, 0.5), t)
            monitor.hear_machine(report, agent["offset"], t)
            monitor.update(t, places_move=False)
        return monitor.arrived or monitor.stuck

    (robot,) = run(keys, [machine], seconds, each_sample=judge)
    state = "arrived" if monitor.arrived else "stuck" if monitor.stuck else "settling"
    return state, math.dist(robot.point[-1], agent["offset"])


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_an_imperfect_base_arrives(seed):
    state, distance = verdict(*random_errand(seed), 60)
    assert (state, distance < 0.08) == ("arrived", True)


@pytest.mark.long
@pytest.mark.parametrize(
    ("obstacle", "expected"),
    [
        ({"polygon": [[0.5, -4], [0.5, 4]]}, "arrived"),
        ({"center": [1, 0], "radius": 0.2}, "stuck"),
        ({"center": [1.3, 0], "radius": 0.2}, "stuck"),  # which leaves it 7 cm short
    ],
)
def test_a_base_goes_round_a_long_wall_but_is_stuck_at_an_obstacle(obstacle, expected):
    keys = errand([1, 0], type="holonomic", radius=0.15, max_linear=0.3)
    state, _ = verdict(keys | {"world": {"obstacles": [obstacle]}}, Base(sideways=True), 90)
    assert state == expected
