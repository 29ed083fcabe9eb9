"""A formation's ``status`` topic, and the goals of ``coopreg goto``.

The agents report only while someone wants either, so a fleet that no one watches pays nothing.
"""

from __future__ import annotations

import math
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.utilities import get_rmw_implementation_identifier
from std_msgs.msg import String

from coopreg_ros.model.common_types import NANOSECONDS
from coopreg_ros.model.topic_names import REPORTS
from coopreg_ros.nodes.exosystem import supervisor as states
from coopreg_ros.nodes.exosystem.goto_server import GotoServer
from coopreg_ros.nodes.exosystem.goto_topics import serve_goto
from coopreg_ros.nodes.exosystem.supervisor import Status, Supervisor
from coopreg_ros.runtime.agent_reports import read_reports
from coopreg_ros.runtime.base_node import FleetNode
from coopreg_ros.runtime.goto_messages import Reply, Request
from coopreg_ros.runtime.held_topic import HeldListener
from coopreg_ros.runtime.qos import subscriber_qos

_PERIOD = 0.24  # s: just under a quarter, so that looks at 20 Hz give 4 Hz
_LIFESPAN = 3  # s for which the last message stays latched
_LINGER = 2.0  # s for which it publishes after the last subscriber has gone
_AWAKE = _LINGER + _LIFESPAN + 0.5  # s for which it goes on judging, until all that has expired
_WARM_UP = 4.0  # s for which the first message may wait for the agents' reports
_REPORT_AGE = 2 * NANOSECONDS  # at most
_REPORT_DEPTH = 200  # Every process of a fleet may report at once.
_QOS = QoSProfile(
    depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL, lifespan=Duration(seconds=_LIFESPAN)
)
_IN_PLACE = (states.ARRIVED, states.IDLE)
_LEVELS = {
    states.STOPPED: DiagnosticStatus.WARN,
    states.HELD: DiagnosticStatus.WARN,
    states.STUCK: DiagnosticStatus.ERROR,
    states.UNKNOWN: DiagnosticStatus.STALE,
}


class FormationStatus:
    """Connects a supervisor to the agents' reports, the status topic and ``coopreg goto``."""

    def __init__(self, node: FleetNode, supervisor: Supervisor, held: HeldListener | None) -> None:
        self._node = node
        self._supervisor = supervisor
        self._held = held
        self._goto = GotoServer(supervisor)
        self._publisher = node.create_publisher(DiagnosticStatus, "status", _QOS)
        self._reports: Any = None  # the subscription, while they are wanted
        self._wanted_at = -math.inf
        self._first_due = -math.inf  # when the first message goes, whatever has been heard
        self._published_at = -math.inf
        self._claims_places = False  # The latched message says that all are in place.
        self._last: tuple[str, str, int] | None = None  # the state, what it follows, the order
        serve_goto(node, self._answer)

    def _answer(self, request: Request) -> Reply:
        return self._goto.answer(request, self._node.host.stop.active, time.monotonic())

    def watch(self) -> None:
        """Judge the formation and publish, if anyone wants that. Call it at 20 Hz."""
        now = time.monotonic()
        if self._goto.active or self._publisher.get_subscription_count():
            self._wanted_at = now
            if not self._reports:
                self._wake(now)
        if not self._reports:
            return
        held = self._held.names if self._held else []
        status = self._supervisor.status(self._node.host.stop.active, held, now)
        self._goto.update(status, now)
        if now - self._wanted_at > _AWAKE:
            self._sleep(status)
        elif self._due(status, now):
            self._first_due = -math.inf
            self._published_at = now
            self._claims_places = status.state in _IN_PLACE
            self._publisher.publish(self._message(status))

    def _wake(self, now: float) -> None:
        self._supervisor.forget()
        self._first_due = now + _WARM_UP
        self._last = None
        self._claims_places = False
        qos = subscriber_qos(False, _REPORT_DEPTH)
        topic = self._node.fleet + REPORTS
        self._reports = self._node.create_subscription(String, topic, self._on_reports, qos)

    def _sleep(self, status: Status) -> None:
        self._node.destroy_subscription(self._reports)
        self._reports = None
        # Fast DDS lets the last message expire. Another middleware may keep it for ever.
        if "fastrtps" not in get_rmw_implementation_identifier():
            unknown = status._replace(state=states.UNKNOWN, reason="no one was listening")
            self._publisher.publish(self._message(unknown))

    def _due(self, status: Status, now: float) -> bool:
        """Return whether to publish. One who reads only the first message should get a verdict."""
        before = self._last
        self._last = status.state, status.follows, status.order
        if now - self._wanted_at > _LINGER:
            return self._claims_places and status.state not in _IN_PLACE
        if before and before != self._last:
            return True
        if now < self._first_due:
            return self._supervisor.monitor.all_heard and status.state != states.SETTLING
        return now - self._published_at > _PERIOD

    def _on_reports(self, message: String) -> None:
        topic = self._node.fleet + REPORTS
        if not (heard := read_reports(message.data)):
            text = f"{topic} has a message that is no list of reports. It is ignored"
            self._node.health.warn(f"form of {topic}", text)
            return
        stamp, reports = heard
        if self._node.plausible(topic, stamp, _REPORT_AGE, _REPORT_AGE):
            self._supervisor.hear(reports)

    def _message(self, status: Status) -> DiagnosticStatus:
        name, distance = status.farthest or ("", math.nan)
        values = {
            "state": status.state,
            "reason": status.reason,
            "follows": status.follows,
            "order": str(status.order),
            "travelled": f"{status.progress.travelled:.3f}",
            "remaining": f"{status.progress.remaining:.3f}",
            "time left": f"{status.progress.time_left:.1f}",
            "farthest": name,
            "farthest distance": f"{distance:.3f}",
        }
        usual = DiagnosticStatus.WARN if status.reason else DiagnosticStatus.OK
        return DiagnosticStatus(
            level=_LEVELS.get(status.state, usual),
            name=self._publisher.topic_name,
            message=status.state,
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )
