"""Read a path and its formation, for scenario files and node parameters alike."""

from __future__ import annotations

import os
import pathlib
import re

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.model.formation import Formation
from coopreg_ros.model.space import Path
from coopreg_ros.scenario import bounds
from coopreg_ros.scenario.section import Section
from coopreg_ros.scenario.waypoints import read_waypoints
from coopreg_ros.scenario.world import checked_points, read_points

_SLOWEST = 1e-4  # m/s


def read_path(section: Section) -> Path:
    """Read all but the shapes. With no waypoints, the formation stands at the origin."""
    return Path(
        waypoints=_waypoints(section) if "waypoints" in section else np.zeros((1, 2)),
        speed=section.number("speed", Path.speed, _SLOWEST),
        turn=section.flag("turn"),
        loop=section.flag("loop"),
        wait=section.number("wait", None),
        frame=section.text("frame"),
    )


def _waypoints(section: Section) -> Array:
    entry = section["waypoints"]
    if isinstance(entry.value, str) and not re.fullmatch(r"[][\s\d.,;eE+-]*", entry.value):
        folder = pathlib.Path(entry.source).parent if entry.line else pathlib.Path()
        file = folder / os.path.expanduser(entry.value.strip())
        if not os.path.isfile(file):
            raise section.error("waypoints", f"names {str(file)!r}, which is no file.")
        points = checked_points(section, "waypoints", read_waypoints(file), (2, 3))
    else:
        points = read_points(section, "waypoints")
    if len(points) > bounds.WAYPOINTS:
        raise section.error("waypoints", f"are over the limit of {bounds.WAYPOINTS:,}.")
    return points


def read_formation(section: Section) -> Formation:
    """Read a formation as a node is told it."""
    shapes = tuple(section.names("shapes"))
    return Formation(
        section.integer("dimensions", Formation.dimensions, 2, 3),
        section.flag("turn"),
        shapes,
        section.matrix("members", None, 5 + 3 * len(shapes), None),
    )
