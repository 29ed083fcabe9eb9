"""A subscription to a pose, in whichever of the usual message types its publisher has."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from coopreg_ros.model.path_and_world import World
from coopreg_ros.runtime.base_node import FleetNode
from coopreg_ros.runtime.message_metadata import type_name
from coopreg_ros.runtime.single_publisher import numbered
from coopreg_ros.scenario.section_reader import keys_of

# Any other type is subscribed to as a PoseStamped.
_KINDS = {type_name(kind): kind for kind in (PoseWithCovarianceStamped, Odometry)}


def parts_of(message: Any) -> tuple[list[float], list[float]]:
    """Return a message's position (x, y, z) in m, and its quaternion (x, y, z, w)."""
    pose = getattr(message.pose, "pose", message.pose)  # A pose with a covariance is nested.
    point, q = pose.position, pose.orientation
    return [point.x, point.y, point.z], [q.x, q.y, q.z, q.w]


def stated_frame(node: FleetNode) -> str:
    """Return the robots' common frame as a node's parameters state it, which may be empty."""
    return node.settings.section("world", keys_of(World)).text("frame")


def listen_to_sensor(
    node: FleetNode, topic: str, kind: type | None, callback: Callable[[Any, int | None], None]
) -> str:
    """Subscribe to a sensor, and return the topic's full name.

    If ``kind`` is None, the subscription waits until a publisher shows which type of pose it has.
    The callback gets each message and its sequence number.
    """

    def subscribe(published_type: str = "") -> None:
        node.listen(topic, kind or _KINDS.get(published_type, PoseStamped), numbered(callback))

    name = node.resolve_topic_name(topic)
    if kind:
        subscribe()
    else:
        node.host.topic_types.when_known(name, subscribe)
    return name
