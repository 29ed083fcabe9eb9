"""A small process that sends robots their safe command when the process that drives them cannot.

Its arguments are its wards, as JSON, and its namespace. It reads a line for each sign of life,
which holds the fleet's time in ns. An empty line dismisses it. It writes a line with the number of
subscribers that it reaches on each ward's topic, whenever one changes.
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

_REPEAT = 0.025  # s
_LAST_WORDS = 40  # counted and not timed, since one message can take seconds and then be lost


class _ProtectedTopic:
    def __init__(
        self, node: Any, topic: str, kind: str, data: str, stamped: bool, patience: float
    ) -> None:
        module, _, name = kind.rpartition(".")
        self.publisher = node.create_publisher(getattr(import_module(module), name), topic, 1)
        self._data, self._stamped, self.patience = bytearray.fromhex(data), stamped, patience

    def send(self, now: int) -> None:
        if self._stamped:  # The stamp follows the four bytes that name the encoding.
            struct.pack_into("<iI", self._data, 4, *divmod(now, 10**9))
        self.publisher.publish(bytes(self._data))


def _guard(protected_topics: list[_ProtectedTopic]) -> None:
    heard = time.monotonic()
    reported, told, rest, gone, left = b"", None, b"", False, _LAST_WORDS
    while left:
        if gone:
            time.sleep(_REPEAT)
            left -= 1
        elif select.select([0], [], [], _REPEAT)[0]:
            data = os.read(0, 2**16)
            *lines, rest = (rest + data).split(b"\n")
            if b"" in lines:
                return
            if lines:
                told, heard = int(lines[-1]), time.monotonic()
            gone = not data
        silence = time.monotonic() - heard
        for protected in protected_topics:
            if told is not None and (gone or silence > protected.patience):
                protected.send(told + round(silence * 1e9))
        report = b" ".join(
            b"%d" % protected.publisher.get_subscription_count() for protected in protected_topics
        )
        if report != reported:
            with suppress(BrokenPipeError, BlockingIOError):
                os.write(1, report + b"\n")
                reported = report


def main() -> None:
    """Guard until dismissed, or until the other process has gone and the last words are sent."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    protected_topics = json.loads(sys.argv[1])
    os.set_blocking(1, False)  # A process that hangs does not read.
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(
        f"guardian_{os.getpid()}",
        namespace=sys.argv[2],
        enable_rosout=False,
        start_parameter_services=False,
    )
    _guard([_ProtectedTopic(node, **protected) for protected in protected_topics])
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    main()
