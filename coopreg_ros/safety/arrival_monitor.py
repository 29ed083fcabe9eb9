"""Whether every agent of a formation is in its place, and whether the fleet is stuck.

Distances are in m, and times in s on a clock that never jumps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from coopreg_ros.model.roster import ControllerReport, MachineReport

IN_PLACE = 0.05
DWELL = 1.0  # for which an agent must stay that near
# A base with a dead band and a noisy pose can come to rest a little farther away, and stay there.
AT_REST_IN_PLACE = 0.08
_REST_TIME = 6.0  # outlasts the time in which collision avoidance names what is in the way
SILENCE = 1.5  # after which a report no longer counts
PATIENCE = 10.0  # with an agent that is silent, holding or cut off
STALL_TIME = 15.0

_GAIN = 0.002  # An agent that betters its least distance by this much makes headway.
# Otherwise it must leave a ball of each radius within that time. A detour does; dithering does not.
_BALLS = ((0.05, STALL_TIME), (0.5, 60.0), (4.0, 600.0))
_USUAL_SPEED = 0.1  # m/s. The balls shrink for robots that are slower.


class _Headway:
    """Whether an agent gets anywhere, while its place stands still."""

    def __init__(self, scale: float, now: float) -> None:
        self._scale = scale
        self._least = math.inf
        self._centers: list[Sequence[float]] = []
        self._entered_at = [now] * len(_BALLS)
        self.gained_at = now

    def update(self, position: Sequence[float], distance: float, now: float) -> None:
        if distance < self._least - _GAIN * self._scale or len(position) != len(self._centers[0]):
            self._least = distance
            self._centers = [position] * len(_BALLS)
            self._entered_at = [now] * len(_BALLS)
            self.gained_at = now
        for i, (radius, _) in enumerate(_BALLS):
            if math.dist(position, self._centers[i]) > radius * self._scale:
                self._centers[i] = position
                self._entered_at[i] = now

    def stalled(self, now: float) -> bool:
        times = zip(self._entered_at, _BALLS, strict=True)
        return any(now - entered_at > longest for entered_at, (_, longest) in times)


class _Agent:
    """One agent's newest reports, and for how long they have said the same."""

    def __init__(self, scale: float, now: float) -> None:
        self._scale = scale
        self.machine: MachineReport | None = None
        self._controller: ControllerReport | None = None
        self._machine_at = -math.inf
        self._controller_at = -math.inf
        self.measured_at = -math.inf  # when the measurement's stamp last changed
        self._news_at = now  # when the source stamp last did
        self._has_news = False
        self.distance = math.inf
        self.troubled_since: float | None = None
        self.unsettle(now)

    def unsettle(self, now: float) -> None:
        """Count anew for how long it has been in place, and how it gets on."""
        self.headway = _Headway(self._scale, now)
        self.leave_place()

    def leave_place(self) -> None:
        self.in_place = False
        self._near_since = math.inf
        self._close_since = math.inf

    def hear_controller(self, report: ControllerReport, now: float) -> None:
        if not self._controller:
            self._news_at = now
        elif report.source_stamp != self._controller.source_stamp:
            self._news_at = now
            self._has_news = True
        self._controller = report
        self._controller_at = now

    def hear_machine(self, report: MachineReport, distance: float, now: float) -> None:
        is_new = report.output and (not self.machine or report.stamp != self.machine.stamp)
        self.machine = report
        self._machine_at = now
        if not is_new:
            return
        self.measured_at = now
        self.distance = distance
        self.headway.update(report.output, distance, now)
        near = distance <= IN_PLACE
        close = near or (distance <= AT_REST_IN_PLACE and not report.hindrance)
        if not (close and self._has_news) or self.trouble(now):
            self.leave_place()
            return
        self._near_since = min(self._near_since, now) if near else math.inf
        self._close_since = min(self._close_since, now)
        rests = now - max(self._close_since, self.headway.gained_at) >= _REST_TIME
        if self.in_place or rests or now - self._near_since >= DWELL:
            self.in_place = True
            self.headway = _Headway(self._scale, now)

    def reporting(self, now: float) -> bool:
        """Return whether its machine's last report still counts."""
        return now - self._machine_at <= SILENCE

    @property
    def heard(self) -> bool:
        return bool(self.machine and self._controller)

    def trouble(self, now: float) -> str:
        """Return why it cannot follow its place or be seen to, if there is a reason."""
        machine, controller = self.machine, self._controller
        if not (machine and self.reporting(now)):
            return "is silent"
        if machine.fault:
            return f"gets the safe command ({machine.fault})"
        if not controller or now - self._controller_at > SILENCE:
            return "has a controller that is silent"
        if controller.fault:
            return f"gets the safe input ({controller.fault})"
        if not machine.output:
            return "has no measured output"
        if now - self._news_at > controller.timeout + SILENCE / 2:
            return "is cut off from the graph"
        return ""


