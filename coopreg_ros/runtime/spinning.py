"""Runs callbacks between two ticks, on either of rclpy's executors."""

from __future__ import annotations

import os
import time
from typing import Any

from rclpy.executors import SingleThreadedExecutor, TimeoutException

_OVERTIME = 0.05  # s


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


def spin_for(executor: Any, seconds: float) -> None:
    """Run callbacks for this long, and a little longer while messages are waiting.

    A tick on top of waiting messages adds more, until they are all too old to use.
    """
    # The events executor's spin_until_future_complete leaks memory, and never ends in a flood.
    standard, end = isinstance(executor, SingleThreadedExecutor), time.monotonic() + seconds
    while seconds > 0:
        executor.spin_once(seconds)
        if standard:  # It would build a new wait set for every single callback.
            _run_ready(executor)
        seconds = end - time.monotonic()
    run_waiting = _run_ready if standard else _run_queued
    while run_waiting(executor) and time.monotonic() < end + _OVERTIME:
        pass


def _run_queued(executor: Any) -> bool:
    """Run what is in the events executor's queue now, and return whether anything was."""
    last, calls = executor.create_task(lambda: None), 0
    while not last.done():
        executor.spin_once(_OVERTIME)
        calls += 1
    return calls > 1


def _run_ready(executor: Any) -> bool:
    """Run what the standard executor finds ready now, and return whether anything was."""
    found = False
    while True:
        try:
            handler, _, _ = executor.wait_for_ready_callbacks(timeout_sec=0)
        except TimeoutException:
            return found
        handler()
        handler.result()  # Raises what the callback did.
        found = True
