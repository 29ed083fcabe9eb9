"""A steered formation's shapes: where the path has each, and each agent's offset in it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.fleet import Agent
from coopreg_ros.model.formation_exosystem import OWN_SHAPE, Formation
from coopreg_ros.model.path_and_world import Path
from coopreg_ros.robots.avoidance.collision_avoidance import following_gap
from coopreg_ros.scenario import size_caps
from coopreg_ros.scenario.defaults import suggestion
from coopreg_ros.scenario.paths import ACCELERATION_COLUMNS, USUAL_PACE, acceleration_row
from coopreg_ros.scenario.section_reader import Section

_RULE_KEYS = ("from", "to", "shape", "scale")
LINE = "line"
AUTO = "auto"
_CRUISE = 0.7  # A path's default speed, over the slowest robot's limit.
_USUAL_RADIUS = 0.2  # m, to space a line of agents that have none
_OWN = ""  # the key of an agent's own offset, among those of its shapes


class _Stretch(NamedTuple):
    """The waypoints from ``first`` to ``last``, on which the formation has one shape."""

    first: int
    last: int
    shape: int  # counted from 1


class Shapes:
    """Gathers the shapes' names first, since they decide the exosystem's size."""

    def __init__(self, section: Section, path: Path, agents: Iterable[Section]) -> None:
        self._path = path
        self._scales: dict[str, Array] = {}  # factors on x, y and z, by shape
        self._given: dict[str, dict[str, Array]] = {}  # x, y and z in m, by agent and shape
        names: dict[str, None] = {}
        for agent in agents:
            for name, entry in agent.section("shapes", None).entries():
                if name == OWN_SHAPE or (entry.value == AUTO and name != LINE):
                    raise entry.error(
                        f"{agent.label('shapes')}.{name}: {OWN_SHAPE!r} is the shape that 'offset' "
                        f"gives, and only {LINE!r} can be {AUTO}."
                    )
                names[name] = None
        stretches = sorted(
            self._stretch(rule, names) for rule in section.items("shapes", _RULE_KEYS)
        )
        if len(names) > size_caps.SHAPES:
            raise section.error(
                "shapes", f"and the agents' are over the limit of {size_caps.SHAPES}."
            )
        self._rules = np.array(stretches) if stretches else None
        for before, after in pairwise(stretches):
            between = path.waypoints[before.last : after.first + 1]
            if after.first <= before.last or not np.ptp(between, axis=0).any():
                raise section.error(
                    "shapes", f"leave no way to change in after waypoint {before.last}."
                )
        _, dimensions = path.waypoints.shape
        self.formation = Formation(dimensions, path.turn, tuple(names))

    def _stretch(self, rule: Section, names: dict[str, None]) -> _Stretch:
        """Read one item of ``path.shapes``, and add its shape to ``names``."""
        rule.either(("shape",), ("scale",))
        if "scale" in rule:
            factors = rule.vector("scale", 2, spread=True)
            name = "scale_{:g}_{:g}".format(*factors)
            self._scales[name] = np.append(factors, 1.0)
        else:
            name = rule.text("shape") or rule["shape"].value
            if name not in (*names, LINE):
                hint = suggestion(name, [*names, LINE])
                raise rule.error("shape", f"is {name!r}, which no agent has in its shapes.{hint}")
        names[name] = None
        end = len(self._path.waypoints) - 1
        first = rule.integer("from", 0, 0, end)
        last = rule.integer("to", end, first, end)
        return _Stretch(first, last, 1 + list(names).index(name))

    def read_offsets(self, name: str, section: Section, offset: Array) -> None:
        """Read the offsets of an agent whose D is to be built."""
        own = section.section("shapes", None)
        given = {key: own.vector(key, len(offset)) for key, e in own.entries() if e.value != AUTO}
        self._given[name] = {
            key: np.pad(each, (0, 3 - len(each))) for key, each in {_OWN: offset, **given}.items()
        }

    def finish(self, agents: dict[str, Agent]) -> tuple[Path, Formation]:
        """Build each agent's D, and design what the path leaves out."""
        robots = [a.robot for a in agents.values() if a.robot and a.robot.max_linear]
        cruise = min((_CRUISE * (robot.max_linear or 0) for robot in robots), default=USUAL_PACE)
        speed = self._path.speed or cruise
        formation = self.formation
        line_is_given = any(LINE in given for given in self._given.values())
        line = {} if line_is_given else self._line(agents, speed)
        members = []
        for name, given in self._given.items():
            agent = agents[name]
            own = given[_OWN]
            built = {key: own * factors for key, factors in self._scales.items()}
            built |= {LINE: line.get(name, own)} | given
            offsets = np.array([own, *(built.get(key, own) for key in formation.shapes)])
            D, offset = formation.tracking(offsets, len(agent.offset))
            plant = replace(agent.plant, D=D)
            agents[name] = replace(agent, plant=plant, offset=offset, offsets=offsets)
            limits = (agent.robot.max_linear, agent.robot.max_angular) if agent.robot else (0, 0)
            speeds = [limit or 0.0 for limit in limits]
            members.append([*speeds, *offsets.ravel(), *acceleration_row(agent.robot)])
        if members:
            table, accelerations = np.hsplit(np.unique(members, axis=0), [-ACCELERATION_COLUMNS])
            stated = accelerations if accelerations.any() else None
            formation = replace(formation, members=table, accelerations=stated)
        return replace(self._path, speed=speed, shapes=self._rules), formation

    def _line(self, agents: dict[str, Agent], speed: float) -> dict[str, Array]:
        """Return a single file along x, in the order of the offsets, with room to brake."""
        own = {name: given[_OWN] for name, given in self._given.items()}
        front_first = sorted(own, key=lambda name: tuple(-own[name][:2].round(6)))
        halves = np.array([_half_length(agents[name], speed) for name in front_first])
        behind = 2 * np.cumsum(halves) - halves  # m from the head of the line
        along = (behind[:1] + behind[-1:]) / 2 - behind
        line = {}
        for name, x in zip(front_first, along, strict=True):
            _, _, z = own[name]
            line[name] = np.array([x, 0, z])
        return line


def _half_length(agent: Agent, speed: float) -> float:
    """Return half the length in m that an agent takes up in a line at this speed."""
    robot = agent.robot
    if not (robot and robot.radius):
        return 1.5 * _USUAL_RADIUS
    return robot.radius + following_gap(robot, agent.plant.delay, speed) / 2 + robot.lookahead / 4
