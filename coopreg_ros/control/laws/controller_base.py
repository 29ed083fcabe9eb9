"""What every control law stands on: limits, the fade from the safe input, and the way home."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from coopreg_ros.control.batch_math import apply, stack, stack_matrices
from coopreg_ros.design.discretization import transition
from coopreg_ros.model.base import Array
from coopreg_ros.model.linear_systems import PlantModel
from coopreg_ros.model.settings import Limits

_SOON = 1.5  # s


class ControllerBase(ABC):
    """Holds the last input ``u``. With ``measured`` it reads e in place of y."""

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
        self._places = plants, offsets, S, measured
        self._soon: tuple[Array, Array] | None = None

        def bound(key: str, default: float) -> Array | None:
            given = [getattr(each, key) for each in limits]
            if all(each is None for each in given):
                return None
            return stack([np.full(m, default) if each is None else each for each in given], batched)

        self._low, self._high = bound("input_min", -np.inf), bound("input_max", np.inf)
        rate = bound("input_rate", np.inf)
        self._slew = None if rate is None else rate * h
        self.unlimited = self._low is None and self._high is None and rate is None

    @abstractmethod
    def wanted(self, x: Array, y: Array, xi: Array, share: Array | float) -> Array:
        """Advance the law by one period, and return its input."""

    @abstractmethod
    def unwind(self, shortfall: Array) -> None:
        """Tell the law that the last input applied differed from its own by this much."""

    @abstractmethod
    def aim(self, x: Array, y: Array, xi: Array, first: bool, agents: Array | bool = True) -> None:
        """Set these agents' states for a calm start."""

    @abstractmethod
    def guess(self, agent: int, x: Array, y: Array) -> Array:
        """Return the v for which an agent is nearest to being where it should be."""

    @abstractmethod
    def reset(self) -> None:
        """Start anew, after an input that was not finite."""

    def way(self, x: Array, y: Array, xi: Array) -> Array:
        """Return the vector from a robot's regulated point to where its place will soon be."""
        if self._soon is None:
            plants, offsets, S, measured = self._places
            ahead = transition(S, _SOON) - np.eye(len(S)) * measured
            maps = stack_matrices([plant.D @ ahead for plant in plants])
            self._soon = maps, stack(offsets, self.u.ndim > 1) * (not measured)
        sensed = y if self.reads_output else x[: len(y)]
        return self._soon[1] - apply(self._soon[0], xi) - sensed

    def step(
        self, x: Array, y: Array, xi: Array, share: Array | float = 1.0, safe: Array | None = None
    ) -> Array:
        """Return the input to hold for the next period.

        ``share`` fades from the ``safe`` input (0) to the law's (1).
        """
        wanted = self.wanted(x, y, xi, share)
        if isinstance(share, np.ndarray):
            assert safe is not None
            u = np.where(share == 1, wanted, safe + share * (wanted - safe))
            u = np.where(share > 0, self._limited(u), safe)
        else:
            u = wanted if safe is None or share == 1 else safe + share * (wanted - safe)
            u = self._limited(u) if share else u
        if u is not wanted:
            self.unwind(u - wanted)
        self.u = u
        return u

    def _limited(self, u: Array) -> Array:
        if self._slew is not None:
            u = np.minimum(np.maximum(u, self.u - self._slew), self.u + self._slew)
        if self._low is not None:
            u = np.maximum(u, self._low)
        return u if self._high is None else np.minimum(u, self._high)
