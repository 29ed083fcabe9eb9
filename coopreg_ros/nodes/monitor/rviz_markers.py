"""The fleet as RViz markers: robots where they are, their links, their route and their world."""

from __future__ import annotations

import cmath
import math
from typing import Any

from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from coopreg_ros.model.base import Array
from coopreg_ros.model.path_and_world import World
from coopreg_ros.model.topic_names import FRAME
from coopreg_ros.results.figure_style import COLORS
from coopreg_ros.results.row_layout import Layout
from coopreg_ros.results.top_view import border, outlines

TOPIC = "/coopreg/markers"
_RING, _TALL, _WALL = 3.0, 0.1, 0.4  # m


def fleet_markers(layout: Layout, row: Array) -> list[Marker]:
    """Return the markers for one sample. Agents with no place in the plane stand on a ring."""
    points, markers = {}, []
    for i, (name, shape) in enumerate(layout.shapes.items()):
        angle = 2 * math.pi * i / len(layout.shapes)
        ring = _RING * math.cos(angle), _RING * math.sin(angle)
        x, y = row[layout.columns["x"][name]].tolist()[:2] if shape.mobile else ring
        z = row[layout.columns["x"][name]][2].item() if shape.mobile and shape.p == 3 else 0.0
        yaw = radius = 0.0
        if shape.body:
            x, y, z, yaw, radius = row[layout.columns["body"][name]].tolist()[:5]
        if math.isfinite(x + y + z):
            points[name] = Point(x=x, y=y, z=z)
            color = COLORS[i % len(COLORS)]
            body = _marker("agents", i, Marker.SPHERE if shape.mobile else Marker.CUBE, color, 0.15)
            label = _marker("names", i, Marker.TEXT_VIEW_FACING, "#FFFFFF", 0.12, text=name)
            body.pose.position, label.pose.position = points[name], Point(x=x, y=y, z=z + 0.25)
            if radius:
                body.type = Marker.CYLINDER
                body.scale = Vector3(x=2 * radius, y=2 * radius, z=_TALL)
                front = Point(x=x + radius * math.cos(yaw), y=y + radius * math.sin(yaw), z=z)
                markers.append(_marker("fronts", i, Marker.SPHERE, "#FFFFFF", 0.3 * radius))
                markers[-1].pose.position = front
            markers += [body, label]
    edges = [(sender, name) for name, senders in layout.graph.items() for sender in senders]
    for i, (sender, name) in enumerate(edges):
        if sender in points and name in points:
            arrow = _marker(
                "links", i, Marker.ARROW, "#BBBBBB", 0.15, points=[points[sender], points[name]]
            )
            arrow.scale.x, arrow.scale.y = 0.015, 0.06
            markers.append(arrow)
    return markers


def world_markers(world: World) -> list[Marker]:
    """Return the bounds as a line, and the obstacles as posts and the walls between them."""
    markers: list[Marker] = []

    def solid(kind: int, center: complex, length: float, width: float, yaw: float = 0.0) -> None:
        marker = _marker("obstacles", len(markers), kind, "#999999", _WALL)
        marker.pose.position = Point(x=center.real, y=center.imag, z=_WALL / 2)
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


def route_marker(route: Any) -> Marker:
    """Return the line of a ``nav_msgs/Path``."""
    points = [pose.pose.position for pose in route.poses]
    points += points[:1] * (len(points) == 1)
    return _marker("path", 0, Marker.LINE_STRIP, "#56B4E9", 0.015, points=points)


def _marker(group: str, number: int, kind: int, color: str, size: float, **more: Any) -> Marker:
    r, g, b = (part / 255 for part in bytes.fromhex(color[1:]))
    marker = Marker(ns=group, id=number, type=kind, color=ColorRGBA(r=r, g=g, b=b, a=1.0), **more)
    marker.header.frame_id, marker.pose.orientation.w, marker.lifetime.sec = FRAME, 1.0, 2
    marker.scale.x = marker.scale.y = marker.scale.z = size
    return marker
