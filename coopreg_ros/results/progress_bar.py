"""A run's progress: a bar on a terminal, and now and then a line in a log."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from tqdm import tqdm

_LOG_EVERY = 5.0  # s
_BAR = "{l_bar}{bar}| %s [{elapsed}<{remaining}]"


class _Lines:
    """Turns the bar's redrawing into whole lines, which a log can interleave."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)


def progress(duration: float) -> AbstractContextManager[Callable[[float], object]]:
    """Give a function that takes the run's time."""
    return _bar(duration, "{n:.1f} s" if math.isinf(duration) else _BAR % "{n:.1f}/{total:g} s")


def counting(runs: int) -> AbstractContextManager[Callable[[float], object]]:
    """Give a function that takes the number of runs that are done."""
    return _bar(runs, _BAR % "{n}/{total} runs")


@contextmanager
def _bar(duration: float, form: str) -> Iterator[Callable[[float], object]]:
    terminal = sys.stderr.isatty()
    endless = math.isinf(duration)
    with tqdm(
        total=None if endless else duration,
        file=sys.stderr if terminal else _Lines(),
        disable=endless and not terminal,
        bar_format=form,
        mininterval=0.2 if terminal else _LOG_EVERY,
        delay=0.5 if terminal else _LOG_EVERY,
    ) as bar:
        yield lambda t: bar.update(min(t, duration) - bar.n)
