"""Where a formation goes, and what stands in its way."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coopreg_ros.model.common_types import Array, setting
from coopreg_ros.model.occupancy_map import OccupancyMap


@dataclass(frozen=True, eq=False)
class Path:
    """The path of the formation's origin, which no controller knows."""

    waypoints: Array = setting("A row each: x, y and maybe z, in m.")
    speed: float = setting("The origin's top speed, m/s.", 0.0)
    turn: bool = setting("The formation turns with the path.", False)
    loop: bool = setting("Return to the first waypoint, and go round for ever.", False)
    wait: float | None = setting("The formation sets off after this long, s.", None)
    frame: str = setting("The frame_id of goals and paths: the same as world.frame.", "")
    shapes: Array | None = setting("A row each: two waypoints' numbers, and the shape's.", None)
    pauses: Array | None = setting("A row each: a waypoint's number, and the wait there, s.", None)
    tolerance: float | None = setting("How closely dense waypoints and paths are kept, m.", None)


@dataclass(frozen=True, eq=False)
class World:
    """The robots' common frame, and what those with a radius keep clear of in it.

    The rows of ``obstacles`` that share a number are the corners of one polygon. A lone row is a
    circle.
    """

    bounds: Array | None = setting("The lower and the upper corner, m.", None)
    obstacles: Array | None = setting("A row a corner: the obstacle's number, x, y, radius.", None)
    frame: str = setting("The frame_id of the robots' common frame. Default: map or world.", "")
    map: OccupancyMap | None = setting("A YAML file of Nav2's map server.", None)


def gaps_between(a: Array, b: Array) -> Array:
    """Return the signed distances between upright cylinders, in m. Below 0 they overlap.

    The first axis of each has the entries of a ``body`` topic: see ``topic_names.BODY``.
    """
    a_x, a_y, a_z, _, a_radius, a_bottom, a_top = a
    b_x, b_y, b_z, _, b_radius, b_bottom, b_top = b
    horizontal = np.hypot(a_x - b_x, a_y - b_y) - a_radius - b_radius
    vertical = np.maximum(a_bottom - b_top, b_bottom - a_top)
    diagonal = np.minimum(horizontal, vertical) > 0
    in_space = np.where(diagonal, np.hypot(horizontal, vertical), np.maximum(horizontal, vertical))
    both_on_floor = (a_bottom == a_z) & (b_bottom == b_z)  # so they cannot part vertically
    return np.where(both_on_floor, horizontal, in_space)
