"""An agent and a whole scenario, with defaults merged and random values drawn."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from coopreg_ros.model.base import EXOSYSTEM, NANOSECONDS, Array, period_of
from coopreg_ros.model.formation import Formation
from coopreg_ros.model.linear_systems import Course, Disturbances, Exosystem, Leader, PlantModel
from coopreg_ros.model.path_and_world import Path, World
from coopreg_ros.model.plugin_interface import NamedPlugin
from coopreg_ros.model.settings import (
    ControllerSettings,
    Limits,
    Link,
    ObserverSettings,
    RobotSettings,
    Rule,
    Safety,
)


@dataclass(frozen=True, eq=False)
class Agent:
    """One machine. ``links`` maps each sender that it listens to, in order, to that link."""

    name: str
    links: dict[str, Link]
    plant: PlantModel
    uncertainty: PlantModel | None
    disturbances: Disturbances | None
    x0: Array
    xi0: Array | None
    offset: Array
    noise: float
    observer: ObserverSettings
    controller: ControllerSettings
    limits: Limits
    safety: Safety
    robot: RobotSettings | None
    place: str  # file and line, for messages
    offsets: Array | None = None  # x, y and z in each shape, if D was built from them
    weights: Array | None = None  # a row a phase and a column a link, unless all are always 1
    parts: dict[str, NamedPlugin] = field(default_factory=dict)  # its plug-ins, by their kind
    seeds: tuple[int, int] = (0, 0)  # of its sensors' noise, and of that on y_v

    @property
    def keeps_apart(self) -> bool:
        """Whether the agent is a robot with a radius."""
        return self.robot is not None and self.robot.radius is not None

    @property
    def informed(self) -> bool:
        """Whether the agent reads the exosystem's output."""
        return EXOSYSTEM in self.links

    @cached_property
    def true_plant(self) -> PlantModel:
        """The plant that is simulated."""
        return self.plant if self.uncertainty is None else self.plant + self.uncertainty


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A fleet and its exosystem. Get one from ``load_scenario`` or ``build_scenario``."""

    name: str
    duration: float
    rate: float
    seed: int
    exosystem: Exosystem
    course: Course
    leader: Leader
    agents: dict[str, Agent]
    place: str
    notes: list[str] = field(default_factory=list)
    path: Path | None = None
    formation: Formation | None = None  # with a path, or a leader that has no S
    world: World = field(default_factory=World)
    rules: Sequence[Rule] = ()  # of the network, for robots' positions
    phases: tuple[float, ...] = ()  # how long each lasts, if the graph switches
    document: Any = None  # what it was read from, for sweeps

    @property
    def period(self) -> int:
        """The sampling period in ns."""
        return period_of(self.rate)

    @property
    def h(self) -> float:
        """The sampling period in s."""
        return self.period / NANOSECONDS

    @cached_property
    def graph(self) -> dict[str, list[str]]:
        """Whom each agent hears."""
        return {name: list(agent.links) for name, agent in self.agents.items()}

    @cached_property
    def avoiding_agents(self) -> list[Agent]:
        """The robots that keep apart."""
        return [agent for agent in self.agents.values() if agent.keeps_apart]

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {len(self.agents)} agents at {self.rate:g} Hz>"


def seed_for(seed: int, *labels: str) -> int:
    """Derive a seed from labels alone, so that adding an agent changes no other agent's draw."""
    digest = hashlib.sha256("/".join((str(seed), *labels)).encode()).digest()
    return int.from_bytes(digest[:6], "big")
