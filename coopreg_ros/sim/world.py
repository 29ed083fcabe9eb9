"""The plants, stepped exactly from one sample to the next."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coopreg_ros.control.batch import apply, stack, stack_matrices
from coopreg_ros.design.predictor import late_part, whole_periods
from coopreg_ros.design.sampling import rates, step_matrices
from coopreg_ros.model.base import Array
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.model.systems import Disturbances, Plant
from coopreg_ros.robots import MOBILE
from coopreg_ros.robots.mobile import drive
from coopreg_ros.robots.servos import Servos


class Body(NamedTuple):
    """What one agent's simulated machine is made of."""

    plant: Plant
    robot: RobotSettings | None
    x0: Array
    offset: Array
    disturbances: Disturbances | None
    safe_command: Array | None
    stated_delay: float = 0.0  # as the robot's own node would be told it

    def whole(self) -> tuple[Plant, Array]:
        """Return the plant and its start, with its own disturbances as further states."""
        plant, own = self.plant, self.disturbances
        if own is None:
            return plant, self.x0
        more = (0, len(own.S))
        A = np.block([[plant.A, own.E], [np.zeros(own.E.T.shape), rates(own.S, plant.dt)]])
        B, E = (np.pad(M, (more, (0, 0))) for M in (plant.B, plant.E))
        return replace(plant, A=A, B=B, C=np.pad(plant.C, ((0, 0), more)), E=E), np.append(
            self.x0, own.v0
        )


class Bodies:
    """Linear plants of one shape and delay. ``state`` is x, followed by their own disturbances."""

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
        self.state, self._h, self._steps = stack(starts, batched), h, 0
        self._under_way: deque[Array] = deque()
        self._periods, self._rest = whole_periods(plants[0].delay, h) if h else (0, 0.0)
        if self._rest:
            self._late = stack_matrices([late_part(plant, h) for plant in plants])
        safe = [self._safe_command(body) for body in bodies] if plants[0].delay else []
        self._safe = stack(safe, batched) if safe else np.zeros(0)

    def _safe_command(self, body: Body) -> Array:
        given = body.safe_command
        return np.zeros(body.plant.B.shape[1]) if given is None else given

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
        self._advance(*self._arriving(u), v)

    def _arriving(self, command: Array) -> tuple[Array, Array]:
        """Send a command. Return those in effect at the start of this period, and at its end."""
        self._steps += 1
        if not (self._periods or self._rest):
            return command, command
        line = self._under_way
        line.extend([self._safe] * (self._periods + 1 - len(line)))
        line.append(command.copy())
        return line.popleft(), line[0]

    def _advance(self, older: Array, u: Array, v: Array) -> None:
        self.state = self.evaluate(self.state, u, v)
        if self._rest:
            self.state += apply(self._late, older - u)


class JointBodies(Bodies):
    """Joints with an interface, within their limits."""

    def __init__(self, bodies: Sequence[Body], S: Array, h: float, batched: bool) -> None:
        super().__init__(bodies, S, h, batched)
        robots = [body.robot for body in bodies if body.robot]
        self._servos = Servos(robots, batched, h, bodies[0].stated_delay)

    def step(self, u: Array, v: Array, held: Array | bool = False) -> None:
        now = self._steps * self._h
        limited = np.where(held, u, self._servos.limited(now, self.state[: self._n], u))
        self.shortfall = limited - u
        self._servos.sent.add(now, limited)
        super().step(limited, v)


class MobileBodies(Bodies):
    """Mobile robots of one type, with their true kinematics; x begins with the regulated point."""

    def __init__(self, bodies: Sequence[Body], S: Array, h: float, batched: bool) -> None:
        robots = [body.robot for body in bodies if body.robot]
        self.base = base = MOBILE[robots[0].type](robots, batched, bodies[0].stated_delay)
        super().__init__(bodies, S, h, batched)
        self._safe = stack([self._safe_command(body) for body in bodies], batched)
        self.pose = base.start
        self.state[: base.dimensions] = base.point(self.pose)
        base.sense(0.0, self.pose)

    def _safe_command(self, body: Body) -> Array:
        return self.base.safe_twist(body.safe_command)

    def step(self, u: Array, v: Array, held: Array | bool = False) -> None:
        twist, self.shortfall = self.base.command(self.pose, u)
        self.move(twist, v, held)

    def move(self, twist: Array, v: Array, held: Array | bool) -> None:
        """Advance one period, at whose start this twist is sent, or the safe one."""
        twist = twist if held is False else np.where(held, self._safe, twist)
        self.base.told(self._steps * self._h, twist)
        older, twist = self._arriving(twist)
        if self.base.dimensions == 3:  # In the air the linear model is the true one.
            self._advance(older[:3], twist[:3], v)
            self.pose = np.concatenate([self.state[:3], self.pose[3:] + self._h * twist[3:]])
        else:
            self._roll(older, twist, v)
        self.base.sense(self._steps * self._h, self.pose)

    def _roll(self, older: Array, twist: Array, v: Array) -> None:
        pose = drive(self.pose, older, self._rest) if self._rest else self.pose
        self.pose = drive(pose, twist, self._h - self._rest)
        if len(self.state) > 2:
            drifted = self.evaluate(self.state, 0 * twist[:2], v)
            self.pose[:2] += drifted[:2] - self.state[:2]
            self.state = np.concatenate([self.base.point(self.pose), drifted[2:]])
        else:
            self.state = self.base.point(self.pose)


def make_bodies(bodies: Sequence[Body], S: Array, h: float, batched: bool) -> Bodies:
    """Return the bodies of agents that share a shape, a delay and a robot type."""
    robot = bodies[0].robot
    if robot and robot.type in MOBILE:
        return MobileBodies(bodies, S, h, batched)
    return (JointBodies if robot and robot.interface else Bodies)(bodies, S, h, batched)
