"""An imperfect arm under the real controller and the robot node's rules, in simulated time."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from rig import Rig
from support import lone

from coopreg_ros import InputError
from coopreg_ros.robots.kinematics.joint_drive import JointDrive
from coopreg_ros.safety.hold_conditions import Gate
from coopreg_ros.safety.joint_validator import JointValidator

FAR = {"S": "[0 0; 0 0]", "v0": [3, -2]}
WAVES = {"signals": [{"type": "sinusoid", "frequency": 1, "amplitude": a} for a in (0.4, 0.3)]}


@dataclass
class Flaws:
    lag: float = 0.05  # s
    sag: float = 0.0  # rad by which a load keeps a joint below its setpoint
    friction: float = 0.0  # rad of lead, or rad/s of command, that it ignores
    noise: float = 2e-5  # rad
    count: float = 0.0  # rad, the encoder's resolution
    latency: int = 1  # periods before a command acts
    every: int = 1  # periods between readings


class ImperfectArm:
    """Two joints. Each goes no faster than its ``top_speed``, so 0 is a protective stop."""

    def __init__(self, flaws=None, exosystem=FAR, rate=50, seed=0, plant=None, **robot):
        keys = {"type": "joints", "joints": ["a", "b"], "command": "c", "interface": "position"}
        keys |= {"max_speed": 0.5} | robot
        self._rig = Rig(lone(plant, exosystem, rate, robot=keys))
        agent = self._rig.scenario.agents["cart"]
        self.flaws, self.h, self._robot = flaws or Flaws(), 1 / rate, agent.robot
        self.validator = JointValidator(agent.robot, "call resume")
        self.drive = JointDrive(agent.robot, self.validator, self.h, agent.plant.delay, np.zeros(2))
        self.monitor = self.drive.monitor
        self._gate = Gate(np.zeros(2), None, agent.safety.resume_time)
        self._random = np.random.default_rng(seed)
        self.position, self.top_speed = np.zeros(2), np.full(2, np.inf)
        self.command = np.full(2, self.flaws.sag)
        self._under_way = deque([None] * self.flaws.latency)
        self.frozen, self.problem, self._read_at = None, None, 0.0
        self.held, self.errors = [], []  # at each sample

    @property
    def now(self):
        return self._rig.step * self.h

    def stop_fleet(self, stopped=True):
        self._rig.stopped = stopped

    def run(self, seconds):
        """Return the joints' velocities at each sample."""
        return np.array([self._sample() for _ in range(round(seconds / self.h))])

    def halt(self, seconds, top_speed=0.0):
        self.top_speed = np.zeros(2) + top_speed
        self.run(seconds)
        self.top_speed = np.full(2, np.inf)

    def _sample(self):
        rig = self._rig
        self.errors.append(self.position - rig.scenario.exosystem.F @ rig.source.v)
        if rig.step % self.flaws.every == 0:
            self._sense(rig.step + 1)
        answer = rig.sample(None)
        self._gate.put(answer.u, bool(answer.holding), answer.time)
        u = self._gate.through(answer.time, bool(self.problem) or self.monitor.waits_for_resume)
        command = self.drive.command(u, self.now, self.now - self._read_at, rig.stopped)
        if command.applied is not None:
            self._gate.applied = command.applied
        self.held.append(self.monitor.held)
        self._under_way.append(command.values)
        if (values := self._under_way.popleft()) is not None:
            self.command = values
        return self._move()

    def _sense(self, step):
        flaws = self.flaws
        reading = self.position + self._random.normal(0, flaws.noise, 2)
        if flaws.count:
            reading = np.round(reading / flaws.count) * flaws.count
        try:
            x = self.drive.read(step * self.h, reading if self.frozen is None else self.frozen)
        except InputError as error:
            self.problem = str(error)
            return
        self.problem, self._read_at = None, step * self.h
        self._rig.loop.measurements.put("state", step * self._rig.period, x, self._gate.applied)

    def _move(self):
        flaws = self.flaws
        if self._robot.interface == "velocity":
            velocity = self.command * (np.abs(self.command) > flaws.friction)
        else:
            lead = self.command - flaws.sag - self.position
            lead = lead - np.clip(lead, -flaws.friction, flaws.friction)
            velocity = -lead * np.expm1(-self.h / flaws.lag) / self.h
        velocity = np.clip(velocity, -self.top_speed, self.top_speed)
        self.position = self.position + velocity * self.h
        return velocity
