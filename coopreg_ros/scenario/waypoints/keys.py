"""Read ``path.waypoints`` and ``path.datum``, for scenario files and node parameters alike."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.fleet import Agent
from coopreg_ros.scenario import size_caps
from coopreg_ros.scenario.section_reader import Section
from coopreg_ros.scenario.waypoints.datum import east_north_up, look_like_degrees
from coopreg_ros.scenario.waypoints.files import Waypoints, read_file
from coopreg_ros.scenario.world import checked_points, read_points

_FARTHEST = 100e3  # m from the datum. There the plane shortens a way by 0.01%.
_NOTED_CLIMB = 0.05  # the share by which a z that nobody follows may lengthen a path


def read_waypoints(section: Section) -> tuple[Array, Array]:
    """Return the waypoints in m, (count, 2 or 3), and the pause in s that a file gives each."""
    datum = _datum(section)
    if "waypoints" not in section:
        if datum is not None:
            raise section.error("datum", "converts waypoints in degrees, but there are none.")
        return np.zeros((1, 2)), np.zeros(1)
    given = _given(section)
    section.owner.notes.extend(given.notes)
    if len(given.points) > size_caps.WAYPOINTS:
        raise section.error("waypoints", f"are over the limit of {size_caps.WAYPOINTS:,}.")
    if datum is None and given.in_degrees:
        latitude, longitude = given.points[0, :2]
        raise given.entries[0].error(
            f"these waypoints are in degrees, so {section.label('datum')} must give the latitude "
            f"and longitude of the robots' origin, such as [{latitude:.9g}, {longitude:.10g}]."
        )
    if datum is not None and not given.in_degrees:
        raise section.error(
            "datum",
            f"converts degrees, but {given.entries[0].source} holds x and y. Remove the datum, "
            "or call the columns latitude and longitude.",
        )
    points = given.points if datum is None else _in_metres(section, given, datum)
    return checked_points(section, "waypoints", points, (2, 3)), given.pauses


def check_waypoints(section: Section, points: Array, agents: Iterable[Agent]) -> list[str]:
    """Judge the waypoints by the fleet that is to follow them, and return notes."""
    if "waypoints" not in section:
        return []
    where = f"{section['waypoints'].place}: {section.label('waypoints')}"
    datum = _datum(section)
    if datum is None and not _file(section) and look_like_degrees(points):
        return [f"{where} lie within 2 cm of each other. If they are degrees, give a datum."]
    if any(len(agent.offset) > 2 for agent in agents):
        if datum is not None and points.shape[1] < _given(section).points.shape[1]:
            raise section.error(
                "datum",
                "needs a third entry, the altitude in m at which z is 0, since the waypoints have "
                "altitudes. Give 0 if those are heights above the origin.",
            )
        return []
    steps = np.diff(points, axis=0)
    in_space = np.linalg.norm(steps, axis=1).sum()
    in_plane = np.linalg.norm(steps[:, :2], axis=1).sum()
    if in_space <= (1 + _NOTED_CLIMB) * in_plane:
        return []
    return [
        f"{where} have a z that no agent follows, and it makes a way of {in_plane:.3g} m count as "
        f"{in_space:.3g} m. If a column is a yaw or a time, or z is not up, give only x and y."
    ]


def _file(section: Section) -> Path | None:
    """Return the file that the key names, unless it holds the numbers themselves."""
    entry = section["waypoints"]
    if not isinstance(entry.value, str) or re.fullmatch(r"[][\s\d.,;eE+-]*", entry.value):
        return None
    return section.file("waypoints")


def _given(section: Section) -> Waypoints:
    has_datum = "datum" in section
    if file := _file(section):
        return read_file(file, has_datum)
    points = read_points(section, "waypoints")
    return Waypoints(points, has_datum, np.zeros(len(points)), [section["waypoints"]] * len(points))


def _datum(section: Section) -> Array | None:
    if "datum" not in section:
        return None
    datum = section.array("datum").ravel()
    if len(datum) not in (2, 3) or not _is_on_earth(datum):
        raise section.error(
            "datum",
            "must be a latitude from -90 to 90, then a longitude from -180 to 360, and maybe an "
            "altitude in m.",
        )
    return datum


def _is_on_earth(points: Array) -> Array:
    latitude, longitude = points[..., 0], points[..., 1]
    return (np.abs(latitude) <= 90) & (longitude >= -180) & (longitude <= 360)


def _in_metres(section: Section, given: Waypoints, datum: Array) -> Array:
    """Return east and north, and the height above the datum if both have an altitude."""
    has_heights = len(datum) == given.points.shape[1] == 3
    origin = np.pad(datum, (0, 3 - len(datum)))
    altitudes = given.points[:, 2] if has_heights else np.full(len(given.points), origin[2])
    local = east_north_up(np.column_stack([given.points[:, :2], altitudes]), origin)
    distances = np.linalg.norm(local, axis=1)
    on_earth = _is_on_earth(given.points)
    if (wrong := ~on_earth | (distances > _FARTHEST)).any():
        i = int(wrong.argmax())
        latitude, longitude = given.points[i, :2]
        far = f"lies {distances[i] / 1e3:,.0f} km from it, over the limit of {_FARTHEST / 1e3:g} km"
        raise given.entries[i].error(
            f"with {section.label('datum')}, waypoint {i} is latitude {latitude:.9g} and longitude "
            f"{longitude:.10g}, which {far if on_earth[i] else 'is not on Earth'}. Check the order "
            "and the signs of both. Waypoints in metres take no datum."
        )
    # The plane's own "up" would make a level flight sink as the Earth curves away.
    return np.column_stack([local[:, :2], altitudes - origin[2]]) if has_heights else local[:, :2]
