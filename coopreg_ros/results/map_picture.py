"""The part of a map that a view shows, as a picture for figures, the player and the GIF."""

from __future__ import annotations

import math

import numpy as np
from PIL import Image

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.occupancy_map import FREE, OCCUPIED, OccupancyMap

_WHITE, _UNKNOWN_GREY, _WALL_GREY = 255, 230, 102


def map_picture(grid: OccupancyMap, view: Array, width: int) -> Image.Image:
    """Return a grey picture so many pixels wide. ``view`` has its lower and upper corner in m."""
    (left, bottom), (right, top) = view
    pixel = (right - left) / width
    greys = np.full(grid.cells.shape, _UNKNOWN_GREY, dtype=np.uint8)
    greys[grid.cells == FREE] = _WHITE
    greys[grid.cells == OCCUPIED] = _WALL_GREY
    # Where a pixel holds several cells it shows the darkest, so that no thin wall is lost.
    block = min(
        math.ceil(pixel / grid.resolution * (math.sqrt(2) if grid.yaw else 1)), max(greys.shape)
    )
    for axis in (0, 1):
        greys = np.minimum.reduceat(greys, np.arange(0, greys.shape[axis], block), axis=axis)

    corner = complex(grid.to_grid(np.array(left + 1j * top))) / block
    across = pixel / grid.step / block
    down = -1j * across
    return Image.fromarray(greys).transform(
        (width, max(round((top - bottom) / pixel), 1)),
        Image.AFFINE,  # type: ignore[attr-defined]  # The oldest Pillow has no Image.Transform.
        (across.real, down.real, corner.real, across.imag, down.imag, corner.imag),
        fillcolor=_UNKNOWN_GREY,
    )
