"""The message type of a topic that may have any of several, as its publishers show it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped

from coopreg_ros.runtime.liveness import hidden_node
from coopreg_ros.runtime.qos import subscriber_qos


class TopicTypes:
    """Waits for the publishers of topics, on behalf of all of a process's nodes.

    A Fast DDS Discovery Server tells a client only of the topics that it already uses. So one of
    which the graph shows nothing gets a placeholder subscription. A process can use only one type
    on a topic, so that is on a node that no executor holds, where it can be removed at once.
    """

    def __init__(self) -> None:
        self._waiting: dict[str, list[Callable[[str], None]]] = defaultdict(list)
        self._placeholders: dict[str, Any] = {}
        self._holder: Any = None

    def when_known(self, topic: str, found: Callable[[str], None]) -> None:
        """Call ``found`` with the name of a topic's type, once that has a publisher."""
        self._waiting[topic].append(found)

    def poll(self, node: Any) -> None:
        """Query the graph through any node of this process, and call back for each type found."""
        for topic in list(self._waiting):
            if publishers := node.get_publishers_info_by_topic(topic):
                if topic in self._placeholders:
                    self._holder.destroy_subscription(self._placeholders.pop(topic))
                for found in self._waiting.pop(topic):
                    found(publishers[0].topic_type)
            elif topic not in self._placeholders and not node.count_subscribers(topic):
                self._placeholders[topic] = self._subscribe(topic)

    def _subscribe(self, topic: str) -> Any:
        self._holder = self._holder or hidden_node("types")
        return self._holder.create_subscription(
            PoseStamped, topic, lambda _message: None, subscriber_qos(lockstep=False, depth=1)
        )

    def close(self) -> None:
        """Destroy the placeholders' node."""
        if self._holder:
            self._holder.destroy_node()
