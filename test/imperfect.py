"""Machines that do not do as they are told, and the real-robot logic run on them without DDS."""

from collections import deque
from dataclasses import dataclass
from functools import partial

import numpy as np

from coopreg_ros import InputError, build_scenario
from coopreg_ros.deploy.plan import Deployment, make_plan
from coopreg_ros.motion.reference_generator import ReferenceGenerator
from coopreg_ros.nodes.common.agent_parameters import AgentParameters
from coopreg_ros.nodes.controller.loop_builder import build_loop
from coopreg_ros.robots.avoidance.collision_avoidance import CollisionAvoidance
from coopreg_ros.robots.avoidance.neighbor_table import NeighborTable
from coopreg_ros.robots.real_robot import RealRobot
from coopreg_ros.safety.hold_conditions import Gate
from coopreg_ros.scenario.section_reader import flat_section
from coopreg_ros.sim.exosystem import SimulatedExosystem

SECOND = 10**9
STEP = 0.01  # s, of the machines' own motion


@dataclass
class Machine:
    """Acts on a command after ``latency``. ``overrule(t)`` may give a twist that replaces it."""

    latency: float = 0.0
    noise: float = 3e-4  # m, and twice that in rad
    overrule: object = lambda t: None
    frozen_from: float = np.inf

    def start(self, pose, seed):
        self.pose, self.velocity = np.array(pose, dtype=float), np.zeros(len(pose))
        self._random, self._under_way = np.random.default_rng(seed), deque()
        self._command, self._ramp = np.zeros((2, len(pose)))

    def sense(self, t):
        if t < self.frozen_from:
            *position, yaw = self.pose
            position = position + self._random.normal(0, self.noise, len(position))
            yaw += self._random.normal(0, 2 * self.noise)
            self._reading = [*position, 0.0][:3], [0, 0, np.sin(yaw / 2), np.cos(yaw / 2)]
        return self._reading

    def run(self, t, twist, seconds):
        self._under_way.append((t + self.latency, twist))
        steps = max(round(seconds / STEP), 1)
        for now in t + np.arange(steps) * seconds / steps:
            while self._under_way and self._under_way[0][0] <= now + 1e-9:
                self._command = self._under_way.popleft()[1]
            self.move(now, seconds / steps)


@dataclass
class Base(Machine):
    """Its driver ramps each axis as diff_drive_controller does. Then its wheels may stick.

    With no ``half_track`` it is the driver that ignores slow commands, before its ramp.
    """

    acceleration: float = np.inf
    angular_acceleration: float = np.inf
    dead_band: float = 0.0
    half_track: float = 0.12
    gain: float = 1.0
    turn_gain: float = 1.0
    sideways: bool = False

    def move(self, t, dt):
        forward, left, turn = self._command
        if not self.half_track:
            drives = np.hypot(forward, left) >= self.dead_band
            forward, left = forward * drives, left * drives
            turn *= abs(turn) >= 4 * self.dead_band
        target = np.array([forward * self.gain, left * self.gain, turn * self.turn_gain])
        most = np.array([self.acceleration, self.acceleration, self.angular_acceleration]) * dt
        if (other := self.overrule(t)) is not None:
            target, most = np.array(other), np.maximum(most, 3 * dt)
        self._ramp += np.clip(target - self._ramp, -most, most)
        forward, left, turn = self._ramp
        if self.half_track and self.sideways:  # mecanum wheels, which are never told to turn
            a, b = (w * (abs(w) >= self.dead_band) for w in (forward - left, forward + left))
            forward, left = (a + b) / 2, (b - a) / 2
        elif self.half_track:
            wheels = forward - self.half_track * turn, forward + self.half_track * turn
            a, b = (w * (abs(w) >= self.dead_band) for w in wheels)
            forward, turn = (a + b) / 2, (b - a) / (2 * self.half_track)
        step = complex(forward, left) * np.exp(1j * (self.pose[2] + turn * dt / 2)) * dt
        self.velocity = np.array([forward, left, turn])
        self.pose += step.real, step.imag, turn * dt


@dataclass
class Copter(Machine):
    """Follows a velocity with a lag, and ``wind(t)`` carries it along. A pilot allows for that."""

    lag: float = 0.3
    wind: object = lambda t: np.zeros(3)

    def move(self, t, dt):
        other = self.overrule(t)
        target = self._command[:3] + self.wind(t) if other is None else np.array(other)
        self.velocity[:3] -= (target - self.velocity[:3]) * np.expm1(-dt / self.lag)
        self.pose += self.velocity * dt


