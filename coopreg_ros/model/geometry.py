"""Vectors in the plane, and poses: a position followed by the yaw, in m and rad."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from coopreg_ros.model.common_types import Array


def rotate(vector: Array, angle: Array) -> Array:
    """Rotate x and y, the first two entries, counter-clockwise. The others stay as they are."""
    cos, sin = np.cos(angle), np.sin(angle)
    x, y, *rest = vector
    return np.array([cos * x - sin * y, sin * x + cos * y, *rest])


def compose(frame: Array, pose: Array) -> Array:
    """Express a pose that is relative to ``frame`` in the frame that holds ``frame``."""
    return frame + rotate(pose, frame[-1])


def unit(vector: Array) -> Array:
    """Return the direction of a vector x + jy, or 0 for the zero vector."""
    return vector / (np.abs(vector) + 1e-12)


def dot(vector: Array, other: Array) -> Array:
    """Return the inner product of two vectors x + jy."""
    return vector.real * other.real + vector.imag * other.imag


def yaw_of(quaternion: Sequence[float]) -> float:
    """Return the yaw in rad of a quaternion (x, y, z, w), which need not have unit length."""
    x, y, z, w = quaternion
    return math.atan2(2 * (w * z + x * y), w**2 + x**2 - y**2 - z**2)
