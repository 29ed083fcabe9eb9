"""Runs callbacks between two ticks, on either of rclpy's executors."""

from __future__ import annotations

import os
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from rclpy.executors import SingleThreadedExecutor, TimeoutException

_OVERTIME = 0.05  # s by which waiting messages may prolong a spin
_GROUP_SIZE = 3  # idle nodes that are polled together


def make_executor() -> Any:
    """Return the events executor, which is far cheaper, unless it is absent or turned off."""
    if os.environ.get("COOPREG_EXECUTOR") != "default":
        try:
            from rclpy.experimental import EventsExecutor
        except ImportError:  # Humble
            pass
        else:
            return EventsExecutor()
    return SingleThreadedExecutor()


def spin_for(executor: Any, seconds: float, after: Callable[[], bool] = lambda: False) -> None:
    """Run callbacks for this long, and a little longer while messages are waiting.

    A tick on top of waiting messages adds more, until they are all too old to use. ``after`` is
    called between callbacks, and ends the wait if it has work left.
    """
    end = time.monotonic() + seconds
    if isinstance(executor, SingleThreadedExecutor):
        # Each wait builds a new wait set, which is expensive. One that finds nothing is the last.
        while _run_ready(executor, max(seconds, 0.0)) and time.monotonic() < end + _OVERTIME:
            seconds = 0 if after() else end - time.monotonic()
    else:  # Its spin_until_future_complete leaks memory, and never ends in a flood.
        while seconds > 0:
            executor.spin_once(seconds)
            seconds = 0 if after() else end - time.monotonic()
        while _run_queued(executor) and time.monotonic() < end + _OVERTIME:
            after()
    after()


class IdleNodes:
    """Keeps nodes that expect nothing out of the standard executor's wait set.

    They are polled in small groups instead, each on an executor of its own. The events executor has
    no wait set, so with it this does nothing.
    """

    def __init__(self, executor: Any) -> None:
        self._executor = executor
        self._nodes: list[Any] = []
        self._groups: deque[Any] = deque()

    def poll(self, idle: Iterable[Any]) -> None:
        """Regroup if the idle nodes have changed, and run the next group's callbacks."""
        if not isinstance(self._executor, SingleThreadedExecutor):
            return
        nodes = list(idle)
        if nodes != self._nodes:
            self.restore()
            self._nodes = nodes
            for first in range(0, len(nodes), _GROUP_SIZE):
                self._groups.append(SingleThreadedExecutor())
                for node in nodes[first : first + _GROUP_SIZE]:
                    self._executor.remove_node(node)
                    self._groups[-1].add_node(node)
        if self._groups:
            self._groups.rotate()
            _run_ready(self._groups[0], 0.0)

    def restore(self) -> None:
        """Return every node to the main executor."""
        while self._groups:
            group = self._groups.pop()
            for node in group.get_nodes():
                group.remove_node(node)
                self._executor.add_node(node)
            group.shutdown()
        self._nodes = []


def _run_queued(executor: Any) -> bool:
    """Run what is in the events executor's queue now, and return whether anything was."""
    end_marker = executor.create_task(lambda: None)
    calls = 0
    while not end_marker.done():
        executor.spin_once(_OVERTIME)
        calls += 1
    return calls > 1


def _run_ready(executor: Any, seconds: float) -> bool:
    """Run what the standard executor finds ready within this time, and return whether it did."""
    found = False
    while True:
        try:
            handler, _, _ = executor.wait_for_ready_callbacks(timeout_sec=0 if found else seconds)
        except TimeoutException:
            return found
        handler()
        handler.result()  # Raises what the callback did.
        found = True
