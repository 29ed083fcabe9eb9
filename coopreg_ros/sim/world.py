"""The exosystem and the plants, stepped exactly from one sample to the next."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from coopreg_ros.control.batch import apply, stack, stack_matrices
from coopreg_ros.control.samples import Flow
from coopreg_ros.design.sampling import step_matrices
from coopreg_ros.model.base import NANOSECONDS, Array
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.model.systems import Course, Plant
from coopreg_ros.robots import MOBILE
from coopreg_ros.robots.mobile import drive


def steps_in(seconds: float, period: int) -> int:
    """Return the number of the first sample at or after a time."""
    return math.ceil(round(seconds * NANOSECONDS) / period)


class Source:
    """The exosystem's state ``v``. A change takes effect at the first sample from its time on."""

    def __init__(self, S: Array, course: Course, period: int) -> None:
        self._flow, self._period, self._step = Flow(S), period, 0
        rows = [] if course.changes is None else list(course.changes)
        self._changes = [(steps_in(row[0], period), row[1:]) for row in reversed(rows)]
        self.v = course.v0
        self.advance(0)

    def advance(self, steps: int = 1) -> None:
        """Move on by whole periods."""
        start, self._step = self._step, self._step + steps
        while self._changes and self._changes[-1][0] <= self._step:
            start, self.v = self._changes.pop()
        self.v = self._flow.over((self._step - start) * self._period).dot(self.v)


class Bodies:
    """Linear plants of one shape, with the state ``x``."""

    shortfall: Array | None = None  # what the plant's own limits took from the last input

    def __init__(
        self,
        plants: Sequence[Plant],
        x0: Sequence[Array],
        offsets: Sequence[Array],
        S: Array,
        h: float,
        batched: bool,
    ) -> None:
        AB, E = np.split(step_matrices(plants, S, h), [-len(S)], axis=2)
        self._AB = stack_matrices(AB)
        self._C = stack_matrices([plant.C for plant in plants])
        # v is the same for all, so these take one product however many agents there are.
        self._E = stack(E.transpose(0, 2, 1), batched).reshape(len(S), -1)
        self._D = stack([plant.D.T for plant in plants], batched).reshape(len(S), -1)
        self._offset = stack(offsets, batched) if np.any(offsets) else None
        self.x = stack(x0, batched)

    def outputs(self, x: Array, v: Array) -> tuple[Array, Array]:
        """Return y and e."""
        y = apply(self._C, x)
        e = v.dot(self._D).reshape(y.shape)
        e += y
        return y, e if self._offset is None else e - self._offset

    def evaluate(self, x: Array, u: Array, v: Array) -> Array:
        """Return the next state, or its rate of change if h is 0."""
        result = apply(self._AB, np.concatenate((x, u)))
        result += v.dot(self._E).reshape(x.shape)
        return result

    def step(self, u: Array, v: Array) -> None:
        """Advance one period from the instant at which v holds."""
        self.x = self.evaluate(self.x, u, v)


class MobileBodies(Bodies):
    """Wheeled robots of one type, with their true kinematics; ``x`` is the regulated point."""

    def __init__(
        self,
        plants: Sequence[Plant],
        robots: Sequence[RobotSettings],
        offsets: Sequence[Array],
        S: Array,
        h: float,
        batched: bool,
    ) -> None:
        self.base, self._h = MOBILE[robots[0].type](robots, batched), h
        super().__init__(plants, [np.zeros(2)] * len(plants), offsets, S, h, batched)
        self.pose = self.base.start
        self.x = self.base.point(self.pose)

    def step(self, u: Array, v: Array) -> None:
        twist, self.shortfall = self.base.command(self.pose, u)
        self.drive(twist)

    def drive(self, twist: Array) -> None:
        """Hold a twist for one period."""
        self.pose = drive(self.pose, twist, self._h)
        self.x = self.base.point(self.pose)


def make_bodies(
    plants: Sequence[Plant],
    robots: Sequence[RobotSettings | None],
    x0: Sequence[Array],
    offsets: Sequence[Array],
    S: Array,
    h: float,
    batched: bool,
) -> Bodies:
    """Return the bodies of agents that share a shape and a robot type."""
    mobile = [robot for robot in robots if robot and robot.type in MOBILE]
    if mobile:
        return MobileBodies(plants, mobile, offsets, S, h, batched)
    return Bodies(plants, x0, offsets, S, h, batched)
