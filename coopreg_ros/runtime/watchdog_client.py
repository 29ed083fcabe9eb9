"""Starts a process's watchdog, sends it heartbeats, and dismisses it. See ``watchdog``."""

from __future__ import annotations

import json
import math
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from rclpy.serialization import serialize_message

_MARGIN = 0.15  # s: the watchdog acts this much before a robot's timeout
_RESTART_INTERVAL = 2.0  # s at least between two starts of a watchdog
# The watchdog may have acted after this fraction of its timeout without a heartbeat,
_STALL_FRACTION = 0.8
_STALL_MEMORY = 0.5  # and its messages may still come for this many s.


class _TopicSpec(NamedTuple):
    """The arguments of the watchdog's ``_ProtectedTopic``."""

    topic: str
    kind: str
    data: str
    stamped: bool
    timeout: float


def shun_shared_memory() -> None:
    """Keep this process and its watchdog to UDP, unless the user chose. Call it before any node.

    Fast DDS's shared memory has locks, which a process keeps when it dies or hangs. They would
    block the watchdog and the driver for seconds.
    """
    os.environ.setdefault("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")


class WatchdogClient:
    """One for each process. No watchdog is started unless there is a topic to protect.

    ``reached`` has the number of subscribers that the watchdog has found on each topic.
    """

    def __init__(self) -> None:
        self.reached: dict[str, int] = {}
        self._topics: list[_TopicSpec] = []
        self._process: subprocess.Popen[bytes] | None = None
        self._started_at = -math.inf
        self._heartbeat_at = -math.inf
        self._stalled_at = -math.inf

    def protect(self, topic: str, safe: Any, timeout: float) -> None:
        """Have this message sent if the process dies, or hangs for nearly ``timeout`` seconds."""
        self._topics.append(
            _TopicSpec(
                topic=topic,
                kind=f"{type(safe).__module__}.{type(safe).__name__}",
                data=serialize_message(safe).hex(),
                stamped=hasattr(safe, "header"),
                timeout=max(timeout - _MARGIN, _MARGIN),
            )
        )

    def may_have_acted(self) -> bool:
        """Return whether the watchdog may be sending now, or did a moment ago."""
        self._note_stall()
        return time.monotonic() - self._stalled_at < _STALL_MEMORY

    def _note_stall(self) -> None:
        shortest_timeout = min(spec.timeout for spec in self._topics)
        if time.monotonic() - self._heartbeat_at > _STALL_FRACTION * shortest_timeout:
            self._stalled_at = time.monotonic()

    def heartbeat(self, fleet: str, now: int) -> None:
        """Send a heartbeat with the fleet's time in ns, or start a watchdog if none is running."""
        if not self._topics:
            return
        self._note_stall()
        self._heartbeat_at = time.monotonic()
        process = self._process
        if process is None or process.poll() is not None:
            self.reached = {}
            if self._heartbeat_at - self._started_at > _RESTART_INTERVAL:
                self._start(fleet)
            return
        assert process.stdin
        assert process.stdout
        with suppress(OSError):  # The pipes do not block, and mostly there is nothing to read.
            os.write(process.stdin.fileno(), b"%d\n" % now)
            for line in os.read(process.stdout.fileno(), 2**16).splitlines():
                self._read_counts(line)

    def _read_counts(self, line: bytes) -> None:
        """Take a line of subscriber counts. Others are ignored: the middleware may print too."""
        counts = line.split()
        if len(counts) == len(self._topics) and all(count.isdigit() for count in counts):
            self.reached = {
                spec.topic: int(count) for spec, count in zip(self._topics, counts, strict=True)
            }

    def dismiss(self) -> None:
        """End the watchdog, once the last safe commands have been sent."""
        if self._process:
            with suppress(subprocess.TimeoutExpired):
                self._process.communicate(b"\n", timeout=2)

    def _start(self, fleet: str) -> None:
        self._started_at = time.monotonic()
        import_root = Path(__file__).parents[2]
        path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(import_root)]))
        self._process = process = subprocess.Popen(
            [
                sys.executable,
                "-m",
                f"{__package__}.watchdog",
                json.dumps([spec._asdict() for spec in self._topics]),
                f"{fleet}/coopreg",
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": path},
            start_new_session=True,  # so that it outlives a kill of the whole process group
        )
        for pipe in (process.stdin, process.stdout):
            assert pipe
            os.set_blocking(pipe.fileno(), False)
