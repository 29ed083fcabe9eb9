"""A formation that moves, turns and changes shape, written as a linear exosystem.

Its *pose* is x, y, z, the heading, and a weight for each shape beside its own. A member's place
is the origin plus its turned offset, which is a mix of its offsets in the shapes. That is linear
in these channels, and v holds each of them with its first three derivatives:

    x, y and maybe z;  cos and sin if it turns;  each shape's w, and if it turns w cos and w sin
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coopreg_ros.model.base import Array, setting
from coopreg_ros.model.linear_systems import Exosystem

ORDER = 4  # entries of v a channel
HEADING, WEIGHTS = 3, slice(4, None)  # in a pose
OWN_SHAPE = "default"


@dataclass(frozen=True, eq=False)
class Formation:
    """Shape 0 is the members' own offsets, and ``shapes`` names those from 1 on."""

    dimensions: int = setting("2 for a path in the plane, 3 for one in space.", 2)
    turn: bool = setting("Offsets are in a frame that turns.", False)
    shapes: tuple[str, ...] = setting("The names of the other shapes.", ())
    members: Array | None = setting(
        "A row a robot: its two speed limits or 0, then x, y and z in each shape.", None
    )

    @property
    def size(self) -> int:
        """The length of a pose."""
        return WEIGHTS.start + len(self.shapes)

    @property
    def exosystem(self) -> Exosystem:
        """The exosystem, all of which informed agents see."""
        channels = self.dimensions + 2 * self.turn + len(self.shapes) * (1 + 2 * self.turn)
        S = np.kron(np.eye(channels), np.eye(ORDER, k=1))
        return Exosystem(S, np.eye(len(S)), steered=True)

    def tracking(self, offsets: Array, p: int) -> tuple[Array, Array]:
        """Return the D and the constant offset of a member with these offsets, a row a shape."""
        columns, constant = list(np.eye(3)[: self.dimensions]), offsets[0].copy()
        for k, (x, y, z) in enumerate([offsets[0], *(offsets[1:] - offsets[0])]):
            if k:
                columns.append([0, 0, z] if self.turn else [x, y, z])
            if self.turn:
                columns += [[x, y, 0], [-y, x, 0]]
                constant[:2] = 0.0
        return 0.0 - np.kron(np.transpose(columns)[:p], np.eye(1, ORDER)), constant[:p]

    def state(self, pose: Array) -> Array:
        """Return v for a pose, given with its derivatives as rows."""
        weights, channels = pose[:, WEIGHTS], [pose[:, : self.dimensions]]
        if not self.turn:
            return np.hstack([*channels, weights]).T.ravel()
        angle, a, b, c = 1j * pose[:, HEADING]
        turned = np.exp(angle) * np.array([1, a, b + a * a, c + 3 * a * b + a**3])
        channels.append(np.column_stack([turned.real, turned.imag]))
        for weight in weights.T:
            both = product(turned, weight)
            channels.append(np.column_stack([weight, both.real, both.imag]))
        return np.hstack(channels).T.ravel()

    def places(self, poses: Array, offsets: Array) -> tuple[Array, Array]:
        """Return x + jy and z of members' places, a row a pose and a column a member."""
        weights = poses[:, WEIGHTS]
        mix = np.column_stack([1 - weights.sum(axis=1), weights])
        x, y, z = (mix @ each for each in offsets.T)
        turned = (x + 1j * y) * np.exp(1j * poses[:, HEADING, None])
        return poses[:, :1] + 1j * poses[:, 1:2] + turned, poses[:, 2:3] + z


def product(a: Array, b: Array) -> Array:
    """Return the product of two signals, each given with its derivatives as rows."""
    return np.array(
        [
            a[0] * b[0],
            a[1] * b[0] + a[0] * b[1],
            a[2] * b[0] + 2 * a[1] * b[1] + a[0] * b[2],
            a[3] * b[0] + 3 * (a[2] * b[1] + a[1] * b[2]) + a[0] * b[3],
        ]
    )
