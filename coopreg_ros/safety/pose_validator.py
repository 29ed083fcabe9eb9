"""Rejects poses of a mobile robot that its commands cannot explain.

The checks are for a tilt, a jump, a reset of odometry, a frozen sensor and a climb.

- A pose is (x, y, yaw), or (x, y, z, yaw) for a drone, in m and rad. A twist is its rate.
- A *pair* is an array of two magnitudes, (linear, angular): m and rad, or m/s and rad/s. Position
  and heading go through each check side by side, and either can fail it.
- Times are in s.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coopreg_ros.errors import InputError
from coopreg_ros.model.common_types import Array, is_finite
from coopreg_ros.model.geometry import compose, rotate, yaw_of
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.safety.frozen_pose import COASTING_TIME, CommandedMotion, interval

# Jumps
_DEFAULT_MAX_JUMP = 0.4  # m
_TRAVEL_MARGIN = 1.5  # A robot may travel this many times as far as it was commanded to.
_RESET_RADIUS = np.array([0.02, 0.05])  # pair: how near to its origin odometry is after a reset
_MIN_RESET_STEP = np.array([0.15, 0.4])  # pair: a step to that origin which no noise explains

# Climbs
_STEEPEST = 1.57  # rad: just short of vertical, where the tangent changes its sign


class PoseValidator:
    """Checks each pose against the commands sent, and transforms it into the common frame.

    ``resume`` is the text that tells a person how to end a hold. ``dimensions`` is 2, or 3 for a
    drone. ``warning`` is set if the first pose is suspicious, which does not hold the robot.
    """

    def __init__(self, robot: RobotSettings, resume: str, dimensions: int = 2) -> None:
        self._robot = robot
        self._how_to_resume = resume
        self._dimensions = dimensions
        self._flies = dimensions > 2
        self._is_odometry = not robot.pose  # Otherwise the sensor reports in the common frame.
        self._max_distance = robot.max_jump or _DEFAULT_MAX_JUMP
        self._max_jump = np.array([self._max_distance, robot.max_yaw_jump])  # pair
        self._origin = np.zeros(dimensions + 1)
        self._start = robot.start if self._is_odometry and robot.start is not None else self._origin
        self._frame: Array | None = None  # the pose of the sensor's frame in the common one
        self._motion = CommandedMotion(robot)
        self.warning: str | None = None
        self.forget()

    def forget(self) -> None:
        """Drop the history, so that the next pose is compared with nothing."""
        self._last: Array | None = None  # the newest pose, plausible or not
        self._last_at = 0.0
        self._jump: _Jump | None = None  # while one holds the robot
        self._floor_point: Array | None = None  # a recent (x, y, z), to measure the slope from
        self._motion.forget()

    def resume(self) -> None:
        """Trust the sensor again. Odometry that was reset goes on from where the robot was."""
        if self._jump is not None and self._jump.is_reset and self._frame is not None:
            self._frame = compose(self._frame, self._jump.last_plausible)
        self._motion.has_moved = False
        self.forget()

    def on_command(self, twist: Array, now: float) -> None:
        """Note the twist that the robot is commanded from now on."""
        self._motion.on_command(twist, now)

    def take(self, now: float, position: Sequence[float], quaternion: Sequence[float]) -> Array:
        """Return the pose in the common frame, or raise InputError with why it is implausible.

        ``position`` is (x, y, z) and ``quaternion`` is (x, y, z, w), both in the sensor's frame.
        """
        point = position[: self._dimensions]
        yaw, tilt = _yaw_and_tilt(point, quaternion)
        if tilt > self._robot.max_tilt:
            raise InputError(
                f"it is tilted by {math.degrees(tilt):.0f} degrees. Set the robot upright, or turn "
                "the frame so that z is up: motion capture often has y up"
            )
        pose = np.array([*point, yaw])
        if self._frame is None:
            self._frame = self._initial_frame(pose)
        self._track(pose, now)
        if self._jump is not None:
            raise InputError(self._jump_text(pose, self._jump))
        if self._motion.frozen().any():
            raise InputError(
                "it is frozen: it stayed the same while the robot was driven. Mend the sensor or "
                f"free the robot. If nothing is wrong, {self._how_to_resume}"
            )
        if not self._is_odometry and not self._flies and self._climbs(np.array(position)):
            raise InputError(
                "it rises or sinks as no floor does. Turn the frame so that z is up: motion "
                f"capture often has y up. If the robot was carried, {self._how_to_resume}"
            )
        return compose(self._frame, pose)

    @property
    def frozen(self) -> bool:
        """Whether the pose has stayed exactly the same while the robot was driven."""
        return bool(self._motion.frozen().any())

    @property
    def frame_yaw(self) -> float:
        """The yaw of the sensor's frame in the common one, in rad."""
        frame = self._start if self._frame is None else self._frame
        return float(frame[-1])

    def _initial_frame(self, pose: Array) -> Array:
        """Return the sensor's frame given its first pose, and warn if that is far from zero."""
        if self._robot.start_here:
            return _frame_that_maps(pose, onto=self._start)
        offset = _separation(pose, self._origin)
        if self._is_odometry and not self._flies and (offset > self._max_jump).any():
            distance, angle = offset
            self.warning = (
                f"the first odometry is {distance:.3g} m and {math.degrees(angle):.0f} degrees "
                "from its origin, so the robot is taken to be that far from robot.start. If it "
                "stands at robot.start now, stop it and set robot.start_here"
            )
        return self._start

    def _track(self, pose: Array, now: float) -> None:
        """Compare a pose with the one before it, which may begin or end a jump or a freeze."""
        last = self._last
        elapsed = interval(self._last_at, now)
        self._last = pose
        self._last_at = now
        if last is None:
            return
        step = _separation(pose, last)
        if self._jump is None:
            self._jump = self._detect_jump(last, pose, step, elapsed)
        elif self._jump.is_undone_by(pose, step):
            self._jump = None
        self._motion.on_reading(step, elapsed)

    def _detect_jump(self, last: Array, pose: Array, step: Array, elapsed: float) -> _Jump | None:
        """Return the jump, if the step from ``last`` to ``pose`` is one."""
        motion = self._motion
        explained = _TRAVEL_MARGIN * motion.unseen_travel + elapsed * motion.recent_speed
        too_far = (step > explained + self._max_jump).any()
        # A step that lands on the origin of odometry is suspect even if it is below max_jump.
        at_origin = self._is_odometry and bool(
            (_separation(pose, self._origin) <= _RESET_RADIUS + explained).all()
        )
        if too_far or (at_origin and (step > np.maximum(explained, _MIN_RESET_STEP)).any()):
            reach = self._max_jump + explained + COASTING_TIME * motion.recent_speed
            return _Jump(last_plausible=last, reach=reach, is_reset=at_origin)
        return None

    def _jump_text(self, pose: Array, jump: _Jump) -> str:
        distance, angle = _separation(pose, jump.last_plausible)
        size = f"{distance:.3g} m and {math.degrees(angle):.0f} degrees"
        if jump.is_reset:
            return (
                f"it was reset to zero, by {size}. To go on from where the robot is, "
                f"{self._how_to_resume}"
            )
        return (
            f"it jumped by {size}, which the robot cannot. If the new pose is right, "
            f"{self._how_to_resume}"
        )

    def _climbs(self, position: Array) -> bool:
        """Return whether (x, y, z) has risen or sunk more steeply than ``max_tilt``.

        Half of ``max_jump`` is allowed for noise in z. The point that the slope is measured from
        moves up to the robot whenever that is twice ``max_jump`` away.
        """
        if self._floor_point is None or not np.isfinite(self._floor_point[-1]):
            self._floor_point = position
        dx, dy, rise = position - self._floor_point
        run = math.hypot(dx, dy)
        max_slope = math.tan(min(self._robot.max_tilt, _STEEPEST))
        if abs(rise) > self._max_distance / 2 + max_slope * run:
            return self._robot.max_tilt < math.pi / 2  # A right angle allows any climb.
        if run > 2 * self._max_distance:
            self._floor_point = position
        return False


