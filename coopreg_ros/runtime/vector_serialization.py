"""Vectors as serialised ``sensor_msgs/JointState``.

Converting between Python messages and C ones takes more than half of a bare tick. But from one
sample to the next only the stamp and the values change, so they are written and read in place.
Any message that differs otherwise from the one before it goes through rclpy's deserialiser.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import NamedTuple

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState

from coopreg_ros.model.base import NANOSECONDS
from coopreg_ros.runtime.message_fields import read_time

_LITTLE_ENDIAN = b"\0\1\0\0"
_STAMP, _COUNT = struct.Struct("<iI"), struct.Struct("<I")
_LABELS_AT = len(_LITTLE_ENDIAN) + _STAMP.size
_NO_MORE = bytes(8)  # an empty velocity and an empty effort
_FEW = 8
# A velocity of so many values, and an empty effort.
_VELOCITIES = {size: struct.Struct(f"<I4x{size}dI") for size in range(1, _FEW)}


class Vector(NamedTuple):
    """A message's stamp in ns, its position, its frame_id, its effort and its velocity."""

    stamp: int
    values: Sequence[float]
    status: str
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
        self._names, self._values = names, struct.Struct(f"<{len(names)}d")
        self._status, self._labels = "", _labels("", names, len(names))

    def write(self, message: Vector) -> bytes:
        """Return the message, which has an effort or a velocity but not both."""
        stamp, values, status, effort, velocity = message
        rest = (
            _VELOCITIES[len(velocity)].pack(len(velocity), *velocity, 0) if velocity else _NO_MORE
        )
        if effort:
            rest = struct.pack(f"<II{len(effort)}d", 0, len(effort), *effort)
        if status != self._status:
            self._status, self._labels = status, _labels(status, self._names, len(self._names))
        time = _STAMP.pack(*divmod(stamp, NANOSECONDS))
        return b"".join((_LITTLE_ENDIAN, time, self._labels, self._values.pack(*values), rest))


class VectorReader:
    """Decodes one topic's messages."""

    def __init__(self) -> None:
        self._expect("", [], 0)

    def _expect(self, status: str, names: Sequence[str], size: int) -> None:
        self._status, self._labels = status, _labels(status, names, size)
        self._values, self._values_at = struct.Struct(f"<{size}d"), _LABELS_AT + len(self._labels)

    def read(self, data: bytes) -> Vector:
        """Return the message. One that cannot be decoded has no values."""
        end = self._values_at + self._values.size
        if data.startswith(self._labels, _LABELS_AT) and data[1] == 1:
            form = _VELOCITIES.get(int.from_bytes(data[end : end + _COUNT.size], "little"))
            rest = form.unpack_from(data, end) if form and len(data) >= end + form.size else (1,)
            velocity = () if rest[-1] else rest[1:-1]
            if velocity or data.startswith(_NO_MORE, end):
                seconds, nanoseconds = _STAMP.unpack_from(data, len(_LITTLE_ENDIAN))
                values = self._values.unpack_from(data, self._values_at)
                return Vector(
                    seconds * NANOSECONDS + nanoseconds, values, self._status, (), velocity
                )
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
