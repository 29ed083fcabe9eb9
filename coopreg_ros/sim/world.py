"""The plants, stepped exactly from one sample to the next."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coopreg_ros.control.batch import apply, stack, stack_matrices
from coopreg_ros.design.sampling import step_matrices
from coopreg_ros.model.base import Array
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.model.systems import Disturbances, Plant
from coopreg_ros.robots import MOBILE
from coopreg_ros.robots.mobile import drive


class Body(NamedTuple):
    """What one agent's simulated machine is made of."""

    plant: Plant
    robot: RobotSettings | None
    x0: Array
    offset: Array
    disturbances: Disturbances | None
    safe_command: Array | None

    def whole(self) -> tuple[Plant, Array]:
        """Return the plant and its start, with its own disturbances as further states."""
        plant, own = self.plant, self.disturbances
        if own is None:
            return plant, self.x0
        more = (0, len(own.S))
        A = np.block([[plant.A, own.E], [np.zeros(own.E.T.shape), own.S]])
        B, E = (np.pad(M, (more, (0, 0))) for M in (plant.B, plant.E))
        return Plant(A, B, np.pad(plant.C, ((0, 0), more)), plant.D, E), np.append(self.x0, own.v0)


class Bodies:
    """Linear plants of one shape. ``state`` is x, followed by their own disturbances."""

    shortfall: Array | None = None  # what the plant's own limits took from the last input

    def __init__(self, bodies: Sequence[Body], S: Array, h: float, batched: bool) -> None:
        plants, starts = zip(*(body.whole() for body in bodies), strict=True)
        offsets, self._n = [body.offset for body in bodies], len(bodies[0].x0)
        AB, E = np.split(step_matrices(plants, S, h), [-len(S)], axis=2)
        self._AB = stack_matrices(AB)
        self._C = stack_matrices([plant.C for plant in plants])
        # v is the same for all, so these take one product however many agents there are.
        self._E = stack(E.transpose(0, 2, 1), batched).reshape(len(S), -1)
        self._D = stack([plant.D.T for plant in plants], batched).reshape(len(S), -1)
        self._offset = stack(offsets, batched) if np.any(offsets) else None
        self.state = stack(starts, batched)

    def outputs(self, state: Array, v: Array) -> tuple[Array, Array, Array]:
        """Return x, y and e."""
        y = apply(self._C, state)
        e = v.dot(self._D).reshape(y.shape)
        e += y
        return state[: self._n], y, e if self._offset is None else e - self._offset

    def evaluate(self, state: Array, u: Array, v: Array) -> Array:
        """Return the next state, or its rate of change if h is 0."""
        result = apply(self._AB, np.concatenate((state, u)))
        result += v.dot(self._E).reshape(state.shape)
        return result

    def step(self, u: Array, v: Array, held: Array | bool = False) -> None:
        """Advance one period from the instant at which v holds. Those ``held`` get a safe u."""
        self.state = self.evaluate(self.state, u, v)


class MobileBodies(Bodies):
    """Wheeled robots of one type, with their true kinematics; x is the regulated point."""

    def __init__(self, bodies: Sequence[Body], S: Array, h: float, batched: bool) -> None:
        super().__init__(bodies, S, h, batched)
        robots = [body.robot for body in bodies if body.robot]
        self.base, self._h = MOBILE[robots[0].type](robots, batched), h
        self._safe = stack([self.base.safe_twist(body.safe_command) for body in bodies], batched)
        self.pose = self.base.start
        self.state[:2] = self.base.point(self.pose)

    def step(self, u: Array, v: Array, held: Array | bool = False) -> None:
        twist, self.shortfall = self.base.command(self.pose, u)
        if held is not False:
            twist = np.where(held, self._safe, twist)
        self.move(twist, v)

    def move(self, twist: Array, v: Array) -> None:
        """Advance one period under this twist."""
        self.pose = drive(self.pose, twist, self._h)
        if len(self.state) > 2:
            drifted = self.evaluate(self.state, 0 * twist[:2], v)
            self.pose[:2] += drifted[:2] - self.state[:2]
            self.state = np.concatenate([self.base.point(self.pose), drifted[2:]])
        else:
            self.state = self.base.point(self.pose)


def make_bodies(bodies: Sequence[Body], S: Array, h: float, batched: bool) -> Bodies:
    """Return the bodies of agents that share a shape and a robot type."""
    robot = bodies[0].robot
    return (MobileBodies if robot and robot.type in MOBILE else Bodies)(bodies, S, h, batched)
