"""The table of metrics, and the verdict under it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from coopreg_ros.message_text import name_list
from coopreg_ros.results.closest_approach import Approach
from coopreg_ros.results.trace import Trace

HEADINGS = (
    "agent",
    "settling time (s)",
    "steady error",
    "final error",
    "peak input",
    "final gain",
    "peak error",
)
_MOST_PRINTED = 50


def table_rows(trace: Trace) -> dict[str, list[str]]:
    """Return each agent's cells."""
    rows = {}
    for name, metrics in trace.metrics.items():
        settling, *others = *metrics, metrics.peak_error
        cells = [
            "-" if value is None or math.isnan(value) else format(value, style)
            for value, style in zip(others, (".2e", ".2e", ".4g", ".4g", ".4g"), strict=True)
        ]
        rows[name] = [name, "not settled" if settling is None else f"{settling:.2f}", *cells]
    return rows


def verdict(trace: Trace) -> str:
    """Say whether the fleet settled, and how close its robots came."""
    return " ".join([_settling(trace), *map(_approach, trace.closest.items())])


def _approach(item: tuple[str, Approach]) -> str:
    kind, (gap, t, first, second) = item
    what = "Closest approach" if kind == "robots" else "Closest to the world"
    size = f"{gap:.3f} m" if gap >= 0 else f"AN OVERLAP of {-gap:.3f} m"
    second = repr(second) if kind == "robots" else second
    return f"{what}: {size} between {first!r} and {second}, at {t:.1f} s."


def _settling(trace: Trace) -> str:
    if trace.failure:
        return f"The run broke off: {trace.failure}"
    if not trace.metrics:
        return "No agent was watched."
    silent = [name for name in trace.unsettled if math.isnan(trace.metrics[name].final_error)]
    slow = sorted(set(trace.unsettled) - set(silent), key=lambda n: -trace.metrics[n].steady_error)
    sentences = [f"No error was heard at the end from {name_list(silent)}."] if silent else []
    if slow:
        with np.errstate(all="ignore"):
            miss = np.abs(trace.estimate_error(slow[0])[-1]).max() / np.abs(trace.v).max()
        advice = (
            "Run longer, or look at the inputs: limits, uncertainty and noise can leave an error."
        )
        if trace.causes:
            advice = ""
        elif np.isnan(miss):
            advice = "The figures of --out show why."
        elif miss > (0.1 if trace.layout.steered else 1e-3):
            advice = (
                "The estimates have not converged. Run longer, look at the links and their "
                "noise, or leave observer.initial_gain out. 'coopreg check' names a slow graph."
            )
        sentences.append(
            f"The run has not settled after {trace.t[-1]:g} s: {name_list(slow)}. {advice}".strip()
        )
    if sentences and trace.causes:
        sentences += ["The nodes reported:", *trace.causes]
    return " ".join(sentences) or f"Every agent settled within {trace.t[-1]:g} s."


def table_text(trace: Trace) -> str:
    """Return the table for a terminal; of a large fleet, only the worst agents."""
    rows, note = table_rows(trace), []
    if len(rows) > _MOST_PRINTED:
        note = [f"(the {_MOST_PRINTED} largest steady errors of {len(rows)}; --out lists all)"]
        worst = sorted(rows, key=lambda name: -trace.metrics[name].steady_error)[:_MOST_PRINTED]
        rows = {name: rows[name] for name in worst}
    return "\n".join([aligned([HEADINGS, *rows.values()]), *note])


def aligned(table: Sequence[Sequence[str]]) -> str:
    """Return a table in columns."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table
    )
