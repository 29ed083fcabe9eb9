"""Lockstep: the clock moves on when a sample is complete, and a missing node is named."""

from __future__ import annotations

import time
from typing import Any

from rosgraph_msgs.msg import Clock

from coopreg_ros.message_text import name_list
from coopreg_ros.model.topic_names import V_TOPIC
from coopreg_ros.runtime import message_metadata
from coopreg_ros.runtime.qos import publisher_qos
from coopreg_ros.runtime.vector_serialization import Vector

_TIMEOUT = 8.0  # s for a sample; Fast DDS may take 3 s to repeat a lost message
_START_TIMEOUT = 25.0  # s for the first sample
_START_TIMEOUT_PER_TOPIC = 0.02  # s more
RECORDER = "rosbag2_recorder"


class LockstepClock:
    """Publishes /clock if it ``drives`` the run. Any other only watches for a standstill."""

    def __init__(self, node: Any, topics: list[str], drives: bool, awaits_recorder: bool) -> None:
        self._node = node
        self._topics = topics
        self._publisher = (
            node.create_publisher(Clock, f"{node.fleet}/clock", publisher_qos(True))
            if drives
            else None
        )
        self._unrecorded = list(topics) if awaits_recorder else []
        self._moved_at: float | None = None
        self.step = -1  # the sample that is under way

    def begin(self, step: int) -> Clock:
        """Start a sample, and return the message that announces it."""
        self.step = step
        self._moved_at = time.monotonic()
        message = Clock()
        message_metadata.write_time(message.clock, step * self._node.period)
        if self._publisher:
            clock = self._node.host.bus.topic(self._publisher.topic_name)
            clock.hand(Vector(step * self._node.period, (), ""))
            # Nodes in this process have it now. DDS is for the first sample, and for others.
            if not step or self._publisher.get_subscription_count() > clock.subscriptions:
                self._publisher.publish(message)
        return message

    def ready(self) -> bool:
        """Return whether the first sample may start: an outside recorder must hear it."""
        subscribers = self._node.get_subscriptions_info_by_topic
        while self._unrecorded and any(
            s.node_name == RECORDER for s in subscribers(self._unrecorded[-1])
        ):
            self._unrecorded.pop()
        return not self._unrecorded

    def standstill(self, missing: list[str]) -> str | None:
        """Return who holds up the current sample, once they have done so for too long."""
        self._moved_at = self._moved_at or time.monotonic()
        timeout = _TIMEOUT
        if self.step <= 0:
            timeout = _START_TIMEOUT + _START_TIMEOUT_PER_TOPIC * len(self._topics)
        if time.monotonic() - self._moved_at < timeout:
            return None
        return (
            f"lockstep stood still for {timeout:.0f} s "
            f"at t = {max(self.step, 0) * self._node.h:g} s, "
            f"waiting for {name_list(self._late_nodes(missing))}. "
            "Is it running, in lockstep, and in this ROS domain?"
        )

    def _late_nodes(self, missing: list[str]) -> list[str]:
        """Return the nodes that hold up these topics.

        A controller waits for its plant and a plant for the exosystem, so the first is named.
        """
        fleet = self._node.fleet
        missing = [topic.removeprefix(fleet) for topic in missing]
        if V_TOPIC in missing:
            return [f"{fleet}/exosystem/exosystem" if self.step >= 0 else f"/{RECORDER}"]
        agents = {topic.split("/")[1] for topic in missing}
        plants = {
            topic.split("/")[1]
            for topic in missing
            if topic.endswith(("/state", "/output", "/error"))
        }
        return sorted(
            f"{fleet}/{name}/{'plant' if name in plants else 'controller'}" for name in agents
        )
