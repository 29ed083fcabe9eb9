"""A real mobile robot from sample to sample: its poses in, and the twists to send out.

The robot may be sluggish, stick or be held. Everything here that allows for that goes by one
comparison of its commands with its motion, in ``FollowingMonitor``. Times are in s.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.geometry import rotate
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots import MOBILE
from coopreg_ros.robots.agility_estimator import AgilityEstimator
from coopreg_ros.robots.kinematics.drone import Drone
from coopreg_ros.robots.kinematics.mobile_base import MobileBase
from coopreg_ros.robots.probing import Probe
from coopreg_ros.robots.settling import IN_POSITION, Settling
from coopreg_ros.safety.following_monitor import WINDOW, FollowingMonitor, Sloppiness
from coopreg_ros.safety.frozen_pose import DEAD_BAND, SLOWEST, dead_band_of
from coopreg_ros.safety.pose_validator import PoseValidator

_USUAL_SPEED = 0.5  # m/s: the top speed that a held robot with no max_linear is taken to have
_DRONE_PATIENCE = 1.2  # s: a gust disturbs a drone for about 1 s, until its drift is estimated
_FAR = 0.25  # m from its goal, where it does no harm to start a robot that sticks by driving
_STUCK_TIME = 5.0  # s that a robot may stand away from its place before that is reported


class Avoidance(Protocol):
    """One robot's collision avoidance."""

    def __call__(
        self, base: MobileBase, pose: Array, u: Array | None, to_goal: Array | None
    ) -> tuple[Array, Array]:
        """Return what ``MobileBase.command`` would, filtered. With no u, the robot stands."""


class Command(NamedTuple):
    """A twist to send, and the input that is then in effect, if that is not the controller's."""

    twist: Array
    applied: Array | None


