"""A formation that moves, turns and changes shape, written as a linear exosystem.

Its *pose* is x, y, z, the heading, and a weight w for each shape beside its own. A member's place
is the origin plus its rotated offset, which is interpolated between its offsets in the shapes:

    place = origin + R(heading) (offset_0 + sum_k w_k (offset_k - offset_0))

That is linear in these channels, and v holds each of them with its first three derivatives:

    x, y and maybe z;  cos and sin if it turns;  each shape's w, and if it turns w cos and w sin
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array, setting
from coopreg_ros.model.linear_systems import Exosystem

ORDER = 4  # entries of v a channel: its value and three derivatives
# The parts of a pose, in m, rad, and from 0 to 1.
POSITION = slice(3)
HEADING = 3
WEIGHTS = slice(4, None)
OWN_SHAPE = "default"


class MemberTable(NamedTuple):
    """The columns of ``Formation.members``. A limit of 0 stands for none."""

    max_linear: Array  # (members,), m/s
    max_angular: Array  # (members,), rad/s
    offsets: Array  # (members, shapes, 3), m


@dataclass(frozen=True, eq=False)
class Formation:
    """Shape 0 is the members' own offsets, and ``shapes`` names those from 1 on."""

    dimensions: int = setting("2 for a path in the plane, 3 for one in space.", 2)
    turn: bool = setting("Offsets are in a frame that turns.", False)
    shapes: tuple[str, ...] = setting("The names of the other shapes.", ())
    members: Array | None = setting(
        "A row a robot: its two speed limits or 0, then x, y and z in each shape.", None
    )
    accelerations: Array | None = setting(
        "A row a member: its two acceleration limits or 0, then a unicycle's lookahead or 0.", None
    )

    @property
    def size(self) -> int:
        """The length of a pose."""
        return WEIGHTS.start + len(self.shapes)

    @property
    def member_table(self) -> MemberTable:
        """The members' limits and offsets."""
        shapes = 1 + len(self.shapes)
        rows = np.zeros((0, 2 + 3 * shapes)) if self.members is None else self.members
        return MemberTable(rows[:, 0], rows[:, 1], rows[:, 2:].reshape(len(rows), shapes, 3))

    @property
    def exosystem(self) -> Exosystem:
        """The exosystem: a chain of integrators a channel, all of which informed agents see."""
        shapes = len(self.shapes)
        channels = self.dimensions + (2 + 3 * shapes if self.turn else shapes)
        S = np.kron(np.eye(channels), np.eye(ORDER, k=1))
        return Exosystem(S, np.eye(len(S)), steered=True)

    def tracking(self, offsets: Array, p: int) -> tuple[Array, Array]:
        """Return D, (p, q), and the constant, (p,), for which a place is ``constant - D v``.

        ``offsets`` is the member's x, y and z in each shape, (shapes, 3) in m.
        """
        own = offsets[0]
        constant = own.copy()
        columns = list(np.eye(3)[: self.dimensions])  # how the place depends on each channel
        if self.turn:
            x, y, _ = own
            columns += [[x, y, 0], [-y, x, 0]]  # cos, sin
            constant[:2] = 0.0
        for x, y, z in offsets[1:] - own:
            if self.turn:
                columns += [[0, 0, z], [x, y, 0], [-y, x, 0]]  # w, w cos, w sin
            else:
                columns.append([x, y, z])  # w
        place_of_v = np.kron(np.transpose(columns)[:p], np.eye(1, ORDER))
        return 0.0 - place_of_v, constant[:p]  # A plain minus would turn zeros into -0.0.

    def state(self, pose: Array) -> Array:
        """Return v, (q,), for a pose with its derivatives, (ORDER, size)."""
        weights = pose[:, WEIGHTS]
        channels = [pose[:, : self.dimensions]]
        if not self.turn:
            return np.hstack([*channels, weights]).T.ravel()
        # cos + j sin = exp(f) with f = j heading, and its derivatives by the chain rule
        f, f1, f2, f3 = 1j * pose[:, HEADING]
        rotation = np.exp(f) * np.array([1, f1, f2 + f1 * f1, f3 + 3 * f1 * f2 + f1**3])
        channels.append(np.column_stack([rotation.real, rotation.imag]))
        for weight in weights.T:
            weighted = product(rotation, weight)
            channels.append(np.column_stack([weight, weighted.real, weighted.imag]))
        return np.hstack(channels).T.ravel()

    def places(self, poses: Array, offsets: Array) -> tuple[Array, Array]:
        """Return the members' places as x + jy and as z, each (poses, members) in m.

        ``poses`` is (poses, size), and ``offsets`` is (members, shapes, 3).
        """
        weights = poses[:, WEIGHTS]
        all_weights = np.column_stack([1 - weights.sum(axis=1), weights])
        x, y, z = (all_weights @ coordinate for coordinate in offsets.T)
        rotated = (x + 1j * y) * np.exp(1j * poses[:, HEADING, None])
        origin_x, origin_y, origin_z = poses[:, POSITION].T[..., None]
        return origin_x + 1j * origin_y + rotated, origin_z + z


def product(a: Array, b: Array) -> Array:
    """Multiply two signals by Leibniz's rule. Each has its value and three derivatives as rows."""
    return np.array(
        [
            a[0] * b[0],
            a[1] * b[0] + a[0] * b[1],
            a[2] * b[0] + 2 * a[1] * b[1] + a[0] * b[2],
            a[3] * b[0] + 3 * (a[2] * b[1] + a[1] * b[2]) + a[0] * b[3],
        ]
    )
