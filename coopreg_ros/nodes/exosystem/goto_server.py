"""The exosystem's side of ``coopreg goto``: takes a goal, and tells how it has ended.

A goal lasts only as long as its command. One that fails is withdrawn, so that no one is surprised
by a fleet that sets off for it later. ``wall`` is in s, on a steady clock.
"""

from __future__ import annotations

import math
import uuid
from typing import TYPE_CHECKING

import numpy as np

from coopreg_ros.errors import InputError
from coopreg_ros.nodes.exosystem import supervisor as states
from coopreg_ros.runtime.goto_messages import (
    ACTIVE,
    ARRIVED,
    FAILED,
    LEASE,
    NOT_ARRIVED,
    READY,
    REFUSED,
    Reply,
    Request,
)

if TYPE_CHECKING:
    from coopreg_ros.nodes.exosystem.supervisor import Status, Supervisor

_MOST_REMEMBERED = 100  # goals
_WITHDRAWN = "The goal is withdrawn, and the formation comes to rest."


class GotoServer:
    """At most one goal is ``active``."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self._instance = uuid.uuid4().hex
        self._replies: dict[str, Reply] = {}  # by the requests' ids, oldest first
        self.active: Request | None = None
        self._order = 0  # the supervisor's, for that goal
        self._asked_at = -math.inf

    def answer(self, request: Request, stopped: bool, wall: float) -> Reply:
        """Take a request, which may be a repeated one."""
        if request.instance != self._instance:
            return Reply(request.id, self._instance, READY)
        self._check(stopped, wall)
        if request.id not in self._replies:
            self._begin(request, stopped)
            self._asked_at = wall if self.active is request else self._asked_at
        elif self.active and self.active.id == request.id:
            self._asked_at = wall
            if request.withdraw:
                self._withdraw(_WITHDRAWN, stopped)
        return self._replies[request.id]

    def update(self, status: Status, wall: float) -> None:
        """End the active goal if it is reached, or if it never will be."""
        self._check(status.state == states.STOPPED, wall)
        if not self.active:
            return
        if status.state == states.ARRIVED:
            self._end(ARRIVED, self._arrival_text(self.active, status))
        elif status.hopeless:
            self._withdraw(
                f"{NOT_ARRIVED} the fleet is stuck: {status.reason}. See /diagnostics. The goal is "
                "withdrawn, but a robot that comes free still goes to its place in the formation.",
                halted=False,
            )
        else:
            self._note(self.active, ACTIVE, _progress_text(status))

    def _check(self, stopped: bool, wall: float) -> None:
        """End the active goal if it is replaced or stopped, or if its command has gone."""
        supervisor = self._supervisor
        if not self.active:
            return
        if supervisor.order != self._order:
            what = "an empty path" if supervisor.follows == states.NOTHING else supervisor.follows
            article = "" if supervisor.follows == states.NOTHING else "a "
            self._end(FAILED, f"{NOT_ARRIVED} the goal was replaced by {article}{what}.")
        elif stopped:
            self._withdraw(
                f"{NOT_ARRIVED} the fleet was stopped. The goal is withdrawn, so the formation "
                "stays where it is when the stop is released.",
                halted=True,
            )
        elif wall - self._asked_at > LEASE:
            text = f"{NOT_ARRIVED} the exosystem did not hear this command for {LEASE:g} s."
            self._withdraw(f"{text} {_WITHDRAWN}", halted=False)

    def _begin(self, request: Request, stopped: bool) -> None:
        supervisor = self._supervisor
        if request.withdraw:
            self._note(request, FAILED, "The goal was not followed.")
            return
        if stopped:
            text = "The goal is refused: the fleet is stopped. See coopreg stop --release."
            self._note(request, FAILED, text)
            return
        try:
            if not supervisor.roster.names:
                raise InputError(f"its arrival could not be seen, since {states.NO_ROSTER}")
            if not math.isfinite(request.yaw):
                raise InputError("it is not finite")
            point = np.array([[request.x, request.y, 0.0]])  # A z of 0 keeps the height.
            supervisor.generator.go(point, request.yaw if request.has_yaw else None)
        except InputError as error:
            self._note(request, REFUSED, f"The goal is refused: {error}.")
            return
        self._end(FAILED, f"{NOT_ARRIVED} the goal was replaced by that of another coopreg goto.")
        supervisor.ordered(states.GOAL, anew=True)
        if supervisor.follows == states.TELEOP:
            self._note(request, FAILED, "The goal is refused: a teleop steers the formation.")
            return
        self.active = request
        self._order = supervisor.order
        self._note(request, ACTIVE, "The goal is taken.")

    def _withdraw(self, text: str, halted: bool) -> None:
        self._supervisor.withdraw(halted)
        self._end(FAILED, text)

    def _end(self, outcome: str, text: str) -> None:
        if self.active:
            self._note(self.active, outcome, text)
            self.active = None

    def _note(self, request: Request, outcome: str, text: str) -> None:
        self._replies.pop(request.id, None)
        self._replies[request.id] = Reply(request.id, self._instance, outcome, text)
        if len(self._replies) > _MOST_REMEMBERED:
            del self._replies[next(iter(self._replies))]

    def _arrival_text(self, goal: Request, status: Status) -> str:
        assert status.farthest
        name, distance = status.farthest
        text = f"Arrived {status.reason}".strip()
        text += f". The farthest from its place is {name!r}, by {distance:.3f} m."
        if goal.yaw and not self._supervisor.generator.formation.turn:
            text += " YAW had no effect, since the path has no turn: true."
        return text


def _progress_text(status: Status) -> str:
    parts = [status.state]
    if status.progress.time_left > 0:
        parts.append(
            f"{status.progress.remaining:.2f} m and {status.progress.time_left:.0f} s left"
        )
    elif status.farthest and not status.reason:
        parts.append("{!r} is {:.2f} m from its place".format(*status.farthest))
    return ": ".join(filter(None, [", ".join(parts), status.reason]))
