"""How close bodies came to each other and to the world, over every sample of a run."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.path_and_world import gaps_between
from coopreg_ros.results.row_layout import BODY_RADIUS, BODY_XY, Layout
from coopreg_ros.robots.avoidance.obstacles import Obstacles

_ALL_PAIRS_UP_TO = 40  # bodies. Of more, a k-d tree picks the pairs to measure.
_BLOCK = 4096  # positions that are measured at once
_EDGES_PER_POSITION = 16  # With many edges a block is shorter: so many count as one position.
_ROUNDING = 1e-9  # m


class Approach(NamedTuple):
    """The closest approach of two things.

    Attributes:
        gap: The distance between their surfaces, m. Below 0 they overlapped.
        t: When it happened, s.
        first: A robot's name.
        second: The other robot's name, or the words for an obstacle or a bound.
    """

    gap: float
    t: float
    first: str
    second: str


class Approaches:
    """Takes rows, and measures them a block at a time. A body that was not heard is left out."""

    def __init__(self, layout: Layout) -> None:
        spans = layout.columns["body"]
        self._names = list(spans)
        self._obstacles = Obstacles(layout.world)
        self._columns = np.array([range(layout.width)[span] for span in spans.values()]).T
        self._times: list[float] = []
        self._rows: list[Array] = []
        self._closest: dict[str, Approach] = {}

    def add(self, t: float, row: Array) -> None:
        """Take the next row, shape (layout.width,), at time ``t`` in s."""
        self._times.append(t)
        self._rows.append(row[self._columns])
        weight = max(1, len(self._obstacles.names) // _EDGES_PER_POSITION)
        if len(self._rows) * len(self._names) * weight > _BLOCK:
            self.closest()

    def closest(self) -> dict[str, Approach]:
        """Return the closest approach so far among the ``robots``, and to the ``world``."""
        if self._rows:
            with np.errstate(all="ignore"):
                bodies = np.moveaxis(np.array(self._rows), 1, 0)  # (BODY, samples, robots)
                self._measure_robots(bodies)
                if self._obstacles.names:
                    self._measure_world(bodies)
            self._times = []
            self._rows = []
        return self._closest

    def _measure_robots(self, bodies: Array) -> None:
        if len(self._names) <= _ALL_PAIRS_UP_TO:
            self._measure_pairs(bodies, self._times, *np.triu_indices(len(self._names), 1))
            return
        for k, t in enumerate(self._times):
            self._measure_pairs(bodies[:, k : k + 1], [t], *_near_pairs(bodies[:, k]))

    def _measure_pairs(self, bodies: Array, times: list[float], i: Array, j: Array) -> None:
        """Measure each robot in ``i`` against its partner in ``j``."""
        if len(i):
            gap, (k, pair) = _least(gaps_between(bodies[..., i], bodies[..., j]))
            names = self._names[i[pair]], self._names[j[pair]]
            self._note("robots", Approach(gap, times[k], *names))

    def _measure_world(self, bodies: Array) -> None:
        x, y, z, _yaw, radii, bottom, _top = bodies
        obstacles = self._obstacles
        _, distances = obstacles.around((x + 1j * y).ravel())
        gaps = distances - radii.reshape(-1, 1)
        # For a robot that flies, the floor and the ceiling count as part of the last bound.
        headroom = np.where(bottom < z, obstacles.headroom(z, radii).min(axis=0), np.inf)
        gaps[:, -1] = np.minimum(gaps[:, -1], headroom.ravel())
        gap, (k, robot, edge) = _least(gaps.reshape(*x.shape, -1))
        self._note(
            "world", Approach(gap, self._times[k], self._names[robot], obstacles.names[edge])
        )

    def _note(self, kind: str, approach: Approach) -> None:
        if approach.gap < (self._closest[kind].gap if kind in self._closest else np.inf):
            self._closest[kind] = approach


def _least(gaps: Array) -> tuple[float, tuple[int, ...]]:
    """Return the least gap that is known, and its index."""
    gaps = np.where(np.isnan(gaps), np.inf, gaps)
    return float(gaps.min()), tuple(map(int, np.unravel_index(gaps.argmin(), gaps.shape)))


def _near_pairs(bodies: Array) -> Array:
    """Return pairs, shape (2, pairs), among which the closest of one sample must be."""
    from scipy.spatial import cKDTree  # slow to import

    heard = np.flatnonzero(np.isfinite(bodies).all(axis=0))
    if len(heard) < 2:
        return np.zeros((2, 0), dtype=int)
    bodies = bodies[:, heard]
    tree = cKDTree(bodies[BODY_XY].T)
    _, nearest = tree.query(tree.data, 2)  # each body itself, and the next to it
    known_gap = gaps_between(*(bodies[:, each] for each in nearest.T)).min()
    # Centres further apart than this cannot have a smaller gap.
    reach = known_gap + 2 * bodies[BODY_RADIUS].max()
    return heard[tree.query_pairs(max(reach, 0.0) + _ROUNDING, output_type="ndarray").T]
