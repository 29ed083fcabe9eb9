"""A scenario's agents, gathered into batches that share a shape.

A batch's signals have a column an agent: x is (n, agents), u (m, agents), y and e (p, agents).
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from coopreg_ros.control.laws.controller_base import ControllerBase
from coopreg_ros.control.laws.model_recovery import regulator_for
from coopreg_ros.control.laws.regulator_spec import RegulatorSpec
from coopreg_ros.control.plugins.controller_wrapper import ControllerWrapper
from coopreg_ros.control.plugins.observer_wrapper import ObserverWrapper
from coopreg_ros.design.fleet import FleetDesign, alike, observer_key
from coopreg_ros.design.plugin_instances import parts_of
from coopreg_ros.design.start_policy import start_of_agent
from coopreg_ros.errors import InputError
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.results.row_layout import Layout, shape_of
from coopreg_ros.sim.network.faults import Noise
from coopreg_ros.sim.observer_batches import ObserverBatch
from coopreg_ros.sim.plants import PlantSpec
from coopreg_ros.sim.robot_plants import make_plants


class LoopSample(NamedTuple):
    """One sample of a batch's closed loops: their next states, and then their signals."""

    next_state: Array
    next_z: Array
    e: Array
    u: Array
    x: Array
    y: Array


class AgentBatch:
    """Plants (``bodies``) and regulators of one shape, at these ``columns`` of the fleet's arrays.

    The regulator is also ``linear``, unless it is a plug-in. With ``measured`` it reads e, not y.
    """

    def __init__(
        self,
        agents: Sequence[Agent],
        scenario: Scenario,
        design: FleetDesign,
        h: float,
        columns: slice,
    ) -> None:
        S = scenario.exosystem.S
        self.agents = agents
        self.columns = columns
        self.measured = agents[0].controller.error == "measured"
        self.starts = [start_of_agent(agent, scenario) for agent in agents]
        self.bodies = make_plants(_plant_specs(agents, scenario), S, h, batched=True)
        self.regulator: ControllerBase
        if plugins := parts_of(scenario, agents, "controller"):
            plants = [agent.plant for agent in agents]
            offsets = [agent.offset for agent in agents]
            limits = [agent.limits for agent in agents]
            self.regulator = ControllerWrapper(
                plugins, plants, offsets, limits, S, self.measured, h, True
            )
        else:
            specs = self._regulator_specs(design, S, h)
            self.regulator = self.linear = regulator_for(specs, h, batched=True)
        self.noise = _sensor_noise(agents)

    def _regulator_specs(self, design: FleetDesign, S: Array, h: float) -> list[RegulatorSpec]:
        return [
            RegulatorSpec(
                design.laws[agent.name],
                agent.plant,
                agent.offset,
                self.measured,
                agent.limits,
                S,
                h,
                start.deviation,
            )
            for agent, start in zip(self.agents, self.starts, strict=True)
        ]

    def evaluate(self, state: Array, z: Array, xi: Array, v: Array) -> LoopSample:
        """Return the sample that follows from these states, with no limits, noise or delay."""
        x, y, e = self.bodies.outputs(state, v)
        u, next_z = self.linear.evaluate(z, x, e if self.measured else y, xi)
        return LoopSample(self.bodies.evaluate(state, u, v), next_z, e, u, x, y)

    def initialise(self, v: Array, xi: Array) -> None:
        """Start every regulator from exact measurements, as if it got this estimate at once."""
        regulator = self.linear
        x, y, e = self.bodies.outputs(self.bodies.state, v)
        sensed = e if self.measured else y
        guessed = xi.copy()
        for i, start in enumerate(self.starts):
            if start.fits and regulator.specs[i].law.lift is not None:
                guessed[:, i] = regulator.guess(i, x[:, i], sensed[:, i])
        regulator.initialise(x, sensed, guessed, True)
        regulator.initialise(x, sensed, xi, False, (guessed != xi).any(axis=0))


