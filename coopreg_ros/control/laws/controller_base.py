"""What every control law shares: input limits, the fade from the safe input, and anti-windup."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from coopreg_ros.control.batch_math import apply, stack, stack_matrices
from coopreg_ros.design.discretization import transition
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.linear_systems import PlantModel
from coopreg_ros.model.settings import Limits

_GOAL_LOOKAHEAD = 1.5  # s: collision avoidance steers for where the reference will be by then


class ControllerBase(ABC):
    """The controller of one agent, or of a batch of agents of the same sizes.

    Its methods take the state x (n,), the output y (p,) and the estimate xi (q,).

    Args:
        plants: Each agent's nominal model.
        offsets: Each agent's constant offset from the reference, (p,).
        limits: Each agent's bounds on the input.
        S: The exosystem's matrix, (q, q).
        measured: Whether the error e is measured, and so passed in place of y.
        h: The sampling period in s, or 0 in continuous time.
        batched: Whether signals have a last axis of agents. If not, there is one agent.

    Attributes:
        u: The last input, after the fade and the limits, (m,).
        reads_output: Whether the law uses y. If not, y may not have been measured.
    """

    reads_output = True

    def __init__(
        self,
        plants: Sequence[PlantModel],
        offsets: Sequence[Array],
        limits: Sequence[Limits],
        S: Array,
        measured: bool,
        h: float,
        batched: bool,
    ) -> None:
        m = plants[0].B.shape[1]
        self.u = stack([np.zeros(m)] * len(plants), batched)
        self._plants = plants
        self._offsets = offsets
        self._S = S
        self._measured = measured

        def bound(key: str, default: float) -> Array | None:
            given = [getattr(each, key) for each in limits]
            if all(each is None for each in given):
                return None
            return stack([np.full(m, default) if each is None else each for each in given], batched)

        self._min = bound("input_min", -np.inf)
        self._max = bound("input_max", np.inf)
        max_rate = bound("input_rate", np.inf)
        self._max_change = None if max_rate is None else max_rate * h  # in one period

    @abstractmethod
    def step_law(self, x: Array, y: Array, xi: Array, share: Array | float) -> Array:
        """Advance the law by one period, and return its input before the fade and the limits."""

    @abstractmethod
    def unwind(self, shortfall: Array) -> None:
        """Apply anti-windup, given the input that was applied minus the one asked for, (m,)."""

    @abstractmethod
    def initialise(
        self, x: Array, y: Array, xi: Array, first: bool, agents: Array | bool = True
    ) -> None:
        """Initialise the controller's state for a smooth start, where the mask ``agents`` is true.

        It may be repeated while an agent starts. ``first`` says that this is its first measurement.
        """

    @abstractmethod
    def guess(self, agent: int, x: Array, y: Array) -> Array:
        """Return the v, (q,), whose steady state best fits the x or y of the agent so numbered."""

    @abstractmethod
    def reset(self) -> None:
        """Clear the controller's state, after an input that was not finite."""

    def step(
        self, x: Array, y: Array, xi: Array, share: Array | float = 1.0, safe: Array | None = None
    ) -> Array:
        """Return the input to hold for the next period: ``safe + share (law - safe)``, limited.

        ``share`` goes from 0 to 1, and is one number or one an agent. At 0 the ``safe`` input is
        returned as it is, whatever the limits.
        """
        wanted = self.step_law(x, y, xi, share)
        if isinstance(share, np.ndarray):
            assert safe is not None
            faded = np.where(share == 1, wanted, safe + share * (wanted - safe))
            faded = np.where(share > 0, faded, safe)
            u = np.where(share > 0, self._limited(faded), safe)
        else:
            faded = wanted if safe is None or share == 1 else safe + share * (wanted - safe)
            u = self._limited(faded) if share else faded
        if u is not wanted:
            self.unwind_sample(wanted, faded, u, share)
        self.u = u
        return u

    def unwind_sample(self, wanted: Array, faded: Array, u: Array, share: Array | float) -> None:
        """Apply anti-windup, given the law's input, then after the fade, then after the limits."""
        self.unwind(u - wanted)

    def to_goal(self, x: Array, y: Array, xi: Array) -> Array:
        """Return the vector to a robot's goal, (p,) in m: its reference a short time T ahead.

        That is ``offset - D exp(S T) xi - y``, or with a measured error
        ``-D (exp(S T) - I) xi - e``.
        """
        D_ahead, offset = self._goal_terms
        position = y if self.reads_output else x[: len(y)]
        return offset - apply(D_ahead, xi) - position

    @cached_property
    def _goal_terms(self) -> tuple[Array, Array]:
        """The matrix on xi and the constant in ``to_goal``."""
        ahead = transition(self._S, _GOAL_LOOKAHEAD)
        offset = stack(self._offsets, batched=self.u.ndim > 1)
        if self._measured:  # e already holds the present reference and the offset.
            ahead = ahead - np.eye(len(ahead))
            offset = 0 * offset
        return stack_matrices([plant.D @ ahead for plant in self._plants]), offset

    def _limited(self, u: Array) -> Array:
        """Apply the rate limit, and then the bounds."""
        if self._max_change is not None:
            u = np.minimum(np.maximum(u, self.u - self._max_change), self.u + self._max_change)
        if self._min is not None:
            u = np.maximum(u, self._min)
        if self._max is not None:
            u = np.minimum(u, self._max)
        return u
