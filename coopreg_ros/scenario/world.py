"""Read the bounds, the obstacles and the map, for scenario files and node parameters alike."""

from __future__ import annotations

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.path_and_world import World
from coopreg_ros.scenario import size_caps
from coopreg_ros.scenario.map_files import read_map
from coopreg_ros.scenario.section_reader import Section


def read_points(section: Section, key: str, widths: tuple[int, ...] = (2, 3)) -> Array:
    """Read points in m, a row each, with one of these numbers of coordinates."""
    return checked_points(section, key, np.atleast_2d(section.array(key)), widths)


def checked_points(section: Section, key: str, points: Array, widths: tuple[int, ...]) -> Array:
    """Refuse points of another width, or too far away to compute with."""
    if points.shape[1] not in widths:
        wanted = " or ".join(map(str, widths))
        raise section.error(key, f"must have {wanted} columns, but has {points.shape[1]}.")
    if np.abs(points).max() > size_caps.DISTANCE:
        raise section.error(key, f"lies beyond the limit of {size_caps.DISTANCE:g} m.")
    return points


def read_world(section: Section, path_frame: str = "") -> World:
    """Read the world. The path may have stated its frame instead."""
    frame = section.text("frame") or path_frame
    if path_frame and frame.lstrip("/") != path_frame.lstrip("/"):
        raise section.error(
            "frame", f"differs from path.frame, {path_frame!r}. The fleet has one frame: give one."
        )
    bounds = read_points(section, "bounds") if "bounds" in section else None
    if bounds is not None and (len(bounds) != 2 or (np.diff(bounds, axis=0) <= 0).any()):
        raise section.error("bounds", "must be the lower corner, and then the upper one.")
    return World(bounds, _obstacles(section), frame, read_map(section))


def _obstacles(section: Section) -> Array | None:
    """Return shape (corners, 4): the obstacle's number, and x, y and the radius in m."""
    if "obstacles" in section and isinstance(section["obstacles"].value, str):
        return section.matrix("obstacles", None, 4)  # as a node's parameter has them
    rows = []
    for number, item in enumerate(section.items("obstacles", ("center", "radius", "polygon"))):
        item.either(("center",), ("polygon",))
        if "polygon" in item:
            points = read_points(item, "polygon", (2,))
            points = points[(points != np.roll(points, -1, axis=0)).any(axis=1)]  # no repeats
            if len(points) < 2:
                raise item.error("polygon", "needs three corners, or two for a thin wall.")
        else:
            points = checked_points(item, "center", item.matrix("center", 1, 2), (2,))
            if "radius" not in item:
                raise item.error("radius", "is missing.")
        radius = item.number("radius", 0.0, 0, size_caps.DISTANCE, above="center" in item)
        rows += [[number, x, y, radius] for x, y in points]
    if len(rows) > size_caps.CORNERS:
        raise section.error("obstacles", f"have over the limit of {size_caps.CORNERS:,} corners.")
    return np.array(rows) if rows else None
