"""The shortest way of a disc round obstacles, from corner to corner."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import shortest_path

from coopreg_ros.model.base import Array
from coopreg_ros.robots.avoidance.obstacles import Obstacles

_AROUND = np.exp(2j * np.pi * np.arange(8) / 8) / np.cos(np.pi / 8)  # an octagon round a circle
_LOYALTY = 0.1  # m of detour for each rad that the robot need not turn
_MOST_EDGES = 60  # that one search heeds


class VisibilityGraph:
    """A search heeds only the obstacles that prove to be in the way, so a large world is cheap."""

    def __init__(self, obstacles: Obstacles) -> None:
        self._obstacles, self._graph = obstacles, lru_cache(maxsize=256)(self._build)

    def blocked(self, starts: Array, goals: Array, radii: Array) -> Array:
        """Return the edges that are in each disc's straight way."""
        return self._obstacles.clearances(starts, goals) < radii[:, None]

    def first_corner(
        self, start: complex, goal: complex, radius: float, room: float, last: complex
    ) -> complex:
        """Return where to head for, or NaN if the goal is in sight or no way leads to it.

        Corners are rounded with ``room`` to spare, where the obstacles leave that much. The
        side of the ``last`` answer is preferred, so that the robot does not dither.
        """
        obstacles, way = self._obstacles, np.array([start, goal])
        heeded = np.zeros(len(obstacles.start), dtype=bool)
        while heeded.sum() < _MOST_EDGES:
            hit = (obstacles.clearances(way[:-1], way[1:]) < radius).any(axis=0) & ~heeded
            if not hit.any():
                break
            heeded |= np.isin(obstacles.owner, obstacles.owner[hit])
            edges = np.flatnonzero(heeded)
            corners, lengths, before = self._graph(tuple(edges.tolist()), radius, room)
            ends = np.array([[start], [goal]])
            near, far = np.broadcast_arrays(ends, corners)
            clear = obstacles.clearances(near, far, edges).min(axis=2)
            first, final = _cost(np.abs(corners - ends), clear, radius, room)
            first[np.abs(corners - start) < 0.5 * room] = np.inf
            if not np.isnan(last):
                first += _LOYALTY * np.abs(np.angle((corners - start) * np.conj(last - start)))
            total = first[:, None] + lengths + final
            if not np.isfinite(total).any():
                return np.nan
            i, j = np.unravel_index(total.round(9).argmin(), total.shape)
            steps = [j]
            while steps[-1] != i:
                steps.append(before[i, steps[-1]])
            way = np.array([start, *corners[steps[::-1]], goal])
        return complex(way[1]) if len(way) > 2 else np.nan

    def _build(self, edges: tuple[int, ...], radius: float, room: float) -> tuple[Array, ...]:
        """Return the free corners around these edges, and the ways between them."""
        obstacles, own = self._obstacles, np.array(edges)
        reach = obstacles.radius[own, None] + radius
        wide, tight = (obstacles.start[own, None] + (reach + r) * _AROUND for r in (room, 1e-3))
        free = obstacles.around(wide.ravel())[1].min(axis=1) >= radius + room / 2
        corners = np.where(free, wide.ravel(), tight.ravel())
        corners = corners[obstacles.around(corners)[1].min(axis=1) >= radius]
        if not len(corners):
            return corners, np.zeros((0, 0)), np.zeros((0, 0))
        clear = np.array(
            [obstacles.clearances(np.full_like(corners, c), corners, own).min(1) for c in corners]
        )
        costs = _cost(np.abs(corners - corners[:, None]), clear, radius, room)
        return corners, *shortest_path(costs, directed=False, return_predecessors=True)


def _cost(length: Array, clearance: Array, radius: float, room: float) -> Array:
    """A tight way counts as longer, since it must be driven slowly."""
    tight = np.clip(1 - (clearance - radius) / room, 0.0, 1.0)
    return np.where(clearance >= radius, length + 2 * room * tight + 1e-6, np.inf)
