"""Spreads plain work over the processor's cores."""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")
_work: Callable[[int], Any]  # only in a worker, which inherits it by the fork


def usable_cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_all_cores(work: Callable[[int], T], count: int, worthwhile: bool) -> list[T]:
    """Return ``work`` for each number below ``count``, from forked processes where that is safe."""
    if not (worthwhile and sys.platform == "linux" and usable_cores() > 1):
        return list(map(work, range(count)))
    import multiprocessing  # slow to import

    if multiprocessing.parent_process():  # A sweep's workers have the cores already.
        return list(map(work, range(count)))
    cores = min(usable_cores(), count)
    with multiprocessing.get_context("fork").Pool(cores, _as_worker, (work,)) as pool:
        chunk_size = 1 + count // (8 * cores)  # about eight chunks a core
        return pool.map(_do, range(count), chunk_size)


def _as_worker(work: Callable[[int], Any]) -> None:
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _do(number: int) -> Any:
    return _work(number)
