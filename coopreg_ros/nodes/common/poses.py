"""A subscription to a pose, in whichever of the usual message types its publisher has."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from coopreg_ros.runtime.hearing import numbered
from coopreg_ros.runtime.node import FleetNode
from coopreg_ros.runtime.wire import type_name

_KINDS = {type_name(kind): kind for kind in (PoseWithCovarianceStamped, Odometry)}


def parts_of(message: Any) -> tuple[list[float], list[float]]:
    """Return a message's position and its quaternion."""
    pose = getattr(message.pose, "pose", message.pose)
    point, q = pose.position, pose.orientation
    return [point.x, point.y, point.z], [q.x, q.y, q.z, q.w]


class Sensed:
    """A topic that is subscribed to as ``kind``, or as a pose once a publisher shows which."""

    def __init__(
        self,
        node: FleetNode,
        topic: str,
        kind: type | None,
        callback: Callable[[Any, int | None], None],
    ) -> None:
        self._node, self._topic, self._callback = node, topic, numbered(callback)
        self.name, self._open = node.resolve_topic_name(topic), kind is None
        if kind:
            node.listen(topic, kind, self._callback)

    def look(self) -> None:
        """Subscribe, if a publisher has appeared."""
        publishers = self._open and self._node.get_publishers_info_by_topic(self.name)
        if publishers:
            kind, self._open = _KINDS.get(publishers[0].topic_type, PoseStamped), False
            self._node.listen(self._topic, kind, self._callback)
