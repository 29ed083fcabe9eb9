"""Read a robot, for scenario files and node parameters alike."""

from __future__ import annotations

from coopreg_ros.model.settings import RobotSettings, Safety
from coopreg_ros.model.systems import Plant
from coopreg_ros.robots import MOBILE
from coopreg_ros.scenario import bounds, settings
from coopreg_ros.scenario.names import read_topic
from coopreg_ros.scenario.section import Section, keys_of

_WHEELED = ("odometry", "pose", "command", "stamped", "start", "max_linear", "max_angular")
_APART = ("radius", "margin", "lag")
_USUAL_LIMIT = 0.5  # m/s: the others must know how far a silent robot can have come
_GUARDS = ("max_jump", "frozen_time", "max_yaw_jump", "max_tilt")
_KEYS = {
    "unicycle": (*_WHEELED, *_APART, *_GUARDS, "start_here", "lookahead"),
    "holonomic": (*_WHEELED, *_APART, *_GUARDS, "start_here"),
    "joints": ("joint_states", "command", "joints", *_GUARDS[:2]),
    "external": (),
}


def read_robot(section: Section) -> RobotSettings | None:
    """Read a robot. Topics that are left out get their usual names, in the agent's namespace."""
    if not section:
        return None
    kind = section.text("type", choices=_KEYS) or section["type"].value
    foreign = [key for key in keys_of(RobotSettings) if key not in ("type", *_KEYS[kind])]
    section.exclude(foreign, f"to a robot of type {kind}")
    section.either(("odometry",), ("pose",))

    def topic(key: str, default: str = "") -> str:
        return read_topic(section, key) if key in section else default

    guards = {key: section.number(key, None, above=True) for key in _GUARDS if key in section}
    if kind in MOBILE:
        section.exclude(["start_here"] * ("pose" in section), "to a pose in the common frame")
        radius = section.number("radius", None, above=True)
        section.exclude(() if radius else _APART, "to a robot with no radius")
        return RobotSettings(
            type=kind,
            odometry=topic("odometry", "" if "pose" in section else "odom"),
            pose=topic("pose"),
            command=topic("command", "cmd_vel"),
            stamped=section.flag("stamped"),
            start=section.vector("start", 3, None),
            start_here=section.flag("start_here"),
            lookahead=section.number("lookahead", RobotSettings.lookahead, above=True),
            max_linear=section.number("max_linear", radius and _USUAL_LIMIT, above=True),
            radius=radius,
            margin=section.number("margin", RobotSettings.margin),
            lag=section.number("lag", None, 0, bounds.DELAY),
            max_angular=section.number("max_angular", None, above=True),
            **guards,
        )
    if kind == "joints":
        if not section.names("joints"):
            raise section.error("joints", "must list the joints' names.")
        return RobotSettings(
            type=kind,
            joint_states=topic("joint_states", "joint_states"),
            command=read_topic(section, "command"),
            joints=tuple(section.names("joints")),
            **guards,
        )
    return RobotSettings(type=kind)


def check_model(section: Section, robot: RobotSettings | None, plant: Plant) -> None:
    """Refuse a model whose states the robot's messages cannot fill."""
    if robot and robot.joints and len(plant.A) not in (len(robot.joints), 2 * len(robot.joints)):
        raise section.error(
            "joints",
            f"lists {len(robot.joints)}, but the plant has {len(plant.A)} states. Its state must "
            "be the joints' positions, or their positions and then their velocities.",
        )
    if robot and robot.type in MOBILE and plant.sizes != (2, 2, 2):
        raise section.error(
            "type", f"{robot.type} needs a plant with 2 states, inputs and outputs."
        )


def read_safety(section: Section, robot: RobotSettings | None, plant: Plant) -> Safety:
    """Read the safety settings of an agent that may be a robot."""
    mobile = robot and robot.type in MOBILE
    size = len(MOBILE[robot.type].axes) if robot and mobile else plant.B.shape[1]
    safety = settings.read_safety(section, size)
    if robot and robot.radius and safety.command is not None and safety.command.any():
        raise section.error("command", "must be zero for a robot with a radius, to keep apart.")
    return safety


def hardware_topic(name: str, topic: str, fleet: str = "") -> str:
    """Return the full name of one of an agent's hardware topics."""
    return topic if topic.startswith("/") else f"{fleet}/{name}/{topic}"
