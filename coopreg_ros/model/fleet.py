"""An agent and a whole scenario, with defaults merged and random values drawn."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from coopreg_ros.model.common_types import EXOSYSTEM, NANOSECONDS, Array, period_of
from coopreg_ros.model.formation_exosystem import Formation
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
    """One machine, with everything that the scenario says of it.

    Attributes:
        links: Each sender that it listens to, in order, with that link's faults.
        plant: The nominal model, from which its controller is designed.
        uncertainty: What is added to that model in the simulated plant.
        x0: The plant's initial state, (n,).
        xi0: The first estimate of v, (q,), if one is given.
        offset: The constant by which its output is to differ from the reference, (p,).
        noise: The standard deviation of the noise on its measurements.
        place: The file and the line that define it, for error messages.
        offsets: Its x, y and z in each of a formation's shapes, (shapes, 3) in m, if D was built
            from them.
        weights: Its links' weights, (phases, links), unless all are always 1.
        parts: Its plug-ins, by their kind.
        seeds: The seeds of its sensors' noise and of the noise on y_v.
    """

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
    place: str
    offsets: Array | None = None
    weights: Array | None = None
    parts: dict[str, NamedPlugin] = field(default_factory=dict)
    seeds: tuple[int, int] = (0, 0)

    @property
    def keeps_apart(self) -> bool:
        """Whether it runs collision avoidance, as a robot with a radius does."""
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
    """A fleet and its exosystem. Get one from ``load_scenario`` or ``build_scenario``.

    Only these attributes are public.

    Attributes:
        duration: The length of a run, in s.
        rate: The sampling rate, in Hz.
        graph: For each agent's name, the names of those that it hears.
    """

    name: str
    duration: float
    rate: float
    seed: int
    exosystem: Exosystem
    course: Course
    leader: Leader
    agents: dict[str, Agent]
    place: str  # the file, for error messages
    notes: list[str] = field(default_factory=list)
    path: Path | None = None
    formation: Formation | None = None  # with a path, or a leader that has no S
    world: World = field(default_factory=World)
    rules: Sequence[Rule] = ()  # the network's faults, which robots' beacons have too
    phases: tuple[float, ...] = ()  # how long each lasts in s, if the graph switches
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
        """The robots that run collision avoidance."""
        return [agent for agent in self.agents.values() if agent.keeps_apart]

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {len(self.agents)} agents at {self.rate:g} Hz>"


def seed_for(seed: int, *labels: str) -> int:
    """Derive a seed from labels alone, so that adding an agent changes no other agent's draw."""
    digest = hashlib.sha256("/".join((str(seed), *labels)).encode()).digest()
    return int.from_bytes(digest[:6], "big")