class Batches:
    """The whole fleet: its ``loops`` of plants and regulators, and its ``estimators``.

    ``h`` is the period in s, and 0 builds the continuous equations, with perfect links. Where v has
    a column for each run of a sweep, ``runs`` gives each agent's.

    ``row`` holds one sample, as ``layout`` says. These are views of it: ``v`` (q,), ``xi``
    (q, fleet), ``gain`` (fleet,), and in ``views`` each batch's signals by name. ``run``, ``fits``
    and ``joined`` have shape (fleet,).
    """

    def __init__(
        self, scenario: Scenario, design: FleetDesign, h: float, runs: dict[str, int] | None = None
    ) -> None:
        groups = alike(scenario, lambda agent: _batch_key(agent, design))
        self.loops: list[AgentBatch] = []
        column: dict[str, int] = {}
        for group in groups:
            columns = slice(len(column), len(column) + len(group))
            self.loops.append(AgentBatch(group, scenario, design, h, columns))
            column |= {agent.name: i for i, agent in enumerate(group, columns.start)}
        self.run = np.array([runs[name] for name in column]) if runs else np.zeros(len(column), int)
        self.estimators = [
            ObserverBatch(
                sorted(group, key=lambda agent: column[agent.name]),
                scenario,
                design.observers[group[0].name],
                column,
                self.run,
            )
            for group in alike(scenario, observer_key)
        ]
        self._share_plugin_messages(len(column))
        self._give_plugins_their_observers()
        self.fits = np.array([start.fits for batch in self.loops for start in batch.starts])
        self.joined = ~self.fits

        names = [[agent.name for agent in group] for group in groups]
        self.layout = layout = Layout.of(scenario, batches=names)
        self.row = np.zeros(layout.width)
        self.v = layout.block(self.row, "v")
        self.xi = layout.block(self.row, "xi")
        self.gain = layout.block(self.row, "gain")
        self.views = [
            {key: layout.block(self.row, key, i) for key in ("e", "u", "applied", "x", "y", "body")}
            for i in range(len(groups))
        ]
        self.complaints: Callable[[], dict[str, str]] = dict  # of robots that are held up

    def _share_plugin_messages(self, fleet_size: int) -> None:
        """Give the plug-in observers of each class one array for their messages."""
        messages: dict[type, Array] = {}
        for each in self.estimators:
            message = each.observer.message
            if message is None:
                continue
            plugin = each.agents[0].parts["observer"]
            each.messages = messages.setdefault(plugin.cls, np.zeros((len(message), fleet_size)))
            if len(each.messages) != len(message):
                raise InputError(f"the observer {plugin.name!r} must have messages of one length.")

    def _give_plugins_their_observers(self) -> None:
        """Give each plug-in controller its agent's plug-in observer, or None."""
        observers: dict[str, object] = {}
        for each in self.estimators:
            if isinstance(each.observer, ObserverWrapper):
                names = [agent.name for agent in each.agents]
                observers.update(zip(names, each.observer.members.instances, strict=True))
        for batch in self.loops:
            if isinstance(batch.regulator, ControllerWrapper):
                controllers = batch.regulator.members.instances
                for agent, controller in zip(batch.agents, controllers, strict=True):
                    controller.observer = observers.get(agent.name)


def _plant_specs(agents: Sequence[Agent], scenario: Scenario) -> list[PlantSpec]:
    return [
        PlantSpec(
            plant=agent.true_plant,
            robot=agent.robot,
            x0=agent.x0,
            offset=agent.offset,
            disturbances=agent.disturbances,
            safe_command=agent.safety.command,
            stated_delay=agent.plant.delay,
            plugin=plugin,
        )
        for agent, plugin in zip_longest(agents, parts_of(scenario, agents, "plant"))
    ]


def _sensor_noise(agents: Sequence[Agent]) -> Noise | None:
    """Return the noise on x and then y, if any agent has some."""
    sizes = [agent.noise for agent in agents]
    if not any(sizes):
        return None
    plant = agents[0].plant
    return Noise([agent.seeds[0] for agent in agents], sizes, len(plant.A) + plant.sensed)


def _batch_key(agent: Agent, design: FleetDesign) -> Hashable:
    """Return what the agents of a batch have in common."""
    law = design.laws.get(agent.name)
    plant = agent.plant
    further_states = law and len(law.Gz), agent.disturbances and len(agent.disturbances.S)
    feedforward = agent.controller.type == "feedforward"
    sensing = agent.controller.error, feedforward, plant.Cm is None, plant.sensed
    timing = plant.delay, agent.uncertainty.delay if agent.uncertainty else 0, plant.dt
    robot = agent.robot and (agent.robot.type, agent.robot.interface)
    plugins = tuple((kind, part.cls) for kind, part in agent.parts.items() if kind != "observer")
    recovers = law and law.recovery is not None
    return shape_of(agent), further_states, recovers, sensing, timing, robot, plugins
