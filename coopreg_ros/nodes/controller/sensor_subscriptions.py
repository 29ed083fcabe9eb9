"""A controller's subscriptions to its own plant."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from coopreg_ros.control.agent.measurements import Measurements
from coopreg_ros.model.common_types import Array, is_finite
from coopreg_ros.model.topic_names import APPLIED
from coopreg_ros.nodes.common.agent_node import AgentNode
from coopreg_ros.runtime.vector_serialization import Vector


class Sensors:
    """Checks and files measurements, and calls ``complete`` with the stamp of a whole sample."""

    def __init__(
        self, node: AgentNode, measurements: Measurements, complete: Callable[[int], None]
    ) -> None:
        self._node = node
        self._measurements = measurements
        self._complete = complete
        self.topics = {
            key: node.listen_to_vector(
                key, size, partial(self._receive, key), partial(measurements.reject, key)
            )
            for key, size in measurements.sizes.items()
        }

    def _receive(self, key: str, stamp: int, values: Array, message: Vector) -> None:
        timeout = self._node.setup.timeout
        if not self._node.plausible(self.topics[key], stamp, timeout, timeout):
            return
        if self._measurements.put(key, stamp, values, self._applied_input(message)):
            self._complete(stamp)

    def _applied_input(self, message: Vector) -> Array | None:
        """Return the input in effect, if the message validly says that it is not the one sent."""
        if message.status != APPLIED:
            return None
        effort = message.effort
        valid = len(effort) == len(self._node.setup.safe_input) and is_finite(effort)
        return np.array(effort) if valid else None
