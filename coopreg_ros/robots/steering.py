"""How robots get round each other. This only proposes velocities: ``clearance`` has the last word.

Each wish is a half-plane of velocities with a weight, and the velocity is their best compromise.
That changes smoothly with what a robot hears, so nothing dithers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.robots.clearance import Hazards
from coopreg_ros.robots.obstacles import to_segments

Q = dict(
    HZ=2.5,
    CF=0.2,
    KP=6.0,
    BI=0.15,
    SH=0.3,
    MX=0.5,
    KG=30.0,
    GS=0.9,
    KY=8.0,
    YR=0.3,
    YS=2.0,
    WL=1.3,
    EA=0.15,
    TM=1.3,
    TT=0.8,
    TD=0.8,
    TH=0.3,
    RC=0.7,
    UT=0.5,
    UH=0.3,
    AL=0.3,
    PW=1.0,
    KI=0.3,
    SU=0.5,
    RS=0.5,
    FL=0.3,
    FA=0.3,
    NE=0.1,
    BK=0.1,
    UB=0.2,
    UF=5.0,
    PS=0.3,
    K2=300.0,
    IN=0.7,
    PE=4.0,
    IL=1.0,
    G2=0.95,
    B2=0.02,
)
HORIZON = 3.0  # s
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


class Wishes(NamedTuple):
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


def compromise(wanted: Array, start: Array, *groups: Wishes) -> Array:
    """Return the velocities that miss the wanted ones and the wishes least, by Newton's method."""
    normal, most, weight = (np.hstack(parts) for parts in zip(*groups, strict=True))
    velocity, squares, pulls = start, normal * normal, normal * most
    for _ in range(3):
        active = weight * (along(velocity[:, None], normal) > most)
        a, b = 1 + active.sum(axis=1) / 2, (active * squares).sum(axis=1) / 2
        right = wanted + (active * pulls).sum(axis=1)
        velocity = (a * right - b * right.conj()) / (a * a - np.abs(b) ** 2)
    return velocity


def keeping_clear(hazards: Hazards, speed: Array, share, back, stiffness) -> list[Wishes]:
    """Return the wishes to slide along hazards, rather than be stopped by them."""
    edge = hazards.cos + 1j * np.sqrt(1 - hazards.cos**2)
    most, weight = (
        np.minimum(share * hazards.speed, 1e6) - back * speed[:, None],
        np.full(edge.shape, stiffness),
    )
    return [Wishes(hazards.toward * side, most, weight) for side in (edge, edge.conj())]


def passing(wanted: Array, velocity: Array, aim: Array, others: Others) -> Wishes:
    """Return the wishes to pass each other on one side, the stronger the sooner they would meet.

    Nothing counts beyond the robot's ``aim``, and it may pass as near as that lies.
    """
    speed, offset, distance = np.abs(wanted)[:, None] + _TINY, others.offset, np.abs(others.offset)
    until = np.abs(aim)[:, None] / speed
    at_aim = np.abs(offset + others.velocity * np.minimum(until, HORIZON) - aim[:, None])
    near = np.minimum(others.contact + Q["CF"] * speed, 0.95 * at_aim)
    sine = np.minimum(near / (distance + _TINY), 0.99)
    toward = unit(offset)
    closing = ((1 - Q["MX"]) * wanted + Q["MX"] * velocity)[:, None] - others.velocity
    closing = closing * toward.conj()
    # Head on, both keep right.
    side = np.where(closing.imag > Q["BI"] * sine * np.abs(closing), 1, -1)
    normal = toward * (sine - 1j * side * np.sqrt(1 - sine**2))
    when = np.maximum(distance - near, 0.0) / np.maximum(closing.real, _TINY)
    weight = (
        Q["KP"] * np.maximum(1 - when / Q["HZ"], 0.0) ** 2 * (closing.real > 0) * (when < until)
    )
    moving = np.minimum(np.abs(others.velocity) / speed, 1.0)
    share, weight = (
        Q["SH"] * moving,
        weight * (Q["PS"] + (1 - Q["PS"]) * np.maximum(moving, others.parked)),
    )
    apex = others.velocity + share * (velocity[:, None] - others.velocity)
    return Wishes(normal, along(apex, normal), weight * others.heeded)


def giving_way(others: Others, top: Array) -> Wishes:
    """Return the wishes to leave the ways of others, as strongly as they urge."""
    forward = unit(others.way)
    aside = -to_segments(np.zeros(1), others.offset, others.offset + others.way)
    depth = others.contact + Q["YR"] * top[:, None] - np.abs(aside)
    ahead = np.clip(-along(unit(others.offset), forward) * 3 + Q["FL"], 0.0, 1.0)
    # From right on the way, to its left, since the other keeps right.
    away = unit(unit(aside + 0.01j * forward) + Q["AL"] * forward)
    weight = others.urge * ahead * others.heeded * np.clip(depth * 20 + 1, 0, 1)
    return Wishes(-away, -np.minimum(Q["YS"] * depth, top[:, None]), weight)
