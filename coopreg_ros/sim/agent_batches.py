"""A scenario's agents, gathered into batches that share a shape."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from itertools import zip_longest

import numpy as np

from coopreg_ros.control.laws.controller_base import ControllerBase
from coopreg_ros.control.laws.regulator import Regulator
from coopreg_ros.control.laws.steady_state import RegulatorSpec
from coopreg_ros.control.plugins.controller_wrapper import ControllerWrapper
from coopreg_ros.control.plugins.observer_wrapper import ObserverWrapper
from coopreg_ros.design.fleet import FleetDesign, alike, observer_key
from coopreg_ros.design.plugin_calls import parts_of
from coopreg_ros.design.start_policy import start_of
from coopreg_ros.errors import InputError
from coopreg_ros.model.base import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.results.row_layout import Layout, shape_of
from coopreg_ros.sim.network.faults import Noise
from coopreg_ros.sim.observer_batches import ObserverBatch
from coopreg_ros.sim.plants import PlantSpec, SimulatedPlants
from coopreg_ros.sim.robot_plants import make_plants


class AgentBatch:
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
                plugged=a.parts.get("observer"),
            )
            for a in agents
        ]
        orders = parts_of(scenario, agents, "plant")
        bodies = [
            PlantSpec(
                a.true_plant,
                a.robot,
                a.x0,
                a.offset,
                a.disturbances,
                a.safety.command,
                a.plant.delay,
                order,
            )
            for a, order in zip_longest(agents, orders)
        ]
        self.bodies = make_plants(bodies, S, h, batched=True)
        self.regulator: ControllerBase
        if laws := parts_of(scenario, agents, "controller"):
            own = zip(*((a.plant, a.offset, a.limits) for a in agents), strict=True)
            self.regulator = ControllerWrapper(laws, *own, S, measured, h, True)
        else:
            tasks = [
                RegulatorSpec(
                    design.laws[a.name],
                    a.plant,
                    a.offset,
                    measured,
                    a.limits,
                    S,
                    h,
                    start.deviation,
                )
                for a, start in zip(agents, self.starts, strict=True)
            ]
            self.regulator = self.linear = Regulator(tasks, h, batched=True)
        self.noise = None
        if any(agent.noise for agent in agents):
            width = len(agents[0].plant.A) + agents[0].plant.sensed
            self.noise = Noise([a.seeds[0] for a in agents], [a.noise for a in agents], width)

    @property
    def is_affine(self) -> bool:
        """Whether, once started, a sample is an affine map of the states, xi and v."""
        regulator = self.regulator
        unlimited = isinstance(regulator, Regulator) and regulator.unlimited
        return (
            unlimited
            and type(self.bodies) is SimulatedPlants
            and self.bodies.plain
            and not self.noise
        )

    def evaluate(self, state: Array, z: Array, xi: Array, v: Array) -> tuple[Array, ...]:
        """Return the next state and z, and e, u, x and y, with no limits, noise or delay."""
        x, y, e = self.bodies.outputs(state, v)
        u, z = self.linear.evaluate(z, x, e if self.measured else y, xi)
        return self.bodies.evaluate(state, u, v), z, e, u, x, y

    def aim(self, v: Array, xi: Array) -> None:
        """Start every regulator from exact measurements, as if it got this estimate at once."""
        x, y, e = self.bodies.outputs(self.bodies.state, v)
        regulator, y, first = self.linear, e if self.measured else y, xi.copy()
        for i, start in enumerate(self.starts):
            if start.fits and regulator.tasks[i].law.lift is not None:
                first[:, i] = regulator.guess(i, x[:, i], y[:, i])
        regulator.aim(x, y, first, True)
        regulator.aim(x, y, xi, False, (first != xi).any(axis=0))


class Batches:
    """The whole fleet. ``h = 0`` builds the continuous equations, with perfect links.

    Where v has a column for each run of a sweep, ``runs`` gives each agent's.
    """

    def __init__(
        self, scenario: Scenario, design: FleetDesign, h: float, runs: dict[str, int] | None = None
    ) -> None:
        groups = alike(scenario, lambda agent: _shape(agent, design))
        self.loops: list[AgentBatch] = []
        column: dict[str, int] = {}
        for group in groups:
            columns = slice(len(column), len(column) + len(group))
            self.loops.append(AgentBatch(group, scenario, design, h, columns))
            column |= {agent.name: i for i, agent in enumerate(group, columns.start)}
        self.run = np.array([runs[name] for name in column]) if runs else np.zeros(len(column), int)
        self.estimators = [
            ObserverBatch(
                sorted(group, key=lambda a: column[a.name]),
                scenario,
                design.observers[group[0].name],
                column,
                self.run,
            )
            for group in alike(scenario, observer_key)
        ]
        self._connect_plug_ins(len(column))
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

    def _connect_plug_ins(self, count: int) -> None:
        """Give each class of observer one array of messages, and each controller its observer."""
        messages: dict[type, Array] = {}
        observers: dict[str, object] = {}
        for each in self.estimators:
            if isinstance(observer := each.observer, ObserverWrapper):
                observers |= dict(
                    zip((a.name for a in each.agents), observer.members.instances, strict=True)
                )
                if observer.message is not None:
                    part = each.agents[0].parts["observer"]
                    each.messages = messages.setdefault(
                        part.cls, np.zeros((len(observer.message), count))
                    )
                    if len(each.messages) != len(observer.message):
                        raise InputError(
                            f"the observer {part.name!r} must have messages of one length."
                        )
        for loops in self.loops:
            if isinstance(loops.regulator, ControllerWrapper):
                for agent, instance in zip(
                    loops.agents, loops.regulator.members.instances, strict=True
                ):
                    instance.observer = observers.get(agent.name)


def _shape(agent: Agent, design: FleetDesign) -> Hashable:
    """Return what the agents of a batch have in common."""
    law, plant, robot = design.laws.get(agent.name), agent.plant, agent.robot
    return (
        shape_of(agent),
        (law and len(law.Gz), agent.disturbances and len(agent.disturbances.S)),
        (
            agent.controller.error,
            agent.controller.type == "feedforward",
            plant.Cm is None,
            plant.sensed,
        ),
        (plant.delay, agent.uncertainty.delay if agent.uncertainty else 0, plant.dt),
        robot and (robot.type, robot.interface),
        tuple((kind, part.cls) for kind, part in agent.parts.items() if kind != "observer"),
    )
