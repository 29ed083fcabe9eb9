"""Write a rosbag2 in MCAP, so that a killed recorder loses little."""

from __future__ import annotations

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rosbags.rosbag2 import StoragePlugin, Writer, WriterError
from rosbags.typesys import Stores, get_typestore

from coopreg_ros.errors import InputError

_FLUSH_PERIOD = 0.5  # s, about what a killed recorder loses


class BagWriter:
    """Takes serialised messages for the topics that were added, each with its type."""

    def __init__(self, folder: Path, topics: Mapping[str, str]) -> None:
        try:
            # Version 8 holds the QoS as text, which Humble's rosbag2 still expects.
            self._writer: Any = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
            self._writer.open()
        except WriterError as error:
            raise InputError(str(error)) from None
        self._types = get_typestore(Stores.ROS2_JAZZY)
        self._described: dict[str, Any] = {}
        self._connections: dict[str, Any] = {}
        self._flushed_at = time.monotonic()
        self._dirty = False
        for topic, kind in topics.items():
            self.add(topic, kind)

    def add(self, topic: str, kind: str) -> None:
        """Open one more topic."""
        if kind not in self._described:
            definition, _ = self._types.generate_msgdef(kind, ros_version=2)
            self._described[kind] = {"msgdef": definition, "rihs01": self._types.hash_rihs01(kind)}
        self._connections[topic] = self._writer.add_connection(topic, kind, **self._described[kind])

    def write(self, topic: str, time: int, data: bytes) -> None:
        """Add a message at a time in ns."""
        self._writer.write(self._connections[topic], time, data)
        self._dirty = True

    def flush_if_due(self) -> None:
        """Hand what is buffered to the system; the library would hold up to a megabyte."""
        if self._dirty and time.monotonic() - self._flushed_at > _FLUSH_PERIOD:
            self._flushed_at = time.monotonic()
            self._dirty = False
            if self._writer.storage.chunk.msgs:
                self._writer.storage.close_chunk()
            self._writer.storage.bio.flush()

    def close(self) -> None:
        """Write the index and ``metadata.yaml``."""
        self._writer.close()
