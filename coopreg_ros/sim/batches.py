"""A scenario's agents, gathered into batches that share a shape."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from coopreg_ros.control.regulator import Regulator
from coopreg_ros.control.steady import Task
from coopreg_ros.design.fleet import FleetDesign, alike, observer_key
from coopreg_ros.design.start import start_of
from coopreg_ros.model.base import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.results.layout import Layout, shape_of
from coopreg_ros.sim.estimators import Estimators
from coopreg_ros.sim.faults import Noise, sensor_seed
from coopreg_ros.sim.world import Body, make_bodies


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
        self.agents, self.columns, S = agents, columns, scenario.exosystem.S
        self.measured = measured = agents[0].controller.error == "measured"
        self.starts = [
            start_of(
                a.controller,
                a.observer,
                informed=a.informed,
                has_xi0=a.xi0 is not None,
                robot=a.robot is not None,
                steered=scenario.exosystem.steered,
            )
            for a in agents
        ]
        bodies = [
            Body(
                a.true_plant,
                a.robot,
                a.x0,
                a.offset,
                a.disturbances,
                a.safety.command,
                a.plant.delay,
            )
            for a in agents
        ]
        self.bodies = make_bodies(bodies, S, h, batched=True)
        tasks = [
            Task(design.laws[a.name], a.plant, a.offset, measured, a.limits, S, h, start.deviation)
            for a, start in zip(agents, self.starts, strict=True)
        ]
        self.regulator = Regulator(tasks, h, batched=True)
        self.noise = None
        if any(agent.noise for agent in agents):
            n, _, p = agents[0].plant.sizes
            seeds = [sensor_seed(scenario, agent) for agent in agents]
            self.noise = Noise(seeds, [agent.noise for agent in agents], n + p)

    def aim(self, v: Array, xi: Array) -> None:
        """Start every regulator from exact measurements, as if it got this estimate at once."""
        x, y, e = self.bodies.outputs(self.bodies.state, v)
        regulator, y, first = self.regulator, e if self.measured else y, xi.copy()
        for i, start in enumerate(self.starts):
            if start.fits and regulator.tasks[i].law.lift is not None:
                first[:, i] = regulator.tasks[i].guess(x[:, i], y[:, i])
        regulator.aim(x, y, first, True)
        regulator.aim(x, y, xi, False, (first != xi).any(axis=0))


class Batches:
    """The whole fleet. ``h = 0`` builds the continuous equations, with perfect links."""

    def __init__(self, scenario: Scenario, design: FleetDesign, h: float) -> None:
        def shape(agent: Agent) -> Hashable:
            states = (
                len(design.laws[agent.name].Gz),
                agent.disturbances and len(agent.disturbances.S),
            )
            kind = agent.controller.error, agent.controller.type == "feedforward"
            timing = (
                agent.plant.delay,
                agent.true_plant.delay if agent.uncertainty else 0,
                agent.plant.dt,
            )
            return (
                shape_of(agent),
                states,
                kind,
                timing,
                agent.robot and (agent.robot.type, agent.robot.interface),
            )

        groups = alike(scenario, shape)
        self.loops: list[Loops] = []
        column: dict[str, int] = {}
        for group in groups:
            columns = slice(len(column), len(column) + len(group))
            self.loops.append(Loops(group, scenario, design, h, columns))
            column |= {agent.name: i for i, agent in enumerate(group, columns.start)}
        self.estimators = [
            Estimators(
                sorted(group, key=lambda a: column[a.name]),
                scenario,
                design.observers[group[0].name],
                column,
            )
            for group in alike(scenario, observer_key)
        ]
        self.fits = np.array([start.fits for each in self.loops for start in each.starts])
        self.joined = ~self.fits
        self.layout = Layout.of(
            scenario, batches=[[agent.name for agent in group] for group in groups]
        )
        self.row = np.zeros(self.layout.width)
        self.v, self.xi, self.gain = (
            self.layout.block(self.row, key) for key in ("v", "xi", "gain")
        )
        self.views = [
            {key: self.layout.block(self.row, key, i) for key in ("e", "u", "x", "y", "body")}
            for i in range(len(groups))
        ]
        self.complaints: Callable[[], dict[str, str]] = dict  # of robots that are held up
