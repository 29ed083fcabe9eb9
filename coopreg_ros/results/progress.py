"""A run's progress: a bar on a terminal, and now and then a line in a log."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

_LOG_EVERY = 5.0  # s


class _Lines:
    """Turns the bar's redrawing into whole lines, which a log can interleave."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)


@contextmanager
def progress(duration: float) -> Iterator[Callable[[float], object]]:
    """Yield a function that takes the run's time."""
    terminal, endless = sys.stderr.isatty(), math.isinf(duration)
    form = "{n:.1f} s" if endless else "{l_bar}{bar}| {n:.1f}/{total:g} s [{elapsed}<{remaining}]"
    with tqdm(
        total=None if endless else duration,
        file=sys.stderr if terminal else _Lines(),
        disable=endless and not terminal,
        bar_format=form,
        mininterval=0.2 if terminal else _LOG_EVERY,
        delay=0.5 if terminal else _LOG_EVERY,
    ) as bar:
        yield lambda t: bar.update(min(t, duration) - bar.n)
