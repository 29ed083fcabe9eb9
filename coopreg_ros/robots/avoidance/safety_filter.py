"""The rule that keeps bodies apart: none nears another faster than the gap between them allows.

Standing still always obeys it, so any velocity can be scaled down until it does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots import MOBILE

_USUAL_AGE = 0.3  # s, of news on a poor network
_TINY = 1e-12


def closing_time(robot: RobotSettings, delay: float, h: float = 0.0) -> float:
    """Return the least time in which a robot may close a gap, at the speed that it has.

    Two that meet close theirs in half of that. Four lags is where it stops overshooting.
    """
    return max(8 * (MOBILE[robot.type].unforeseen_lag(robot) + delay), 4 * h, 0.4)


def following_gap(robot: RobotSettings, delay: float, speed: float) -> float:
    """Return the gap at which a robot can follow another at this speed without being slowed."""
    return robot.margin + speed * (closing_time(robot, delay) + 2 * _USUAL_AGE)


class Hazards(NamedTuple):
    """What some robots must not near quickly: a row a robot, and a column a hazard.

    Each lies within the angle of this ``cos`` from ``toward``, and may be neared at ``speed``.
    """

    toward: Array
    cos: Array
    speed: Array

    @classmethod
    def of_robots(
        cls, offset: Array, radii: Array, reach: Array, gap: Array, time: Array
    ) -> Hazards:
        """Return those of robots that are within ``reach`` of where they were last heard."""
        distance = np.abs(offset)
        sine = reach / (distance + _TINY)
        cos = np.where(sine < 1, np.sqrt(np.maximum(1 - sine**2, 0.0)), -1.0)
        # Bodies that surely overlap have nothing to lose, and must be able to part.
        cos = np.where(distance + reach < radii, 1.0, cos)
        return cls(offset / (distance + _TINY), cos, np.maximum(gap, 0.0) / time)

    def allowed(self, direction: Array) -> Array:
        """Return the speed that each hazard allows its robot, along a unit direction."""
        turned, cos = direction[:, None] * self.toward.conj(), self.cos
        askew = turned.real * cos + np.abs(turned.imag) * np.sqrt(1 - cos**2)
        nearing = np.where(turned.real >= cos, 1.0, askew)
        return np.where(nearing > 1e-9, self.speed / np.maximum(nearing, 1e-9), np.inf)


def together(*groups: Hazards) -> Hazards:
    """Return the hazards of all groups, in their order."""
    return Hazards(*(np.hstack(parts) for parts in zip(*groups, strict=True)))
