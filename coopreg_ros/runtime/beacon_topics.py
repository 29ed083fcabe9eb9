"""The topics on which robots tell where they are, and on which one is declared parked."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from sensor_msgs.msg import JointState

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.topic_names import BEACONS, PARKED
from coopreg_ros.robots.avoidance.beacon import FIELDS
from coopreg_ros.runtime import message_metadata
from coopreg_ros.runtime.base_node import FleetNode
from coopreg_ros.runtime.qos import subscriber_qos
from coopreg_ros.runtime.vector_serialization import Vector, VectorReader, status_bytes

_DEPTH = 10  # messages a robot


def declaration(name: str, place: Sequence[float], stamp: int = 0, by: str = "") -> JointState:
    """Return the word that a robot is parked. Another robot that passes it on adds its name."""
    message = JointState(name=["x", "y", "radius"][: len(place)], position=list(map(float, place)))
    message.header.frame_id = f"{name} {by}".strip()
    message_metadata.write_time(message.header.stamp, stamp)
    return message


class BeaconListener(NamedTuple):
    """One robot's callbacks."""

    on_beacon: Callable[[Vector], None]
    on_parked: Callable[[Vector], None]


class BeaconTopics:
    """A process's end of both topics. All its robots share it, so each message is read once."""

    def __init__(self, node: FleetNode, robots: int) -> None:
        self._listeners: list[BeaconListener] = []
        self._reader = lru_cache(maxsize=2 * robots + 100)(lambda _sender: VectorReader())
        qos = subscriber_qos(node.lockstep)
        qos.depth = max(qos.depth, _DEPTH * robots)
        self.name = node.hear(node.fleet + BEACONS, self._on_beacon, qos, self._read)
        node.listen(node.fleet + PARKED, JointState, self._on_parked, _DEPTH * robots, raw=True)
        self.relay = node.create_publisher(JointState, node.fleet + PARKED, _DEPTH).publish

    @classmethod
    def join(
        cls,
        node: FleetNode,
        name: str,
        robots: int,
        listener: BeaconListener,
    ) -> tuple[BeaconTopics, Callable[[int, Array], None]]:
        """Listen to beacons and declarations. Return the channel, and how to send a beacon."""
        if BEACONS not in node.host.shared:
            node.host.shared[BEACONS] = cls(node, robots)
        channel = node.host.shared[BEACONS]
        channel._listeners.append(listener)
        own = node.vector_publisher(node.fleet + BEACONS, list(FIELDS))
        return channel, lambda stamp, values: own.send(stamp, values, name)

    def _read(self, data: bytes) -> Vector:
        return self._reader(status_bytes(data)).read(data)

    def _on_beacon(self, message: Vector, _number: int | None) -> None:
        for listener in self._listeners:
            listener.on_beacon(message)

    def _on_parked(self, data: bytes) -> None:
        message = VectorReader().read(data)
        for listener in self._listeners:
            listener.on_parked(message)
