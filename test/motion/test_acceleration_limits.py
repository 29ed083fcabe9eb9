"""The reference keeps to the robots' acceleration limits, as ideal followers of it measure them."""

import numpy as np
import pytest

from coopreg_ros import InputError, build_scenario
from coopreg_ros.deploy.plan import Deployment, make_plan
from coopreg_ros.model.formation_exosystem import Formation
from coopreg_ros.motion.reference_generator import ReferenceGenerator
from coopreg_ros.scenario.paths import read_formation
from coopreg_ros.scenario.section_reader import flat_section, keys_of
from coopreg_ros.sim.exosystem import source_of

H = 0.05
SLUGGISH = {"type": "unicycle", "max_acceleration": 0.25, "max_angular_acceleration": 0.5}


def fleet(robots=(SLUGGISH, SLUGGISH), offsets=([0, 0.4], [0, -0.4]), **path):
    agents = {
        f"r{i}": {
            "offset": [x, y],
            "shapes": {"other": [x + y, y / 2]},
            "robot": {"max_linear": 0.5, "start": [x - 0.1, y, 0]} | robot,
        }
        for i, (robot, (x, y)) in enumerate(zip(robots, offsets, strict=True))
    }
    exosystem = {"path": {"speed": 0.2} | path}
    keys = {"rate": 1 / H, "exosystem": exosystem, "graph": {"type": "chain"}, "agents": agents}
    return build_scenario(**keys)


class Run:
    """Records a reference, and works out what robots that follow it exactly would need."""

    def __init__(self, scenario):
        self.scenario, self.source = scenario, source_of(scenario)
        self.rows = [self.source.v]
        self.halts = []  # the steps in which it stops dead, as the robots do

    def go_on(self, seconds, twist=None):
        for _ in range(round(seconds / H)):
            if twist is not None:
                self.source.twist(twist)
            self.source.advance()
            self.rows.append(self.source.v)
            if self.source.stopped:
                self.halts.append(len(self.rows) - 2)

    def arrive(self):
        self.go_on(1)
        while np.ptp(self.source.route(), axis=0).any() or self.source.pose[1:].any():
            self.go_on(1)

    def peak(self):
        """Return the largest share of a limit, over the robots and some headings at the start."""
        v, S = np.array(self.rows), self.scenario.exosystem.S
        needs = []
        for agent in self.scenario.agents.values():
            place, velocity, acceleration = (
                -v @ M.T @ agent.plant.D.T @ [1, 1j] for M in (np.eye(len(S)), S, S @ S)
            )
            for signal, rate in ((place, velocity), (velocity, acceleration)):
                jumps = np.diff(signal) - H * (rate[1:] + rate[:-1]) / 2
                assert np.abs(np.delete(jumps, self.halts)).max() < 0.02 * H
            needs.append(need(agent.robot, velocity, acceleration))
        return max(needs)


def need(robot, velocity, acceleration):
    linear = robot.max_acceleration or np.inf
    if robot.type == "holonomic":
        return np.abs(acceleration).max() / linear
    ahead = robot.lookahead
    yaws = [np.array([0.3, 1.9, 3.5, 5.1])]
    halfway = velocity + acceleration * H / 2
    halfway[:-1] = (velocity[:-1] + velocity[1:]) / 2 - np.diff(acceleration) * H / 8
    for now, middle, then in zip(velocity, halfway, velocity[1:], strict=False):  # Runge-Kutta
        k1 = (now * np.exp(-1j * yaws[-1])).imag * H / ahead
        k2 = (middle * np.exp(-1j * (yaws[-1] + k1 / 2))).imag * H / ahead
        k3 = (middle * np.exp(-1j * (yaws[-1] + k2 / 2))).imag * H / ahead
        k4 = (then * np.exp(-1j * (yaws[-1] + k3))).imag * H / ahead
        yaws.append(yaws[-1] + (k1 + 2 * k2 + 2 * k3 + k4) / 6)
    V, A = (each[:, None] * np.exp(-1j * np.array(yaws)) for each in (velocity, acceleration))
    turn_rate = V.imag / ahead
    forward = A.real + ahead * turn_rate**2
    angular = (A.imag - V.real * turn_rate) / ahead
    return max(
        np.abs(forward).max() / linear,
        np.abs(angular).max() / (robot.max_angular_acceleration or np.inf),
    )


def random_run(seed, kind):
    random = np.random.default_rng(seed)
    robots = [
        {"type": "holonomic", "max_acceleration": random.uniform(0.1, 0.6)}
        if random.random() < 0.3
        else {
            "type": "unicycle",
            "max_acceleration": random.uniform(0.2, 0.6),
            "max_angular_acceleration": random.uniform(0.4, 2),
            "lookahead": random.uniform(0.08, 0.25),
        }
        for _ in range(2)
    ]
    path = {"speed": random.uniform(0.15, 0.45), "turn": bool(random.random() < 0.5), "wait": 0}
    path["waypoints"] = np.cumsum(random.normal(0, 1, (4, 2)), axis=0).tolist()
    if kind == "loop":
        angles = np.arange(5) * 2 * np.pi / 5
        corners = np.column_stack([np.cos(angles), np.sin(angles)]) * random.uniform(1, 1.5, (5, 1))
        path |= {"loop": True} | ({"waypoints": corners.tolist()} if seed % 2 else {})
    if kind == "waypoints" and seed % 2:
        path["shapes"] = [{"from": 1, "to": 2, "shape": "other"}]
    run = Run(fleet(robots, random.uniform(-0.5, 0.5, (2, 2)).tolist(), **path))
    if kind == "loop":
        run.go_on(1.5 * run.source.arrival)
        return run
    for _ in range(0 if kind == "waypoints" else 5):
        run.go_on(random.uniform(0.2, 12))
        order = (
            random.choice(["goal", "path", "teleop", "shape", "stop"]) if kind == "all" else kind
        )
        here = run.source.pose[0, :3]
        if order == "goal":
            run.source.go([here + random.normal(0, [1.5, 1.5, 0])], random.uniform(-3, 3))
        elif order == "path":
            angles = random.uniform(-3, 3) + np.cumsum(random.normal(0, 0.15, 40))
            steps = 0.05 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
            run.source.go(here + np.cumsum(steps, axis=0), None)
        elif order == "teleop":
            for _ in range(3):
                run.go_on(random.uniform(0.3, 6), random.normal(0, [0.3, 0.1, 0, 0.3]))
        elif order == "shape":
            run.source.reshape(random.choice(["default", "other"]))
        else:
            run.source.stop(True)
            run.go_on(1)
            run.source.stop(False)
    run.arrive()
    return run


