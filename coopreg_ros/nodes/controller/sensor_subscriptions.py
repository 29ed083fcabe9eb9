"""A controller's subscriptions to its own plant."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from coopreg_ros.control.agent.measurements import Measurements
from coopreg_ros.model.base import Array, is_finite
from coopreg_ros.nodes.common.agent_node import AgentNode
from coopreg_ros.runtime import message_fields
from coopreg_ros.runtime.vector_serialization import Vector


class Sensors:
    """Checks and files measurements, and calls ``complete`` with the stamp of a whole sample."""

    def __init__(
        self, node: AgentNode, measurements: Measurements, complete: Callable[[int], None]
    ) -> None:
        self._node, self._measurements, self._complete = node, measurements, complete
        self.topics = {
            key: node.listen_to_vector(
                key, size, partial(self._receive, key), partial(measurements.reject, key)
            )
            for key, size in measurements.sizes.items()
        }

    def _receive(self, key: str, stamp: int, values: Array, message: Vector) -> None:
        node, applied = self._node, None
        if not node.plausible(self.topics[key], stamp, node.setup.timeout, node.setup.timeout):
            return
        if message.status == message_fields.APPLIED:
            fits = len(message.effort) == len(node.setup.safe_input) and is_finite(message.effort)
            applied = np.array(message.effort) if fits else None
        if self._measurements.put(key, stamp, values, applied):
            self._complete(stamp)
