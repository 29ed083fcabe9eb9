"""The exosystem's state from sample to sample."""

from __future__ import annotations

import math
from collections import deque
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from coopreg_ros.control.link_samples import Flow
from coopreg_ros.model.common_types import NANOSECONDS, Array
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.model.linear_systems import Course
from coopreg_ros.scenario.paths import with_wait

if TYPE_CHECKING:
    from coopreg_ros.motion.reference_generator import ReferenceGenerator


def steps_in(seconds: float, period: int) -> int:
    """Return the number of the first sample at or after a time."""
    return math.ceil(round(seconds * NANOSECONDS) / period)


class Jump(NamedTuple):
    """A change of v, at the first sample from its time on."""

    step: int
    v: Array  # (q,)


def jumps_of(course: Course, period: int) -> list[Jump]:
    """Return a course's changes of v, in order."""
    rows = () if course.changes is None else course.changes
    return [Jump(steps_in(seconds, period), np.array(v)) for seconds, *v in rows]


class SimulatedExosystem:
    """The exosystem's state ``v``, of shape (q,), or (q, runs) in a sweep. ``period`` is in ns."""

    def __init__(self, S: Array, course: Course, period: int) -> None:
        self._flow = Flow(S)
        self._period = period
        self._step = 0
        self._jumps = deque(jumps_of(course, period))  # those still to come
        self.v = course.v0
        self.advance(0)

    def advance(self, steps: int = 1) -> None:
        """Move on by whole periods."""
        start = self._step
        self._step += steps
        while self._jumps and self._jumps[0].step <= self._step:
            start, v = self._jumps.popleft()
            self.v = (v + 0 * self.v.T).T if self.v.ndim > 1 else v  # the same for every run
        self.v = self._flow.over((self._step - start) * self._period).dot(self.v)

    def ahead(self, most: int) -> Array:
        """Return v from this sample on, up to a jump, with shape (samples, q, runs)."""
        count = min(most, self._jumps[0].step - self._step) if self._jumps else most
        v = self.v.reshape(1, len(self.v), -1)
        while len(v) < count:
            v = np.concatenate([v, self._flow.over(len(v) * self._period) @ v])
        return v[:count]


def source_of(scenario: Scenario) -> SimulatedExosystem | ReferenceGenerator:
    """Return what gives a scenario's v."""
    if not (scenario.formation and scenario.path):
        return SimulatedExosystem(scenario.exosystem.S, scenario.course, scenario.period)
    # SciPy's splines are slow to import.
    from coopreg_ros.motion.reference_generator import ReferenceGenerator

    return ReferenceGenerator(
        scenario.formation, with_wait(scenario, scenario.path), scenario.period
    )
