"""One agent's true plant, with v, its own disturbances and its offset as a single exosystem."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from coopreg_ros.design.delay_predictor import delayed_steady_state
from coopreg_ros.design.discretization import transition
from coopreg_ros.design.regulator_equations import SteadyState
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.fleet import Agent, Scenario

_POINTS = 1024  # at which each stretch between two jumps of v is looked at
_GOLDEN = (5**0.5 - 1) / 2


class TrueTask:
    """``x' = A x + B u + E s`` and ``e = C x + Du u + D s``, with ``s' = S s``.

    s stacks v, the agent's own disturbances w if it has any, and a 1 if it has an offset.
    """

    def __init__(self, scenario: Scenario, agent: Agent) -> None:
        plant, own = agent.true_plant, agent.disturbances
        n, _, p = plant.sizes
        parts = [(scenario.exosystem.S, plant.E, plant.D, np.zeros(0))]
        if own:
            parts.append((own.S, own.E, np.zeros((p, len(own.S))), own.v0))
        if agent.offset.any():
            parts.append((np.zeros((1, 1)), np.zeros((n, 1)), -agent.offset[:, None], np.ones(1)))
        S, E, D, starts = zip(*parts, strict=True)
        self.plant = replace(plant, E=np.hstack(E), D=np.hstack(D))
        self.S = block_diag(*S)
        self.h = scenario.h
        self.Phi = transition(self.S, self.h)
        self._own_start = np.concatenate(starts)
        self._course = scenario.course

    @cached_property
    def steady(self) -> SteadyState | None:
        """X and U, with which the error is zero at the samples. None if there are none."""
        try:
            return delayed_steady_state(self.plant, self.S, self.h)
        except (UnsolvableError, np.linalg.LinAlgError):
            return None

    def s_at(self, steps: Array, v: Array) -> Array:
        """Return s, a row a sample, given the samples' numbers and their v."""
        q = v.shape[1]
        own = np.tile(self._own_start, (len(steps), 1))
        return np.hstack([v, advanced(self.Phi[q:, q:], own, steps) if own.size else own])

    def stretches(self, until: float) -> Iterator[tuple[Array, Array]]:
        """Yield some times in s, and s at them, for each stretch up to a jump of v or ``until``."""
        changes = () if self._course.changes is None else self._course.changes
        starts = {0.0: self._course.v0} | {time: v for time, *v in changes if time < until}
        q = len(self._course.v0)
        firsts = [int(np.ceil(time / self.h - 1e-9)) for time in starts]
        ends = [*firsts[1:], int(until / self.h) + 1]
        for first, end, v in zip(firsts, ends, starts.values(), strict=True):
            if end > first:
                elapsed = scattered(end - first, _POINTS)
                v_rows = advanced(self.Phi[:q, :q], np.tile(v, (len(elapsed), 1)), elapsed)
                yield (first + elapsed) * self.h, self.s_at(first + elapsed, v_rows)


def advanced(Phi: Array, rows: Array, steps: Array) -> Array:
    """Return each row carried forward by ``Phi``, over its own whole number of ``steps``."""
    for bit in range(int(steps.max(initial=0)).bit_length()):
        rows = np.where((steps[:, None] >> bit) & 1, rows @ Phi.T, rows)
        Phi = Phi @ Phi
    return rows


def scattered(count: int, most: int) -> Array:
    """Return about ``most`` of ``range(count)``, with both ends, in step with no period."""
    if count <= most:
        return np.arange(count)
    return np.unique([*(np.arange(most) * _GOLDEN % 1 * count).astype(int), count - 1])
