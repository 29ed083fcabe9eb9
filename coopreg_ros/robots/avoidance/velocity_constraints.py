"""The local planner's soft velocity constraints. None bears on safety, which is the filter's job.

Each is a half-plane of velocities with a weight, and the velocity is their best compromise.
That changes smoothly with what a robot hears, so nothing dithers. The constants were chosen for
quick, calm arrivals on seeded crowds. Vectors in the plane are complex numbers, x + jy.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.geometry import dot, unit
from coopreg_ros.robots.avoidance.obstacles import to_segments
from coopreg_ros.robots.avoidance.safety_filter import ApproachLimits

HORIZON = 2.4  # s ahead that a meeting is foreseen
_PASSING_ROOM = 0.6  # s of travel that are left as room in passing
_GIVING_WAY_ROOM = 0.45  # s of travel that are left as room in giving way
_PASSING_WEIGHT = 3.0  # where the desired velocity has 1
_STEP_ASIDE_WEIGHT = 20.0
_KEEP_RIGHT = 0.2  # Others are passed on the right, unless the left is this much nearer.
_DODGE_GAIN = 1.2  # 1/s: the speed out of another's way, for each metre inside it
_NEWTON_STEPS = 3
_TINY = 1e-12


class Traffic(NamedTuple):
    """The other robots as the planner takes them: a row a robot, and a column for each other."""

    offset: Array  # m, to where it most likely is
    velocity: Array  # m/s
    contact: Array  # m: the distance to keep between their middles
    relevant: Array  # whether it is near, at the same height and not silent
    silent: Array  # whether it is near and has not been heard of late
    parked: Array
    path_ahead: Array  # m, from its beacon
    priority: Array  # from its beacon
    blocks_climb: Array | None  # from -1 (surely, below) to 1 (surely, above); None without drones


class VelocityConstraints(NamedTuple):
    """dot(velocity, normal) <= bound, with a row a robot and a column a constraint."""

    normal: Array  # unit vector
    bound: Array  # m/s
    weight: Array


def compromise(desired: Array, guess: Array, *groups: VelocityConstraints) -> Array:
    """Return the velocities v that minimise |v - desired|² + Σ weight · violation².

    Newton's method starts from ``guess``. Each step solves a·v + b·conj(v) = right, which is the
    2 by 2 system of the constraints that are violated, in complex form.
    """
    normal, bound, weight = (np.hstack(parts) for parts in zip(*groups, strict=True))
    squares = normal * normal
    pulls = normal * bound
    velocity = guess
    for _ in range(_NEWTON_STEPS):
        active = weight * (dot(velocity[:, None], normal) > bound)
        a = 1 + active.sum(axis=1) / 2
        b = (active * squares).sum(axis=1) / 2
        right = desired + (active * pulls).sum(axis=1)
        velocity = (a * right - b * right.conj()) / (a * a - np.abs(b) ** 2)
    return velocity


def keeping_clear(limits: ApproachLimits, spare: Array, weight: float) -> list[VelocityConstraints]:
    """Slide along both edges of each hazard's cone, ``spare`` m/s within the filter's limits."""
    edge = limits.cos + 1j * np.sqrt(1 - limits.cos**2)
    bound = np.minimum(limits.speed, 1e6) - spare[:, None]  # finite, since 0 weights multiply it
    weights = np.full(edge.shape, weight)
    return [
        VelocityConstraints(limits.toward * side, bound, weights) for side in (edge, edge.conj())
    ]


def passing(speed: Array, velocity: Array, to_goal: Array, traffic: Traffic) -> VelocityConstraints:
    """Keep to one side of each velocity obstacle, the more so the sooner the two would meet.

    Nothing counts beyond the robot's goal, and it may pass as near as that lies.
    """
    speed = speed[:, None]
    distance = np.abs(traffic.offset)
    toward = unit(traffic.offset)
    time_to_goal = np.abs(to_goal)[:, None] / speed
    offset_then = traffic.offset + traffic.velocity * np.minimum(time_to_goal, HORIZON)
    distance_at_goal = np.abs(offset_then - to_goal[:, None])
    radius = np.minimum(traffic.contact + _PASSING_ROOM * speed, 0.95 * distance_at_goal)
    sine = np.minimum(radius / (distance + _TINY), 0.99)  # of the cone's half angle

    closing = (velocity[:, None] - traffic.velocity) * toward.conj()  # towards it + j to its left
    side = np.where(closing.imag > _KEEP_RIGHT * sine * np.abs(closing), 1, -1)
    normal = toward * (sine - 1j * side * np.sqrt(1 - sine**2))

    time_to_meet = np.maximum(distance - radius, 0.0) / np.maximum(closing.real, _TINY)
    counts = traffic.relevant & (closing.real > 1e-6) & (time_to_meet < time_to_goal)
    weight = _PASSING_WEIGHT * np.maximum(1 - time_to_meet / HORIZON, 0.0) ** 2 * counts
    return VelocityConstraints(normal, dot(traffic.velocity, normal), weight)


def giving_way(traffic: Traffic, max_speed: Array) -> VelocityConstraints:
    """Leave the paths ahead of the others, with their priorities as the weights."""
    forward = unit(traffic.path_ahead)
    from_path = -to_segments(np.zeros(1), traffic.offset, traffic.offset + traffic.path_ahead)
    depth = traffic.contact + _GIVING_WAY_ROOM * max_speed[:, None] - np.abs(from_path)
    away = unit(from_path + 0.01j * forward)  # From right on the path, to its left: it keeps right.
    # Both factors ramp from 0 to 1, so that the weight never jumps.
    in_front = np.clip(0.2 - 3 * dot(unit(traffic.offset), forward), 0.0, 1.0)
    on_path = np.clip(20 * depth + 1, 0.0, 1.0)
    weight = traffic.priority * in_front * traffic.relevant * on_path
    return VelocityConstraints(-away, -np.minimum(_DODGE_GAIN * depth, max_speed[:, None]), weight)


def stepping_aside(traffic: Traffic, max_speed: Array) -> list[VelocityConstraints]:
    """Move out from under, or from over, those that block a climb or a descent."""
    if traffic.blocks_climb is None or not traffic.blocks_climb.any():
        return []
    depth = traffic.contact + _GIVING_WAY_ROOM * max_speed[:, None] - np.abs(traffic.offset)
    toward = unit(traffic.offset + 0.01 * np.sign(traffic.blocks_climb))  # Two in a column part.
    bound = -np.minimum(_DODGE_GAIN * depth, max_speed[:, None])
    return [VelocityConstraints(toward, bound, _STEP_ASIDE_WEIGHT * np.abs(traffic.blocks_climb))]
