"""What the three observers of v have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from coopreg_ros.control.batch_math import inner, stack
from coopreg_ros.control.stamped_samples import Flow, Heard
from coopreg_ros.design.observers import ObserverGains
from coopreg_ros.model.base import NANOSECONDS, Array
from coopreg_ros.model.linear_systems import Exosystem
from coopreg_ros.model.settings import ObserverSettings

TINY = 1e-300  # Added to a divisor that is zero only when its numerator is.


class ObserverBase(ABC):
    """Holds the estimate ``xi`` and the adaptive ``gain``; ``K`` is the kind's design matrix."""

    hears_state = False
    fitted = True  # whether a first estimate can be fitted to what it hears
    ready: Array | bool = True  # if not, whether it says that a robot may move
    message: Array | None = None  # what its neighbors hear, if that is not xi or F xi

    def __init__(
        self,
        exosystem: Exosystem,
        gains: ObserverGains,
        settings: Sequence[ObserverSettings],
        xi0: Sequence[Array],
        period: int,
        batched: bool,
    ) -> None:
        self.S, self.F, self.K = exosystem.S, exosystem.F, gains.gain
        # A steered v soon leaves its model, which is therefore not followed without news.
        self.rests = exosystem.steered
        self.h = period / NANOSECONDS
        self.flow = Flow(exosystem.S)
        self.advance = self.flow.over(period)
        self.xi = stack(xi0, batched)
        # [()] turns a lone agent's 0-d arrays into scalars, which are several times faster.
        starts = [gains.initial if s.initial_gain is None else s.initial_gain for s in settings]
        self.gain = stack(starts, batched)[()]
        # A designed gain is so high that one sample of old news would replace the estimate.
        self.picky = self.hears_state and settings[0].initial_gain is None
        self.rate = stack([each.adaptation_rate for each in settings], batched)[()]
        self._dead_zone = stack([each.dead_zone for each in settings], batched)[()]
        self._has_dead_zone = bool(np.any(self._dead_zone))

    def rest(self, agents: Array | bool = True) -> None:
        """Take these agents' formation to stand still where it is."""
        self.xi[self.S.any(axis=0)] *= np.logical_not(agents)

    @property
    def shown(self) -> Array:
        """The map from v to what this observer hears."""
        return np.eye(len(self.S)) if self.hears_state else self.F

    @property
    def width(self) -> int:
        """The length of what it hears."""
        return len(self.shown)

    def coast(self, steps: int) -> None:
        """Advance on the model alone."""
        self.xi = self.flow.over(steps * round(self.h * NANOSECONDS)).dot(self.xi)

    @abstractmethod
    def step(self, heard: Heard) -> None:
        """Advance one period, from samples whose ages count up to the period's start."""

    @abstractmethod
    def derivative(self, xi: Array, gain: Array, heard: Heard) -> tuple[Array, Array]:
        """Return the paper's continuous rates of change of the estimate and the gain."""

    def adaptation(self, disagreement: Array, count: Array | float) -> Array:
        """Return the adaptation rate, which is zero inside the dead zone."""
        if not self._has_dead_zone:
            return self.rate
        return self.rate * (inner(disagreement, disagreement) > (count * self._dead_zone) ** 2)
