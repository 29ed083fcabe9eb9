"""The interface for observers, controllers and simulated plants. It is public, and never changes.

Each is built for one agent as ``Class(agent, **settings)``. One that sets ``batched`` may be
stepped for many at once: each of its arrays and numbers then has a last axis of agents, and so has
each argument.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from coopreg_ros.model.base import Array


@dataclass(frozen=True, eq=False)
class AgentInfo:
    """What a part knows of its agent. A plant's matrices are as the scenario gives them."""

    name: str
    h: float
    informed: bool
    S: Array | None
    F: Array
    xi0: Array
    A: Array
    B: Array
    C: Array
    D: Array
    E: Array
    Du: Array
    Cm: Array | None
    Dm: Array | None
    Dmu: Array | None
    delay: float
    dt: float
    offset: Array


class Sample(NamedTuple):
    """A link's newest ``values``, their ``age`` in s at the period's start, and its ``weight``."""

    values: Any
    age: Any
    weight: Any


class Plugin:
    """``needs_S`` false keeps S from uninformed agents."""

    interface: ClassVar[int] = 1
    batched: ClassVar[bool] = False
    needs_S: ClassVar[bool] = True

    def __init__(self, agent: AgentInfo) -> None:
        """Take the agent, and any settings as further keywords."""


class Observer(Plugin):
    """Keeps ``xi``, its estimate of v, which starts as ``agent.xi0`` unless it is set.

    Neighbors hear the property ``message`` if there is one, and else ``xi``. ``gain`` is recorded.
    A robot waits until its observer has heard something and is ``ready``. Informed agents get
    their ``xi`` from the paper's observer, unless there is a ``sense(heard)``, which is like
    ``step`` for y_v.
    """

    xi: Array
    gain: Any = 1.0
    ready: Any = True

    def step(self, heard: list[Sample]) -> None:
        """Advance one period."""
        raise NotImplementedError


class Controller(Plugin):
    """``applied`` is the input that the last one became, after limits and holds.

    ``observer`` is the agent's own, if that is a plug-in.
    """

    applied: Array
    observer: Any = None
    reads_state: ClassVar[bool] = True

    def step(self, x: Array | None, y: Array, xi: Array) -> Array:
        """Return the input to hold for one period. x is None if it is not measured or not read."""
        raise NotImplementedError


class Plant(Plugin):
    """A simulated plant. It is integrated in steps of at most ``max_step`` seconds."""

    max_step: ClassVar[float] = 0.005

    def derivative(self, t: float, x: Array, u: Array, v: Array) -> Array:
        """Return the rate of change of x."""
        raise NotImplementedError


KINDS: dict[str, type[Plugin]] = {"observer": Observer, "controller": Controller, "plant": Plant}


@dataclass(frozen=True, eq=False)
class NamedPlugin:
    """A part as a scenario names it, with its settings."""

    kind: str
    name: str
    cls: Any
    settings: dict[str, Any]
