"""Simulated robots, with their limits and kinematics, and the choice of a kind of body."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from coopreg_ros.control.batch_math import stack
from coopreg_ros.model.common_types import Array
from coopreg_ros.robots import MOBILE
from coopreg_ros.robots.kinematics.joint_servos import Servos
from coopreg_ros.robots.kinematics.mobile_base import drive
from coopreg_ros.sim.plants import PlantSpec, SimulatedPlants
from coopreg_ros.sim.plugin_plants import PluginPlants


class JointPlants(SimulatedPlants):
    """Joints with an interface, within their limits."""

    def __init__(self, bodies: Sequence[PlantSpec], S: Array, h: float, batched: bool) -> None:
        super().__init__(bodies, S, h, batched)
        robots = [body.robot for body in bodies if body.robot]
        self._servos = Servos(robots, batched, h, bodies[0].stated_delay)

    def step(self, u: Array, v: Array, held: Array | bool = False) -> None:
        now = self._steps * self._h
        limited = np.where(held, u, self._servos.limited(now, self.state[: self._n], u))
        self.shortfall = limited - u
        self._servos.sent.add(now, limited)
        super().step(limited, v)


class MobilePlants(SimulatedPlants):
    """Mobile robots of one type, with their true kinematics; x begins with the regulated point."""

    def __init__(self, bodies: Sequence[PlantSpec], S: Array, h: float, batched: bool) -> None:
        robots = [body.robot for body in bodies if body.robot]
        self.base = base = MOBILE[robots[0].type](robots, batched, bodies[0].stated_delay)
        super().__init__(bodies, S, h, batched)
        self._safe = stack([self._safe_command(body) for body in bodies], batched)
        self.pose = base.start
        self.state[: base.dimensions] = base.point(self.pose)
        base.sense(0.0, self.pose)

    def _safe_command(self, body: PlantSpec) -> Array:
        return self.base.safe_twist(body.safe_command)

    def snapshot(self) -> Array:
        return np.concatenate([self.state, self.pose])

    def restore(self, snapshot: Array) -> None:
        self.state, self.pose = np.split(snapshot, [len(self.state)])

    def step(self, u: Array, v: Array, held: Array | bool = False) -> None:
        self.shortfall = self.move(*self.base.command(self.pose, u), v, held)

    def move(self, twist: Array, shortfall: Array, v: Array, held: Array | bool) -> Array:
        """Advance one period, at whose start this twist is sent, or the safe one.

        Return the shortfall of u, with what the limits on acceleration add to it.
        """
        base = self.base
        now = self._steps * self._h
        sent = base.limit_acceleration(now, twist)
        base.record(now, sent if held is False else np.where(held, self._safe, sent))
        if base.sluggish:
            shortfall = shortfall + base.point_velocity(self.pose, base.reached - twist)
        older, twist = self._arriving(base.reached)
        if self.base.dimensions == 3:  # In the air the linear model is the true one.
            self._advance(older[:3], twist[:3], v)
            self.pose = np.concatenate([self.state[:3], self.pose[3:] + self._h * twist[3:]])
        else:
            self._roll(older, twist, v)
        base.sense(self._steps * self._h, self.pose)
        return shortfall

    def _roll(self, older: Array, twist: Array, v: Array) -> None:
        pose = drive(self.pose, older, self._rest) if self._rest else self.pose
        self.pose = drive(pose, twist, self._h - self._rest)
        if len(self.state) > 2:
            drifted = self.evaluate(self.state, 0 * twist[:2], v)
            self.pose[:2] += drifted[:2] - self.state[:2]
            self.state = np.concatenate([self.base.point(self.pose), drifted[2:]])
        else:
            self.state = self.base.point(self.pose)


def make_plants(bodies: Sequence[PlantSpec], S: Array, h: float, batched: bool) -> SimulatedPlants:
    """Return the bodies of agents that share a shape, a delay and a robot type."""
    robot = bodies[0].robot
    if bodies[0].plugin:
        return PluginPlants(bodies, S, h, batched)
    if robot and robot.type in MOBILE:
        return MobilePlants(bodies, S, h, batched)
    return (JointPlants if robot and robot.interface else SimulatedPlants)(bodies, S, h, batched)
