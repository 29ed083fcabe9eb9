"""How a control law starts without a jolt, for one agent or for a batch."""

from __future__ import annotations

import numpy as np

from coopreg_ros.control.laws.controller_base import ControllerBase
from coopreg_ros.model.common_types import Array


class StartUp:
    """Initializes a regulator's state at each sample, until its agent is ``engaged``.

    An agent is engaged once it has joined and its law has the full share in the input. Until it
    has joined, one that ``guesses`` takes its plant's first state for the reference.

    Flags are scalars for one agent, and have shape (agents,) for a batch. ``over`` says that all
    agents are engaged, so that ``prepare`` has nothing left to do.
    """

    def __init__(self, regulator: ControllerBase, guesses: Array | bool) -> None:
        self._regulator = regulator
        self._guesses = guesses
        self.restart()

    def restart(self) -> None:
        """Treat the next measurement as the first."""
        self._first = True
        self._set_engaged(False)

    def resume(self, engaged: bool) -> None:
        """Go on from a start that was begun elsewhere."""
        self._first = False
        self._set_engaged(engaged)

    def prepare(
        self, x: Array, y: Array, xi: Array, joined: Array | bool, share: Array | float
    ) -> Array:
        """Initialize the regulator for this sample, and return the estimate to go on from.

        x, y and xi have shapes (n,), (p,) and (q,), with a last axis of agents in a batch.
        """
        if self._first:
            xi = self._with_guesses(x, y, xi, self._guesses & np.logical_not(joined))
            self._regulator.initialise(x, y, xi, True)
        elif (engaging := joined & ~self.engaged).any():
            self._regulator.initialise(x, y, xi, False, engaging)
        self._first = False
        self._set_engaged(self.engaged | (joined & (share == 1)))
        return xi

    def _set_engaged(self, engaged: Array | bool) -> None:
        self.engaged: Array = np.full(np.shape(self._guesses), engaged)
        self.over = bool(self.engaged.all())

    def _with_guesses(self, x: Array, y: Array, xi: Array, guessing: Array) -> Array:
        if xi.ndim == 1:
            return self._regulator.guess(0, x, y) if guessing else xi
        xi = xi.copy()
        for i in np.flatnonzero(guessing).tolist():
            xi[:, i] = self._regulator.guess(i, x[:, i], y[:, i])
        return xi