@pytest.mark.parametrize("kind", ["waypoints", "loop", "goal", "path", "teleop", "shape", "stop"])
def test_each_kind_of_order_keeps_to_the_limits_and_uses_them(kind):
    assert 0.3 < random_run(1, kind).peak() <= 0.7


@pytest.mark.long
@pytest.mark.parametrize("seed", range(30))
def test_any_series_of_orders_keeps_to_the_limits(seed):
    assert 0.3 < random_run(seed, "all").peak() <= 0.7


def test_a_path_that_took_several_times_the_limits_is_slowed_only_where_it_must_be():
    path = {"waypoints": [[0, 0], [2, 0], [3, 1], [3, 3]], "turn": True, "wait": 0}
    free, run = Run(fleet([{"type": "unicycle"}] * 2, **path)), Run(fleet(**path))
    for each in (free, run):
        each.arrive()
    free.scenario = run.scenario
    assert free.peak() > 2
    assert run.peak() <= 0.7
    assert run.source.arrival < free.source.arrival + 15
    np.testing.assert_allclose(run.rows[-1], free.rows[-1], atol=1e-9)


def test_a_planner_that_repeats_its_path_reaches_full_speed():
    run, xs = Run(fleet(turn=True, wait=0)), np.arange(0, 4.01, 0.05)
    for _ in range(22):
        run.source.go(np.outer(xs[xs >= run.source.v[0] - 1e-6], [1, 0, 0]), None)
        run.go_on(1)
    assert run.source.v[1] == pytest.approx(0.2, rel=0.04)
    run.arrive()
    assert run.source.v[0] == pytest.approx(4)
    assert run.peak() <= 0.7


def test_a_teleop_reaches_its_speed_ends_at_the_bounds_and_is_forgotten_in_a_stop():
    scenario = fleet(wait=0)
    run, bounds = Run(scenario), np.array([[-3, -3], [3, 3]])
    run.source = ReferenceGenerator(scenario.formation, scenario.path, scenario.period, bounds)
    run.go_on(18, [0.15, 0, 0, 0])
    assert run.source.v[1] == pytest.approx(0.15, rel=0.04)
    run.go_on(20, [0.15, 0, 0, 0])
    assert run.source.v[:2] == pytest.approx([3, 0], abs=0.03)
    run.go_on(5, [-0.15, 0.1, 0, 0])
    run.source.stop(True)
    run.go_on(1)
    here = run.source.v
    run.source.stop(False)
    run.go_on(5)
    np.testing.assert_allclose(run.source.v, here, atol=1e-12)
    assert run.peak() <= 0.7


def test_a_stop_amid_a_blend_and_a_change_of_shape_loses_neither_goal_nor_shape():
    run = Run(fleet(waypoints=[[0, 0], [9, 0]], turn=True, wait=0))
    run.go_on(18)
    run.source.go([[6, 0, 0]], 1.0)
    run.source.reshape("other")
    run.go_on(2)
    run.source.stop(True)
    run.go_on(1)
    run.source.stop(False)
    run.arrive()
    assert run.source.pose[0] == pytest.approx([6, 0, 0, 1, 1])
    assert run.peak() <= 0.7


def test_the_wait_and_the_run_allow_for_a_sluggish_robot():
    away = {"start": [-1.1, 0.4, 0]}
    free, slow = (
        fleet([robot | away], [[0, 0.4]], waypoints=[[0, 0], [12, 0]])
        for robot in ({"type": "unicycle"}, SLUGGISH)
    )
    waits = [make_plan(each, Deployment())[0].parameters["path.wait"] for each in (free, slow)]
    # 2 s to reach 0.5 m/s and lose it again, and half a turn from rest to rest
    assert waits[1] - waits[0] == pytest.approx(1.5 * (2 + 2 * np.sqrt(np.pi / 0.5)))
    assert slow.duration > source_of(slow).arrival > free.duration


def test_the_limits_reach_the_node_and_a_fleet_without_them_has_no_new_parameter():
    def read(parameters):
        return read_formation(flat_section(parameters, "").section("formation", keys_of(Formation)))

    holonomic = SLUGGISH | {"type": "holonomic"}
    parameters = make_plan(fleet([SLUGGISH, holonomic]), Deployment())[0].parameters
    assert read(parameters).accelerations.tolist() == [[0.25, 0, 0], [0.25, 0.5, 0.1]]
    with pytest.raises(InputError, match="a row for each member"):
        read(parameters | {"formation.accelerations": "[0.25 0.5 0.1]"})
    plain = make_plan(fleet([{"type": "unicycle"}] * 2), Deployment())[0].parameters
    assert "formation.accelerations" not in plain
    assert read(plain).accelerations is None
