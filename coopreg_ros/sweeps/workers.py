"""Hands a sweep's runs to an executor in chunks, and yields their rows as they come."""

from __future__ import annotations

import math
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager, suppress
from itertools import islice

from coopreg_ros.errors import CoopregError, RunError
from coopreg_ros.parallel import usable_cores
from coopreg_ros.sweeps.batch import Row, make_runs, runs_at_once
from coopreg_ros.sweeps.variants import Variants

_CHUNKS = 4  # at least, if there are as many runs
_IN_FLIGHT = 1000  # chunks
_POLL = 0.2  # s between looks at whether to go on


def spread(
    variants: Variants, executor: Executor | None, go_on: Callable[[], bool]
) -> Generator[dict[int, Row], None, None]:
    """Yield rows by their runs' numbers. Neither chunks nor rows depend on the executor."""
    count = variants.count
    size = 1  # runs a chunk
    with suppress(CoopregError):
        size = min(runs_at_once(variants.scenario(0)), math.ceil(count / _CHUNKS))
    chunks = (range(first, min(first + size, count)) for first in range(0, count, size))
    pending: set[Future[dict[int, Row]]] = set()
    with _workers(executor, math.ceil(count / size)) as workers:
        try:
            while go_on():
                more = islice(chunks, _IN_FLIGHT - len(pending))
                pending |= {workers.submit(make_runs, variants, chunk) for chunk in more}
                if not pending:
                    return
                done, pending = wait(pending, _POLL, FIRST_COMPLETED)
                yield from (future.result() for future in done)
        except BrokenExecutor:
            raise RunError("a worker was killed, as happens when memory runs out.") from None
        finally:
            if executor:  # The user's executor lives on, while our own pool is shut down.
                for future in pending:
                    future.cancel()


@contextmanager
def _workers(given: Executor | None, chunks: int) -> Iterator[Executor]:
    """Give the user's executor, or else a pool whose processes are killed when the sweep ends."""
    if given:
        yield given
        return
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(min(usable_cores(), chunks), initializer=_prepare_worker)
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for process in set(multiprocessing.active_children()) - others:
            process.kill()


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = os.getppid()
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)