class RealRobot:
    """``resume`` tells a person how to end a hold, and ``delay`` is the stated one.

    ``pose`` is the last plausible one, in the common frame.
    """

    def __init__(
        self, robot: RobotSettings, delay: float, safe_command: Array | None, resume: str
    ) -> None:
        self.base = base = MOBILE[robot.type]([robot], False, delay)
        self.validator = PoseValidator(robot, resume, base.dimensions)
        self.safe_twist = base.safe_twist(safe_command)
        self.pose = np.zeros(len(self.safe_twist))
        self._max_speed = robot.max_linear or _USUAL_SPEED
        self._max_turn = robot.max_angular or math.inf
        self._flies = base.dimensions == 3
        linear, angular = dead_band_of(robot)
        if self._flies:
            self.axes = ["x", "y", "z"]
            sloppiness = Sloppiness(np.full(3, linear), np.full(3, 1.0), _DRONE_PATIENCE, True)
        else:
            self.axes = ["forward", "left", "turn"]
            dead_band = np.array([linear, linear, angular])
            sloppiness = Sloppiness(dead_band, SLOWEST[[0, 0, 1]], rigid=True)
        self.monitor = FollowingMonitor(sloppiness, robot.auto_resume)
        self._estimator = AgilityEstimator()
        self._settling = Settling()
        self._probe = Probe(base, self._max_speed, robot.max_angular)
        self._travel = np.zeros(3)  # along the monitor's axes
        self._commanded_at = -math.inf
        self._disturbed_at = -math.inf  # when something else last decided its motion

    def read(self, now: float, position: Sequence[float], quaternion: Sequence[float]) -> Array:
        """Return the plant's state, or raise InputError with why the pose is implausible."""
        before = self.pose
        self.pose = pose = self.validator.take(now, position, quaternion)
        self.base.sense(now, pose)
        if self._flies:
            self._travel = pose[:3]
        else:
            turn = math.remainder(pose[2] - before[2], math.tau)
            step = rotate(pose[:2] - before[:2], turn / 2 - pose[2])
            self._travel = self._travel + np.append(step, turn)
        if self.monitor.on_measurement(now, self._travel):
            self._learn(now)
        return self.base.state(pose)

    def _learn(self, now: float) -> None:
        """Learn how the robot answers its commands, from the times at which it was free to."""
        monitor = self.monitor
        if isinstance(self.base, Drone):
            self.base.trust_drift(now, monitor.suspect, monitor.held)
        elif monitor.suspect:
            self._disturbed_at = now
            self._estimator.overrule(monitor.velocity)
        elif abs(now - self._disturbed_at) > 2 * WINDOW:
            self._estimator.on_velocity(now, monitor.velocity)
            self.base.allow_for(self._estimator.estimate)

    @property
    def sticks(self) -> bool:
        """Whether it has long stood away from its place, under commands too slow to move it."""
        driven = self.base.reached.any() and not self.monitor.held
        return bool(driven and self._settling.stuck_time > _STUCK_TIME)

    def command(
        self,
        now: float,
        age: float,
        u: Array | None,
        to_goal: Array | None,
        avoidance: Avoidance | None = None,
    ) -> Command:
        """Return the command for u, where None is the safe one. The last pose is ``age`` old.

        ``to_goal`` leads from the regulated point to its place, if the controller has said.
        """
        base = self.base
        elapsed = min(max(now - self._commanded_at, 0.0), WINDOW)
        self._commanded_at = now
        pose = base.dead_reckon(self.pose, age)
        if u is None:
            self._settling.reset()
            if avoidance:
                avoidance(base, pose, None, None)
            self._record(now, self.safe_twist)
            self.monitor.forget()  # A person may move a robot that we do not drive.
            return Command(self.safe_twist, None)

        asked = self._asked(now, pose, u, u if to_goal is None else to_goal, elapsed)
        if self._settling.push and to_goal is not None and to_goal @ to_goal < asked @ asked:
            to_goal = asked  # Braking for a goal this near would undo the push.
        if avoidance:
            twist, shortfall = avoidance(base, pose, asked, to_goal)
        else:
            twist, shortfall = base.command(pose, asked)
        sent = base.limit_acceleration(now, self._within_share(now, twist))
        self._record(now, sent)
        self.monitor.on_command(now, asked + shortfall if self._flies else sent)

        if self.monitor.suspect and not self._flies:
            applied = base.point_velocity(pose, self.monitor.velocity)
        elif self.monitor.held or self._settling.stuck:
            applied = 0 * u
        else:
            applied = asked + shortfall + base.point_velocity(pose, base.reached - twist)
        return Command(sent, applied if (np.abs(applied - u) > 1e-12).any() else None)

    def _record(self, now: float, twist: Array) -> None:
        self.base.record(now, twist)
        self.validator.on_command(twist, now)
        if not self._flies:
            self._estimator.on_command(now, twist)

    def _asked(self, now: float, pose: Array, u: Array, to_goal: Array, elapsed: float) -> Array:
        """Return the velocity to ask of the regulated point: u, unless it rests or was held."""
        monitor = self.monitor
        if not self._flies:
            u = self._settled(pose, u, to_goal, elapsed)
            if monitor.held and math.hypot(*to_goal) < IN_POSITION:
                monitor.resume(now)  # It has got there, so no more is asked that could show it.
        if monitor.held:
            return self._probe.while_held(now - monitor.held_at, pose, to_goal)
        share = monitor.speed_share(now)
        return u if share == 1 else u * min(share * self._max_speed / (math.hypot(*u) + 1e-12), 1)

    def _settled(self, pose: Array, u: Array, to_goal: Array, elapsed: float) -> Array:
        """Return zero for a robot that rests, more than u for one that sticks, and otherwise u."""
        base, settling = self.base, self._settling
        forward, left, turn = self.monitor.noise
        noise = math.hypot(max(forward, left), base.lever * turn)
        if self.monitor.held:
            settling.push = 0.0
        settling.update(base.point(self.pose), to_goal, noise, float(base.coasting()), elapsed)
        if settling.resting:
            return 0 * u
        if settling.stuck and math.hypot(*to_goal) > _FAR:
            u = self._probe.while_stuck(pose, u)
        if settling.push:
            forward, left, turn = base.twist(rotate(to_goal, -base.heading(pose)))
            size = math.hypot(*(np.array([math.hypot(forward, left), turn]) / DEAD_BAND))
            push = to_goal * settling.push / (size + 1e-12)
            if push @ push > u @ u:
                return push
            if not settling.stuck:  # The controller has taken over.
                settling.push = 0.0
        return u

    def _within_share(self, now: float, twist: Array) -> Array:
        """Slow a wheeled robot that is or was held, even if it is asked to give way."""
        share = self.monitor.speed_share(now)
        if share == 1 or self._flies:
            return twist
        forward, left, turn = twist
        needed = max(math.hypot(forward, left) / self._max_speed, abs(turn) / self._max_turn)
        return twist * (share / needed) if needed > share else twist
