"""How robots get round each other. This only proposes velocities: ``clearance`` has the last word.

Each wish is a half-plane of velocities with a weight, and the velocity is their best compromise.
That changes smoothly with what a robot hears, so nothing dithers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.robots.avoidance.obstacles import to_segments
from coopreg_ros.robots.avoidance.safety_filter import Hazards

HORIZON = 2.4  # s ahead that a meeting is foreseen
_COMFORT, _ROOM = 0.6, 0.45  # s of travel that are left as room, in passing and in giving way
_PASSING, _ASIDE = 3.0, 20.0  # the weights of those wishes, where the wanted velocity has 1
_KEEP_RIGHT = 0.2  # Others are passed on the right, unless the left is this much nearer.
_DODGE = 1.2  # 1/s
_TINY = 1e-12


class Others(NamedTuple):
    """A row a robot, and a column for each other: where that is, and how near they may come.

    ``way`` and ``urge`` are from its beacon.
    """

    offset: Array
    velocity: Array
    contact: Array
    heeded: Array
    parked: Array
    way: Array
    urge: Array
    barring: Array | None = None  # how surely it lies on the way up or down, signed by which


class VelocityConstraints(NamedTuple):
    """That a velocity's part along ``normal`` be ``most`` at most."""

    normal: Array
    most: Array
    weight: Array


def unit(vector: Array) -> Array:
    """Return a vector's direction, or 0."""
    return vector / (np.abs(vector) + _TINY)


def along(vector: Array, direction: Array) -> Array:
    """Return the inner product."""
    return vector.real * direction.real + vector.imag * direction.imag


def compromise(wanted: Array, start: Array, *groups: VelocityConstraints) -> Array:
    """Return the velocities that miss the wanted ones and the wishes least, by Newton's method."""
    normal, most, weight = (np.hstack(parts) for parts in zip(*groups, strict=True))
    velocity, squares, pulls = start, normal * normal, normal * most
    for _ in range(3):
        active = weight * (along(velocity[:, None], normal) > most)
        a, b = 1 + active.sum(axis=1) / 2, (active * squares).sum(axis=1) / 2
        right = wanted + (active * pulls).sum(axis=1)
        velocity = (a * right - b * right.conj()) / (a * a - np.abs(b) ** 2)
    return velocity


def keeping_clear(hazards: Hazards, retreat: Array, weight: float) -> list[VelocityConstraints]:
    """Return the wishes to slide along hazards, with ``retreat`` to spare, and not be stopped."""
    edge = hazards.cos + 1j * np.sqrt(1 - hazards.cos**2)
    most, weights = np.minimum(hazards.speed, 1e6) - retreat[:, None], np.full(edge.shape, weight)
    return [
        VelocityConstraints(hazards.toward * side, most, weights) for side in (edge, edge.conj())
    ]


def passing(speed: Array, velocity: Array, aim: Array, others: Others) -> VelocityConstraints:
    """Return the wishes to pass each other on one side, the stronger the sooner they would meet.

    Nothing counts beyond the robot's ``aim``, and it may pass as near as that lies.
    """
    speed, offset, distance = speed[:, None], others.offset, np.abs(others.offset)
    until = np.abs(aim)[:, None] / speed
    at_aim = np.abs(offset + others.velocity * np.minimum(until, HORIZON) - aim[:, None])
    near = np.minimum(others.contact + _COMFORT * speed, 0.95 * at_aim)
    sine, toward = np.minimum(near / (distance + _TINY), 0.99), unit(offset)
    closing = (velocity[:, None] - others.velocity) * toward.conj()
    side = np.where(closing.imag > _KEEP_RIGHT * sine * np.abs(closing), 1, -1)
    normal = toward * (sine - 1j * side * np.sqrt(1 - sine**2))
    when = np.maximum(distance - near, 0.0) / np.maximum(closing.real, _TINY)
    counts = others.heeded & (closing.real > 1e-6) & (when < until)
    weight = _PASSING * np.maximum(1 - when / HORIZON, 0.0) ** 2 * counts
    return VelocityConstraints(normal, along(others.velocity, normal), weight)


def giving_way(others: Others, top: Array) -> VelocityConstraints:
    """Return the wishes to leave the ways of others, as strongly as they urge."""
    forward = unit(others.way)
    aside = -to_segments(np.zeros(1), others.offset, others.offset + others.way)
    depth = others.contact + _ROOM * top[:, None] - np.abs(aside)
    ahead = np.clip(0.2 - 3 * along(unit(others.offset), forward), 0.0, 1.0)
    away = unit(aside + 0.01j * forward)  # From right on the way, to its left: it keeps right.
    weight = others.urge * ahead * others.heeded * np.clip(20 * depth + 1, 0.0, 1.0)
    return VelocityConstraints(-away, -np.minimum(_DODGE * depth, top[:, None]), weight)


def stepping_aside(others: Others, top: Array) -> list[VelocityConstraints]:
    """Return the wishes to leave the shadow of those that lie on the way up or down."""
    if others.barring is None or not others.barring.any():
        return []
    depth = others.contact + _ROOM * top[:, None] - np.abs(others.offset)
    toward = unit(others.offset + 0.01 * np.sign(others.barring))
    most = -np.minimum(_DODGE * depth, top[:, None])
    return [VelocityConstraints(toward, most, _ASIDE * np.abs(others.barring))]
