"""Reads a mechanism's state from joint states, unwraps it, and rejects what is implausible.

The state is the joints' positions, followed by their velocities if those are modelled. Other
arrays have an entry for each joint. Positions are in rad or m, and times in s.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from coopreg_ros.errors import InputError
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.settings import RobotSettings

# Jumps
_DEFAULT_MAX_JUMP = 1.0  # rad or m
_SPEED_MARGIN = 10.0  # rad/s or m/s by which a joint may differ from its last velocity
_PREDICTION_HORIZON = 0.2  # s for which a joint is expected to keep its velocity

# Frozen sensors
_DEAD_BAND = 0.1  # rad/s or m/s: above this speed, a joint should move
_RESOLUTION = 0.1  # rad or m: any sensor should show a larger motion


def joint_state(
    joints: Sequence[str],
    n: int,
    names: Sequence[str],
    position: Sequence[float],
    velocity: Sequence[float],
) -> Array:
    """Return the model's n states, from the fields of a reading that lists joints in any order."""
    if not names:
        raise InputError(f"it lacks the joints {list(joints)}")
    columns = {"positions": position}
    if n > len(joints):
        columns["velocities"] = velocity
    for label, column in columns.items():
        if len(column) != len(names):
            raise InputError(f"it has {len(column)} {label} for {len(names)} joints")
    return np.array([each[names.index(joint)] for each in columns.values() for joint in joints])


