"""Vectors as serialised ``sensor_msgs/JointState``.

Converting between Python messages and C ones takes more than half of a bare tick. But from one
sample to the next only the stamp and the values change, so they are written and read in place.
Any message that differs otherwise from the one before it goes through rclpy's deserialiser.

The bytes (CDR) are, in this order:

    encoding | stamp | labels: frame_id, names, size of position | position | velocity | effort

Each string and array starts with its size in 4 bytes, and doubles are aligned to 8 bytes.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import NamedTuple

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState

from coopreg_ros.model.common_types import NANOSECONDS
from coopreg_ros.runtime.message_metadata import read_time

_LITTLE_ENDIAN = b"\0\1\0\0"
_STAMP = struct.Struct("<iI")  # sec and nanosec
_COUNT = struct.Struct("<I")
_LABELS_AT = len(_LITTLE_ENDIAN) + _STAMP.size
# The tail is what follows the position.
_EMPTY_TAIL = bytes(8)  # an empty velocity and an empty effort
_MAX_VELOCITIES = 7
# By the velocity's size: that size, padding, the velocity, and the effort's size.
_VELOCITY_TAILS = {size: struct.Struct(f"<I4x{size}dI") for size in range(1, _MAX_VELOCITIES + 1)}


class Vector(NamedTuple):
    """The fields of a ``JointState`` that the nodes use."""

    stamp: int  # ns
    values: Sequence[float]  # its position
    status: str  # its frame_id: see message_metadata
    effort: Sequence[float] = ()
    velocity: Sequence[float] = ()


def _labels(status: str, names: Sequence[str], size: int) -> bytes:
    """Return the CDR between the stamp and the first value."""

    def text(string: str) -> bytes:
        data = string.encode() + b"\0"
        return _COUNT.pack(len(data)) + data + bytes(-len(data) % 4)

    data = text(status) + _COUNT.pack(len(names)) + b"".join(map(text, names)) + _COUNT.pack(size)
    return data + bytes(-len(data) % 8)


def status_bytes(data: bytes) -> bytes:
    """Return a message's frame_id as it is written, which tells a shared topic's senders apart."""
    start = _LABELS_AT + _COUNT.size
    return data[start : start + int.from_bytes(data[_LABELS_AT:start], "little")]


class VectorWriter:
    """Encodes vectors whose entries have these names."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._values = struct.Struct(f"<{len(names)}d")
        self._status = ""
        self._labels = _labels(self._status, names, len(names))

    def write(self, message: Vector) -> bytes:
        """Serialise a message, which has an effort or a velocity but not both."""
        stamp, values, status, effort, velocity = message
        tail = _EMPTY_TAIL
        if velocity:
            tail = _VELOCITY_TAILS[len(velocity)].pack(len(velocity), *velocity, 0)
        if effort:
            tail = struct.pack(f"<II{len(effort)}d", 0, len(effort), *effort)
        if status != self._status:
            self._status = status
            self._labels = _labels(status, self._names, len(self._names))
        time = _STAMP.pack(*divmod(stamp, NANOSECONDS))
        return b"".join((_LITTLE_ENDIAN, time, self._labels, self._values.pack(*values), tail))


class VectorReader:
    """Decodes one topic's messages."""

    def __init__(self) -> None:
        self._expect("", [], 0)

    def _expect(self, status: str, names: Sequence[str], size: int) -> None:
        """Set the layout that the next message must have to be read in place."""
        self._status = status
        self._labels = _labels(status, names, size)
        self._values = struct.Struct(f"<{size}d")
        self._values_at = _LABELS_AT + len(self._labels)
        self._tail_at = self._values_at + self._values.size

    def read(self, data: bytes) -> Vector:
        """Return the message. One that cannot be decoded has no values."""
        # The second byte of the encoding is 1 for little-endian.
        if data.startswith(self._labels, _LABELS_AT) and data[1] == 1:
            velocity = self._velocity(data)
            if velocity is not None:
                seconds, nanoseconds = _STAMP.unpack_from(data, len(_LITTLE_ENDIAN))
                values = self._values.unpack_from(data, self._values_at)
                stamp = seconds * NANOSECONDS + nanoseconds
                return Vector(stamp, values, self._status, (), velocity)
        return self._deserialize(data)

    def _velocity(self, data: bytes) -> tuple[float, ...] | None:
        """Return the velocity, or None if the tail has an effort, or is too long or cut short."""
        start = self._tail_at
        if data.startswith(_EMPTY_TAIL, start):
            return ()
        layout = _VELOCITY_TAILS.get(int.from_bytes(data[start : start + _COUNT.size], "little"))
        if layout is None or len(data) < start + layout.size:
            return None
        _size, *velocity, effort_size = layout.unpack_from(data, start)
        return None if effort_size else tuple(velocity)

    def _deserialize(self, data: bytes) -> Vector:
        """Decode any message with rclpy, and expect more of its layout."""
        try:
            message = deserialize_message(data, JointState)
        except (RuntimeError, ValueError, MemoryError):
            return Vector(0, (), "")
        header = message.header
        self._expect(header.frame_id, message.name, len(message.position))
        return Vector(
            read_time(header.stamp),
            message.position,
            header.frame_id,
            message.effort,
            message.velocity,
        )
