"""Both ends of the topic on which a robot says that it is held.

A message is ``NAME held STAMP`` or ``NAME free STAMP``. The stamp, in ns on the fleet's clock,
tells a live robot from a replayed bag.
"""

from __future__ import annotations

import math
import re
import time

from std_msgs.msg import String

from coopreg_ros.model.common_types import NANOSECONDS
from coopreg_ros.model.topic_names import HELD
from coopreg_ros.runtime.base_node import FleetNode
from coopreg_ros.runtime.qos import DEPTH, subscriber_qos
from coopreg_ros.safety.held_robots import SILENCE, HeldRobots

_REPEAT = 0.09  # s: just under a tenth, so that ticks at 20 Hz give 10 Hz
_MESSAGE = re.compile(r"(\w{1,255}) (held|free) (\d{1,19})")
_LISTENER_DEPTH = 100  # A whole fleet may be held at once.


class HeldPublisher:
    """A robot's end. Make it with the node, so that it is discovered before it is needed."""

    def __init__(self, node: FleetNode) -> None:
        self._node = node
        self._name = node.get_namespace().rpartition("/")[2] or node.get_name()
        self._publisher = node.create_publisher(String, node.fleet + HELD, DEPTH)
        self._held = False
        self._sent_at = -math.inf

    def update(self, held: bool) -> None:
        """Speak while the robot is held, and once when it is free. Call it at every tick."""
        now = time.monotonic()
        if held != self._held or (held and now - self._sent_at >= _REPEAT):
            self._held = held
            self._sent_at = now
            text = f"{self._name} {'held' if held else 'free'} {self._node.host.clock.now()}"
            self._publisher.publish(String(data=text))


class HeldListener:
    """The exosystem's end."""

    def __init__(self, node: FleetNode) -> None:
        self._node = node
        self._robots = HeldRobots()
        qos = subscriber_qos(lockstep=False, depth=_LISTENER_DEPTH)
        self._topic = node.listen(node.fleet + HELD, String, self._on_message, qos)

    @property
    def names(self) -> list[str]:
        """The robots that are held now."""
        return self._robots.names(time.monotonic())

    def _on_message(self, message: String) -> None:
        match = _MESSAGE.fullmatch(message.data)
        if not match:
            text = f"{self._topic} has a message that is not a robot node's. It is ignored"
            self._node.health.warn(f"form of {self._topic}", text)
            return
        name, state, stamp = match.groups()
        tolerance = round(SILENCE * NANOSECONDS)
        if self._node.plausible(self._topic, int(stamp), tolerance, tolerance):
            self._robots.hear(name, state == "held", time.monotonic())
