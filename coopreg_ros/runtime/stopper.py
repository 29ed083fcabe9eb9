"""Sends a stop or a release again and again, until every process on the roll has confirmed it."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticStatus
from std_msgs.msg import Bool, Header

from coopreg_ros.design.assumptions import name_list
from coopreg_ros.errors import RunError
from coopreg_ros.model.topics import ROLL, STOP, STOP_RELAY
from coopreg_ros.runtime.host import start_ros
from coopreg_ros.runtime.roll import Answer, caller, processes_on, undiscovered
from coopreg_ros.runtime.stop import LATCHED, relayed
from coopreg_ros.runtime.wire import hearing

_LISTEN, _PATIENCE = 2.5, 6.0  # s; the second outlasts a slow discovery


class _Tally:
    """The processes of one fleet, or of all, each named by its first node."""

    def __init__(self, node: Any, fleet: str) -> None:
        self._node, self._fleet = node, fleet
        self._rolls: set[str] = set()
        self.answers: dict[str, Answer] = {}

    def look(self) -> None:
        for topic, _ in self._node.get_topic_names_and_types():
            ours = topic == self._fleet + ROLL if self._fleet else topic.endswith(ROLL)
            if ours and topic not in self._rolls:
                self._rolls.add(topic)
                self._node.create_subscription(
                    DiagnosticStatus, topic, self._take, hearing(False, 100)
                )

    def _take(self, message: DiagnosticStatus) -> None:
        answer = Answer.read(message)
        self.answers |= dict.fromkeys(answer.nodes[:1], answer)

    def waiting(self, active: bool) -> list[str]:
        """Return who has not confirmed. One that hangs is known only to the others."""
        known = {name for topic in self._rolls for name in processes_on(self._node, topic)}
        for answer in self.answers.values():
            known.update(answer.peers if self._fleet else answer.everyone)
        for answer in self.answers.values():
            if (f"{self._fleet}/" in answer.stops) == active:
                known -= set(answer.nodes)
            else:
                known |= set(answer.nodes)
        return sorted(known)


def switch(fleet: str, active: bool, go_on: Callable[[], bool]) -> str:
    """Stop or release a fleet, or all, and return what to tell. Raises RunError if unconfirmed."""
    start_ros([])
    try:
        with caller("stop") as (node, spin):
            tally, began = _Tally(node, fleet), time.monotonic()
            topic = node.create_publisher(Bool, fleet + STOP, LATCHED)  # suits every subscriber
            # The relay also reaches a fleet whose stop topic is remapped, but releases none.
            relay = node.create_publisher(Header, fleet + STOP_RELAY, LATCHED) if active else None
            while go_on() and time.monotonic() < began + _PATIENCE:
                topic.publish(Bool(data=active))
                if relay:
                    relay.publish(relayed(True, time.time_ns()))
                tally.look()
                spin(0.05)
                looked = time.monotonic() > began + _LISTEN and not undiscovered(node)
                if looked and tally.answers and not tally.waiting(active):
                    break
            waiting = tally.waiting(active)
    finally:
        rclpy.shutdown()
    return _verdict(fleet, active, list(tally.answers.values()), waiting)


def _verdict(fleet: str, active: bool, answers: list[Answer], waiting: list[str]) -> str:
    what = "stop" if active else "release"
    if waiting:
        raise RunError(
            f"The {what} was NOT confirmed by the processes of {name_list(waiting, 30)}. They "
            "hang, are cut off, or were killed moments ago."
            + (" Use the hardware emergency stop." if active else " Or their stop is remapped.")
        )
    if not answers:
        raise RunError(
            f"No fleet {f'under {fleet} ' * bool(fleet)}was found in ROS domain "
            f"{os.environ.get('ROS_DOMAIN_ID') or 0}, so the {what} is NOT confirmed."
        )
    others = sorted({f"{each}stop" for answer in answers for each in answer.stops} - {fleet + STOP})
    still = f" Still stopped by {', '.join(others)}." if others and not active else ""
    return f"The {what} is confirmed by {len(answers)} of {len(answers)} processes.{still}"
