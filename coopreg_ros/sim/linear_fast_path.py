"""Takes a fleet through many samples at once, where nothing but its observers is nonlinear.

No observer depends on a plant, so they can run ahead, and the loops follow by one product a
sample. A *stretch* is the samples that are taken at once.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from coopreg_ros.control.batch_math import stack_matrices
from coopreg_ros.control.laws.informed_observer import InformedObserver
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.sim.agent_batches import Batches
from coopreg_ros.sim.matrix_extraction import matrices_of
from coopreg_ros.sim.observer_batches import ObserverBatch
from coopreg_ros.sim.shortcuts import Shortcut, allows_scenario

_MOST_VALUES = 2**17  # in a stretch's rows, which should fit the processor's cache
_LONGEST = 256  # samples
_SHORTEST = 16  # In a larger fleet the arithmetic outweighs NumPy's calls, and nothing is gained.


def stretch_of(scenario: Scenario, fleet: Batches) -> int:
    """Return how many samples this fleet can take at once after its start, or 0."""
    length = min(_MOST_VALUES // fleet.layout.width, _LONGEST)
    return length if length >= _SHORTEST and allows_scenario(Shortcut.FAST_PATH, scenario) else 0


class _AffineSystem:
    """A batch of systems ``next states = A w`` and ``outputs = C w``, with w = [states; inputs; 1].

    A and C are found from ``law``, which takes the states and inputs, and gives the next states and
    then the outputs. Each of those is an array with a column an agent. ``input_sizes`` are the
    inputs' rows, and ``length`` is the longest stretch.
    """

    def __init__(
        self,
        law: Callable[..., Sequence[Array]],
        states: Sequence[Array],
        input_sizes: Sequence[int],
        length: int,
    ) -> None:
        agents = states[0].shape[1]
        sizes = [*map(len, states), *input_sizes]
        self._n = n = sum(map(len, states))
        matrices = matrices_of(law, sizes, agents)
        width = sum(sizes) + int(matrices[..., -1].any())  # The 1 is left out if nothing needs it.
        A = stack_matrices(matrices[:, :n, :width])
        self._C = stack_matrices(matrices[:, n:, :width])
        self._times_A = A.dot if A.ndim == 2 else partial(np.einsum, "ijn,jn->in", A)
        self._w = np.ones((length + 1, width, agents))  # at each sample of a stretch, and the next
        self._w[0, :n] = np.concatenate(states)
        # Views of w, which are made once: each sample's with the next one's states, and the inputs.
        self._transitions = list(zip(self._w, self._w[1:, :n], strict=False))
        self._inputs = np.split(self._w, np.cumsum(sizes), axis=1)[len(states) : -1]

    def run(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        """Take inputs and fill outputs. Each has shape (samples, rows, agents)."""
        count = len(outputs[0])
        for view, values in zip(self._inputs, inputs, strict=True):
            view[:count] = values
        for w, next_states in self._transitions[:count]:
            self._times_A(w, out=next_states)
        first = 0
        for output in outputs:
            end = first + output.shape[1]
            if self._C.ndim == 2:
                np.matmul(self._C[first:end], self._w[:count], out=output)
            else:
                np.einsum("ijn,kjn->kin", self._C[first:end], self._w[:count], out=output)
            first = end
        self._w[0, : self._n] = self._w[count, : self._n]

    @property
    def states(self) -> Array:
        """A view of the states, stacked, as they are after the last stretch."""
        return self._w[0, : self._n]


class _ClosedLoops(NamedTuple):
    """A batch's plants and regulators, whose inputs are xi and v."""

    columns: slice
    system: _AffineSystem
    outputs: list[Array]  # views of e, u, x and y in the stretch's rows


def _informed_law(batch: ObserverBatch, runs: int, xi: Array, v: Array) -> tuple[Array, Array]:
    """Return informed observers' next state, and their output: the estimate as it was."""
    batch.observer.xi = xi
    batch.observer.step(batch.listen(np.repeat(v[:, :1], runs, axis=1), xi))
    return batch.observer.xi, xi


class LinearFastPath:
    """Goes on from a fleet's states. It keeps the informed observers' itself, for good."""

    def __init__(self, fleet: Batches, length: int) -> None:
        layout = fleet.layout
        q = layout.q
        self._run = fleet.run
        self._rows = np.tile(fleet.row, (length, 1))
        self._v = layout.block(self._rows, "v")
        self._xi = layout.block(self._rows, "xi")
        self._gain = layout.block(self._rows, "gain")
        self._loops: list[_ClosedLoops] = []
        for i, batch in enumerate(fleet.loops):
            states = [batch.bodies.state, batch.linear.z]
            system = _AffineSystem(batch.evaluate, states, [q, q], length)
            batch.bodies.state, batch.linear.z = np.split(system.states, [len(states[0])])
            outputs = [layout.block(self._rows, key, i) for key in ("e", "u", "x", "y")]
            self._loops.append(_ClosedLoops(batch.columns, system, outputs))
        self._adaptive: list[ObserverBatch] = []
        self._informed: list[tuple[Array | slice, _AffineSystem]] = []
        for each in fleet.estimators:
            if isinstance(each.observer, InformedObserver):
                law = partial(_informed_law, each, int(fleet.run.max()) + 1)
                system = _AffineSystem(law, [each.observer.xi], [q], length)
                self._informed.append((each.columns, system))
            else:
                self._adaptive.append(each)

    def rows(self, v: Array) -> Array:
        """Return the next samples' rows, given their v with shape (samples, q, runs)."""
        count = len(v)
        self._v[:count] = v[..., 0]
        own_v = v[..., self._run]  # (samples, q, fleet)
        xi = self._xi[:count]
        for columns, system in self._informed:
            heard = own_v[..., columns]
            estimates = np.empty_like(heard)
            system.run([heard], [estimates])
            xi[..., columns] = estimates
        for k, estimates in enumerate(xi):
            for each in self._adaptive:
                estimates[:, each.columns] = each.observer.xi
                self._gain[k, each.columns] = each.observer.gain
            for each in self._adaptive:
                each.observer.step(each.listen(v, estimates))
        for columns, system, outputs in self._loops:
            system.run([xi[..., columns], own_v[..., columns]], [each[:count] for each in outputs])
        return self._rows[:count]
