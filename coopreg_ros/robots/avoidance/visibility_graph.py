"""The shortest path of a disc round obstacles, from corner to corner.

Points are complex numbers, x + jy, in m.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from coopreg_ros.model.common_types import Array
from coopreg_ros.robots.avoidance.obstacles import Obstacles

_OCTAGON = np.exp(2j * np.pi * np.arange(8) / 8) / np.cos(np.pi / 8)  # round the unit circle
_TURN_COST = 0.1  # m of detour for each rad that the robot need not turn
_MOST_EDGES = 60  # in one search, whose time grows with their cube


class _Graph(NamedTuple):
    corners: Array
    lengths: Array  # of the shortest path between any two corners
    predecessors: Array  # [i, j] is the corner before j on the path from i


class VisibilityGraph:
    """A search takes only the obstacles that prove to be in the way, so a large world is cheap."""

    def __init__(self, obstacles: Obstacles) -> None:
        self._obstacles = obstacles
        self._graph = lru_cache(maxsize=256)(self._build)

    def blocked(self, starts: Array, goals: Array, radii: Array) -> Array:
        """Return the edges that are in each disc's straight way."""
        return self._obstacles.clearances(starts, goals) < radii[:, None]

    def first_corner(
        self, start: complex, goal: complex, radius: float, room: float, last: complex
    ) -> complex:
        """Return where to head for, or NaN if the goal is in sight or no path leads to it.

        Corners are rounded with ``room`` to spare, where the obstacles leave that much. The
        side of the ``last`` answer is preferred, so that the robot does not dither.
        """
        obstacles = self._obstacles
        path = np.array([start, goal])
        included = np.zeros(len(obstacles.start), dtype=bool)
        while included.sum() < _MOST_EDGES:
            hit = (obstacles.clearances(path[:-1], path[1:]) < radius).any(axis=0) & ~included
            if not hit.any():
                break
            included |= np.isin(obstacles.owner, obstacles.owner[hit])
            edges = np.flatnonzero(included)
            corners, lengths, predecessors = self._graph(tuple(edges.tolist()), radius, room)

            ends = np.array([[start], [goal]])
            leg_starts, leg_ends = np.broadcast_arrays(ends, corners)
            clearance = obstacles.clearances(leg_starts, leg_ends, edges).min(axis=2)
            first_leg, last_leg = _cost(np.abs(corners - ends), clearance, radius, room)
            first_leg[np.abs(corners - start) < 0.5 * room] = np.inf  # That corner is reached.
            if not np.isnan(last):
                turn = np.angle((corners - start) * np.conj(last - start))
                first_leg += _TURN_COST * np.abs(turn)
            total = first_leg[:, None] + lengths + last_leg
            if not np.isfinite(total).any():
                return np.nan

            # Rounded, so that round-off does not choose between equal paths.
            first, final = np.unravel_index(total.round(9).argmin(), total.shape)
            backwards = [final]
            while backwards[-1] != first:
                backwards.append(predecessors[first, backwards[-1]])
            path = np.array([start, *corners[backwards[::-1]], goal])
        return complex(path[1]) if len(path) > 2 else np.nan

    def _build(self, edges: tuple[int, ...], radius: float, room: float) -> _Graph:
        """Return the free corners around these edges, and the paths between them."""
        obstacles = self._obstacles
        own = np.array(edges)

        def octagons(spare: float) -> Array:
            reach = obstacles.radius[own, None] + radius + spare
            return (obstacles.start[own, None] + reach * _OCTAGON).ravel()

        def clearance_of(points: Array) -> Array:
            _, distance = obstacles.around(points)
            return distance.min(axis=1)

        wide = octagons(room)
        corners = np.where(clearance_of(wide) >= radius + room / 2, wide, octagons(1e-3))
        corners = corners[clearance_of(corners) >= radius]
        if not len(corners):
            return _Graph(corners, np.zeros((0, 0)), np.zeros((0, 0)))
        clearance = np.array(
            [obstacles.clearances(np.full_like(corners, c), corners, own).min(1) for c in corners]
        )
        costs = _cost(np.abs(corners - corners[:, None]), clearance, radius, room)
        return _Graph(corners, *shortest_path(costs, directed=False, return_predecessors=True))


def _cost(length: Array, clearance: Array, radius: float, room: float) -> Array:
    """A tight leg counts as longer, since it must be driven slowly. SciPy takes 0 for no edge."""
    tight = np.clip(1 - (clearance - radius) / room, 0.0, 1.0)
    return np.where(clearance >= radius, length + 2 * room * tight + 1e-6, np.inf)
