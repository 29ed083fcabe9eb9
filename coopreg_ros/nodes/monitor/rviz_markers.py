"""The fleet as RViz markers: robots where they are, their links, their route and their world."""

from __future__ import annotations

import cmath
import math
from array import array
from typing import Any, NamedTuple

from geometry_msgs.msg import Point, Vector3
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.occupancy_map import OccupancyMap
from coopreg_ros.model.path_and_world import World
from coopreg_ros.results.figure_style import COLORS
from coopreg_ros.results.row_layout import Layout
from coopreg_ros.results.top_view import border, outlines

MAP_TOPIC = "/coopreg/map"
TOPIC = "/coopreg/markers"
_RING_RADIUS = 3.0  # m
_ROBOT_HEIGHT = 0.1  # m
_WALL_HEIGHT = 0.4  # m


class _Body(NamedTuple):
    """Where an agent is drawn, in m and rad. The radius is 0 if it has none."""

    x: float
    y: float
    z: float = 0.0
    yaw: float = 0.0
    radius: float = 0.0


def fleet_markers(layout: Layout, row: Array) -> list[Marker]:
    """Return the markers for one sample, a row of shape (layout.width,)."""
    points = {}
    markers = []
    for i, (name, shape) in enumerate(layout.shapes.items()):
        body = _body(layout, row, name, i)
        if math.isfinite(body.x + body.y + body.z):
            points[name] = Point(x=body.x, y=body.y, z=body.z)
            markers += _agent_markers(name, i, body, shape.mobile)
    edges = [(sender, name) for name, senders in layout.graph.items() for sender in senders]
    for i, (sender, name) in enumerate(edges):
        if sender in points and name in points:
            arrow = _marker(
                "links", i, Marker.ARROW, "#BBBBBB", 0.15, points=[points[sender], points[name]]
            )
            arrow.scale.x, arrow.scale.y = 0.015, 0.06  # the diameters of the shaft and the head
            markers.append(arrow)
    return markers


def _body(layout: Layout, row: Array, name: str, number: int) -> _Body:
    """Return where an agent is. Those with no place in the plane stand on a ring."""
    shape = layout.shapes[name]
    if shape.body:
        x, y, z, yaw, radius, _bottom, _top = row[layout.columns["body"][name]].tolist()
        return _Body(x, y, z, yaw, radius)
    if shape.mobile:
        state = row[layout.columns["x"][name]].tolist()
        return _Body(*state[: 3 if shape.p == 3 else 2])
    angle = 2 * math.pi * number / len(layout.shapes)
    return _Body(_RING_RADIUS * math.cos(angle), _RING_RADIUS * math.sin(angle))


def _agent_markers(name: str, number: int, body: _Body, mobile: bool) -> list[Marker]:
    """Return an agent's solid and its name, and with a radius a dot that shows its front."""
    x, y, z, yaw, radius = body
    color = COLORS[number % len(COLORS)]
    solid = _marker("agents", number, Marker.SPHERE if mobile else Marker.CUBE, color, 0.15)
    solid.pose.position = Point(x=x, y=y, z=z)
    label = _marker("names", number, Marker.TEXT_VIEW_FACING, "#FFFFFF", 0.12, text=name)
    label.pose.position = Point(x=x, y=y, z=z + 0.25)
    if not radius:
        return [solid, label]
    solid.type = Marker.CYLINDER
    solid.scale = Vector3(x=2 * radius, y=2 * radius, z=_ROBOT_HEIGHT)
    front = _marker("fronts", number, Marker.SPHERE, "#FFFFFF", 0.3 * radius)
    front.pose.position = Point(x=x + radius * math.cos(yaw), y=y + radius * math.sin(yaw), z=z)
    return [front, solid, label]


def world_markers(world: World) -> list[Marker]:
    """Return the bounds as a line, and the obstacles as posts and the walls between them."""
    markers: list[Marker] = []

    def solid(kind: int, center: complex, length: float, width: float, yaw: float = 0.0) -> None:
        marker = _marker("obstacles", len(markers), kind, "#999999", _WALL_HEIGHT)
        marker.pose.position = Point(x=center.real, y=center.imag, z=_WALL_HEIGHT / 2)
        marker.pose.orientation.z, marker.pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        marker.scale.x, marker.scale.y = length, width
        markers.append(marker)

    for corners, radius in outlines(world):
        points = [complex(*corner) for corner in corners]
        for start, end in zip(points, points[1:] + points[:1], strict=True):
            if radius:
                solid(Marker.CYLINDER, start, 2 * radius, 2 * radius)
            if start != end:
                length, yaw = cmath.polar(end - start)
                solid(Marker.CUBE, (start + end) / 2, length, max(2 * radius, 0.01), yaw)
    if world.bounds is not None:
        ring = [Point(x=x, y=y) for x, y in border(world.bounds).tolist()]
        markers.append(_marker("bounds", 0, Marker.LINE_STRIP, "#DDDDDD", 0.03, points=ring))
    return markers


def map_message(grid: OccupancyMap, frame: str) -> OccupancyGrid:
    """Return the map as the robots take it, for RViz's display of maps."""
    message = OccupancyGrid(data=array("b", grid.cells.tobytes()))
    message.header.frame_id = frame
    info = message.info
    info.height, info.width = grid.cells.shape
    info.resolution = grid.resolution
    info.origin.position = Point(x=grid.origin.real, y=grid.origin.imag)
    info.origin.orientation.z = math.sin(grid.yaw / 2)
    info.origin.orientation.w = math.cos(grid.yaw / 2)
    return message


def route_marker(route: Any) -> Marker:
    """Return the line of a ``nav_msgs/Path``."""
    points = [pose.pose.position for pose in route.poses]
    if len(points) == 1:  # A line needs two.
        points *= 2
    return _marker("path", 0, Marker.LINE_STRIP, "#56B4E9", 0.015, points=points)


def _marker(group: str, number: int, kind: int, color: str, size: float, **more: Any) -> Marker:
    r, g, b = (part / 255 for part in bytes.fromhex(color[1:]))
    marker = Marker(ns=group, id=number, type=kind, color=ColorRGBA(r=r, g=g, b=b, a=1.0), **more)
    marker.pose.orientation.w = 1.0
    marker.lifetime.sec = 2
    marker.scale.x = marker.scale.y = marker.scale.z = size
    return marker
