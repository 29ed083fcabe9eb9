"""``coopreg stop``: sends a stop or a release until every known process has confirmed it."""

from __future__ import annotations

import math
import os
import time
import uuid
from collections.abc import Callable
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticStatus
from std_msgs.msg import Bool

from coopreg_ros.errors import RunError
from coopreg_ros.message_text import name_list
from coopreg_ros.model.topic_names import LIVENESS, STOP
from coopreg_ros.runtime.liveness import (
    REPORT_QOS,
    SLOW_DISCOVERY,
    LivenessReport,
    client_node,
    processes_on,
    undiscovered,
)
from coopreg_ros.runtime.node_host import start_ros
from coopreg_ros.runtime.qos import LATCHED
from coopreg_ros.runtime.stop_topic import StopTopic, sources_text
from coopreg_ros.safety.stop_memory import QUIET, StopMemory

_TIMEOUT = 6.0  # s, which outlasts a slow discovery
_MATCHING = 0.5  # s in which a new publisher reaches the subscribers of processes already found


class _Command:
    """Takes part in the stop as any process does, and collects the liveness reports.

    A process is named by its first node.
    """

    def __init__(
        self, node: Any, spin: Callable[[float], None], fleet: str, go_on: Callable[[], bool]
    ) -> None:
        self._node = node
        self._spin = spin
        self._fleet = fleet
        self._go_on = go_on
        self._began = time.monotonic()
        self._reports: dict[str, LivenessReport] = {}
        # Whatever says true while this runs was not meant by it, and stays pressed.
        self._memory = StopMemory(patience=math.inf)
        self._topic = StopTopic(node, fleet, self._memory, lambda: None)
        node.create_subscription(DiagnosticStatus, fleet + LIVENESS, self._on_report, REPORT_QOS)

    def stop(self) -> str:
        """Stop the fleet, and return the text to print."""
        key = uuid.uuid4().hex
        self._memory.command(key)

        def confirms(report: LivenessReport) -> bool:
            return key in report.sources

        self._send(True, until=lambda: self._listened() and not self._unconfirmed(confirms))
        return self._verdict(
            "stop", self._unconfirmed(confirms), " Use the hardware emergency stop."
        )

    def release(self) -> str:
        """Release the fleet unless a button is pressed, and return the text to print."""
        memory = self._memory
        if not self._until(lambda: self._listened() and not memory.pressed(time.monotonic())):
            if pressed := memory.pressed(time.monotonic()):
                raise RunError(
                    f"Nothing was released: {self._fleet + STOP} is still asserted by "
                    f"{sources_text(pressed.values())}. Release that button, or end that "
                    "publisher, and try again."
                )
            self._require_a_fleet("release")
            raise RunError("Interrupted, so nothing was released.")
        memory.release(time.monotonic())

        def confirms(report: LivenessReport) -> bool:
            return f"{self._fleet}/" not in report.stops

        def finished() -> bool:
            return bool(memory.standing or (self._reports and not self._unconfirmed(confirms)))

        # A report from before the release confirms nothing.
        self._reports = {name: each for name, each in self._reports.items() if not confirms(each)}
        self._send(False, until=finished)
        if memory.standing:
            raise RunError(
                f"The fleet is still stopped, by {sources_text(memory.standing.values())}, which "
                "was heard only after the release. Find out why, and try again."
            )
        verdict = self._verdict("release", self._unconfirmed(confirms))
        others = sorted({f"{ns}stop" for report in self._reports.values() for ns in report.stops})
        return verdict + (f" Still stopped by {', '.join(others)}." if others else "")

    def _on_report(self, message: DiagnosticStatus) -> None:
        report = LivenessReport.read(message)
        if report.nodes:
            self._reports[report.nodes[0]] = report

    def _send(self, stop: bool, until: Callable[[], bool]) -> None:
        """Relay the memory, and say the same on the stop topic for other programs that watch it.

        The publisher's QoS suits every subscriber. It is made no earlier, since a middleware that
        cannot tell publishers apart would count a pressed button's stop as this one's too.
        """
        publisher = self._node.create_publisher(Bool, self._fleet + STOP, LATCHED)
        matched = time.monotonic() + _MATCHING

        def done() -> bool:
            publisher.publish(Bool(data=stop))
            return time.monotonic() > matched and until()

        self._until(done)

    def _until(self, done: Callable[[], bool]) -> bool:
        """Spin until ``done``, and return whether that came in time."""
        end = time.monotonic() + _TIMEOUT
        while self._go_on() and time.monotonic() < end:
            self._topic.watch()
            if done():
                return True
            self._spin(0.05)
        return False

    def _listened(self) -> bool:
        """Return whether there is a fleet, and all of it and its buttons have had time to speak."""
        needed = SLOW_DISCOVERY if undiscovered(self._node) else QUIET
        return bool(self._reports) and time.monotonic() > self._began + needed

    def _unconfirmed(self, confirms: Callable[[LivenessReport], bool]) -> list[str]:
        """Return who has not confirmed. One that hangs is known only to the others."""
        known = set(processes_on(self._node, self._fleet + LIVENESS))
        for report in self._reports.values():
            known.update(report.peers)
        for report in self._reports.values():
            if confirms(report):
                known -= set(report.nodes)
            else:
                known |= set(report.nodes)
        return sorted(known)

    def _require_a_fleet(self, what: str) -> None:
        if not self._reports:
            where = f"under {self._fleet} " if self._fleet else ""
            raise RunError(
                f"No fleet {where}was found in ROS domain "
                f"{os.environ.get('ROS_DOMAIN_ID') or 0}, so the {what} is NOT confirmed."
            )

    def _verdict(self, what: str, unconfirmed: list[str], advice: str = "") -> str:
        if unconfirmed:
            raise RunError(
                f"The {what} was NOT confirmed by the processes of {name_list(unconfirmed, 30)}. "
                f"They hang, are cut off, or were killed moments ago.{advice}"
            )
        self._require_a_fleet(what)
        count = len(self._reports)
        return f"The {what} is confirmed by {count} of {count} processes."


def switch(fleet: str, active: bool, go_on: Callable[[], bool]) -> str:
    """Stop or release a fleet, or all, and return the text to print, or raise RunError."""
    start_ros([])
    try:
        with client_node("stop") as (node, spin):
            command = _Command(node, spin, fleet, go_on)
            return command.stop() if active else command.release()
    finally:
        rclpy.shutdown()
