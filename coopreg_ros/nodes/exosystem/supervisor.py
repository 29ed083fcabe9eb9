"""What a formation is doing: the order that it follows, how far it is, and whether it is there."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from coopreg_ros.message_text import name_list, said_of
from coopreg_ros.model.common_types import NANOSECONDS, Array
from coopreg_ros.model.roster import ControllerReport, MachineReport, Report, Roster
from coopreg_ros.motion.reference_generator import Progress, ReferenceGenerator
from coopreg_ros.safety.arrival_monitor import ArrivalMonitor

# What it follows
WAYPOINTS = "waypoints"
GOAL = "goal"
PATH = "path"
TELEOP = "teleop"  # which is a state too
NOTHING = "nothing"

# Its states
WAITING = "waiting"
MOVING = "moving"
STOPPED = "stopped"
HELD = "held"
STUCK = "stuck"
SETTLING = "settling"
ARRIVED = "arrived"
IDLE = "idle"
UNKNOWN = "unknown"

HELD_PATIENCE = 20.0  # s in which someone can step aside, or release a robot's own stop
NO_ROSTER = (
    "the exosystem is not told the agents' places. Export its parameters anew, and give no mobile "
    "robot a D of its own"
)
_CLOCK_SILENCE = 2.0  # s of wall time beyond two periods, after which the clock stands still
_LONGEST_TICK = 1.0  # s that one sample counts for, lest a low rate or a stall look like silence
_MOST_COMPLAINTS = 3


class Status(NamedTuple):
    """One look at the formation."""

    state: str
    reason: str  # what keeps it from going on or arriving, or whom it does without
    follows: str
    order: int  # how many orders have changed its route
    progress: Progress
    farthest: tuple[str, float] | None  # an agent, and its distance from its place in m
    hopeless: bool  # It is stuck, or has been held for too long.


class Supervisor:
    """Is told of orders, samples and the agents' reports. ``period`` is in ns.

    Its own time goes by the slower of the fleet's clock and the wall's, since robots move by the
    one and reports come by the other.
    """

    def __init__(self, generator: ReferenceGenerator, roster: Roster, period: int) -> None:
        self.generator = generator
        self.roster = roster
        self.follows = WAYPOINTS
        self.order = 0
        self._period = period / NANOSECONDS
        self._plans = generator.plans
        self._t = 0.0  # s
        self._stamp = 0  # ns, of the last sample
        self._ticked_at = -math.inf  # s of wall time
        self._held_since = math.inf
        formation = generator.formation
        self._S = formation.exosystem.S
        rows = () if roster.offsets is None else roster.offsets
        self._offsets = dict(zip(roster.names, rows, strict=True))
        self._tracking: dict[str, tuple[Array, Array]] = {}
        self._slowest = min(filter(None, formation.member_table.max_linear), default=math.inf)
        self.forget()

    def forget(self) -> None:
        """Drop all that the agents have reported."""
        self.monitor = ArrivalMonitor(self.roster.names, self._slowest, self._t)
        self._held_since = math.inf

    def tick(self, stamp: int, steps: int, wall: float) -> None:
        """Note that the generator has moved on by some periods, to a stamp in ns."""
        self._t += min(steps * self._period, wall - self._ticked_at, _LONGEST_TICK)
        self._stamp = stamp
        self._ticked_at = wall
        self._plans = self.generator.plans

    def ordered(self, kind: str, anew: bool = False) -> None:
        """Note an order that the generator was given. A mere repetition counts only ``anew``.

        A teleop keeps the formation against a repetition.
        """
        changed = self.generator.plans != self._plans
        if self.follows == TELEOP and not changed:
            return
        self.follows = kind
        if anew or changed:
            self._count_order()
            self.monitor.restart(self._t)

    def _count_order(self) -> None:
        self._plans = self.generator.plans
        self.order += 1
        self._held_since = math.inf

    def withdraw(self, halted: bool) -> None:
        """Drop the route. A formation that is ``halted`` then stays, and any other slows down.

        That gives the robots no more time, so a fleet that is stuck stays so.
        """
        if halted:
            self.generator.stop(True)
        self.generator.go(np.zeros((0, 3)), None)
        self.follows = NOTHING
        self._count_order()

    def hear(self, reports: Iterable[Report]) -> None:
        """Take what some agents' nodes say."""
        v = self.generator.v
        rate = self._S.dot(v)
        for report in reports:
            if report.name not in self._offsets:
                continue
            if isinstance(report, ControllerReport):
                self.monitor.hear_controller(report, self._t)
            elif len(report.output) <= 3:
                self.monitor.hear_machine(report, self._place(report, v, rate), self._t)

    def _place(self, report: MachineReport, v: Array, rate: Array) -> list[float]:
        """Return an agent's place at the time of its measurement."""
        if report.name not in self._tracking:
            offsets = self._offsets[report.name].reshape(-1, 3)
            self._tracking[report.name] = self.generator.formation.tracking(offsets, 3)
        D, constant = self._tracking[report.name]
        lead = max(-NANOSECONDS, min(report.stamp - self._stamp, NANOSECONDS)) / NANOSECONDS
        return (constant - D.dot(v + lead * rate))[: len(report.output)].tolist()

    def status(self, stopped: bool, held: Sequence[str], wall: float) -> Status:
        """Judge the formation. ``held`` names the robots that its path waits for."""
        monitor = self.monitor
        progress = self.generator.progress()
        moves = progress.time_left > 0
        if stopped:
            monitor.restart(self._t)
        monitor.update(self._t, moves)
        self._held_since = min(self._held_since, self._t) if held and not stopped else math.inf
        if stopped:
            state, reason = STOPPED, "a stop holds"
        elif wall - self._ticked_at > _CLOCK_SILENCE + 2 * self._period:
            state, reason = WAITING, "the clock stands still"
        elif held:
            state, reason = HELD, said_of(held, "is held")
        elif not (moves or self.roster.names):
            state, reason = UNKNOWN, NO_ROSTER
        else:
            state, reason = self._free_state(moves), self._complaints()
        hopeless = state == STUCK or self._t - self._held_since > HELD_PATIENCE
        return Status(state, reason, self.follows, self.order, progress, monitor.farthest, hopeless)

    def _free_state(self, moves: bool) -> str:
        """Return the state of a formation that nothing halts."""
        if self.monitor.stuck:
            return STUCK
        if not moves:
            if not self.monitor.arrived:
                return SETTLING
            return IDLE if self.follows in (TELEOP, NOTHING) else ARRIVED
        if self.follows == TELEOP:
            return TELEOP
        pauses = self.follows == WAYPOINTS and not self.generator.pose[1:].any()
        return WAITING if pauses else MOVING

    def _complaints(self) -> str:
        names = defaultdict(list)
        for name, text in self.monitor.complaints():
            names[text].append(name)
        parts = [said_of(each, text) for text, each in names.items()][:_MOST_COMPLAINTS]
        if self.monitor.absent:
            parts.append(f"without {name_list(self.monitor.absent)}, declared parked or gone")
        return "; ".join(parts)
