"""What the three observers of v have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from coopreg_ros.control.batch_math import inner, stack
from coopreg_ros.control.link_samples import Flow, Heard
from coopreg_ros.design.observers import ObserverGains
from coopreg_ros.model.common_types import NANOSECONDS, Array
from coopreg_ros.model.linear_systems import Exosystem
from coopreg_ros.model.settings import ObserverSettings

TINY = 1e-300  # Added to a divisor that is zero only when its numerator is.


class ObserverBase(ABC):
    """The observer of one agent, or of a batch of agents that share a design.

    Args:
        exosystem: S and F.
        gains: The design.
        settings: Each agent's settings.
        xi0: Each agent's first estimate, (q,).
        period: The sampling period, in ns.
        batched: Whether signals have a last axis of agents. If not, there is one agent.

    Attributes:
        xi: The estimate of v, (q,).
        gain: The adaptive coupling gain: d in Theorem 1, c in Theorem 4.
        K: The design matrix: L if informed, P in Theorem 1, J in Theorem 4.
        Phi: ``exp(S h)``, (q, q).
        hears_state: Whether its links carry xi, and not ``F xi`` or y_v.
        fitted: Whether a late joiner's first estimate can be fitted to the samples that it hears.
            That holds for the paper's observers, and not for a plug-in's own law.
        ready: For one that is not ``fitted``, whether it says that a robot may move.
        message: What its neighbors hear, if that is neither xi nor ``F xi``.
        rests: Whether the estimate is brought to ``rest`` when no fresh y_v reaches it.
        ignores_stale: Whether it ignores neighbors whose source stamps are older than its own.
    """

    hears_state = False
    fitted = True
    ready: Array | bool = True
    message: Array | None = None

    def __init__(
        self,
        exosystem: Exosystem,
        gains: ObserverGains,
        settings: Sequence[ObserverSettings],
        xi0: Sequence[Array],
        period: int,
        batched: bool,
    ) -> None:
        def per_agent(numbers: Sequence[float]) -> Array:
            # [()] turns a lone agent's 0-d array into a scalar, which is several times faster.
            return stack(numbers, batched)[()]

        self.S, self.F = exosystem.S, exosystem.F
        self.K = gains.gain
        self.h = period / NANOSECONDS
        self.flow = Flow(exosystem.S)
        self.Phi = self.flow.over(period)
        self.xi = stack(xi0, batched)
        self.gain = per_agent(
            [gains.initial if each.initial_gain is None else each.initial_gain for each in settings]
        )
        # A formation's v soon departs from v' = S v, so it is not extrapolated for long.
        self.rests = exosystem.steered
        self.ignores_stale = self.hears_state and settings[0].ignores_stale
        self._adaptation_rate = per_agent([each.adaptation_rate for each in settings])
        self._dead_zone = per_agent([each.dead_zone for each in settings])
        self._has_dead_zone = bool(np.any(self._dead_zone))

    @abstractmethod
    def step(self, heard: Heard) -> None:
        """Advance one period, from samples whose ages count up to the period's start."""

    @abstractmethod
    def derivative(self, xi: Array, gain: Array, heard: Heard) -> tuple[Array, Array]:
        """Return the paper's continuous rates of change of the estimate and the gain."""

    def coast(self, steps: int) -> None:
        """Advance this many periods in open loop, by ``xi' = S xi``."""
        self.xi = self.flow.over(steps * round(self.h * NANOSECONDS)).dot(self.xi)

    def rest(self, agents: Array | bool = True) -> None:
        """Zero the derivatives in a formation's estimate, for the agents that a mask selects."""
        derivatives = self.S.any(axis=0)
        self.xi[derivatives] *= np.logical_not(agents)

    @property
    def output_map(self) -> Array:
        """The map from v to what this observer hears: the identity or F."""
        return np.eye(len(self.S)) if self.hears_state else self.F

    @property
    def width(self) -> int:
        """The length of what it hears."""
        return len(self.output_map)

    def output_residual(self, xi: Array, heard: Heard) -> Array:
        """Return the weighted sum over the links of ``F xi - sample``, (l,), for no delay."""
        return heard.disagreement(self.F.dot(xi), heard.values)

    def adaptation_rate(self, disagreement: Array, degree: Array | float) -> Array:
        """Return the factor on the gain's growth: 0 if ``|disagreement| <= degree * dead_zone``."""
        if not self._has_dead_zone:
            return self._adaptation_rate
        outside = inner(disagreement, disagreement) > (degree * self._dead_zone) ** 2
        return self._adaptation_rate * outside
