"""Takes a fleet through many samples at once, where nothing but its observers is nonlinear.

No observer depends on a plant, so they can run ahead, and the loops follow by one product a
sample. The matrices of that product are found by trying the laws, which are not restated here.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from coopreg_ros.control.batch import stack_matrices
from coopreg_ros.control.informed_observer import InformedObserver
from coopreg_ros.control.plugged_observer import PluggedObserver
from coopreg_ros.model.base import Array
from coopreg_ros.sim.batches import Batches, Loops
from coopreg_ros.sim.estimators import Estimators

_VALUES, _LONGEST = 2**17, 256  # a stretch's values, which should fit the cache, and its samples
_SHORTEST = 16  # In a larger fleet the arithmetic outweighs NumPy's calls, and nothing is gained.
_HUGE = 2.0**200  # The answer to so large a trial has no trace of a law's constant terms.


def stretch_of(fleet: Batches) -> int:
    """Return how many samples this fleet can take at once after its start, or 0."""
    length = min(_VALUES // fleet.layout.width, _LONGEST)
    return length * (
        length >= _SHORTEST
        and all(loops.is_affine for loops in fleet.loops)
        and all(e.perfect and not isinstance(e.observer, PluggedObserver) for e in fleet.estimators)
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
        ends, agents = np.cumsum([*map(len, states), *inputs]), states[0].shape[1]
        trials = np.repeat(_HUGE * np.eye(ends[-1] + 1, ends[-1])[..., None], agents, axis=2)
        answers = [law(*np.split(trial, ends[:-1])) for trial in trials]
        matrices = np.array([np.concatenate(answer) for answer in answers])
        matrices[:-1] /= _HUGE
        self._size = size = sum(map(len, states))
        moving, showing = np.split(matrices.T, [size], axis=1)
        used = ends[-1] + matrices[-1].any()  # The last column is for a constant 1.
        self._show = stack_matrices(showing[..., :used])
        move = stack_matrices(moving[..., :used])
        self._move = move.dot if move.ndim == 2 else partial(np.einsum, "ijn,jn->in", move)
        self._work = np.ones((length + 1, used, agents))
        self._work[0, :size] = np.concatenate(states)
        self._pairs = list(zip(self._work, self._work[1:, :size], strict=False))
        self._inputs = np.split(self._work, ends, axis=1)[len(states) : -1]
        self._cuts = np.cumsum([len(each) for each in answers[0][len(states) :]]).tolist()

    def run(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        """Take inputs and fill outputs, whose first axis counts the samples."""
        count, work, move, show = len(outputs[0]), self._work, self._move, self._show
        for place, values in zip(self._inputs, inputs, strict=True):
            place[:count] = values
        for now, then in self._pairs[:count]:
            move(now, out=then)
        for place, first, end in zip(outputs, [0, *self._cuts], self._cuts, strict=False):
            if show.ndim == 2:
                np.matmul(show[first:end], work[:count], out=place)
            else:
                np.einsum("ijn,kjn->kin", show[first:end], work[:count], out=place)
        work[0, : self._size] = work[count, : self._size]


def _loop_law(loops: Loops, state: Array, z: Array, xi: Array, v: Array) -> tuple[Array, ...]:
    x, y, e = loops.bodies.outputs(state, v)
    u, z = loops.linear.evaluate(z, x, e if loops.measured else y, xi)
    return loops.bodies.evaluate(state, u, v), z, e, u, x, y


def _informed_law(each: Estimators, runs: int, xi: Array, v: Array) -> tuple[Array, Array]:
    each.observer.xi = xi
    each.observer.step(each.listen(np.repeat(v[:, :1], runs, axis=1), xi))
    return each.observer.xi, xi


class Glide:
    """Goes on from a fleet's states. It keeps the linear ones itself, so there is no way back."""

    def __init__(self, fleet: Batches, length: int) -> None:
        layout, q, runs = fleet.layout, fleet.layout.q, int(fleet.run.max()) + 1
        self._rows, self._run = np.tile(fleet.row, (length, 1)), fleet.run
        self._v, self._xi, self._gain = (layout.block(self._rows, k) for k in ("v", "xi", "gain"))
        self._loops = [
            (
                loops.columns,
                _Affine(
                    partial(_loop_law, loops), (loops.bodies.state, loops.linear.z), (q, q), length
                ),
                [layout.block(self._rows, key, i) for key in "euxy"],
            )
            for i, loops in enumerate(fleet.loops)
        ]
        self._adaptive: list[Estimators] = []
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
