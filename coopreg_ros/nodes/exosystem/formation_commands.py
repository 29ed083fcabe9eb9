"""The topics that command a formation while it runs, and the route that it publishes."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Path
from std_msgs.msg import String

from coopreg_ros.errors import InputError
from coopreg_ros.model.formation_exosystem import HEADING
from coopreg_ros.model.geometry import yaw_of
from coopreg_ros.model.topic_names import fleet_frames
from coopreg_ros.motion.path_joining import stated_yaws
from coopreg_ros.nodes.common.pose_subscription import parts_of
from coopreg_ros.nodes.exosystem.supervisor import GOAL, NOTHING, PATH, TELEOP, Supervisor
from coopreg_ros.runtime.base_node import FleetNode
from coopreg_ros.runtime.qos import LATCHED, subscriber_qos

_MOST_SHOWN = 300  # poses of a route


class FormationCommands:
    """A command that cannot be followed is reported, and changes nothing.

    A formation that is ``led`` by a live leader takes only shapes.
    """

    def __init__(self, node: FleetNode, supervisor: Supervisor, frame: str, led: bool) -> None:
        self._node = node
        self._supervisor = supervisor
        self._generator = generator = supervisor.generator
        self._takeover: str | None = None  # what to say of a teleop that has cut a route short
        self._frames = fleet_frames(frame)
        self._route = None if led else node.create_publisher(Path, "route", LATCHED)
        self._published_plan: int | None = None
        self._listen("shape", String, lambda message: generator.reshape(message.data.strip()))
        if not led:
            self._listen("goal", PoseStamped, self._on_goal)
            self._listen("path", Path, self._on_path)
            best_effort = subscriber_qos(False)
            self._listen("cmd_vel", Twist, self._drive, best_effort)
            self._listen(
                "cmd_vel_stamped", TwistStamped, lambda each: self._drive(each.twist), best_effort
            )

    def _listen(self, topic: str, kind: type, follow: Callable[[Any], None], qos: Any = 10) -> None:
        name = self._node.resolve_topic_name(topic)
        self._node.listen(topic, kind, partial(self._try, name, follow), qos)

    def _try(self, topic: str, follow: Callable[[Any], None], message: Any) -> None:
        try:
            follow(message)
        except InputError as error:
            self._node.health.error(f"{topic} {error}", f"{topic} is not followed: {error}")

    def _on_goal(self, goal: PoseStamped) -> None:
        self._go(goal, [goal], is_goal=True)
        self._supervisor.ordered(GOAL)

    def _on_path(self, path: Path) -> None:
        self._go(path, path.poses, is_goal=False)
        self._supervisor.ordered(PATH if path.poses else NOTHING)

    def _go(self, message: Any, poses: list[Any], is_goal: bool) -> None:
        for frame in {each.header.frame_id.lstrip("/") for each in (message, *poses)} - {""}:
            if frame not in self._frames:
                raise InputError(
                    f"it is in the frame {frame[:40]!r}, not {self._frames[0]!r}. Transform it, or "
                    "set world.frame if that is the robots' common frame"
                )
        parts = [parts_of(pose) for pose in poses]
        points = np.reshape([position for position, _ in parts], (-1, 3))
        quaternions = np.reshape([quaternion for _, quaternion in parts], (-1, 4))
        if not np.isfinite(quaternions).all():
            raise InputError("it is not finite")
        yaws = stated_yaws(quaternions)
        heading = yaws[-1] if len(yaws) and not np.isnan(yaws[-1]) else None
        if is_goal and quaternions.any():  # In a goal, the identity means along x.
            heading = yaw_of(quaternions[0])
        self._generator.go(points, heading, None if is_goal else yaws)

    def _drive(self, twist: Twist) -> None:
        before = self._supervisor.follows
        cuts_short = before not in (TELEOP, NOTHING) and self._generator.progress().time_left > 0
        values = [twist.linear.x, twist.linear.y, twist.linear.z, twist.angular.z]
        if not self._generator.twist(values):
            return
        self._supervisor.ordered(TELEOP)
        if before != TELEOP:
            text = "a teleop has taken over"
            if cuts_short:
                text += f", and the rest of the {before} is dropped. Send a goal or a path to go on"
            self._takeover = text if cuts_short else None
            self._node.health.warn("teleop", text)

    def diagnose(self) -> None:
        """Go on saying that a teleop has cut the route short, until there is a new one."""
        if self._takeover and self._supervisor.follows == TELEOP:
            self._node.health.warn("teleop", self._takeover)

    def publish_route(self) -> None:
        """Publish the route, if it has changed."""
        if not self._route or self._published_plan == self._generator.plans:
            return
        self._published_plan = self._generator.plans
        poses = self._generator.route()
        route = Path()
        route.header.frame_id = self._frames[0]
        kept = np.linspace(0, len(poses) - 1, min(len(poses), _MOST_SHOWN)).astype(int)
        for x, y, z, heading in poses[kept, : HEADING + 1].tolist():
            each = PoseStamped(header=route.header)
            point, orientation = each.pose.position, each.pose.orientation
            point.x, point.y, point.z = x, y, z
            orientation.z, orientation.w = math.sin(heading / 2), math.cos(heading / 2)
            route.poses.append(each)
        self._route.publish(route)
