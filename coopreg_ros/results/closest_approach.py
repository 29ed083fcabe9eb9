"""How close bodies came to each other and to the world, over every sample of a run."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.model.path_and_world import gaps_between
from coopreg_ros.results.row_layout import Layout
from coopreg_ros.robots.avoidance.obstacles import Obstacles

_FEW = 40  # Of up to this many bodies every pair is measured.
_AT_ONCE = 4096  # positions


class Approach(NamedTuple):
    """The ``gap`` in m between two things' surfaces at time ``t``. Below 0 they overlapped."""

    gap: float
    t: float
    first: str
    second: str


class Approaches:
    """Takes rows, and measures them a block at a time. A body that was not heard is left out."""

    def __init__(self, layout: Layout) -> None:
        spans, every = layout.columns["body"], range(layout.width)
        self._names, self._obstacles = list(spans), Obstacles(layout.world)
        self._columns = np.array([every[span] for span in spans.values()]).T
        self._times: list[float] = []
        self._rows: list[Array] = []
        self._closest: dict[str, Approach] = {}

    def add(self, t: float, row: Array) -> None:
        """Take the next row."""
        self._times.append(t)
        self._rows.append(row[self._columns])
        if len(self._rows) * len(self._names) * max(1, len(self._obstacles.names) // 16) > _AT_ONCE:
            self.closest()

    def closest(self) -> dict[str, Approach]:
        """Return the closest approach so far among the ``robots``, and to the ``world``."""
        if self._rows:
            with np.errstate(all="ignore"):
                self._measure(np.moveaxis(np.array(self._rows), 1, 0))
            self._times, self._rows = [], []
        return self._closest

    def _measure(self, bodies: Array) -> None:
        names, obstacles, (x, y, z, _, radii, bottom, _) = self._names, self._obstacles, bodies
        if len(names) > _FEW:
            for k in range(len(x)):
                self._among(bodies[:, k : k + 1], *_near_pairs(bodies[:, k]), first=k)
        else:
            self._among(bodies, *np.triu_indices(len(names), 1))
        if obstacles.names:
            gaps = obstacles.around((x + 1j * y).ravel())[1] - radii.reshape(-1, 1)
            headroom = np.where(bottom < z, obstacles.headroom(z, radii).min(axis=0), np.inf)
            gaps[:, -1] = np.minimum(gaps[:, -1], headroom.ravel())
            gap, (k, i, edge) = _least(gaps.reshape(*x.shape, -1))
            self._note("world", Approach(gap, self._times[k], names[i], obstacles.names[edge]))

    def _among(self, bodies: Array, *pairs: Array, first: int = 0) -> None:
        i, j = pairs
        if len(i):
            gap, (k, pair) = _least(gaps_between(bodies[..., i], bodies[..., j]))
            names = self._names[i[pair]], self._names[j[pair]]
            self._note("robots", Approach(gap, self._times[first + k], *names))

    def _note(self, kind: str, approach: Approach) -> None:
        if approach.gap < (self._closest[kind].gap if kind in self._closest else np.inf):
            self._closest[kind] = approach


def _least(gaps: Array) -> tuple[float, tuple[int, ...]]:
    gaps = np.where(np.isnan(gaps), np.inf, gaps)
    return float(gaps.min()), tuple(map(int, np.unravel_index(gaps.argmin(), gaps.shape)))


def _near_pairs(bodies: Array) -> Array:
    """Return pairs among which the closest must be."""
    from scipy.spatial import cKDTree  # slow to import

    heard = np.flatnonzero(np.isfinite(bodies).all(axis=0))
    if len(heard) < 2:
        return np.zeros((2, 0), dtype=int)
    bodies = bodies[:, heard]
    tree = cKDTree(bodies[:2].T)
    nearest = tree.query(tree.data, 2)[1]
    reach = gaps_between(*(bodies[:, each] for each in nearest.T)).min() + 2 * bodies[4].max()
    return heard[tree.query_pairs(max(reach, 0.0) + 1e-9, output_type="ndarray").T]
