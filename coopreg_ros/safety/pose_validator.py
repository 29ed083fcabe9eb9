"""Judges a mobile robot's poses against what it was told to do. Times are in s."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from coopreg_ros.errors import InputError
from coopreg_ros.model.base import Array, is_finite
from coopreg_ros.model.geometry import compose, rotate, yaw_of
from coopreg_ros.model.settings import RobotSettings

# Pairs are for the position and for the heading.
_BRISK = np.array([0.04, 0.2])  # speeds that no dead band swallows
_VISIBLE = np.array([0.03, 0.15])  # motions that every sensor shows
_ZERO = np.array([0.02, 0.05])  # how near to its origin odometry is just after a reset
_RESET = np.array([0.15, 0.4])  # a jump to that origin which no noise explains
_JUMP = 0.4  # m
_COASTING = 1.0  # s
_FROM_REST, _FIRST_START = 1.5, 3.0  # factors on frozen_time, for a robot that is slow to start


def apart(a: Array, b: Array) -> Array:
    """Return the distance and the angle between two poses."""
    return np.array([math.hypot(*(a - b)[:-1]), abs(math.remainder(a[-1] - b[-1], math.tau))])


def attitude(position: Sequence[float], quaternion: Sequence[float]) -> tuple[float, float]:
    """Return the yaw and the tilt of (x, y, z, w), or raise InputError for what is no pose."""
    x, y, z, w = quaternion
    if not is_finite([*position, *quaternion]):
        raise InputError("it is not finite")
    if math.hypot(*quaternion) < 1e-6:
        raise InputError("its orientation is all zeros")
    return yaw_of(quaternion), 2 * math.atan2(math.hypot(x, y), math.hypot(z, w))


def _frame_for(pose: Array, place: Array) -> Array:
    """Return the frame in which a pose lies at this place."""
    turn = place[-1] - pose[-1]
    return np.append(place[:-1] - rotate(pose[:-1], turn), turn)


class PoseValidator:
    """``resume`` is what to tell a person to do. ``warning`` is a doubt that holds nothing."""

    def __init__(self, robot: RobotSettings, resume: str, dimensions: int = 2) -> None:
        self._robot, self._resume = robot, resume
        self._jump = np.array([robot.max_jump or _JUMP, robot.max_yaw_jump])
        self._origin = np.zeros(dimensions + 1)
        self._flies = len(self._origin) > 3
        self._start = self._origin if robot.start is None or robot.pose else robot.start
        self._frame: Array | None = None
        self._speed, self._told_at = np.zeros(2), 0.0
        self._has_moved = False
        self.warning: str | None = None
        self.forget()

    def forget(self) -> None:
        """Take the next pose as it is."""
        self._last: Array | None = None  # the newest pose, true or not
        self._last_at = 0.0
        self._before: Array | None = None  # the last true pose, while a jump stands
        self._reach, self._was_reset = self._jump, False
        self._level: Array | None = None  # a recent place, with its height
        self._recent = np.zeros(2)  # a speed that the robot may still have
        # Since the last change: the commanded motion, and how long that was brisk.
        self._blind, self._urged = np.zeros(2), np.zeros(2)
        self._patience = np.full(2, _FROM_REST if self._has_moved else _FIRST_START)

    def told(self, twist: Array, now: float) -> None:
        """Note the command that holds from now on."""
        passed = min(max(now - self._told_at, 0.0), _COASTING)
        self._blind += passed * self._speed
        self._urged += passed * (self._speed >= _BRISK)
        frozen = self._frozen()
        resting = (self._speed < _BRISK) & ~frozen
        if self._has_moved:
            self._patience[resting] = _FROM_REST
        self._urged[resting] = 0.0
        self._speed, self._told_at = np.array([math.hypot(*twist[:-1]), abs(twist[-1])]), now
        self._recent = np.maximum(self._speed, self._recent * math.exp(-passed / _COASTING))

    def take(self, now: float, position: Sequence[float], quaternion: Sequence[float]) -> Array:
        """Return the pose in the common frame, or raise InputError with why it cannot be true."""
        point = position[: len(self._origin) - 1]
        yaw, tilt = attitude(point, quaternion)
        if tilt > self._robot.max_tilt:
            raise InputError(
                f"it is tilted by {math.degrees(tilt):.0f} degrees. Set the robot upright, or turn "
                "the frame so that z is up: motion capture often has y up"
            )
        pose = np.array([*point, yaw])
        if self._frame is None:
            self._frame = self._first_frame(pose)
        self._follow(pose, now)
        if self._before is not None:
            raise InputError(self._jump_text(apart(pose, self._before)))
        if self._frozen().any():
            raise InputError(
                "it is frozen: it stayed the same while the robot was driven. Mend the sensor or "
                f"free the robot. If nothing is wrong, {self._resume}"
            )
        if self._robot.pose and not self._flies and self._climbs(np.array(position)):
            raise InputError(
                "it rises or sinks as no floor does. Turn the frame so that z is up: motion "
                f"capture often has y up. If the robot was carried, {self._resume}"
            )
        return compose(self._frame, pose)

    @property
    def turned(self) -> float:
        """The yaw of the sensor's frame in the common one."""
        return float((self._start if self._frame is None else self._frame)[-1])

    def resume(self) -> None:
        """Believe the sensor again. Odometry that was reset goes on from where the robot was."""
        if self._before is not None and self._was_reset and self._frame is not None:
            self._frame = compose(self._frame, self._before)
        self._has_moved = False
        self.forget()

    def _first_frame(self, pose: Array) -> Array:
        if self._robot.start_here:
            return _frame_for(pose, self._start)
        distance, angle = away = apart(pose, self._origin)
        if not (self._robot.pose or self._flies) and (away > self._jump).any():
            self.warning = (
                f"the first odometry is {distance:.3g} m and {math.degrees(angle):.0f} degrees "
                "from its origin, so the robot is taken to be that far from robot.start. If it "
                "stands at robot.start now, stop it and set robot.start_here"
            )
        return self._start

    def _follow(self, pose: Array, now: float) -> None:
        last, passed = self._last, min(max(now - self._last_at, 0.0), _COASTING)
        self._last, self._last_at = pose, now
        if last is None:
            return
        step = apart(pose, last)
        moved = 1.5 * self._blind + passed * self._recent
        if self._before is None:
            zeroed = not self._robot.pose and (apart(pose, self._origin) <= _ZERO + moved).all()
            if (step > moved + self._jump).any() or (
                zeroed and (step > np.maximum(moved, _RESET)).any()
            ):
                self._before, self._was_reset = last, zeroed
                self._reach = self._jump + moved + _COASTING * self._recent
        else:
            left = apart(pose, self._before) / self._reach
            if left.max() <= min(1.0, 0.5 * (step / self._reach).max()):
                self._before = None  # It jumped back to where the robot can be.
        changed = step > 0
        self._blind[changed] = self._urged[changed] = 0.0
        driven = changed & (self._speed >= _BRISK)
        self._patience[driven], self._has_moved = 1.0, self._has_moved or bool(driven.any())

    def _frozen(self) -> Array:
        return (self._urged > self._patience * self._robot.frozen_time) & (self._blind > _VISIBLE)

    def _climbs(self, position: Array) -> bool:
        if self._level is None or not np.isfinite(self._level[2]):
            self._level = position
        (*along, up), slope = position - self._level, math.tan(min(self._robot.max_tilt, 1.57))
        if abs(up) > self._jump[0] / 2 + slope * math.hypot(*along):
            return self._robot.max_tilt < math.pi / 2
        if math.hypot(*along) > 2 * self._jump[0]:
            self._level = position
        return False

    def _jump_text(self, size: Array) -> str:
        jump = f"{size[0]:.3g} m and {math.degrees(size[1]):.0f} degrees"
        if self._was_reset:
            return (
                f"it was reset to zero, by {jump}. To go on from where the robot is, {self._resume}"
            )
        return (
            f"it jumped by {jump}, which the robot cannot. If the new pose is right, {self._resume}"
        )
