"""The safety filter: a control barrier function that has the last word on every command.

Its rule is that no body approaches a hazard faster than the gap between them over a closing time T:

    d(gap)/dt >= -gap / T

Standing still obeys that, so any twist can be scaled down until it does. There are two stages:
``approach_limits`` turns gaps into speeds, and ``scale_to_limits`` slows a twist to them.
Vectors in the plane are complex numbers, x + jy, in the common frame.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.geometry import unit
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots import MOBILE
from coopreg_ros.robots.avoidance.beacon import RAMP_TIME
from coopreg_ros.robots.kinematics.mixed_types import MixedKinematics, Twist

# Two robots that meet close their gap in T/2, and with less than four lags that would overshoot.
_LAGS_PER_CLOSING_TIME = 8
_PERIODS_PER_CLOSING_TIME = 4  # Two robots then at most halve their gap in one period.
_LEAST_CLOSING_TIME = 0.4  # s
_TINY = 1e-100  # keeps a limit of zero from dividing by zero


def closing_time(robot: RobotSettings, delay: float, h: float = 0.0) -> float:
    """Return T in s, for a robot with this input delay and sample period."""
    lag = MOBILE[robot.type].unmodelled_lag(robot) + delay
    return max(_LAGS_PER_CLOSING_TIME * lag, _PERIODS_PER_CLOSING_TIME * h, _LEAST_CLOSING_TIME)


class Hazards(NamedTuple):
    """What the robots must keep clear of. Each array has a row a robot and a column a hazard.

    A gap is what remains after radii, margins and uncertainty. It is infinite where a motion
    that way cannot close it.
    """

    toward: Array  # unit vector to the hazard
    cos: Array  # of the half angle of the cone, about that vector, in which the hazard lies
    gap: Array  # m, horizontally
    gap_above: Array  # m
    gap_below: Array  # m


class HazardSource(Protocol):
    """One kind of hazard, such as the other robots, as it lies around the robots at this sample."""

    def hazards(self) -> Hazards:
        """Return the hazards."""


class ApproachLimits(NamedTuple):
    """``Hazards`` with each gap replaced by the speed at which it may close, in m/s."""

    toward: Array
    cos: Array
    speed: Array
    speed_up: Array
    speed_down: Array

    def horizontal(self, direction: Array) -> Array:
        """Return the speed that each hazard allows along each robot's unit vector."""
        bearing = direction[:, None] * self.toward.conj()
        # The cosine of the angle to the cone's nearest edge is the part of a speed that closes.
        to_edge = bearing.real * self.cos + np.abs(bearing.imag) * np.sqrt(1 - self.cos**2)
        closing = np.where(bearing.real >= self.cos, 1.0, to_edge)
        return np.where(closing > 1e-9, self.speed / np.maximum(closing, 1e-9), np.inf)

    def vertical(self, climb: Array) -> Array:
        """Return the speed that each hazard allows in the direction of each robot's climb."""
        return np.where(climb[:, None] > 0, self.speed_up, self.speed_down)

    def excess(self, twist: Twist, direction: Array) -> Array:
        """Return by what factor each twist, moving this way, is too fast. It is at least 1."""
        across = np.abs(twist.linear)[:, None] / (self.horizontal(unit(direction)) + _TINY)
        upward = np.abs(twist.climb)[:, None] / (self.vertical(twist.climb) + _TINY)
        return (across + upward).max(axis=1, initial=1.0)


class SafetyFilter:
    """Filters one robot or many. Each array has an entry a robot, and h is the period in s.

    It also keeps the promise that the others rely on between beacons: no robot speeds up faster
    than from rest to ``max_speed`` in ``RAMP_TIME``.
    """

    def __init__(
        self, kinematics: MixedKinematics, closing: Array, max_speed: Array, h: float
    ) -> None:
        self._kinematics = kinematics
        self._closing = closing  # T, s
        self._max_speed = max_speed
        self._h = h
        self._speed = np.zeros(len(closing))  # m/s: the most that a lagging body can still have
        self.velocity = np.zeros(len(closing), dtype=complex)  # m/s, under the last twist

    def approach_limits(self, sources: Sequence[HazardSource]) -> ApproachLimits:
        """Return the limits of all hazards, with the sources' columns in their order."""
        found = [source.hazards() for source in sources]
        hazards = Hazards(*map(np.hstack, zip(*found, strict=True))) if found[1:] else found[0]
        closing = self._closing[:, None]
        return ApproachLimits(
            hazards.toward,
            hazards.cos,
            speed=np.maximum(hazards.gap, 0.0) / closing,
            speed_up=np.maximum(hazards.gap_above, 0.0) / closing,
            speed_down=np.maximum(hazards.gap_below, 0.0) / closing,
        )

    def scale_to_limits(
        self, proposal: Twist, heading: Array, limits: ApproachLimits, elapsed: float
    ) -> Twist:
        """Return the twists, slowed until they obey the rule.

        ``heading`` is a unit vector, and the last twists were sent ``elapsed`` seconds ago.
        """
        tangent = heading * proposal.linear
        chord = tangent * np.exp(0.5j * proposal.turn * self._h)  # of one period's arc
        speed = np.hypot(np.abs(proposal.linear), proposal.climb)
        promised = np.minimum(self._speed + elapsed * self._max_speed / RAMP_TIME, self._max_speed)
        scale = 1 / np.maximum(limits.excess(proposal, chord), speed / (promised + _TINY))

        # Turning moves no disc, so a robot keeps its turn rate if its kinematics let it. Any
        # other, such as a car, keeps its arc, and then moves between the tangent and the chord.
        twist = Twist(proposal.linear * scale, proposal.climb * scale, proposal.turn)
        keeps_arc = ~self._kinematics.is_feasible(twist)
        if keeps_arc.any():
            scale = np.minimum(scale, 1 / np.where(keeps_arc, limits.excess(proposal, tangent), 1))
            turn = proposal.turn * np.where(keeps_arc, scale, 1.0)
            twist = Twist(proposal.linear * scale, proposal.climb * scale, turn)

        self.velocity = chord * scale
        coasting = self._speed * np.exp(-_LAGS_PER_CLOSING_TIME * elapsed / self._closing)
        self._speed = np.maximum(speed * scale, coasting)
        return twist

    def speed_bound(self, age: float) -> Array:
        """Return the most speed that each robot can have had in the last ``age`` seconds.

        That includes what the next two periods may add.
        """
        lags = np.minimum(_LAGS_PER_CLOSING_TIME * age / self._closing, 50)  # exp stays finite
        gain = 2 * self._h * self._max_speed / RAMP_TIME
        return np.minimum(self._speed * np.exp(lags) + gain, self._max_speed)