class Robot:
    """What an agent's controller and ``robot`` node do at a sample, and a log of it."""

    def __init__(self, scenario, name, machine, parameters):
        agent, self.machine, self.name = scenario.agents[name], machine, name
        self.loop = build_loop(AgentParameters(flat_section(parameters, name), scenario.period), 1)
        self.real = RealRobot(agent.robot, agent.plant.delay, agent.safety.command, "resume")
        self.gate = Gate(np.zeros(agent.plant.sizes[1]), None, agent.safety.resume_time)
        others = [each.name for each in scenario.avoiding_agents if each.name != name]
        self.table, self.avoidance = NeighborTable(others, np.zeros(len(others))), None
        if agent.keeps_apart:
            self.avoidance = CollisionAvoidance(
                [name], [agent.robot], [agent.plant.delay], scenario.world, scenario.h
            )
        self._period, self._h = scenario.period, scenario.h
        self.faults, self._log = [], []

    def sample(self, step, heard):
        now, real, loop = step * self._period, self.real, self.loop
        t, faulty = now / SECOND, real.monitor.waits_for_resume
        try:
            x = real.read(t, *self.machine.sense(t))
            loop.measurements.put("state", now, x, self.gate.applied)
        except InputError as error:
            self.faults.append((t, str(error)))
            faulty = True
        output = loop.advance(step, False, t)[-1]
        loop.estimator.inbox.put(0, step + 1, now, heard, False)
        self.gate.put(output.u, bool(output.holding), now)
        u, to_goal = self.gate.through(now, faulty), np.array(loop.goal_vector)
        avoid = self.avoidance and partial(
            self.avoidance.command_one, neighbors=self.table.seen(now), elapsed=self._h
        )
        twist, applied = real.command(t, 0.0, u, to_goal, avoid)
        if applied is not None:
            self.gate.applied = applied
        machine = self.machine
        point = real.base.point(machine.pose)
        self._log.append((t, machine.pose, point, machine.velocity, twist, real.monitor.held))
        machine.pose, machine.velocity = machine.pose.copy(), machine.velocity.copy()
        machine.run(t, twist, self._h)

    def finish(self):
        columns = map(np.array, zip(*self._log, strict=True))
        self.t, self.pose, self.point, self.velocity, self.sent, self.held = columns


def run(keys, machines, seconds, seed=0, each_sample=None):
    """Return the robots, after running a scenario whose agents all hear the exosystem.

    ``each_sample`` may end the run by returning true.
    """
    scenario = build_scenario(**keys)
    plan = make_plan(scenario, Deployment(backend="real"))
    controllers = [node.parameters for node in plan if node.executable == "controller"]
    robots = []
    for (name, agent), machine, given in zip(
        scenario.agents.items(), machines, controllers, strict=True
    ):
        machine.start(agent.robot.start, [seed, len(robots)])
        robots.append(Robot(scenario, name, machine, given))
    if scenario.formation:
        source = ReferenceGenerator(scenario.formation, scenario.path, scenario.period)
    else:
        source = SimulatedExosystem(scenario.exosystem.S, scenario.course, scenario.period)
    for step in range(round(seconds / scenario.h)):
        now = step * scenario.period
        for robot in robots:
            robot.sample(step, scenario.exosystem.F @ source.v)
        for robot in (each for each in robots if each.avoidance):
            footprint = robot.real.base.footprint(robot.real.pose).as_batch()
            beacon = robot.avoidance.beacon(footprint).values()[:, 0]
            for other in robots:
                if other is not robot:
                    other.table.put(robot.name, now, beacon, due=now + SECOND // 10)
        if scenario.formation:
            source.stop(
                any(each.real.monitor.held or each.real.validator.frozen for each in robots)
            )
        if each_sample and each_sample(now / SECOND, robots, source):
            break
        source.advance()
    for robot in robots:
        robot.finish()
    return robots


def errand(goal, start=(0, 0, 0), rate=20, **robot):
    """Return a scenario that sends one robot to a place."""
    robot = {"type": "unicycle", "pose": "pose", "start": list(start)} | robot
    agent = {"neighbors": ["exosystem"], "offset": list(goal), "robot": robot}
    exosystem = {"S": np.zeros((len(goal), len(goal)))}
    return {"rate": rate, "exosystem": exosystem, "agents": {"rover": agent}}


def during(start, end, twist=(0, 0, 0)):
    return lambda t: twist if start <= t < end else None


def draw_base(random, sideways):
    """Return a base with any mix of faults. Each is at its worst one time in five."""

    def up_to(best, worst):
        return best + (worst - best) * np.clip(random.uniform(-0.2, 1.3), 0, 1)

    acceleration = 0.2 / up_to(0.1, 1)
    halts = [(start, start + random.uniform(0.3, 6)) for start in random.uniform(1, 12, 2)]
    halts = halts[: random.integers(3)]
    return Base(
        latency=up_to(0, 0.2),
        noise=up_to(1e-4, 0.005),
        overrule=lambda t: (0, 0, 0) if any(a <= t < b for a, b in halts) else None,
        acceleration=acceleration,
        angular_acceleration=acceleration * random.uniform(2, 5),
        dead_band=up_to(0, 0.08),
        half_track=random.choice([0, 0.08, 0.12, 0.2]),
        gain=random.uniform(0.8, 1.2),
        turn_gain=random.uniform(0.8, 1.2),
        sideways=sideways,
    )


def random_errand(seed):
    """Return a random base on a random errand, with only its top speeds stated."""
    random = np.random.default_rng(seed)
    goal = random.uniform(0.2, 2.5) * np.exp(2j * np.pi * random.random())
    robot = {"max_linear": random.uniform(0.3, 0.7), "max_angular": random.uniform(1.2, 3)}
    robot["type"] = "holonomic" if random.random() < 0.25 else "unicycle"
    if random.random() < 0.6:
        robot["radius"] = 0.15
    keys = errand([goal.real, goal.imag], rate=int(random.choice([20, 20, 25, 50])), **robot)
    return keys, draw_base(random, robot["type"] == "holonomic")