class JointValidator:
    """Unwraps continuous joints, and rejects readings that jump, freeze or are beyond a limit.

    ``resume`` is the text that tells a person how to end a hold.
    """

    def __init__(self, robot: RobotSettings, resume: str) -> None:
        self._robot = robot
        self._how_to_resume = resume
        self._count = len(robot.joints)
        self._wrap_offset = np.zeros(self._count)  # whole turns in rad, added to each reading
        self._dead_band = _DEAD_BAND
        self.warning: str | None = None  # never set: the robot node asks either validator
        self.forget()

    def forget(self) -> None:
        """Drop the history, so that the next positions are compared with nothing."""
        self._last: Array | None = None  # the newest positions, plausible or not
        self._last_at = 0.0
        self._before_jump: Array | None = None  # the last plausible ones, while a jump holds
        self._velocity: Array | None = None  # as reported, or else by finite differences
        # Since a reading has stayed exactly the same, though its joint should be moving:
        self._unchanged_time = np.zeros(self._count)
        self._unseen_travel = np.zeros(self._count)  # the integral of the reported velocity

    def resume(self) -> None:
        """Trust the sensor again."""
        self.forget()

    def take(self, now: float, x: Array, held: bool = False) -> Array:
        """Return the state unwrapped, or raise InputError with why it is implausible.

        With ``robot.interface``, the velocities in ``x`` are the commanded ones. A mechanism that
        is ``held`` is asked for little, so then any command should move a joint.
        """
        self._dead_band = 0.0 if held else _DEAD_BAND
        count, joints = self._count, self._robot.joints
        position = x[:count] + self._wrap_offset
        reported_velocity = x[count:] if len(x) > count else None
        if self._last is not None:
            elapsed = max(now - self._last_at, 0.0)
            position = self._track(position, self._last, elapsed, reported_velocity)
        self._last = position
        self._last_at = now
        if reported_velocity is not None:
            self._velocity = reported_velocity

        if self._before_jump is not None:
            sizes = np.abs(position - self._before_jump)
            raise InputError(
                f"{joints[sizes.argmax()]!r} jumped by {sizes.max():.3g}, which it "
                f"cannot. If the new position is right, {self._how_to_resume}"
            )
        frozen = self._frozen()
        if frozen.any():
            raise InputError(
                f"{joints[frozen.argmax()]!r} is frozen: its position stays the same while it "
                f"should be moving. Mend the sensor, free the joint, or {self._how_to_resume}"
            )
        if not self._robot.interface:
            self._check_limits(position)
        return np.concatenate([position, x[count:]])

    @property
    def frozen(self) -> bool:
        """Whether a joint has stayed exactly the same while it should have moved."""
        return bool(self._frozen().any())

    @property
    def frozen_at(self) -> Array | None:
        """The last positions, if they were rejected only because a joint is frozen."""
        return self._last if self._before_jump is None and self._frozen().any() else None

    def _track(
        self, position: Array, last: Array, elapsed: float, reported_velocity: Array | None
    ) -> Array:
        """Compare a reading with the one before it, and return it unwrapped.

        This may begin or end a jump or a freeze. A reading that has not changed at all is never a
        wrap or a jump, whatever was predicted.
        """
        changed = position != last
        horizon = min(elapsed, _PREDICTION_HORIZON)
        predicted_step = 0.0 if self._velocity is None else self._velocity * horizon
        residual = position - last - predicted_step
        max_jump = self._robot.max_jump or _DEFAULT_MAX_JUMP
        tolerance = max_jump + _SPEED_MARGIN * elapsed + np.abs(self._unseen_travel)

        turn = self._wrap_correction(position, residual, tolerance) * changed
        self._wrap_offset = self._wrap_offset + turn
        position = position + turn
        unexplained = (np.abs(residual + turn) > tolerance) & changed

        self._update_jump(position, last, elapsed, unexplained)
        self._update_freeze(~changed, elapsed, reported_velocity)
        return position

    def _wrap_correction(self, position: Array, residual: Array, tolerance: Array) -> Array:
        """Return ±2π for a joint whose residual is explained by one whole turn, and otherwise 0."""
        turn = -np.round(residual / math.tau) * math.tau
        explains = np.abs(residual + turn) <= tolerance
        is_one_turn = np.abs(turn) == math.tau
        # A sensor that reads beyond one turn does not wrap.
        can_wrap = np.abs(position - self._wrap_offset) <= math.tau
        return turn * (explains & is_one_turn & can_wrap)

    def _update_jump(
        self, position: Array, last: Array, elapsed: float, unexplained: Array
    ) -> None:
        """End a jump or begin one. Only a step that does neither gives a velocity."""
        if self._before_jump is not None:
            # It must jump back, by twice the distance that remains. Creeping back does not count.
            step = np.abs(position - last).max()
            remaining = np.abs(position - self._before_jump).max()
            if remaining <= 0.5 * step:
                self._before_jump = None
        elif self._velocity is not None and unexplained.any():
            self._before_jump = last
            self._velocity = 0 * last
        elif elapsed:
            self._velocity = (position - last) / elapsed

    def _update_freeze(self, unchanged: Array, elapsed: float, velocity: Array | None) -> None:
        """Accumulate time and travel for the joints that should move but do not, and reset others.

        Without a reported velocity no travel accumulates, so no joint counts as frozen.
        """
        self._unchanged_time = (self._unchanged_time + elapsed) * unchanged
        if velocity is not None:
            # A frozen joint stays so when its velocity falls, or the hold would end itself.
            self._unchanged_time *= (np.abs(velocity) > self._dead_band) | self._frozen()
            suspect = self._unchanged_time > 0
            self._unseen_travel = (self._unseen_travel + velocity * elapsed) * suspect

    def _frozen(self) -> Array:
        """Return for each joint whether its reading should have changed by now."""
        long_enough = self._unchanged_time > self._robot.frozen_time
        far_enough = np.abs(self._unseen_travel) > _RESOLUTION
        return long_enough & far_enough

    def _check_limits(self, position: Array) -> None:
        """Raise InputError for a joint beyond a limit.

        The input of a user's own model cannot be clipped to the limits, since its meaning is not
        known. So crossing one holds the robot.
        """
        robot = self._robot
        speed = np.abs(0 * position if self._velocity is None else self._velocity)
        for key, value, is_beyond in (
            ("min_position", position, np.less),
            ("max_position", position, np.greater),
            ("max_speed", speed, np.greater),
        ):
            limit = getattr(robot, key)
            if limit is None:
                continue
            beyond = is_beyond(value, limit)
            if beyond.any():
                raise InputError(f"{robot.joints[beyond.argmax()]!r} is beyond its {key}")
