"""The interface for observers, controllers and simulated plants. It is public, and never changes.

Each is built for one agent as ``Class(agent, **settings)``, where the settings are the keys beside
``type`` in the scenario. ``docs/plugins.md`` says how to register one.

Shapes are given for one agent, with n states, m inputs, p outputs, q states of the exosystem and l
outputs of it. Signals are in the units of the scenario's matrices.

An exception in a plug-in's method ends the run with a RunError that has its name and traceback, and
robots get their safe command. So does a result that is not real numbers of the right shape.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from coopreg_ros.model.common_types import Array


@dataclass(frozen=True, eq=False)
class AgentInfo:
    """What a plug-in knows of its agent. The arrays are its own copies.

    The plant is the nominal one, as the scenario gives it: ``x' = A x + B u + E v``,
    ``y = C x + Du u``, ``e = y + D v - offset``.

    Attributes:
        name: The agent's name.
        h: The sampling period, in s.
        informed: Whether the agent measures the exosystem's output, ``y_v = F v``.
        S: The exosystem's matrix in ``v' = S v``, (q, q). It is None for an uninformed agent's
            observer or controller whose class sets ``needs_S`` to false.
        F: The exosystem's output matrix, (l, q).
        xi0: The first estimate of v, (q,).
        A: The state matrix, (n, n).
        B: The input matrix, (n, m).
        C: The output matrix, (p, n).
        D: How v enters the error, (p, q).
        E: How v disturbs the state, (n, q).
        Du: The feedthrough, (p, m). It is zero if the scenario has none.
        Cm: If it is not None, all that is measured is ``Cm x + Dm v + Dmu u``.
        Dm: How v enters that measurement.
        Dmu: How u enters that measurement.
        delay: The input's delay, in s.
        dt: The period in s of a plant in discrete time, where x' stands for the next x. Else 0.
        offset: The constant by which y is to differ from the reference, (p,).
        input_min: The lower bound on each input, (m,), or None. Only a controller is told it.
        input_max: The upper bound, likewise.
        input_rate: The bound on each input's change per second, likewise.
    """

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
    input_min: Array | None = None
    input_max: Array | None = None
    input_rate: Array | None = None


class Sample(NamedTuple):
    """The newest message on one link.

    Attributes:
        values: The sender's xi (q,) or its ``message``. From the exosystem, it is y_v (l,).
        age: The time in s from its stamp to the start of the period.
        weight: The link's weight a_ij. In a batch it is 0 for an agent that lacks this link.
    """

    values: Any
    age: Any
    weight: Any


class Plugin:
    """What the three kinds share. A subclass may override these class attributes.

    Attributes:
        interface: The version of this interface. A class for another version is refused.
        batched: Whether one instance may stand for many agents. Each array and number among its
            attributes then has a last axis of agents, and so has each argument. The same code must
            still work for one agent.
        needs_S: Whether an uninformed agent is told S.
    """

    interface: ClassVar[int] = 1
    batched: ClassVar[bool] = False
    needs_S: ClassVar[bool] = True

    def __init__(self, agent: AgentInfo) -> None:
        """Build it for one agent. A subclass takes its settings as further keyword arguments.

        Args:
            agent: The agent's model, and the exosystem's.

        Raises:
            UnsolvableError: From a subclass, to refuse the agent with a plain message.
        """


class Observer(Plugin):
    """A distributed observer of the exosystem's state v. A subclass defines ``step``.

    It may also define:

    - The property ``message``: a vector of fixed length that neighbors hear in place of ``xi``.
      All its senders must then be of the same class.
    - ``sense(heard)``: like ``step``, for an informed agent, which hears y_v. Without it, that
      agent's ``xi`` is set by the paper's informed observer.

    Attributes:
        xi: The estimate of v, (q,). It starts as ``agent.xi0`` unless the constructor sets it.
        gain: A number that is recorded as the adaptive gain.
        ready: At the start, a robot waits until its observer has heard something and this is true.
    """

    xi: Array
    gain: Any = 1.0
    ready: Any = True

    def step(self, heard: list[Sample]) -> None:
        """Advance ``self.xi`` by one period.

        Args:
            heard: The newest sample of each live link. It may be empty.
        """
        raise NotImplementedError


class Controller(Plugin):
    """One agent's control law. A subclass defines ``step``.

    Attributes:
        applied: What the last input became after limits, fades and holds, (m,), for anti-windup.
            It is set before each step.
        observer: The agent's own observer if that is a plug-in, and else None.
        reads_state: Whether the law needs x. A subclass for output feedback sets it to false.
    """

    applied: Array
    observer: Any = None
    reads_state: ClassVar[bool] = True

    def step(self, x: Array | None, y: Array, xi: Array) -> Array:
        """Advance the law by one period. It is not called while the agent is held.

        Args:
            x: The measured state, (n,). It is None if the plant has a ``Cm``, or if
                ``reads_state`` is false.
            y: The measured output, (p,). With ``error: measured`` it is the error e, and if the
                plant has a ``Cm`` it is that measurement.
            xi: The agent's estimate of v, (q,).

        Returns:
            The input u to hold for the next period, (m,). The scenario's limits are applied to it.
        """
        raise NotImplementedError


class Plant(Plugin):
    """A simulated plant, which may be nonlinear. A subclass defines ``derivative``.

    It may also define ``output(x)``, which returns y, (p,), in place of ``C x``. The scenario's A,
    B and C remain the model from which the controller is designed.

    Attributes:
        max_step: The longest step of the fourth-order Runge-Kutta integration, in s.
    """

    max_step: ClassVar[float] = 0.005

    def derivative(self, t: float, x: Array, u: Array, v: Array) -> Array:
        """Evaluate the plant's differential equation.

        Args:
            t: The time, in s.
            x: The state, (n,).
            u: The input, (m,).
            v: The exosystem's true state, (q,).

        Returns:
            The whole of x', (n,). Only the agent's own ``disturbances`` are added to it.
        """
        raise NotImplementedError


KINDS: dict[str, type[Plugin]] = {"observer": Observer, "controller": Controller, "plant": Plant}


@dataclass(frozen=True, eq=False)
class NamedPlugin:
    """A plug-in as a scenario names it, with its settings. ``kind`` is a key of ``KINDS``."""

    kind: str
    name: str
    cls: Any
    settings: dict[str, Any]
