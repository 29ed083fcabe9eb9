"""Read a path and its formation, for scenario files and node parameters alike."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from coopreg_ros.model.fleet import Scenario
from coopreg_ros.model.formation_exosystem import Formation
from coopreg_ros.model.path_and_world import Path
from coopreg_ros.model.roster import Roster
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.robots import MOBILE
from coopreg_ros.scenario.pauses import read_pauses
from coopreg_ros.scenario.section_reader import Section, keys_of
from coopreg_ros.scenario.waypoints.keys import read_waypoints

# A Path is in metres and keeps no datum, so what is written from it is never converted twice.
PATH_KEYS = (*keys_of(Path), "datum")
USUAL_PACE = 0.5  # m/s, where neither the path nor a robot's limit gives a speed
ACCELERATION_COLUMNS = 3  # of ``Formation.accelerations``
_SLOWEST = 1e-4  # m/s
_FINEST = 1e-4  # m, of a tolerance
_LONGEST_WAIT = 15.0  # s
_WAIT_FACTOR = 1.5  # on the time that a robot needs straight to its place at full speed; tuned


def read_path(section: Section) -> Path:
    """Read all but the shapes. With no waypoints, the formation stands at the origin."""
    waypoints, pauses = read_waypoints(section)
    return Path(
        waypoints=waypoints,
        speed=section.number("speed", Path.speed, _SLOWEST),
        turn=section.flag("turn"),
        loop=section.flag("loop"),
        wait=section.number("wait", None),
        frame=section.text("frame"),
        pauses=read_pauses(section, pauses),
        tolerance=section.number("tolerance", None, _FINEST),
    )


def read_path_parameters(section: Section, formation: Formation) -> Path:
    """Read a path from a node's parameters, which give its shapes by number."""
    path = read_path(section)
    rules = section.matrix("shapes", None, 3, None)
    last = len(path.waypoints) - 1
    shapes = len(formation.shapes)
    if rules is not None and ((rules < 0) | (rules > [last, last, shapes])).any():
        raise section.error("shapes", "must number waypoints of the path, and shapes that exist.")
    return replace(path, speed=path.speed or USUAL_PACE, shapes=rules)


def read_formation(section: Section) -> Formation:
    """Read a formation from a node's parameters."""
    shapes = tuple(section.names("shapes"))
    member_width = 2 + 3 * (1 + len(shapes))  # two speed limits, and x, y and z in each shape
    members = section.matrix("members", None, member_width, None)
    rows = 0 if members is None else len(members)
    accelerations = section.matrix("accelerations", None, ACCELERATION_COLUMNS, None)
    if accelerations is not None and (len(accelerations) != rows or (accelerations < 0).any()):
        raise section.error(
            "accelerations", "must have a row for each member, and nothing below 0. Export anew."
        )
    return Formation(
        section.integer("dimensions", Formation.dimensions, 2, 3),
        section.flag("turn"),
        shapes,
        members,
        accelerations if accelerations is not None and accelerations[:, :2].any() else None,
    )


def read_roster(section: Section, formation: Formation) -> Roster:
    """Read a formation's roster from a node's parameters, which need not have one."""
    names = tuple(section.names("names"))
    if not names:
        return Roster()
    return Roster(names, section.matrix("offsets", len(names), 3 * (1 + len(formation.shapes))))


def acceleration_row(robot: RobotSettings | None) -> tuple[float, float, float]:
    """Return a member's row of ``Formation.accelerations``. Only a unicycle must turn to follow."""
    if not (robot and (robot.max_acceleration or robot.max_angular_acceleration)):
        return 0.0, 0.0, 0.0
    if "lookahead" not in MOBILE[robot.type].keys:
        return robot.max_acceleration or 0.0, 0.0, 0.0
    return robot.max_acceleration or 0.0, robot.max_angular_acceleration or 0.0, robot.lookahead


def with_wait(scenario: Scenario, path: Path, start_up: float = 0.0) -> Path:
    """Return the path with a ``wait`` at its start, if it has none.

    That is the time which the robots need to reach their places, plus ``start_up`` in s.
    """
    if path.wait is not None:
        return path
    longest = 0.0
    for agent in scenario.agents.values():
        if agent.robot and agent.robot.type in MOBILE:
            base = MOBILE[agent.robot.type]([agent.robot], batched=False)
            place = agent.offset - agent.plant.D @ scenario.course.v0
            distance = float(np.linalg.norm(base.point(base.start) - place))
            travel = _WAIT_FACTOR * distance / (agent.robot.max_linear or USUAL_PACE)
            at_full_speed = min(agent.safety.resume_time + travel, _LONGEST_WAIT)
            speeding_up = _WAIT_FACTOR * _time_to_accelerate(agent.robot, distance)
            longest = max(longest, at_full_speed + speeding_up)
    return replace(path, wait=start_up + longest)


def _time_to_accelerate(robot: RobotSettings, distance: float) -> float:
    """Return the time in s that its acceleration limits add to a robot's way from rest to rest."""
    linear, angular, lookahead = acceleration_row(robot)
    seconds = 0.0
    if linear:
        seconds += min((robot.max_linear or USUAL_PACE) / linear, 2 * math.sqrt(distance / linear))
    if angular:
        turn = min(distance / lookahead, math.pi)  # rad, at most
        seconds += 2 * math.sqrt(turn / angular)
    return seconds


def travel_time(scenario: Scenario) -> float:
    """Return when, in s, the formation reaches the end of its path or of its first lap."""
    if not (scenario.formation and scenario.path):
        return 0.0
    from coopreg_ros.motion.reference_generator import (
        ReferenceGenerator,  # SciPy's splines are slow to import
    )

    return ReferenceGenerator(
        scenario.formation, with_wait(scenario, scenario.path), scenario.period
    ).arrival
