"""A scenario's agents, gathered into batches that share a shape."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from coopreg_ros.control.observers import OBSERVERS
from coopreg_ros.control.regulator import Regulator, Task
from coopreg_ros.control.samples import Heard, timeout_of
from coopreg_ros.design.fleet import FleetDesign, alike, observer_key
from coopreg_ros.model.base import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.results.layout import Layout, shape_of
from coopreg_ros.sim.faults import Noise, heard_links, sensor_seed
from coopreg_ros.sim.links import FaultyLinks, PerfectLinks
from coopreg_ros.sim.world import make_bodies


class Loops:
    """Plants and regulators of one shape."""

    def __init__(
        self,
        agents: Sequence[Agent],
        scenario: Scenario,
        design: FleetDesign,
        h: float,
        columns: slice,
    ) -> None:
        self.columns = columns
        self.measured = agents[0].controller.error == "measured"
        self.bodies = make_bodies(
            [agent.true_plant for agent in agents],
            [agent.robot for agent in agents],
            [agent.x0 for agent in agents],
            [agent.offset for agent in agents],
            scenario.exosystem.S,
            h,
            batched=True,
        )
        tasks = [
            Task(design.laws[a.name], a.plant, a.offset, self.measured, a.limits) for a in agents
        ]
        self.regulator = Regulator(tasks, h, batched=True)
        self.noise = None
        if any(agent.noise for agent in agents):
            n, _, p = agents[0].plant.sizes
            seeds = [sensor_seed(scenario, agent) for agent in agents]
            self.noise = Noise(seeds, [agent.noise for agent in agents], n + p)


class Estimators:
    """Observers of one kind, with the links into them."""

    def __init__(
        self,
        agents: Sequence[Agent],
        scenario: Scenario,
        design: FleetDesign,
        column: dict[str, int],
        faults: bool,
    ) -> None:
        gains, period = design.observers[agents[0].name], scenario.period
        self.observer = OBSERVERS[gains.kind](
            scenario.exosystem,
            gains.gain,
            [agent.observer for agent in agents],
            [agent.xi0 for agent in agents],
            period,
            batched=True,
        )
        own = [column[agent.name] for agent in agents]
        run = own == list(range(own[0], own[0] + len(own)))
        self.columns = slice(own[0], own[-1] + 1) if run else np.array(own)
        self._informed = agents[0].informed
        senders = [[column.get(sender, 0) for sender in agent.links] for agent in agents]
        speakers = 1 if self._informed else len(column)
        links = [link for agent in agents for link in heard_links(scenario, agent)]
        if faults and not all(link.perfect for link in links):
            timeouts = [timeout_of(agent.observer.timeout, period) for agent in agents]
            width = scenario.exosystem.F.shape[1 if self.observer.hears_state else 0]
            self._links: PerfectLinks = FaultyLinks(
                senders, speakers, links, timeouts, width, period
            )
        else:
            self._links = PerfectLinks(senders, speakers)

    def listen(self, step: int, v: Array, xi: Array) -> Heard:
        """Return what these observers hear of the exosystem and of the fleet's estimates."""
        spoken = v[:, None] if self._informed else xi
        return self._links.deliver(
            step, spoken if self.observer.hears_state else self.observer.F.dot(spoken)
        )


class Batches:
    """The whole fleet. ``h = 0`` builds the continuous equations, with perfect links."""

    def __init__(self, scenario: Scenario, design: FleetDesign, h: float) -> None:
        def shape(agent: Agent) -> Hashable:
            states = len(design.laws[agent.name].Gz)
            return shape_of(agent), states, agent.controller.error, agent.robot and agent.robot.type

        groups = alike(scenario, shape)
        self.loops: list[Loops] = []
        column: dict[str, int] = {}
        for group in groups:
            columns = slice(len(column), len(column) + len(group))
            self.loops.append(Loops(group, scenario, design, h, columns))
            column |= {agent.name: i for i, agent in enumerate(group, columns.start)}
        self.estimators = [
            Estimators(
                sorted(group, key=lambda a: column[a.name]), scenario, design, column, bool(h)
            )
            for group in alike(scenario, observer_key)
        ]
        self.layout = Layout.of(
            scenario, batches=[[agent.name for agent in group] for group in groups]
        )
        self.row = np.zeros(self.layout.width)
        self.v, self.xi, self.gain = (
            self.layout.block(self.row, key) for key in ("v", "xi", "gain")
        )
        self.views = [
            {key: self.layout.block(self.row, key, i) for key in "euxy"} for i in range(len(groups))
        ]
