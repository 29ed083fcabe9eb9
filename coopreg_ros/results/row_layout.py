"""Where each signal of each agent stands in the flat row that holds one sample."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from coopreg_ros.design.eigenmodes import estimated_part
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.model.path_and_world import World
from coopreg_ros.model.topic_names import BODY, SIGNALS
from coopreg_ros.robots import MOBILE

# Places in the signal of a robot's ``body`` topic.
BODY_XY = slice(BODY.index("y") + 1)
BODY_POSE = slice(BODY.index("yaw") + 1)  # x, y, z and yaw
BODY_RADIUS = BODY.index("radius")


class Shape(NamedTuple):
    """An agent's numbers of states, inputs and outputs, and whether it is a mobile robot.

    ``body`` is the length of the signal on its ``body`` topic: 0 unless it has a radius.
    ``limited`` says that the robot may apply another input than its controller's.
    """

    n: int
    m: int
    p: int
    mobile: bool
    body: int = 0
    limited: bool = False


def shape_of(agent: Agent) -> Shape:
    """Return an agent's shape."""
    mobile = bool(agent.robot and agent.robot.type in MOBILE)
    limited = mobile or bool(agent.robot and agent.robot.interface)
    return Shape(*agent.plant.sizes, mobile, len(BODY) if agent.keeps_apart else 0, limited)


class Layout:
    """A row holds all e, u, applied inputs, x, y and xi, then v, all gains and all bodies.

    The agents of a batch are interleaved, so that the simulator writes each signal of a batch
    as one block. Only a limited robot has columns for its applied input, which is the one in effect
    up to the sample. For any other agent, ``columns`` gives those of u.

    Attributes:
        shapes: Each agent's sizes.
        q: The length of v.
        graph: Whom each agent hears, as far as that is known.
        width: The length of a row.
        span: The columns of each signal, of all agents together.
        columns: The columns of one agent's signal, by signal and then by agent.
        seen: Shape (q, k). Its columns span the observable directions of v. None if unknown.
        world: The bounds and the obstacles.
        steered: Whether v is a formation's.
        scenario: The scenario, if it is known.
    """

    def __init__(
        self,
        shapes: Mapping[str, Shape],
        q: int,
        graph: Mapping[str, Sequence[str]],
        batches: Sequence[Sequence[str]] | None = None,
    ) -> None:
        self.shapes = dict(shapes)
        self.q = q
        self.graph = graph
        batches = batches or [[name] for name in shapes]
        everyone = [name for batch in batches for name in batch]
        self.columns: dict[str, dict[str, slice]] = {key: {} for key in (*SIGNALS, "applied")}
        self.span: dict[str, slice] = {}
        self._blocks: dict[tuple[str, int], tuple[slice, tuple[int, ...]]] = {}
        self.width = 0
        self.seen: Array | None = None
        self.world = World()
        self.steered = False
        self.scenario: Scenario | None = None
        alike = [(batch, shapes[batch[0]]) for batch in batches]
        self._add("e", [(batch, shape.p) for batch, shape in alike])
        self._add("u", [(batch, shape.m) for batch, shape in alike])
        self._add("applied", [(batch, shape.m if shape.limited else 0) for batch, shape in alike])
        self.columns["applied"] |= {
            n: self.columns["u"][n] for n in shapes if not shapes[n].limited
        }
        self._add("x", [(batch, shape.n) for batch, shape in alike])
        self._add("y", [(batch, shape.p) for batch, shape in alike])
        self._add("xi", [(everyone, q)])
        self.span["v"] = slice(self.width, self.width + q)
        self.width += q
        self._add("gain", [(everyone, 1)])
        self._add("body", [(batch, shape.body) for batch, shape in alike])
        self.columns["body"] = {n: self.columns["body"][n] for n in shapes if shapes[n].body}

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        names: Collection[str] | None = None,
        batches: Sequence[Sequence[str]] | None = None,
    ) -> Layout:
        """Return the layout of a scenario's agents, or of those named."""
        agents = {n: a for n, a in scenario.agents.items() if names is None or n in names}
        shapes = {name: shape_of(agent) for name, agent in agents.items()}
        layout = cls(shapes, len(scenario.exosystem.S), scenario.graph, batches)
        layout.seen = estimated_part(scenario.exosystem.S, scenario.exosystem.F)
        layout.world = scenario.world
        layout.steered = scenario.exosystem.steered
        layout.scenario = scenario
        return layout

    def _add(self, key: str, batches: Sequence[tuple[Sequence[str], int]]) -> None:
        """Append a signal's columns, given each batch's agents and the signal's length in it."""
        first = self.width
        for number, (names, size) in enumerate(batches):
            start = self.width
            self.width += size * len(names)
            self._blocks[key, number] = slice(start, self.width), (size, len(names))
            for i, name in enumerate(names):
                self.columns[key][name] = slice(start + i, self.width, len(names))
        self.span[key] = slice(first, self.width)

    def block(self, row: Array, key: str, batch: int = 0) -> Array:
        """Return a view of one batch's signal, shape (..., entries, agents), in rows (..., width).

        The view of ``v`` has shape (..., q), and that of ``gain`` (..., all agents).
        """
        if key in ("v", "gain"):
            return row[..., self.span[key]]
        span, shape = self._blocks[key, batch]
        return row[..., span].reshape(*row.shape[:-1], *shape)

    def owner(self, column: int) -> str | None:
        """Return the agent that a column belongs to."""
        for columns in self.columns.values():
            for name, span in columns.items():
                if column in range(self.width)[span]:
                    return name
        return None

    def csv_columns(self) -> tuple[list[str], Array]:
        """Return the CSV's headings after ``t``, and the column that each shows."""
        every = range(self.width)
        headings = [f"v{i}" for i in range(self.q)]
        order = list(every[self.span["v"]])
        for name in self.shapes:
            for key in ("x", "u", "e", "xi", "gain"):
                columns = every[self.columns[key][name]]
                headings += [
                    f"{name}.{key}{'' if key == 'gain' else i}" for i in range(len(columns))
                ]
                order += columns
        for name, span in self.columns["body"].items():
            headings += [f"{name}.body_{label}" for label in BODY]
            order += every[span]
        return headings, np.array(order)
