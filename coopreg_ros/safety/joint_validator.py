"""A mechanism whose state is its joints' positions, followed by their velocities if modelled."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from coopreg_ros.errors import InputError
from coopreg_ros.model.base import Array
from coopreg_ros.model.settings import RobotSettings

_JUMP, _VISIBLE = 1.0, 0.1  # rad or m
_UNFORESEEN, _BRISK = 10.0, 0.1  # the same, a second
_STEADY = 0.2  # s for which a joint is expected to keep its speed


def joint_state(
    joints: Sequence[str],
    n: int,
    names: Sequence[str],
    position: Sequence[float],
    velocity: Sequence[float],
) -> Array:
    """Pick the model's n states from a message that lists joints in any order."""
    missing = [joint for joint in joints if joint not in names]
    if missing:
        raise InputError(f"it lacks the joints {missing}")
    columns = {"positions": position} | ({"velocities": velocity} if n > len(joints) else {})
    for label, column in columns.items():
        if len(column) != len(names):
            raise InputError(f"it has {len(column)} {label} for {len(names)} joints")
    return np.array([column[names.index(joint)] for column in columns.values() for joint in joints])


class JointValidator:
    """Unwraps joints that turn freely, and doubts those that jump or freeze. Times are in s."""

    def __init__(self, robot: RobotSettings, resume: str) -> None:
        self._robot, self._resume = robot, resume
        self._turns = np.zeros(len(robot.joints))
        self.warning: str | None = None
        self.forget()

    def forget(self) -> None:
        """Take the next positions as they are."""
        self._last: Array | None = None  # the newest positions, true or not
        self._last_at = 0.0
        self._before: Array | None = None  # the last true ones, while a jump stands
        self._speed: Array | None = None
        self._blind, self._still = np.zeros((2, len(self._turns)))

    resume = forget

    def take(self, now: float, x: Array) -> Array:
        """Return the state with its turns, or raise InputError with why it cannot be true.

        Under a built model, the velocities are the commanded ones.
        """
        count, passed = len(self._turns), max(now - self._last_at, 0.0)
        position, speed = x[:count] + self._turns, x[count:] if len(x) > count else None
        if self._last is not None:
            position = self._follow(position, self._last, passed, speed)
        self._last, self._last_at = position, now
        self._speed = self._speed if speed is None else speed
        if self._before is not None:
            sizes = np.abs(position - self._before)
            raise InputError(
                f"{self._robot.joints[sizes.argmax()]!r} jumped by {sizes.max():.3g}, which it "
                f"cannot. If the new position is right, {self._resume}"
            )
        if (frozen := self._frozen()).any():
            raise InputError(
                f"{self._robot.joints[frozen.argmax()]!r} is frozen: its position stays the same "
                f"while it should be moving. Mend the sensor, free the joint, or {self._resume}"
            )
        if not self._robot.interface:
            self._check_limits(position)
        return np.concatenate([position, x[count:]])

    @property
    def frozen_at(self) -> Array | None:
        """The positions, if they are doubted only because one stays the same."""
        return self._last if self._before is None and self._frozen().any() else None

    def _frozen(self) -> Array:
        return (self._still > self._robot.frozen_time) & (np.abs(self._blind) > _VISIBLE)

    def _check_limits(self, position: Array) -> None:
        """No command of a model that is not ours can be known to respect them, so they hold it."""
        robot, speed = self._robot, np.abs(0 * position if self._speed is None else self._speed)
        for key, value, sign in (
            ("min_position", position, -1),
            ("max_position", position, 1),
            ("max_speed", speed, 1),
        ):
            limit = getattr(robot, key)
            if limit is not None and (beyond := sign * (value - limit) > 0).any():
                raise InputError(f"{robot.joints[beyond.argmax()]!r} is beyond its {key}")

    def _follow(self, position: Array, last: Array, passed: float, speed: Array | None) -> Array:
        same = position == last
        expected = 0.0 if self._speed is None else self._speed * min(passed, _STEADY)
        allowed = (self._robot.max_jump or _JUMP) + _UNFORESEEN * passed + np.abs(self._blind)
        miss = position - last - expected
        turns = -np.round(miss / math.tau) * math.tau
        # Only a reading within one turn can be a wrapped one.
        wraps = (np.abs(miss + turns) <= allowed) & (np.abs(position - self._turns) <= math.tau)
        turns *= wraps & (np.abs(turns) == math.tau) & ~same
        self._turns, position, miss = self._turns + turns, position + turns, miss + turns
        step = np.abs(position - last).max()
        if self._before is not None:
            if np.abs(position - self._before).max() <= 0.5 * step:
                self._before = None
        elif self._speed is not None and ((np.abs(miss) > allowed) & ~same).any():
            self._before, self._speed = last, 0 * last
        elif passed:
            self._speed = (position - last) / passed
        self._still = (self._still + passed) * same
        if speed is not None:
            self._still *= (np.abs(speed) > _BRISK) | self._frozen()
            self._blind = (self._blind + speed * passed) * (self._still > 0)
        return position
