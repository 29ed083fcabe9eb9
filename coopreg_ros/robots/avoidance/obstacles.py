"""A world's geometry. An obstacle is a set of edges, each a segment with a radius around it.

Points and vectors are complex numbers, x + jy, in m.
"""

from __future__ import annotations

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.path_and_world import World
from coopreg_ros.robots.avoidance.map_walls import walls_of

_SIDES = np.array([-1, -1j, 1, 1j])  # the directions towards the bounds
BOUNDS = "world.bounds"
MAP = "world.map"


def to_segments(points: Array, start: Array, end: Array) -> Array:
    """Return the vectors from points to the nearest points of segments."""
    along = end - start
    offset = points - start
    share = (offset * along.conj()).real / np.maximum(np.abs(along) ** 2, 1e-18)
    return np.minimum(np.maximum(share, 0.0), 1.0) * along - offset


def between_segments(a: Array, b: Array, start: Array, end: Array) -> Array:
    """Return the distances from the segments a-b to others."""

    def straddles(p: Array, q: Array, r: Array, s: Array) -> Array:
        """Return whether r and s lie on opposite sides of the line through p and q."""
        return ((r - p) * (q - p).conj()).imag * ((s - p) * (q - p).conj()).imag < 0

    ends = [(a, start, end), (b, start, end), (start, a, b), (end, a, b)]
    least = np.minimum.reduce([np.abs(to_segments(*each)) for each in ends])
    return np.where(straddles(a, b, start, end) & straddles(start, end, a, b), 0.0, least)


class Obstacles:
    """``start``, ``end``, ``radius`` and ``owner``, its obstacle's number, have an entry an edge.

    ``names`` has each edge's obstacle, then the map, and then the four bounds. ``walls`` are the
    map's, and ``heights`` those of the floor and the ceiling, if the world has them.
    """

    def __init__(self, world: World) -> None:
        corners = np.zeros((0, 4)) if world.obstacles is None else world.obstacles
        number, x, y, radius = corners.T
        self.radius: Array = radius
        self.start = x + 1j * y
        self._firsts = np.flatnonzero(np.diff(number, prepend=-1))  # each obstacle's first edge
        self.owner = np.searchsorted(self._firsts, np.arange(len(corners)), "right") - 1
        # An edge ends at the next corner, and an obstacle's last edge at its first corner.
        lasts = np.flatnonzero(np.diff(number, append=-1))
        following = np.arange(1, len(corners) + 1)
        following[lasts] = self._firsts
        self.end = self.start[following]
        self._bounds = self.heights = None
        self.names = [f"world.obstacles[{number}]" for number in self.owner]
        self.walls = walls_of(world.map) if world.map else None
        if self.walls:
            self.names.append(MAP)
        if world.bounds is not None:
            self._bounds = np.repeat(world.bounds[:, :2] @ [1, 1j], 2)
            self.names += [BOUNDS] * 4
            self.heights = world.bounds[:, 2] if world.bounds.shape[1] > 2 else None

    def headroom(self, z: Array, half_height: Array) -> Array:
        """Return the gaps to the floor and to the ceiling, as two rows."""
        floor, ceiling = (-np.inf, np.inf) if self.heights is None else self.heights
        return np.array([z - floor, ceiling - z]) - half_height

    def around(self, points: Array) -> tuple[Array, Array]:
        """Return the directions and distances from each point to each of the ``names``.

        From inside an obstacle only its nearest edge counts, and its distance is negative.
        """
        vectors = to_segments(points[:, None], self.start, self.end)
        distance = np.abs(vectors)
        toward = np.where(distance > 0, vectors / np.maximum(distance, 1e-300), 1.0)
        for i, edges in enumerate(self._enclosing(points)) if len(self.start) > 2 else ():
            if edges.any():
                nearest = np.where(edges, distance[i], np.inf).argmin()
                depth = distance[i, nearest]
                distance[i, edges] = np.inf
                distance[i, nearest] = -depth
                toward[i, nearest] = -toward[i, nearest]
        distance -= self.radius
        if self.walls:
            to_wall, wall_distance = self.walls.nearest(points)
            toward = np.column_stack([toward, to_wall])
            distance = np.column_stack([distance, wall_distance])
        if self._bounds is None:
            return toward, distance
        sides = ((self._bounds - points[:, None]) * _SIDES.conj()).real
        toward = np.hstack([toward, np.broadcast_to(_SIDES, sides.shape)])
        return toward, np.hstack([distance, sides])

    def _enclosing(self, points: Array) -> Array:
        """Return, if any point is inside a polygon, that polygon's edges for each point.

        A point is inside if a ray from it along x crosses an odd number of the edges.
        """
        a, b = self.start - points[:, None], self.end - points[:, None]
        crossed = ((a.imag > 0) != (b.imag > 0)) & (((b * a.conj()).imag > 0) == (b.imag > a.imag))
        inside = np.logical_xor.reduceat(crossed, self._firsts, axis=1)
        return inside[:, self.owner] if inside.any() else inside[:0]

    def nearest_free(self, points: Array, radii: Array) -> Array:
        """Return the points, moved to where discs of these radii have room."""
        index = np.arange(len(points))
        for _ in range(4):  # Leaving one edge can lead into another, as in a corner.
            toward, distance = self.around(points)
            nearest = distance.argmin(axis=1)
            overlap = np.maximum(radii - distance[index, nearest], 0.0)
            if not overlap.any():
                break
            points = points - overlap * toward[index, nearest]
        return points

    def clearances(self, a: Array, b: Array, edges: Array | slice = slice(None)) -> Array:
        """Return how far each of the segments a-b stays from each of these edges."""
        ends = self.start[edges], self.end[edges]
        return between_segments(a[..., None], b[..., None], *ends) - self.radius[edges]
