"""A live leader's topic: validates its samples, and passes on the plausible ones."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from std_srvs.srv import Trigger

from coopreg_ros.control.link_samples import OLDEST, timeout_of
from coopreg_ros.model.common_types import NANOSECONDS, Array, is_finite
from coopreg_ros.model.geometry import yaw_of
from coopreg_ros.model.linear_systems import Leader
from coopreg_ros.model.settings import ObserverSettings
from coopreg_ros.nodes.common.pose_subscription import listen_to_sensor, parts_of, stated_frame
from coopreg_ros.runtime import message_metadata
from coopreg_ros.runtime.base_node import FleetNode
from coopreg_ros.runtime.vector_serialization import Vector
from coopreg_ros.safety.frame_validator import FrameValidator
from coopreg_ros.safety.leader_cadence import Cadence
from coopreg_ros.safety.leader_validator import LeaderValidator


class LiveLeader:
    """Calls ``take(stamp in ns, values)`` for each plausible sample, once it is ``listening``.

    The values are ``size`` numbers, followed by the heading in rad if the leader turns.
    """

    def __init__(
        self, node: FleetNode, leader: Leader, size: int, take: Callable[[int, Array], None]
    ) -> None:
        self._node = node
        self._size = size
        self._turns = leader.turn
        self._take = take
        self.timeout = timeout_of(ObserverSettings.timeout, node.period)  # ns
        self.listening = False
        self._cadence = Cadence()
        self._doubt: str | None = None  # why the last message is implausible
        self._frames: FrameValidator | None = None  # A vector has no frame.
        if leader.type == "vector":
            self._topic = node.listen_to_vector(
                leader.topic, size + leader.turn, self._on_vector, self._on_bad_vector
            )
        else:
            kind = Odometry if leader.type == "odometry" else None
            self._topic = listen_to_sensor(node, leader.topic, kind, self._on_pose)
            self._validator = LeaderValidator(leader.max_jump)
            self._one_leader = node.single_publisher(self._topic, sensor=True)
            service = node.create_service(Trigger, "resume", self._on_resume).srv_name
            service = node.resolve_service_name(service)
            resume = f"call: ros2 service call {service} std_srvs/srv/Trigger"
            self._frames = FrameValidator(self._topic, stated_frame(node), resume)

    @property
    def doubted(self) -> bool:
        """Whether the fleet must hold: the last sample is implausible, or has two publishers."""
        return bool(self._doubt or self._node.clash())

    @property
    def _silent(self) -> bool:
        silence = abs(self._node.host.clock.now() / NANOSECONDS - self._cadence.heard_at)
        return silence > max(self.timeout / NANOSECONDS, self._cadence.patience)

    def _on_resume(self, _request: Any, response: Any) -> Any:
        assert self._frames
        self._frames.resume()
        response.success = True
        response.message = f"the frame of {self._topic} is accepted"
        return response

    def _on_pose(self, message: Any, number: int | None) -> None:
        assert self._frames
        stamp = self._node.instant(message_metadata.read_time(message.header.stamp))
        position, quaternion = parts_of(message)
        if self._timely(stamp) and self._one_leader.admit(number, stamp):
            values = position[: self._size]
            self._doubt = self._frames.doubt(message.header.frame_id)
            if not self._doubt:
                self._doubt = self._validator.doubt(stamp / NANOSECONDS, values, quaternion)
            if self._turns and is_finite(quaternion) and math.hypot(*quaternion) > 1e-6:
                values = [*values, yaw_of(quaternion)]
            elif self._turns:
                self._doubt = self._doubt or "it has no orientation, which leader.turn needs"
            if self._doubt:
                self.diagnose()
            self._relay(stamp, np.array(values))

    def _on_vector(self, stamp: int, values: Array, _message: Vector) -> None:
        if self._timely(stamp):
            self._doubt = None
            self._relay(stamp, values)

    def _on_bad_vector(self) -> None:
        self._doubt = "it cannot be used"

    def _timely(self, stamp: int) -> bool:
        return self.listening and self._node.plausible(self._topic, stamp, self.timeout, OLDEST)

    def _relay(self, stamp: int, values: Array) -> None:
        if not self.doubted:
            self._cadence.take(self._node.host.clock.now() / NANOSECONDS)
            self._take(stamp, values)

    def diagnose(self) -> None:
        """Report an implausible sample, a foreign frame, or a leader that is silent."""
        node = self._node
        if self._frames and self._frames.warning:
            node.health.warn("frame", self._frames.warning)
        if self._doubt:
            text = f"bad message on {self._topic}: {self._doubt}. The fleet holds meanwhile"
            node.health.error("doubt", text)
        elif self._silent and not node.just_started:
            node.health.warn("leader", f"the leader on {self._topic} is silent")
