"""Keeps a test's DDS traffic to itself, and shows whether the computer stalled meanwhile."""

import ctypes
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

CLONE_NEWNET = 0x40000000
STALL = 0.25  # s: half of a robot's default timeout, and far more than a busy scheduler takes
METER = """
import select, time
longest, before = 0, time.monotonic()
while True:
    ended = select.select([0], [], [], 0.02)[0]
    now = time.monotonic()
    longest, before = max(longest, now - before), now
    if ended:
        break
print(longest)
"""


@contextmanager
def own_network():
    """Move this thread, and all that it starts, into a network namespace with only loopback.

    Gives False, and moves nothing, without Linux, root and iproute2.
    """
    libc = ctypes.CDLL(None, use_errno=True)
    if sys.platform != "linux" or os.geteuid() or not shutil.which("ip"):
        yield False
        return
    with open("/proc/thread-self/ns/net") as home:
        if libc.unshare(CLONE_NEWNET):
            yield False
            return
        try:
            for words in ("link set lo up multicast on", "route add 224.0.0.0/4 dev lo"):
                subprocess.run(["ip", *words.split()], check=True)
            yield True
        finally:
            assert libc.setns(home.fileno(), CLONE_NEWNET) == 0, os.strerror(ctypes.get_errno())


class ComputerStalled(AssertionError):
    """A failure during which even an idle process was kept waiting."""


class StallMeter:
    """An idle process that notes its longest wait, which no work in the test's own can cause."""

    def __init__(self):
        self._process = subprocess.Popen(
            [sys.executable, "-S", "-c", METER], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )

    def stop(self):
        """Return the longest wait in s."""
        return float(self._process.communicate()[0])
