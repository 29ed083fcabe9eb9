"""Finds in a run's messages what each robot's limits and safety filter made of its input."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import is_finite
from coopreg_ros.model.topic_names import SIGNALS
from coopreg_ros.results.row_layout import Layout

_IN_FLIGHT = 3  # inputs: a robot acts on one of the last few that a recorder has heard


class _Input(NamedTuple):
    stamp: int  # ns
    u: Sequence[float]


class _Robot(NamedTuple):
    size: int  # of its input
    inputs: deque[_Input]  # the newest last


class AppliedInputs:
    """Appends the applied input to one measurement of each limited robot, so that rows get it.

    It is given each topic's columns in a row. Its own ``columns`` have those that this adds.
    ``period`` is in ns, and ``fleet`` is the namespace.
    """

    def __init__(
        self, layout: Layout, columns: Mapping[str, slice], period: int, fleet: str
    ) -> None:
        every = range(layout.width)
        self.columns = {topic: list(every[span]) for topic, span in columns.items()}
        self._period = period
        self._by_input: dict[str, _Robot] = {}
        self._by_measurement: dict[str, _Robot] = {}
        for name, shape in layout.shapes.items():
            measurements = (f"{fleet}/{name}/{SIGNALS[key]}" for key in "exy")
            topic = next((each for each in measurements if each in columns), None)
            if shape.limited and topic:
                robot = _Robot(shape.m, deque(maxlen=_IN_FLIGHT))
                self._by_input[f"{fleet}/{name}/{SIGNALS['u']}"] = robot
                self._by_measurement[topic] = robot
                self.columns[topic] += every[layout.columns["applied"][name]]

    def values(
        self, topic: str, stamp: int, values: Sequence[float], effort: Sequence[float]
    ) -> Sequence[float]:
        """Take a message with its stamp in ns, and return the values for its ``columns``."""
        if (robot := self._by_input.get(topic)) and len(values) == robot.size:
            robot.inputs.append(_Input(stamp, values))
        elif robot := self._by_measurement.get(topic):
            stated = len(effort) == robot.size and is_finite(effort)
            return [*values, *(effort if stated else self._unchanged_input(robot, stamp))]
        return values

    def _unchanged_input(self, robot: _Robot, stamp: int) -> Sequence[float]:
        """Return the input behind a measurement with no effort, which was applied as it came.

        A simulated plant has had that of the sample before. A real robot measures between samples,
        and may not yet have had a larger one that it then limits, so the smallest is taken.
        """
        for each in robot.inputs:
            if each.stamp == stamp - self._period:
                return each.u
        earlier = [each.u for each in robot.inputs if each.stamp != stamp]
        return min(earlier, key=lambda u: np.abs(u).max(), default=[0.0] * robot.size)
