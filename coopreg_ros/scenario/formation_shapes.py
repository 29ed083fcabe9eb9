"""A steered formation's shapes: where the path has each, and each agent's offset in it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.model.fleet import Agent
from coopreg_ros.model.formation import OWN_SHAPE, Formation
from coopreg_ros.model.path_and_world import Path
from coopreg_ros.robots.avoidance.collision_avoidance import following_gap
from coopreg_ros.scenario import input_bounds
from coopreg_ros.scenario.defaults import suggestion
from coopreg_ros.scenario.paths import USUAL_PACE
from coopreg_ros.scenario.section_reader import Section

_RULE_KEYS = ("from", "to", "shape", "scale")
LINE, AUTO = "line", "auto"
_CRUISE = 0.7  # of the slowest robot's limit
_USUAL_RADIUS = 0.2  # m, to space a line of agents that have none


class Shapes:
    """Gathers the shapes' names first, since they decide the exosystem's size."""

    def __init__(self, section: Section, path: Path, agents: Iterable[Section]) -> None:
        self._path = path
        self._scales: dict[str, Array] = {}
        self._given: dict[str, dict[str, Array]] = {}
        names: dict[str, None] = {}
        for agent in agents:
            for name, entry in agent.section("shapes", None).entries():
                if name == OWN_SHAPE or (entry.value == AUTO and name != LINE):
                    raise entry.error(
                        f"{agent.label('shapes')}.{name}: {OWN_SHAPE!r} is the shape that 'offset' "
                        f"gives, and only {LINE!r} can be {AUTO}."
                    )
                names[name] = None
        rows = [self._rule(rule, names) for rule in section.items("shapes", _RULE_KEYS)]
        if len(names) > input_bounds.SHAPES:
            raise section.error(
                "shapes", f"and the agents' are over the limit of {input_bounds.SHAPES}."
            )
        self._rules = np.array(sorted(rows)) if rows else None
        for (_, last, _), (first, *_) in zip(sorted(rows), sorted(rows)[1:], strict=False):
            if first <= last or not np.ptp(path.waypoints[last : first + 1], axis=0).any():
                raise section.error("shapes", f"leave no way to change in after waypoint {last}.")
        self.formation = Formation(path.waypoints.shape[1], path.turn, tuple(names))

    def _rule(self, rule: Section, names: dict[str, None]) -> list[int]:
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
        names[name], last = None, len(self._path.waypoints) - 1
        first = rule.integer("from", 0, 0, last)
        return [first, rule.integer("to", last, first, last), 1 + list(names).index(name)]

    def take(self, name: str, section: Section, offset: Array) -> None:
        """Read the offsets of an agent whose D is to be built."""
        own = section.section("shapes", None)
        given = {key: own.vector(key, len(offset)) for key, e in own.entries() if e.value != AUTO}
        self._given[name] = {
            key: np.pad(each, (0, 3 - len(each))) for key, each in {"": offset, **given}.items()
        }

    def finish(self, agents: dict[str, Agent]) -> tuple[Path, Formation]:
        """Build each agent's D, and design what the path leaves out."""
        robots = [a.robot for a in agents.values() if a.robot and a.robot.max_linear]
        cruise = min((_CRUISE * (robot.max_linear or 0) for robot in robots), default=USUAL_PACE)
        speed, formation, members = self._path.speed or cruise, self.formation, []
        lined = any(LINE in given for given in self._given.values())
        line = {} if lined else self._line(agents, speed)
        for name, given in self._given.items():
            agent, own = agents[name], given[""]
            built = {key: own * factors for key, factors in self._scales.items()}
            built |= {LINE: line.get(name, own)} | given
            offsets = np.array([own, *(built.get(key, own) for key in formation.shapes)])
            D, offset = formation.tracking(offsets, len(agent.offset))
            plant = replace(agent.plant, D=D)
            agents[name] = replace(agent, plant=plant, offset=offset, offsets=offsets)
            limits = (agent.robot.max_linear, agent.robot.max_angular) if agent.robot else (0, 0)
            members.append([*(limit or 0.0 for limit in limits), *offsets.ravel()])
        formation = replace(formation, members=np.unique(members, axis=0) if members else None)
        return replace(self._path, speed=speed, shapes=self._rules), formation

    def _line(self, agents: dict[str, Agent], speed: float) -> dict[str, Array]:
        """Return a single file along x, in the order of the offsets, with room to brake."""
        order = sorted(self._given, key=lambda name: tuple(-self._given[name][""][:2].round(6)))
        robots = [agents[name].robot for name in order]
        halves = np.array(
            [
                robot.radius
                + following_gap(robot, agents[name].plant.delay, speed) / 2
                + robot.lookahead / 4
                if robot and robot.radius
                else 1.5 * _USUAL_RADIUS
                for name, robot in zip(order, robots, strict=True)
            ]
        )
        behind = 2 * np.cumsum(halves) - halves
        x = (behind[:1] + behind[-1:]) / 2 - behind
        return {name: np.array([x[i], 0, self._given[name][""][2]]) for i, name in enumerate(order)}
