"""Where a formation goes, and what stands in its way."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coopreg_ros.model.base import Array, setting


@dataclass(frozen=True, eq=False)
class Path:
    """The way of the formation's origin. No controller is told."""

    waypoints: Array = setting("A row each: x, y and maybe z, in m.")
    speed: float = setting("The origin's top speed, m/s.", 0.0)
    turn: bool = setting("The formation turns with the path.", False)
    loop: bool = setting("Return to the first waypoint, and go round for ever.", False)
    wait: float | None = setting("The formation sets off after this long, s.", None)
    frame: str = setting("The frame_id of goals and paths. Default: map or world.", "")
    shapes: Array | None = setting("A row each: two waypoints' numbers, and the shape's.", None)


@dataclass(frozen=True, eq=False)
class World:
    """What robots with a radius keep clear of.

    The rows of ``obstacles`` that share a number are the corners of one polygon. A lone row is a
    circle.
    """

    bounds: Array | None = setting("The lower and the upper corner, m.", None)
    obstacles: Array | None = setting("A row a corner: the obstacle's number, x, y, radius.", None)


def gaps_between(a: Array, b: Array) -> Array:
    """Return the gaps between upright cylinders, given as the rows of a ``body`` topic.

    Where they overlap, it is minus the least way out.
    """
    across = np.hypot(a[0] - b[0], a[1] - b[1]) - a[4] - b[4]
    up = np.maximum(a[5] - b[6], b[5] - a[6])
    level = (a[5] == a[2]) & (b[5] == b[2])  # Neither can leave the floor.
    both = np.where(np.minimum(across, up) > 0, np.hypot(across, up), np.maximum(across, up))
    return np.where(level, across, both)