class _Jump(NamedTuple):
    """A jump of the sensor. It holds the robot until it is undone, or a person resumes."""

    last_plausible: Array  # the pose before it, in the sensor's frame
    reach: Array  # pair: how far from there the robot can be, once it has coasted to a halt
    is_reset: bool  # whether odometry fell to its origin

    def is_undone_by(self, pose: Array, step: Array) -> bool:
        """Return whether the sensor has jumped back with this step, which is a pair.

        The pose must be within reach, and the step at least twice the distance that remains. So a
        sensor that only creeps back is not trusted. Both are measured in units of the reach.
        """
        remaining = (_separation(pose, self.last_plausible) / self.reach).max()
        return remaining <= min(1.0, 0.5 * (step / self.reach).max())


def _separation(a: Array, b: Array) -> Array:
    """Return the pair of the distance and the angle between two poses."""
    *translation, rotation = a - b
    return np.array([math.hypot(*translation), abs(math.remainder(rotation, math.tau))])


def _yaw_and_tilt(position: Sequence[float], quaternion: Sequence[float]) -> tuple[float, float]:
    """Return the yaw and the tilt from the vertical, or raise InputError for what is no pose."""
    x, y, z, w = quaternion
    if not is_finite([*position, *quaternion]):
        raise InputError("it is not finite")
    if math.hypot(*quaternion) < 1e-6:
        raise InputError("its orientation is all zeros")
    return yaw_of(quaternion), 2 * math.atan2(math.hypot(x, y), math.hypot(z, w))


def _frame_that_maps(pose: Array, onto: Array) -> Array:
    """Return the frame for which ``compose(frame, pose)`` is ``onto``."""
    yaw = onto[-1] - pose[-1]
    return np.append(onto[:-1] - rotate(pose[:-1], yaw), yaw)
