"""Both ends of the topic on which agents say where they are, and whether they can follow.

Each process sends one message for all its nodes, and only while the exosystem subscribes. It is
JSON: a stamp in ns that tells a live process from a replayed bag, and the reports' fields.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

from std_msgs.msg import String

from coopreg_ros.model.common_types import is_finite
from coopreg_ros.model.roster import ControllerReport, MachineReport, Report
from coopreg_ros.model.topic_names import REPORTS


class ReportPublisher:
    """A process's end."""

    def __init__(self, node: Any, fleet: str) -> None:
        self._publisher = node.create_publisher(String, fleet + REPORTS, 1)

    @property
    def wanted(self) -> bool:
        """Whether anyone subscribes."""
        return bool(self._publisher.get_subscription_count())

    def publish(self, stamp: int, reports: Sequence[Report]) -> None:
        """Send the reports, if there are any."""
        controllers = [each for each in reports if isinstance(each, ControllerReport)]
        machines = [each for each in reports if isinstance(each, MachineReport)]
        if reports:
            self._publisher.publish(String(data=json.dumps([stamp, controllers, machines])))


def read_reports(text: str) -> tuple[int, list[Report]] | None:
    """Return a message's stamp and its reports, or None if it is not such a message."""
    try:
        stamp, controllers, machines = json.loads(text)
        reports: list[Report] = [
            ControllerReport(str(name), int(source_stamp), float(timeout), str(fault))
            for name, source_stamp, timeout, fault in controllers
        ]
        for name, measured, values, fault, hindrance, parked in machines:
            output = list(map(float, values)) if is_finite(values) else []
            texts = str(fault), str(hindrance), list(map(str, parked))
            reports.append(MachineReport(str(name), int(measured), output, *texts))
        return int(stamp), reports
    except (ValueError, TypeError, OverflowError):
        return None
