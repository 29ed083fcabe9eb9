"""Records what the monitor hears, and stores the resolved scenario beside the bag."""

from __future__ import annotations

from functools import partial
from typing import Any

from rclpy.serialization import serialize_message
from std_msgs.msg import Bool

from coopreg_ros.deploy.watch import Watch
from coopreg_ros.program import needing_rosbags
from coopreg_ros.results.outputs import STORED_SCENARIO
from coopreg_ros.runtime.node import FleetNode
from coopreg_ros.runtime.wire import hearing, read_time
from coopreg_ros.scenario.dump import resolved_text


class Recorder:
    """Messages are logged at the host's time, or in lockstep at the sample's."""

    def __init__(self, node: FleetNode, watch: Watch, vectors: list[str]) -> None:
        assert watch.outputs.record
        self._node, self._folder = node, watch.outputs.record
        self._scenario: str | None = resolved_text(watch.scenario, watch.duration)
        self._bag, self._now = None, 0
        if not watch.ros2_bag:
            with needing_rosbags():
                from coopreg_ros.results.bag_writer import BagWriter
            topics = dict.fromkeys(vectors, "sensor_msgs/msg/JointState")
            topics |= {
                "/diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
                "/stop": "std_msgs/msg/Bool",
            }
            topics |= {"/clock": "rosgraph_msgs/msg/Clock"} if node.lockstep else {}
            self._bag = BagWriter(self._folder, topics)
            node.create_subscription(
                Bool, "/stop", partial(self.write, "/stop"), hearing(False), raw=True
            )

    def write(self, topic: str, data: bytes) -> None:
        """Record a message as it came."""
        if self._bag:
            self._bag.write(
                topic, self._now if self._node.lockstep else self._node.host.clock.now(), data
            )

    def write_clock(self, message: Any) -> None:
        """Record the start of a lockstep sample."""
        self._now = read_time(message.clock)
        self.write("/clock", serialize_message(message))

    def watch(self) -> None:
        """Flush, and store the scenario once the folder exists, which ros2 bag must make itself."""
        if self._scenario and self._folder.is_dir():
            (self._folder / STORED_SCENARIO).write_text(self._scenario)
            self._scenario = None
        if self._bag:
            self._bag.flush_if_due()

    def close(self) -> None:
        """End the bag."""
        self.watch()
        if self._bag:
            self._bag.close()
