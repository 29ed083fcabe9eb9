"""A building as a grid of cells. Points are complex numbers, x + jy, in m."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coopreg_ros.model.common_types import Array

FREE, OCCUPIED, UNKNOWN = 0, 100, -1  # as in nav_msgs/OccupancyGrid


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    """Only a free cell may be driven on. All that lies beyond the grid is unknown.

    Attributes:
        cells: FREE, OCCUPIED or UNKNOWN, int8 (rows, columns). Row 0 is the lowest.
        resolution: A cell's side, in m.
        origin: The outer corner of the first cell, in the fleet's frame.
        yaw: The direction of a row, in rad.
    """

    cells: Array
    resolution: float
    origin: complex
    yaw: float

    @property
    def step(self) -> complex:
        """The vector from a cell to the next in its row."""
        return complex(self.resolution * np.exp(1j * self.yaw))

    def to_grid(self, points: Array) -> Array:
        """Return points as column + j row, counted from the origin in cells."""
        return (points - self.origin) / self.step

    def at(self, points: Array) -> Array:
        """Return the cell under each point."""
        rows, columns = self.cells.shape
        grid = self.to_grid(points)
        inside = (grid.real >= 0) & (grid.real < columns) & (grid.imag >= 0) & (grid.imag < rows)
        grid = np.where(inside, grid, 0)
        return np.where(inside, self.cells[grid.imag.astype(int), grid.real.astype(int)], UNKNOWN)
