"""Distances to a map's walls, which are the squares of all cells that are not free.

Points and vectors are complex numbers, x + jy. They are in m, or on the grid in cells.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.occupancy_map import FREE, OccupancyMap

SIDES = 8  # the most of a free region. Rooms, doors and corners take up to four.
_CANDIDATES = 8  # nearest middles of cells, among which the nearest square is sought
_HALF_DIAGONAL = 0.5**0.5  # cells
_ROUNDING = 1e-9  # cells


class FreeRegion(NamedTuple):
    """The sides of a convex region with no wall in it, around each point, (points, SIDES)."""

    toward: Array  # unit vector, square to the side
    distance: Array  # m, or infinite for a side that is not needed
    cos: Array  # 1, or -1 where a side stands for walls in any direction


class MapWalls:
    """Only the cells along the edge of the free space are kept, in a k-d tree."""

    def __init__(self, grid: OccupancyMap) -> None:
        self._grid = grid
        self._free = np.pad(grid.cells == FREE, 1)  # A ring of cells stands for all beyond.
        self._walls = _tree_of(~self._free & _beside(self._free))

    @cached_property
    def _floor(self) -> Any:
        """The free cells that lie beside a wall."""
        return _tree_of(self._free & _beside(~self._free))

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """Return the direction and the distance to the nearest wall, for each point.

        From inside one, the distance is that to the nearest free cell and negative, and the
        direction leads away from that. A point that is not finite has NaN.
        """
        grid = self._grid
        known = np.isfinite(points)
        on_grid = grid.to_grid(np.where(known, points, grid.origin))
        inside = known & (grid.at(points) != FREE)
        vectors = _to_nearest(self._walls, on_grid)
        if inside.any():
            vectors[inside] = -_to_nearest(self._floor, on_grid[inside])
        vectors *= grid.step
        distance = np.where(known, np.abs(vectors), np.nan)
        return np.exp(1j * np.angle(vectors)), np.where(inside, -distance, distance)

    def free_region(self, points: Array, reach: Array) -> FreeRegion:
        """Return a region around each point that holds no wall within its ``reach`` in m.

        Each side touches the nearest wall that does not lie behind the sides before it. So a rough
        wall of many cells is one side, along which a robot may slide. A point inside a wall gets
        no room at all, since its way out could lead through another.
        """
        grid = self._grid
        shape = len(points), SIDES
        region = FreeRegion(np.ones(shape, dtype=complex), np.full(shape, np.inf), np.ones(shape))
        is_free = grid.at(points) == FREE
        region.distance[~is_free, 0] = 0.0
        region.cos[~is_free, 0] = -1.0
        for i in np.flatnonzero(is_free).tolist():
            point = complex(grid.to_grid(points[i]))
            radius = reach[i] / grid.resolution + _HALF_DIAGONAL
            near = self._walls.query_ball_point(
                [point.real, point.imag], radius, return_sorted=True
            )
            sides, enclosed = _sides(self._walls.data[near] @ [1, 1j] - point)
            region.toward[i, : len(sides)] = np.exp(1j * np.angle(sides * grid.step))
            region.distance[i, : len(sides)] = np.abs(sides) * grid.resolution
            region.cos[i, -1] = 1.0 if enclosed else -1.0
        return region


walls_of = lru_cache(maxsize=2)(MapWalls)  # The robots of a process share them.


def _sides(middles: Array) -> tuple[Array, bool]:
    """Return the vectors to up to SIDES sides, and whether all these cells lie behind them."""
    sides: list[complex] = []
    vectors = _to_squares(middles)
    while len(vectors) and len(sides) < SIDES:
        nearest = vectors[np.abs(vectors).argmin()]
        sides.append(nearest)
        normal = np.exp(1j * np.angle(nearest))
        front = (middles * normal.conjugate()).real - (abs(normal.real) + abs(normal.imag)) / 2
        in_front = front < abs(nearest) - _ROUNDING
        middles, vectors = middles[in_front], vectors[in_front]
    return np.array(sides, dtype=complex), not len(vectors)


def _to_squares(middles: Array) -> Array:
    """Return the vectors to the nearest points of cells, from those to their middles."""
    return middles - np.clip(middles.real, -0.5, 0.5) - 1j * np.clip(middles.imag, -0.5, 0.5)


def _to_nearest(tree: Any, points: Array) -> Array:
    """Return the vector from each point to the nearest of a tree's cells."""
    counts = list(range(1, 1 + min(_CANDIDATES, tree.n)))
    _, found = tree.query(np.column_stack([points.real, points.imag]), counts)
    vectors = _to_squares(tree.data[found] @ [1, 1j] - points[:, None])
    return vectors[np.arange(len(points)), np.abs(vectors).argmin(axis=1)]


def _beside(mask: Array) -> Array:
    """Return which cells share a side with one of a mask."""
    beside = np.zeros_like(mask)
    beside[1:] |= mask[:-1]
    beside[:-1] |= mask[1:]
    beside[:, 1:] |= mask[:, :-1]
    beside[:, :-1] |= mask[:, 1:]
    return beside


def _tree_of(padded_mask: Array) -> Any:
    """Return the tree of the middles of a mask's cells."""
    from scipy.spatial import cKDTree  # slow to import

    return cKDTree(np.argwhere(padded_mask)[:, ::-1] - 0.5, balanced_tree=False)
