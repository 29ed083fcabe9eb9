"""The watchdog: a process that sends robots their safe command if its parent dies or hangs.

``watchdog_client`` is the parent's side. Its node is named ``guardian_PID``.

- Arguments: the topics to protect, as JSON, and the namespace of its node.
- Standard input: a line for each heartbeat, with the fleet's time in ns. An empty line dismisses
  the watchdog. The end of the input means that the parent has died.
- Standard output: a line with the number of subscribers found on each topic, whenever one changes.
"""

from __future__ import annotations

import json
import os
import select
import signal
import struct
import sys
import time
from contextlib import suppress
from importlib import import_module
from typing import Any

import rclpy
from rclpy.signals import SignalHandlerOptions

_STDIN, _STDOUT = 0, 1
_PERIOD = 0.025  # s between two safe commands
# After the parent's death. Counted and not timed, since one can take seconds and then be lost.
_FINAL_COMMANDS = 40
_STAMP_OFFSET = 4  # In a serialised message, the stamp follows the bytes that name the encoding.


class _ProtectedTopic:
    """A command topic, and the safe command to send after ``timeout`` s without a heartbeat.

    ``kind`` is the import path of the message class, and ``data`` the serialised message in hex.
    """

    def __init__(
        self, node: Any, topic: str, kind: str, data: str, stamped: bool, timeout: float
    ) -> None:
        module, _, name = kind.rpartition(".")
        self.publisher = node.create_publisher(getattr(import_module(module), name), topic, 1)
        self.timeout = timeout
        self._data = bytearray.fromhex(data)
        self._stamped = stamped

    def send_safe_command(self, now: int) -> None:
        if self._stamped:
            struct.pack_into("<iI", self._data, _STAMP_OFFSET, *divmod(now, 10**9))
        self.publisher.publish(bytes(self._data))


class _Parent:
    """What standard input has said of the parent process."""

    def __init__(self) -> None:
        self.fleet_time: int | None = None  # ns, in the last heartbeat
        self.heard_at = time.monotonic()
        self.dead = False
        self.dismissed_us = False
        self._partial_line = b""

    def listen(self, seconds: float) -> None:
        """Wait up to this long for input, and take what has come."""
        readable, _, _ = select.select([_STDIN], [], [], seconds)
        if not readable:
            return
        data = os.read(_STDIN, 2**16)
        *lines, self._partial_line = (self._partial_line + data).split(b"\n")
        if b"" in lines:
            self.dismissed_us = True
            return
        if lines:
            self.fleet_time = int(lines[-1])
            self.heard_at = time.monotonic()
        self.dead = not data


def _watch(topics: list[_ProtectedTopic]) -> None:
    parent = _Parent()
    commands_left = _FINAL_COMMANDS
    reported = b""
    while commands_left:
        if parent.dead:
            time.sleep(_PERIOD)
            commands_left -= 1
        else:
            parent.listen(_PERIOD)
            if parent.dismissed_us:
                return

        silence = time.monotonic() - parent.heard_at
        if parent.fleet_time is not None:  # The first heartbeat arms the watchdog.
            for topic in topics:
                if parent.dead or silence > topic.timeout:
                    topic.send_safe_command(parent.fleet_time + round(silence * 1e9))

        counts = b" ".join(b"%d" % topic.publisher.get_subscription_count() for topic in topics)
        if counts != reported:
            with suppress(BrokenPipeError, BlockingIOError):
                os.write(_STDOUT, counts + b"\n")
                reported = counts


def main() -> None:
    """Watch until dismissed, or until the parent has died and the final commands are sent."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    topics = json.loads(sys.argv[1])
    os.set_blocking(_STDOUT, False)  # A parent that hangs does not read.
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(
        f"guardian_{os.getpid()}",
        namespace=sys.argv[2],
        enable_rosout=False,
        start_parameter_services=False,
    )
    _watch([_ProtectedTopic(node, **topic) for topic in topics])
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    main()
