"""Takes a fleet through many samples at once, where nothing but its observers is nonlinear.

No observer depends on a plant, so they can run ahead, and the loops follow by one product a
sample.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from coopreg_ros.control.batch_math import stack_matrices
from coopreg_ros.control.laws.informed_observer import InformedObserver
from coopreg_ros.control.plugins.observer_wrapper import ObserverWrapper
from coopreg_ros.model.base import Array
from coopreg_ros.sim.agent_batches import Batches
from coopreg_ros.sim.linearization import matrices_of
from coopreg_ros.sim.observer_batches import ObserverBatch

_VALUES, _LONGEST = 2**17, 256  # a stretch's values, which should fit the cache, and its samples
_SHORTEST = 16  # In a larger fleet the arithmetic outweighs NumPy's calls, and nothing is gained.


def stretch_of(fleet: Batches) -> int:
    """Return how many samples this fleet can take at once after its start, or 0."""
    length = min(_VALUES // fleet.layout.width, _LONGEST)
    return length * (
        length >= _SHORTEST
        and all(loops.is_affine for loops in fleet.loops)
        and all(e.perfect and not isinstance(e.observer, ObserverWrapper) for e in fleet.estimators)
    )


class _Affine:
    """A batch whose ``law`` gives its next states and then its outputs, from states and inputs.

    Each of those is an array with a column an agent. ``inputs`` are the lengths of theirs.
    """

    def __init__(
        self,
        law: Callable[..., Sequence[Array]],
        states: Sequence[Array],
        inputs: Sequence[int],
        length: int,
    ) -> None:
        sizes, agents = [*map(len, states), *inputs], states[0].shape[1]
        matrices, ends = matrices_of(law, sizes, agents), np.cumsum(sizes)
        self._size = size = sum(map(len, states))
        moving, showing = np.split(matrices, [size], axis=1)
        used = ends[-1] + matrices[..., -1].any()  # The last column is for a constant 1.
        self._show = stack_matrices(showing[..., :used])
        move = stack_matrices(moving[..., :used])
        self._move = move.dot if move.ndim == 2 else partial(np.einsum, "ijn,jn->in", move)
        self._work = np.ones((length + 1, used, agents))
        self._work[0, :size] = np.concatenate(states)
        self._pairs = list(zip(self._work, self._work[1:, :size], strict=False))
        self._inputs = np.split(self._work, ends, axis=1)[len(states) : -1]

    def run(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        """Take inputs and fill outputs, whose first axis counts the samples."""
        count, work, move, show = len(outputs[0]), self._work, self._move, self._show
        for place, values in zip(self._inputs, inputs, strict=True):
            place[:count] = values
        for now, then in self._pairs[:count]:
            move(now, out=then)
        end = 0
        for place in outputs:
            first, end = end, end + place.shape[1]
            if show.ndim == 2:
                np.matmul(show[first:end], work[:count], out=place)
            else:
                np.einsum("ijn,kjn->kin", show[first:end], work[:count], out=place)
        work[0, : self._size] = work[count, : self._size]


def _informed_law(each: ObserverBatch, runs: int, xi: Array, v: Array) -> tuple[Array, Array]:
    each.observer.xi = xi
    each.observer.step(each.listen(np.repeat(v[:, :1], runs, axis=1), xi))
    return each.observer.xi, xi


class LinearFastPath:
    """Goes on from a fleet's states. It keeps the linear ones itself, so there is no way back."""

    def __init__(self, fleet: Batches, length: int) -> None:
        layout, q, runs = fleet.layout, fleet.layout.q, int(fleet.run.max()) + 1
        self._rows, self._run = np.tile(fleet.row, (length, 1)), fleet.run
        self._v, self._xi, self._gain = (layout.block(self._rows, k) for k in ("v", "xi", "gain"))
        self._loops: list[tuple[slice, _Affine, list[Array]]] = []
        for i, loops in enumerate(fleet.loops):
            batch = _Affine(loops.evaluate, [loops.bodies.state, loops.linear.z], [q, q], length)
            outputs = [layout.block(self._rows, key, i) for key in "euxy"]
            self._loops.append((loops.columns, batch, outputs))
        self._adaptive: list[ObserverBatch] = []
        self._informed: list[tuple[Array | slice, _Affine]] = []
        for each in fleet.estimators:
            if isinstance(each.observer, InformedObserver):
                law = partial(_informed_law, each, runs)
                self._informed.append((each.columns, _Affine(law, [each.observer.xi], [q], length)))
            else:
                self._adaptive.append(each)

    def rows(self, v: Array) -> Array:
        """Return the rows of the samples at which v has these values, with a column a run."""
        count, xi, gain = len(v), self._xi[: len(v)], self._gain
        self._v[:count], own = v[..., 0], v[..., self._run]
        for columns, informed in self._informed:
            estimates = np.empty_like(heard := own[..., columns])
            informed.run([heard], [estimates])
            xi[..., columns] = estimates
        for k, spoken in enumerate(xi):
            for each in self._adaptive:
                spoken[:, each.columns] = each.observer.xi
                gain[k, each.columns] = each.observer.gain
            for each in self._adaptive:
                each.observer.step(each.listen(v, spoken))
        for columns, loops, outputs in self._loops:
            loops.run([xi[..., columns], own[..., columns]], [each[:count] for each in outputs])
        return self._rows[:count]
