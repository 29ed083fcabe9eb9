"""The moves that a formation is making or has yet to make, and their sum. Times are in s."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from copy import copy

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.motion.blended_moves import Move


class MoveQueue:
    """A pose is the base plus the displacement of every move.

    Args:
        base: The first pose, (size,). Each move that has finished is added to it.
        lap: The moves to repeat for ever, if any.
        may_blend: Whether a move may set off while the one before it comes to rest.
    """

    def __init__(self, base: Array, lap: Sequence[Move], may_blend: bool) -> None:
        self.base = base
        self.moves: deque[Move] = deque()
        self._lap = lap
        self._may_blend = may_blend
        self._end = 0.0  # when a further move could set off

    @property
    def endless(self) -> bool:
        """Whether it is a loop."""
        return bool(self._lap or (self.moves and math.isinf(self.moves[-1].own_end)))

    def add(self, moves: Sequence[Move], start: float) -> None:
        """Append moves that follow each other from this time on."""
        for move in moves:
            move.start = start
            start = move.fade_out if move.blends and self._may_blend else move.at_rest
            self.moves.append(move)
        self._end = start

    def take_back(self, count: int) -> None:
        """Drop the moves that were added last."""
        for _ in range(count):
            self.moves.pop()

    def update(self, t: float) -> None:
        """Queue a loop's next lap in time, and fold the finished moves into the base."""
        if self._lap and t + self._lap[-1].fade > self._end:
            self.add([copy(move) for move in self._lap], self._end)
        while self.moves and t >= self.moves[0].at_rest:
            finished = self.moves.popleft()
            self.base = self.base + finished.displacement(finished.own_end)

    def cancel(self, t: float) -> None:
        """Drop the moves that have not begun, and fade out the others from now."""
        self.moves = deque(move for move in self.moves if move.start < t or move.own_start)
        for move in self.moves:
            move.own_end = _own_end_if_cancelled(move, t)
            move.start = min(move.start, t)
        for halted in [move for move in self.moves if move.own_end == move.own_start]:
            self.moves.remove(halted)
            self.base = self.base + halted.displacement(halted.own_end)
        self._lap = []

    def freeze(self, t: float, inserted: Sequence[Move]) -> None:
        """Halt every move, to fade in again from there. Put more before those not yet begun."""
        moves = list(self.moves)
        for move in moves:
            move.own_start = move.own_time(t)[0]
        start = max(t, moves[0].start) if moves else t
        begun = sum(move.own_start > 0 for move in moves)
        moves[begun:begun] = inserted
        self.moves.clear()
        self.add(moves, start)

    def time_of_rest(self, t: float) -> float:
        """Return when, from now on, every move has ended. An endless one counts for a lap."""
        ends = [t]
        for move in self.moves:
            if math.isinf(move.own_end):
                delay = move.lead_in.delay if move.lead_in else 0.0
                ends.append(max(t, move.start) + move.duration + move.fade + delay)
            else:
                ends.append(move.at_rest)
        return max(ends)

    def add_pose(self, pose: Array, t: float) -> None:
        """Add the pose at this time with its derivatives to another, (ORDER, size), in place."""
        pose[0] += self.base
        for move in self.moves:
            if move.start < t:
                pose += move.at(t)
            elif move.own_start:  # It waits to be resumed.
                pose[0] += move.displacement(move.own_start)
            else:
                break

    def resting_pose(self) -> Array:
        """Return the pose at which all moves will end."""
        return self.base + sum(move.displacement(move.own_end) for move in self.moves)

    def pose_if_cancelled(self, t: float) -> Array:
        """Return the pose at which all moves would end if they were cancelled now."""
        ends = (move.displacement(_own_end_if_cancelled(move, t)) for move in self.moves)
        return self.base + sum(ends)

    def forecast(self, times: Array) -> Array:
        """Return the poses at rising times, (samples, size)."""
        # Each move is evaluated only while it lasts, since a route may have hundreds.
        changes = np.zeros((len(times), len(self.base)))
        for move in self.moves:
            first, last = np.searchsorted(times, [move.start, move.at_rest])
            first = max(first - 1, 0)
            displacements = move.forecast(times[first : last + 1])
            changes[0] += displacements[0]
            changes[first + 1 : last + 1] += np.diff(displacements, axis=0)
        return self.base + np.cumsum(changes, axis=0)


def _own_end_if_cancelled(move: Move, t: float) -> float:
    return min(move.own_end, move.own_start + max(t - move.start, 0.0))
