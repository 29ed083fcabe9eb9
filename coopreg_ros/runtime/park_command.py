"""Declares a robot parked again and again, until every other robot has passed that on."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence

import rclpy
from sensor_msgs.msg import JointState

from coopreg_ros.errors import RunError
from coopreg_ros.message_text import name_list
from coopreg_ros.model.topic_names import BEACONS, PARKED
from coopreg_ros.runtime.beacon_topics import declaration
from coopreg_ros.runtime.liveness import SLOW_DISCOVERY, client_node, undiscovered
from coopreg_ros.runtime.node_host import start_ros
from coopreg_ros.runtime.qos import subscriber_qos

_LISTEN = 2.5  # s for which a robot must be silent, before it is declared parked
_TIMEOUT = 7.0  # s


def park(fleet: str, name: str, place: Sequence[float], go_on: Callable[[], bool]) -> str:
    """Declare a silent robot's place, and return what to tell. Raises RunError if unconfirmed."""
    live: set[str] = set()
    confirmed: set[str] = set()

    def on_relay(message: JointState) -> None:
        about, _, by = message.header.frame_id.partition(" ")
        if about == name and by and list(message.position[: len(place)]) == list(place):
            confirmed.add(by)

    start_ros([])
    try:
        with client_node("park") as (node, spin):
            began = time.monotonic()
            qos = subscriber_qos(False, 1000)
            node.create_subscription(
                JointState, fleet + BEACONS, lambda message: live.add(message.header.frame_id), qos
            )
            node.create_subscription(JointState, fleet + PARKED, on_relay, qos)
            publisher = node.create_publisher(JointState, fleet + PARKED, 1)
            while go_on() and name not in live and time.monotonic() < began + _TIMEOUT:
                # Only after listening for long enough to have heard it, if it lived.
                if time.monotonic() - began > (SLOW_DISCOVERY if undiscovered(node) else _LISTEN):
                    if live <= confirmed:
                        break
                    publisher.publish(declaration(name, place))
                spin(0.2)
    finally:
        rclpy.shutdown()
    if name in live:
        raise RunError(f"{name!r} is alive and tells where it is, so it is NOT declared parked.")
    if not live:
        raise RunError(
            f"No robot with a radius is heard on {fleet + BEACONS}. Nothing is declared."
        )
    if live - confirmed:
        raise RunError(
            f"{name_list(sorted(live - confirmed), 30)} did NOT confirm. Check the name {name!r}. "
            "For a robot that they have never heard, give --gone, or --at and --radius."
        )
    state = "gone" if place[2:] == [0] else "parked"
    return (
        f"{name!r} is {state}, as {len(live)} of {len(live)} robots confirm, until it speaks again."
    )
