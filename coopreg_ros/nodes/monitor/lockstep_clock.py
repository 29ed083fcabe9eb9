"""Lockstep: the clock moves on when a sample is complete, and a missing node is named."""

from __future__ import annotations

import time
from typing import Any

from rosgraph_msgs.msg import Clock

from coopreg_ros.message_text import name_list
from coopreg_ros.model.topic_names import V_TOPIC
from coopreg_ros.runtime import message_fields
from coopreg_ros.runtime.qos import publisher_qos
from coopreg_ros.runtime.vector_serialization import Vector

PATIENCE = 8.0  # s; Fast DDS may take 3 s to repeat a lost message
START_PATIENCE = 25.0  # s, plus a little for each topic
RECORDER = "rosbag2_recorder"


class LockstepClock:
    """Only the one that ``leads`` publishes /clock. Any other just watches for a standstill."""

    def __init__(self, node: Any, topics: list[str], leads: bool, awaits_recorder: bool) -> None:
        self._node, self._topics = node, topics
        self._publisher = (
            node.create_publisher(Clock, f"{node.fleet}/clock", publisher_qos(True))
            if leads
            else None
        )
        self._unrecorded = list(topics) if awaits_recorder else []
        self._moved_at: float | None = None
        self.step = -1  # the sample that is under way

    def begin(self, step: int) -> Clock:
        """Start a sample, and return the message that announces it."""
        self.step, self._moved_at, message = step, time.monotonic(), Clock()
        message_fields.write_time(message.clock, step * self._node.period)
        if self._publisher:
            clock = self._node.host.bus.topic(self._publisher.topic_name)
            clock.hand(Vector(step * self._node.period, (), ""))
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
        patience = PATIENCE if self.step > 0 else START_PATIENCE + 0.02 * len(self._topics)
        if time.monotonic() - self._moved_at < patience:
            return None
        fleet = self._node.fleet
        missing = [topic.removeprefix(fleet) for topic in missing]
        agents = {topic.split("/")[1] for topic in missing}
        plants = {
            topic.split("/")[1]
            for topic in missing
            if topic.endswith(("/state", "/output", "/error"))
        }
        # A controller waits for its plant and a plant for the exosystem, so blame the first.
        nodes = sorted(
            f"{fleet}/{name}/{'plant' if name in plants else 'controller'}" for name in agents
        )
        if V_TOPIC in missing:
            nodes = [f"{fleet}/exosystem/exosystem" if self.step >= 0 else f"/{RECORDER}"]
        return (
            f"lockstep stood still for {patience:.0f} s "
            f"at t = {max(self.step, 0) * self._node.h:g} s, "
            f"waiting for {name_list(nodes)}. Is it running, in lockstep, and in this ROS domain?"
        )
