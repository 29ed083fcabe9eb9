"""The exosystem's state from sample to sample."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from coopreg_ros.control.stamped_samples import Flow
from coopreg_ros.model.base import NANOSECONDS, Array
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.model.linear_systems import Course
from coopreg_ros.scenario.paths import with_wait

if TYPE_CHECKING:
    from coopreg_ros.motion.reference_generator import ReferenceGenerator


def steps_in(seconds: float, period: int) -> int:
    """Return the number of the first sample at or after a time."""
    return math.ceil(round(seconds * NANOSECONDS) / period)


class SimulatedExosystem:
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
            start, v = self._changes.pop()
            self.v = (v + 0 * self.v.T).T if self.v.ndim > 1 else v
        self.v = self._flow.over((self._step - start) * self._period).dot(self.v)

    def ahead(self, most: int) -> Array:
        """Return v at this sample and the next, up to a change. Each has a column a run."""
        count = min(most, self._changes[-1][0] - self._step) if self._changes else most
        v = self.v.reshape(1, len(self.v), -1)
        while len(v) < count:
            v = np.concatenate([v, self._flow.over(len(v) * self._period) @ v])
        return v[:count]


def source_of(scenario: Scenario) -> SimulatedExosystem | ReferenceGenerator:
    """Return what gives a scenario's v."""
    if not (scenario.formation and scenario.path):
        return SimulatedExosystem(scenario.exosystem.S, scenario.course, scenario.period)
    from coopreg_ros.motion.reference_generator import (
        ReferenceGenerator,  # SciPy's splines are slow to import
    )

    return ReferenceGenerator(
        scenario.formation, with_wait(scenario, scenario.path), scenario.period
    )
