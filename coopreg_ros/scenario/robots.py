"""Read a robot, for scenario files and node parameters alike."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from coopreg_ros.model.linear_systems import PlantModel
from coopreg_ros.model.settings import RobotSettings, Safety
from coopreg_ros.robots import MOBILE, model_of
from coopreg_ros.robots.kinematics.mobile_base import MobileBase
from coopreg_ros.scenario import settings, size_caps
from coopreg_ros.scenario.names import read_topic
from coopreg_ros.scenario.section_reader import Section, keys_of

_MOBILE_KEYS = ("odometry", "pose", "command", "stamped", "start", "start_here", "max_linear")
_PLANAR_AVOIDANCE = ("radius", "margin", "lag")
_AVOIDANCE = (*_PLANAR_AVOIDANCE, "height", "downwash")
_JOINT_CHECKS = ("max_jump", "frozen_time")
_POSE_CHECKS = (*_JOINT_CHECKS, "max_yaw_jump", "max_tilt")
_MOBILE_LIMITS = ("max_linear", "max_angular", "max_acceleration", "max_angular_acceleration")
_LIMITS = ("min_position", "max_position", "max_speed")
_USUAL_LIMIT = 0.5  # m/s: the others must know how far a silent robot can have come
_JOINT_KEYS = ("joint_states", "command", "joints", "interface", "trajectory", "lag", *_LIMITS)


def _keys_by_type() -> dict[str, tuple[str, ...]]:
    mobile = (*_MOBILE_KEYS, *_PLANAR_AVOIDANCE, *_POSE_CHECKS, "auto_resume")
    return {
        **{name: (*mobile, *base.keys) for name, base in MOBILE.items()},
        "joints": (*_JOINT_KEYS, *_JOINT_CHECKS, "auto_resume"),
        "external": (),
    }


def read_robot(section: Section) -> RobotSettings | None:
    """Read a robot. Topics that are left out get their usual names, in the agent's namespace."""
    if not section:
        return None
    keys = _keys_by_type()
    kind = section.text("type", choices=keys) or section["type"].value
    foreign = [key for key in keys_of(RobotSettings) if key not in ("type", *keys[kind])]
    section.exclude(foreign, f"to a robot of type {kind}")
    if kind == "external":
        return RobotSettings(type=kind)
    given = _mobile(section, MOBILE[kind]) if kind in MOBILE else _joints(section)
    positive = (*_POSE_CHECKS, *_MOBILE_LIMITS, "lookahead", "radius", "height")
    given["auto_resume"] = section.flag("auto_resume", RobotSettings.auto_resume)
    given |= {key: section.number(key, None, above=True) for key in positive if key in section}
    robot = RobotSettings(type=kind, **given)
    if robot.radius and not MOBILE[kind]([robot], batched=False).can_stand_still():
        raise section.error(
            "radius", f"needs a robot that can stand still, and a {kind} cannot. Leave it out."
        )
    return robot


def _topic(section: Section, key: str, default: str = "") -> str:
    return read_topic(section, key) if key in section else default


def _velocity_topic(section: Section) -> str:
    topic = _topic(section, "command", "cmd_vel")
    if problem := unsafe_command_topic(topic):
        raise section.error("command", problem)
    return topic


def unsafe_command_topic(topic: str) -> str | None:
    """Return why a topic that takes a Twist must not be sent a velocity, if it must not."""
    if topic.rpartition("/")[2] != "cmd_vel_legacy":
        return None
    return (
        f"is {topic}, where Crazyswarm2 reads a Twist as roll, pitch and thrust. It would take the "
        "command to hover as zero thrust, and the drone would fall. Its velocity topics have types "
        "of their own, so a Crazyflie needs a node that converts to one of those."
    )


def _mobile(section: Section, base: type[MobileBase]) -> dict[str, Any]:
    section.either(("odometry",), ("pose",))
    if "pose" in section:
        section.exclude(["start_here"], "to a pose in the common frame")
    unused = [key for key in _AVOIDANCE if "radius" not in section and key not in base.defaults]
    section.exclude(unused, "to a robot with no radius")
    lag = base.defaults.get("lag")
    return base.defaults | {
        "odometry": _topic(section, "odometry", "" if "pose" in section else "odom"),
        "pose": _topic(section, "pose"),
        "command": _velocity_topic(section),
        "stamped": section.flag("stamped"),
        "frame": section.text("frame", RobotSettings.frame, ("world", "body")),
        "start": section.vector("start", base.dimensions + 1, None),
        "start_here": section.flag("start_here"),
        "max_linear": _USUAL_LIMIT if "radius" in section else None,
        "margin": section.number("margin", RobotSettings.margin),
        "downwash": section.number("downwash", base.defaults.get("downwash"), 1),
        "lag": section.number("lag", lag, size_caps.LAG if lag else 0, size_caps.DELAY),
    }


def _joints(section: Section) -> dict[str, Any]:
    joints = tuple(section.names("joints"))
    if not 0 < len(joints) <= size_caps.STATES:
        raise section.error("joints", f"must list the joints' names, at most {size_caps.STATES}.")
    interface = section.text("interface", "", ("position", "velocity"))
    if not interface:
        section.exclude(["lag"], "without an interface: your plant says that")
    if interface != "position":
        section.exclude(["trajectory"], "without interface: position")
    limits = {key: section.vector(key, len(joints), None, spread=True) for key in _LIMITS}
    low, high, speed = limits.values()
    if low is not None and high is not None and (low >= high).any():
        raise section.error("max_position", "must be above min_position.")
    if speed is not None and (speed <= 0).any():
        raise section.error("max_speed", "must be above 0.")
    return limits | {
        "joint_states": _topic(section, "joint_states", "joint_states"),
        "command": read_topic(section, "command"),
        "joints": joints,
        "interface": interface,
        "trajectory": section.flag("trajectory"),
        "lag": section.number("lag", None, size_caps.LAG, size_caps.DELAY),
    }


def check_model(section: Section, robot: RobotSettings | None, plant: PlantModel) -> None:
    """Refuse a model whose states the robot's messages cannot fill."""
    if robot and robot.joints and len(plant.A) not in (len(robot.joints), 2 * len(robot.joints)):
        raise section.error(
            "joints",
            f"lists {len(robot.joints)}, but the plant has {len(plant.A)} states. Its state must "
            "be the joints' positions, or their positions and then their velocities.",
        )
    if robot and robot.joints and (plant.Du is not None or plant.Cm is not None):
        raise section.error(
            "type", "joints measure their state, so the plant can have no Du or Cm."
        )
    if robot and (model := model_of(robot)):
        _, B, C = model
        if plant.sizes != (*B.shape, len(C)):
            raise section.error(
                "type", f"{robot.type} does not fit the plant's sizes. Export anew."
            )


def read_safety(section: Section, robot: RobotSettings | None, plant: PlantModel) -> Safety:
    """Read the safety settings of an agent that may be a robot."""
    mobile = robot and robot.type in MOBILE
    size = len(MOBILE[robot.type].axes) if robot and mobile else plant.B.shape[1]
    safety = settings.read_safety(section, size)
    if robot and robot.radius and safety.command is not None and safety.command.any():
        raise section.error("command", "must be zero for a robot with a radius, to keep apart.")
    if robot and robot.interface == "position" and safety.command is not None:
        section.exclude(["command"], "to a position interface, which stays where it is")
        return replace(safety, command=None)
    return safety


def hardware_topic(name: str, topic: str, fleet: str = "") -> str:
    """Return the full name of one of an agent's hardware topics."""
    return topic if topic.startswith("/") else f"{fleet}/{name}/{topic}"
