"""What a run's scenario says of its agents, as far as that can be trusted for the verdict."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property, lru_cache

import numpy as np

from coopreg_ros.design.controllers import design_controller
from coopreg_ros.design.discretization import decay_of, hold
from coopreg_ros.design.fleet import FleetDesign, spec_of
from coopreg_ros.design.linear_law import Law
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.model.graph import hops
from coopreg_ros.model.linear_systems import PlantModel
from coopreg_ros.model.settings import Link

CUT_OFF = (
    "no news of the exosystem reaches it, as a link on every way there loses all messages. Look at "
    "network.loss and network.outages"
)


@lru_cache(maxsize=1)  # Each agent's diagnosis asks.
def cut_off(scenario: Scenario, duration: float) -> list[str]:
    """Return the agents that hear nothing of the exosystem for so many seconds from the start."""

    def is_dead(link: Link) -> bool:
        outages = () if link.outages is None else link.outages
        return link.loss >= 1 or any(a <= 0 and b >= duration for a, b in outages)

    graph = {
        name: [sender for sender, link in agent.links.items() if not is_dead(link)]
        for name, agent in scenario.agents.items()
    }
    reached = graph if graph == scenario.graph else hops(graph)
    return [name for name in graph if name not in reached]


@lru_cache(maxsize=4096)  # The notes, the forecast and the verdict all ask.
def true_decay(agent: Agent, law: Law, h: float) -> float:
    """Return the decay rate in 1/s of the law's loop around the true plant, without limits."""
    plant = agent.true_plant
    A, B = hold(plant.A, plant.B, h, plant.dt)
    return decay_of(law.loop(PlantModel(A, B, plant.C, plant.D, plant.E, Du=plant.Du)), h)


class RunModel:
    """A run's scenario. The simulator adds its ``design``; a run of nodes or a bag has none.

    ``h`` is the period in s, or 0 for the continuous equations, which have no limits or noise.
    """

    def __init__(self, scenario: Scenario, design: FleetDesign | None = None) -> None:
        self.scenario = scenario
        self.simulated = design is not None
        self.h = design.h if design else scenario.h
        self._laws = design.laws if design else {}

    @cached_property
    def perfect_links(self) -> bool:
        """Whether nothing can keep the observers from converging. Real links may always fail."""
        return (self.simulated and not self.scenario.phases) and all(
            "observer" not in agent.parts
            and not (self.h and agent.noise)
            and (not self.h or all(link.perfect for link in agent.links.values()))
            for agent in self.scenario.agents.values()
        )

    def knows_plant(self, agent: Agent) -> bool:
        """Return whether the agent's machine is its ``true_plant``, which a real robot is not."""
        return "plant" not in agent.parts and (self.simulated or not agent.robot)

    def knows_loop(self, agent: Agent) -> bool:
        """Return whether that plant is under a built-in law, with the delay that it expects."""
        late = bool(self.h and agent.uncertainty and agent.uncertainty.delay)
        return self.knows_plant(agent) and "controller" not in agent.parts and not late

    def decay(self, agent: Agent) -> float | None:
        """Return ``true_decay``, or None if the plant or the law is not known."""
        if self.knows_plant(agent) and "controller" not in agent.parts:
            with suppress(UnsolvableError, np.linalg.LinAlgError, ValueError):
                law = self._laws.get(agent.name)
                law = law or design_controller(spec_of(self.scenario, agent), self.h)
                return true_decay(agent, law, self.h)
        return None
