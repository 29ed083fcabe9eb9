"""Records what the monitor hears, and stores the resolved scenario beside the bag."""

from __future__ import annotations

import time
from functools import partial
from typing import TYPE_CHECKING, Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64MultiArray

from coopreg_ros.deploy.monitor_options import MonitorOptions
from coopreg_ros.errors import RunError
from coopreg_ros.model.topic_names import STOP, STOPPED
from coopreg_ros.optional_imports import needing_rosbags
from coopreg_ros.results.output_files import STORED_SCENARIO
from coopreg_ros.runtime.base_node import FleetNode
from coopreg_ros.runtime.message_metadata import read_time, type_name
from coopreg_ros.runtime.qos import subscriber_qos
from coopreg_ros.scenario.dump import resolved_text

if TYPE_CHECKING:
    from coopreg_ros.results.bag_writer import BagWriter

_FOLDER_TIMEOUT = 30.0  # s for ros2 bag to make its folder
_TRAJECTORY = "trajectory_msgs/msg/JointTrajectory"
_HARDWARE = {
    type_name(kind): kind
    for kind in (
        PoseStamped,
        PoseWithCovarianceStamped,
        Odometry,
        JointState,
        Twist,
        TwistStamped,
        Float64MultiArray,
    )
}


class Recorder:
    """Messages are logged at the host's time, or in lockstep at the sample's."""

    def __init__(self, node: FleetNode, options: MonitorOptions, vectors: list[str]) -> None:
        assert options.outputs.record
        self._node = node
        self._folder = options.outputs.record
        self._scenario: str | None = resolved_text(options.scenario, options.duration)
        self._bag: BagWriter | None = None
        self._lockstep_time = 0  # ns
        self._trajectories = any(
            a.robot and a.robot.trajectory for a in options.scenario.agents.values()
        )
        if not options.ros2_bag:
            self._open_bag(vectors, options.hardware)
        elif options.outputs.csv and self._folder in options.outputs.csv.parents:
            self._await_folder()

    def _open_bag(self, vectors: list[str], hardware: list[str]) -> None:
        """Start the bag, and subscribe to the topics that the monitor does not read itself."""
        with needing_rosbags():
            from coopreg_ros.results.bag_writer import BagWriter
        node = self._node
        topics = dict.fromkeys(vectors, "sensor_msgs/msg/JointState")
        topics["/diagnostics"] = "diagnostic_msgs/msg/DiagnosticArray"
        topics |= dict.fromkeys((STOP, node.fleet + STOPPED), "std_msgs/msg/Bool")
        if node.lockstep:
            topics[f"{node.fleet}/clock"] = "rosgraph_msgs/msg/Clock"
        self._bag = BagWriter(self._folder, topics)
        for topic in sorted(set(map(node.resolve_topic_name, hardware)) - set(topics)):
            node.host.topic_types.when_known(topic, partial(self._record_hardware, topic))
        node.create_subscription(Bool, STOP, self._on_stop, subscriber_qos(False))

    def _await_folder(self) -> None:
        """The CSV would make the folder, which ros2 bag then refuses."""
        end = time.monotonic() + _FOLDER_TIMEOUT
        while not self._folder.is_dir():
            if time.monotonic() > end:
                raise RunError(
                    f"ros2 bag did not make {self._folder} within {_FOLDER_TIMEOUT:g} s."
                )
            time.sleep(0.05)

    def _on_stop(self, message: Bool) -> None:
        if message.data:  # Played back, a release would end a live stop.
            self.write(STOP, serialize_message(message))

    def _record_hardware(self, topic: str, published: str) -> None:
        """Subscribe to a robot's topic, whose type a publisher has shown."""
        kind = _HARDWARE.get(published)
        if published == _TRAJECTORY and self._trajectories:
            from trajectory_msgs.msg import JointTrajectory  # Only such robots need it.

            kind = JointTrajectory
        if kind and self._bag:
            self._bag.add(topic, published)
            write = partial(self.write, topic)
            self._node.create_subscription(kind, topic, write, subscriber_qos(False, 200), raw=True)

    def write(self, topic: str, data: bytes) -> None:
        """Record a message as it came."""
        if self._bag:
            now = self._lockstep_time if self._node.lockstep else self._node.host.clock.now()
            self._bag.write(topic, now, data)

    def write_clock(self, message: Any) -> None:
        """Record the start of a lockstep sample."""
        self._lockstep_time = read_time(message.clock)
        self.write(f"{self._node.fleet}/clock", serialize_message(message))

    def flush(self) -> None:
        """Flush if due, and store the scenario once the folder exists, which ros2 bag may make."""
        if self._scenario and self._folder.is_dir():
            (self._folder / STORED_SCENARIO).write_text(self._scenario)
            self._scenario = None
        if self._bag:
            self._bag.flush_if_due()

    def close(self) -> None:
        """End the bag."""
        self.flush()
        if self._bag:
            self._bag.close()
