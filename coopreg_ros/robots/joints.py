"""A mechanism whose state is its joints' positions, followed by their velocities if modelled."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from coopreg_ros.errors import InputError
from coopreg_ros.model.base import Array


def joint_state(
    joints: Sequence[str],
    n: int,
    names: Sequence[str],
    position: Sequence[float],
    velocity: Sequence[float],
) -> Array:
    """Pick the model's n states from a message that lists joints in any order."""
    missing = [joint for joint in joints if joint not in names]
    if missing:
        raise InputError(f"it lacks the joints {missing}")
    columns = {"positions": position} | ({"velocities": velocity} if n > len(joints) else {})
    for label, column in columns.items():
        if len(column) != len(names):
            raise InputError(f"it has {len(column)} {label} for {len(names)} joints")
    return np.array([column[names.index(joint)] for column in columns.values() for joint in joints])
