"""A model of ros2_control's joint_trajectory_controller with a position command interface."""

import numpy as np


def _seconds(time):
    return time.sec + time.nanosec / 1e9


class TrajectoryController:
    """A new trajectory replaces the old one at the next update, and with no stamp starts then.

    Up to its first point it comes from the measured position, or if ``open_loop`` from the last
    command. Humble commands the trajectory's value now, and Jazzy that of one update later.
    """

    def __init__(self, release, joints, rate, open_loop=False, partial=False):
        self._joints, self._open_loop, self._partial = joints, open_loop, partial
        self._is_jazzy, self._period = release == "jazzy", 1 / rate
        self._new = self._times = self._points = self._commanded_at = None
        self.command = np.zeros(len(joints))

    def receive(self, message):
        """Take a message, or raise ValueError where the controller logs an error and drops it."""
        names, points = message.joint_names, message.points
        times = [_seconds(point.time_from_start) for point in points]
        if not names or not points or not set(names) <= set(self._joints):
            raise ValueError("empty, or about other joints")
        if len(names) != len(self._joints) and not self._partial:
            raise ValueError("only some of the joints")
        if (np.diff(times) <= 0).any():
            raise ValueError("times do not increase")
        if any(len(point.positions) != len(names) or point.effort for point in points):
            raise ValueError("wrong fields")
        if np.abs(points[-1].velocities).sum() > 1e-7:
            raise ValueError("it ends in motion")
        if _seconds(message.header.stamp) or any(point.velocities for point in points):
            raise NotImplementedError("stamps and splines are not modelled")
        self._new = message

    def update(self, now, measured):
        if self._new is not None:
            self._start(now, measured, self._new)
            self._new = None
        if self._times is not None:
            time = now + self._period * self._is_jazzy
            self.command = np.array([np.interp(time, self._times, way) for way in self._points.T])
            self._commanded_at = now
        return self.command

    def _start(self, now, measured, message):
        times = [now + _seconds(point.time_from_start) for point in message.points]
        points = np.tile(self.command, (len(times), 1))
        columns = [self._joints.index(name) for name in message.joint_names]
        points[:, columns] = [point.positions for point in message.points]
        if times[0] > now:
            goes_on = self._open_loop and self._is_jazzy and self._commanded_at is not None
            times.insert(0, self._commanded_at if goes_on else now)
            points = np.vstack([self.command if self._open_loop else measured, points])
        self._times, self._points = times, points
