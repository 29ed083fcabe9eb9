"""The fleet as RViz markers: robots where they are, and the graph's links between them."""

from __future__ import annotations

import math
from typing import Any

from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from coopreg_ros.model.base import Array
from coopreg_ros.results.drawing import COLORS
from coopreg_ros.results.layout import Layout

TOPIC = "/coopreg/markers"
FRAME = "map"
_RING = 3.0  # m


def fleet_markers(layout: Layout, row: Array) -> MarkerArray:
    """Return the markers for one sample. Agents with no place in the plane stand on a ring."""
    points, markers = {}, []
    for i, (name, shape) in enumerate(layout.shapes.items()):
        angle = 2 * math.pi * i / len(layout.shapes)
        ring = _RING * math.cos(angle), _RING * math.sin(angle)
        x, y = row[layout.columns["x"][name]].tolist() if shape.mobile else ring
        if math.isfinite(x + y):
            points[name] = Point(x=x, y=y)
            color = COLORS[i % len(COLORS)]
            body = _marker("agents", i, Marker.SPHERE if shape.mobile else Marker.CUBE, color, 0.15)
            label = _marker("names", i, Marker.TEXT_VIEW_FACING, "#FFFFFF", 0.12, text=name)
            body.pose.position, label.pose.position = points[name], Point(x=x, y=y, z=0.25)
            markers += [body, label]
    edges = [(sender, name) for name, senders in layout.graph.items() for sender in senders]
    for i, (sender, name) in enumerate(edges):
        if sender in points and name in points:
            arrow = _marker(
                "links", i, Marker.ARROW, "#BBBBBB", 0.15, points=[points[sender], points[name]]
            )
            arrow.scale.x, arrow.scale.y = 0.015, 0.06
            markers.append(arrow)
    return MarkerArray(markers=markers)


def _marker(group: str, number: int, kind: int, color: str, size: float, **more: Any) -> Marker:
    r, g, b = (part / 255 for part in bytes.fromhex(color[1:]))
    marker = Marker(ns=group, id=number, type=kind, color=ColorRGBA(r=r, g=g, b=b, a=1.0), **more)
    marker.header.frame_id, marker.pose.orientation.w, marker.lifetime.sec = FRAME, 1.0, 2
    marker.scale.x = marker.scale.y = marker.scale.z = size
    return marker
