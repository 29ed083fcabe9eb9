"""The table of metrics, and the verdict under it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from coopreg_ros.message_text import name_list
from coopreg_ros.results.closest_approach import Approach
from coopreg_ros.results.failure_causes import by_kind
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
_MOST_DIAGNOSED = 20
_MOST_REASONS = 4


def table_rows(trace: Trace) -> dict[str, list[str]]:
    """Return each agent's cells."""
    rows = {}
    for name, metrics in trace.metrics.items():
        rows[name] = [
            name,
            "not settled" if metrics.settling_time is None else f"{metrics.settling_time:.2f}",
            _cell(metrics.steady_error, ".2e"),
            _cell(metrics.final_error, ".2e"),
            _cell(metrics.peak_input, ".4g"),
            _cell(metrics.final_gain, ".4g"),
            _cell(metrics.peak_error, ".4g"),
        ]
    return rows


def _cell(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def verdict(trace: Trace) -> str:
    """Say whether the fleet settled, and how close its robots came."""
    approaches = [_approach(kind, approach) for kind, approach in trace.closest.items()]
    return " ".join([_settling(trace), *approaches])


def _approach(kind: str, approach: Approach) -> str:
    gap, t, first, second = approach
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
    sentences = [f"No error was heard at the end from {name_list(silent)}."] if silent else []
    slow = worst_first(trace)
    # What the nodes reported is nearer to the cause than the error's trend.
    told = dict.fromkeys(runaways(trace) + ([] if trace.causes else slow[:_MOST_DIAGNOSED]))
    if slow:
        sentences.append(f"The run has not settled after {trace.t[-1]:g} s: {name_list(slow)}.")
        sentences += by_kind((name, trace.reason(name).text) for name in told)[:_MOST_REASONS]
    if sentences and trace.causes:
        sentences += ["The nodes reported:", *trace.causes]
    sentences = sentences or [f"Every agent settled within {trace.t[-1]:g} s."]
    delayed = [(name, text) for name, text in trace.low_rate.items() if name not in told]
    return " ".join(sentences + by_kind(delayed)[:_MOST_REASONS])


def worst_first(trace: Trace) -> list[str]:
    """Return the unsettled agents that were heard: any with hidden growth, then by their error."""
    heard = [name for name in trace.unsettled if not math.isnan(trace.metrics[name].final_error)]
    return sorted(heard, key=lambda n: (n not in trace.unbounded, -trace.metrics[n].steady_error))


def runaways(trace: Trace) -> list[str]:
    """Return those of the worst agents that run away."""
    return [name for name in worst_first(trace)[:_MOST_DIAGNOSED] if trace.reason(name).runs_away]


def table_text(trace: Trace) -> str:
    """Return the table for a terminal; of a large fleet, only the worst agents."""
    rows = table_rows(trace)
    note = []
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
