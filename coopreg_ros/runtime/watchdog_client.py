"""A process's side of its guardian: it starts it, shows it signs of life, and dismisses it."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from rclpy.serialization import serialize_message

_MARGIN = 0.15  # s: the guardian acts this much before a robot's timeout
_RETRY = 2.0  # s


def shun_shared_memory() -> None:
    """Keep this process and its guardian to UDP, unless the user chose. Call it before any node.

    Fast DDS's shared memory has locks, which a process keeps when it dies or hangs. They would
    block the guardian and the driver for seconds.
    """
    os.environ.setdefault("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")


class WatchdogClient:
    """``reached`` has the number of subscribers that the guardian has found on each topic."""

    def __init__(self) -> None:
        self._protected_topics: list[dict[str, Any]] = []
        self._process: subprocess.Popen[bytes] | None = None
        self._started = self._beaten = self._stalled = -float("inf")
        self.reached: dict[str, int] = {}

    def protect(self, topic: str, safe: Any, timeout: float) -> None:
        """Have this message sent if the process dies, or hangs for nearly ``timeout`` seconds."""
        self._protected_topics.append(
            {
                "topic": topic,
                "kind": f"{type(safe).__module__}.{type(safe).__name__}",
                "data": serialize_message(safe).hex(),
                "stamped": hasattr(safe, "header"),
                "patience": max(timeout - _MARGIN, _MARGIN),
            }
        )

    def may_have_acted(self) -> bool:
        """Return whether the guardian may be sending now, or did a moment ago."""
        self._note_stall()
        return time.monotonic() - self._stalled < 0.5

    def _note_stall(self) -> None:
        if time.monotonic() - self._beaten > 0.8 * min(
            protected["patience"] for protected in self._protected_topics
        ):
            self._stalled = time.monotonic()

    def beat(self, fleet: str, now: int) -> None:
        """Show a sign of life at this time on the fleet's clock, and keep a guardian running."""
        if not self._protected_topics:
            return
        self._note_stall()
        process, self._beaten = self._process, time.monotonic()
        if process is None or process.poll() is not None:
            self.reached = {}
            if self._beaten - self._started > _RETRY:
                self._start(fleet)
            return
        assert process.stdin
        assert process.stdout
        with suppress(OSError):
            os.write(process.stdin.fileno(), b"%d\n" % now)
            for line in os.read(process.stdout.fileno(), 2**16).splitlines():
                counts = line.split()
                # The middleware may print lines of its own.
                if len(counts) == len(self._protected_topics) and all(map(bytes.isdigit, counts)):
                    topics = (protected["topic"] for protected in self._protected_topics)
                    self.reached = dict(zip(topics, map(int, counts), strict=True))

    def dismiss(self) -> None:
        """End the guardian, once the last safe commands have been sent."""
        if self._process:
            with suppress(subprocess.TimeoutExpired):
                self._process.communicate(b"\n", timeout=2)

    def _start(self, fleet: str) -> None:
        self._started, package = time.monotonic(), Path(__file__).parents[2]
        path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(package)]))
        self._process = process = subprocess.Popen(
            [
                sys.executable,
                "-m",
                f"{__package__}.watchdog",
                json.dumps(self._protected_topics),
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
