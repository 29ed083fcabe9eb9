"""Runs callbacks between two ticks, on either of rclpy's executors."""

from __future__ import annotations

import os
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from rclpy.executors import SingleThreadedExecutor, TimeoutException

_OVERTIME = 0.05  # s
_FEW = 3  # nodes


def make_executor() -> Any:
    """Return the events executor, which is far cheaper, unless it is absent or refused."""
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
        # Each wait builds a new wait set, which is dear. One that finds nothing is the last.
        while _run_ready(executor, max(seconds, 0.0)) and time.monotonic() < end + _OVERTIME:
            seconds = 0 if after() else end - time.monotonic()
    else:  # Its spin_until_future_complete leaks memory, and never ends in a flood.
        while seconds > 0:
            executor.spin_once(seconds)
            seconds = 0 if after() else end - time.monotonic()
        while _run_queued(executor) and time.monotonic() < end + _OVERTIME:
            after()
    after()


class Sleepers:
    """Keeps nodes that expect nothing out of the standard executor's wait set.

    They are looked after a few at a time instead. The events executor does not mind them.
    """

    def __init__(self, executor: Any) -> None:
        self._executor = executor
        self._nodes: list[Any] = []
        self._groups: deque[Any] = deque()

    def look_after(self, asleep: Iterable[Any]) -> None:
        """Take these nodes in place of the last, if they are others, and run a few's callbacks."""
        if not isinstance(self._executor, SingleThreadedExecutor):
            return
        if (nodes := list(asleep)) != self._nodes:
            self.wake()
            self._nodes = nodes
            for first in range(0, len(nodes), _FEW):
                self._groups.append(SingleThreadedExecutor())
                for node in nodes[first : first + _FEW]:
                    self._executor.remove_node(node)
                    self._groups[-1].add_node(node)
        if self._groups:
            self._groups.rotate()
            _run_ready(self._groups[0], 0.0)

    def wake(self) -> None:
        """Give every node back."""
        while self._groups:
            group = self._groups.pop()
            for node in group.get_nodes():
                group.remove_node(node)
                self._executor.add_node(node)
            group.shutdown()
        self._nodes = []


def _run_queued(executor: Any) -> bool:
    """Run what is in the events executor's queue now, and return whether anything was."""
    last, calls = executor.create_task(lambda: None), 0
    while not last.done():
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