class ArrivalMonitor:
    """Takes the reports of these agents. ``speed`` is the slowest one's limit, in m/s.

    Attributes:
        absent: The robots that are not waited for, since they are declared parked or gone.
    """

    def __init__(self, names: Sequence[str], speed: float, now: float) -> None:
        scale = min(1.0, speed / _USUAL_SPEED)
        self._all = {name: _Agent(scale, now) for name in names}
        self._agents = self._all  # those that are waited for
        self._troubles: dict[str, str] = {}
        self._now = now
        self.absent: list[str] = []

    def hear_machine(self, report: MachineReport, place: Sequence[float], now: float) -> None:
        """Take a report, and where its output should have been at its stamp."""
        self._all[report.name].hear_machine(report, math.dist(report.output, place), now)

    def hear_controller(self, report: ControllerReport, now: float) -> None:
        """Take a report."""
        self._all[report.name].hear_controller(report, now)

    def restart(self, now: float) -> None:
        """Give every agent its full time anew, as after a new order or a stop."""
        for agent in self._all.values():
            agent.unsettle(now)
            agent.troubled_since = None

    def update(self, now: float, places_move: bool) -> None:
        """Judge what has been heard. Nothing arrives or stalls while the places move."""
        self._now = now
        reports = [each.machine for each in self._all.values() if each.reporting(now)]
        declared = {name for report in reports if report for name in report.parked}
        self.absent = [
            name
            for name, agent in self._all.items()
            if name in declared and now - agent.measured_at > SILENCE
        ]
        self._agents = {name: each for name, each in self._all.items() if name not in self.absent}
        self._troubles = {}
        for name, agent in self._all.items():
            trouble = agent.trouble(now)
            if places_move or name in self.absent:
                agent.unsettle(now)
            if not trouble or name in self.absent:
                agent.troubled_since = None
                continue
            self._troubles[name] = trouble
            agent.leave_place()
            if agent.troubled_since is None:
                agent.troubled_since = now

    @property
    def arrived(self) -> bool:
        """Whether there are agents, and all are in their places."""
        return bool(self._agents) and all(each.in_place for each in self._agents.values())

    @property
    def all_heard(self) -> bool:
        """Whether every agent's nodes have reported."""
        return all(each.heard for each in self._agents.values())

    @property
    def stuck(self) -> bool:
        """Whether an agent's trouble lasts, or none of those that are out of place gets on."""
        now = self._now
        away = [each for each in self._agents.values() if not each.in_place]
        since = [each.troubled_since for each in away if each.troubled_since is not None]
        if since and now - min(since) > PATIENCE:
            return True
        return bool(away) and all(each.headway.stalled(now) for each in away)

    @property
    def farthest(self) -> tuple[str, float] | None:
        """The agent that was last measured farthest from its place, and how far."""
        measured = [
            (name, each.distance) for name, each in self._agents.items() if each.distance < math.inf
        ]
        return max(measured, key=lambda pair: pair[1], default=None)

    def complaints(self) -> list[tuple[str, str]]:
        """Return pairs of an agent and what keeps it from its place. Troubles come first."""
        found = dict(self._troubles)
        for name, agent in self._agents.items():
            if name in found or agent.in_place or not agent.machine:
                continue
            if agent.machine.hindrance:
                found[name] = agent.machine.hindrance
            elif agent.headway.stalled(self._now):
                found[name] = f"does not settle, {agent.distance:.2f} m from its place"
        return list(found.items())
