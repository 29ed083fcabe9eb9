"""A sweep's rows: gathered as they come, written as CSV, and summed up."""

from __future__ import annotations

import csv
import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from coopreg_ros.errors import RunError
from coopreg_ros.results.failure_causes import kind_of
from coopreg_ros.results.progress_bar import counting
from coopreg_ros.sweeps.batch import METRICS, Row
from coopreg_ros.sweeps.variants import Variants, label
from coopreg_ros.sweeps.workers import spread

_MOST_REASONS = 4
_ROUNDING = 1e-11  # of a metric, or of the peak error


class Sweep(list[Row]):
    """The result of a sweep: a list with a dict for each run.

    The seed changes fastest along the list, and then the last varied key. Each dict holds every
    varied key, in its dotted form, with its value in that run, and:

    - ``seed``: the run's seed.
    - ``settled``: whether every agent settled.
    - ``settling_time``: the latest of the agents' in s, or None unless all settled.
    - ``peak_error``: the largest |e| of any agent, in the unit of its output.
    - ``steady_error``: the same over the last tenth of the run.
    - ``peak_input``: the largest applied input of any agent, in the unit of its input.
    - ``reason``: why the run did not settle, or empty text if it did.

    All four metrics are None for a run that diverged, or whose scenario is wrong or unsolvable.

    Attributes:
        title: The scenario's name.
        varied: The dotted keys that were varied, in the order given.
        failure: Why runs are missing, as after Ctrl-C. None if all are there.
    """

    def __init__(self, title: str, keys: Sequence[str]) -> None:
        """Start with no rows, given the scenario's name and the dotted ``keys`` that are varied."""
        super().__init__()
        self.title = title
        self.varied = list(keys)
        self.failure: str | None = None


def run_sweep(
    variants: Variants,
    executor: Executor | None,
    file: Path | None,
    go_on: Callable[[], bool] = lambda: True,
) -> Sweep:
    """Make the runs. The CSV gets each row at once, and is put in order at the end.

    Args:
        variants: The runs to make.
        executor: Where to make them, or None for a process on each core.
        file: The CSV to write, if any.
        go_on: Asked several times a second. False ends the sweep with the rows that are done.
    """
    result = Sweep(variants.name, list(variants.vary))
    rows: dict[int, Row] = {}  # by the run's number
    columns = [*variants.vary, "seed", "settled", *METRICS, "reason"]
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        _write(file, "w", [columns])
    try:
        with (
            suppress(KeyboardInterrupt),
            counting(variants.count) as show,
            closing(spread(variants, executor, go_on)) as chunks,
        ):
            for chunk in chunks:
                new = {i: variants.values(i) | row for i, row in chunk.items()}
                rows |= new
                if file:
                    _write(file, "a", (_cells(row, columns) for row in new.values()))
                show(len(rows))
    except RunError as error:
        result.failure = f"The sweep broke off: {error}"
    result += [rows[i] for i in sorted(rows)]
    if len(rows) < variants.count:
        result.failure = (
            f"{result.failure or 'Interrupted.'} {len(rows)} of {variants.count} runs are kept."
        )
    if file and file.is_file() and not file.is_symlink():
        ordered = file.with_name(f".{file.name}.part")
        _write(ordered, "w", [columns, *(_cells(row, columns) for row in result)])
        ordered.replace(file)
    return result


def _cells(row: Row, columns: list[str]) -> list[str]:
    return [
        "" if key in METRICS and row[key] is None else " ".join(label(row[key]).split())
        for key in columns
    ]


def _write(file: Path, mode: str, lines: Iterable[list[str]]) -> None:
    with file.open(mode, newline="", encoding="utf-8") as stream:
        csv.writer(stream, lineterminator="\n").writerows(lines)


def grouped(rows: Iterable[Row], keys: Sequence[str]) -> dict[tuple[str, ...], list[Row]]:
    """Return the rows by their values of some keys, in the order of the sweep."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(label(row[key]) for key in keys)].append(row)
    return groups


def summary(sweep: Sweep) -> list[list[str]]:
    """Return a table with a row a combination: how many settled, and each metric's median."""
    table = [[*sweep.varied, "settled", *(f"median {key.replace('_', ' ')}" for key in METRICS)]]
    for values, rows in grouped(sweep, sweep.varied).items():
        found: list[list[Any]] = [[r[key] for r in rows if r[key] is not None] for key in METRICS]
        medians = [f"{statistics.median(each):.3g}" if each else "-" for each in found]
        table.append([*values, f"{sum(row['settled'] for row in rows)} of {len(rows)}", *medians])
    return table


def verdict(sweep: Sweep) -> list[str]:
    """Return the share that settled, the commonest reasons of the others, and any idle keys."""
    reasons = [row["reason"] for row in sweep if not row["settled"]]
    settled = len(sweep) - len(reasons)
    examples = {kind_of(reason): reason for reason in reasons}
    commonest = Counter(map(kind_of, reasons)).most_common(_MOST_REASONS)
    lines = [f"{settled} of {len(sweep)} runs settled ({settled / max(len(sweep), 1):.0%})."]
    lines += [f"{count} like this: {examples[kind]}" for kind, count in commonest]
    return lines + idle_key_notes(sweep)


def idle_key_notes(sweep: Sweep) -> list[str]:
    """Name each key whose values all gave the same results, whatever the others and the seed."""
    notes = []
    for key in sweep.varied:
        others = [each for each in (*sweep.varied, "seed") if each != key]
        groups = grouped(sweep, others).values()
        compared = any(
            rows[0]["peak_error"] is not None and len(grouped(rows, [key])) > 1 for rows in groups
        )
        if compared and all(_same_results(rows[0], row) for rows in groups for row in rows):
            notes.append(f"{key} changed none of the results.")
            if key.split(".")[0] in ("defaults", "observer"):
                notes[-1] += " An agent's own key wins over a default: vary it under agents."
    return notes


def _same_results(one: Row, other: Row) -> bool:
    """Return whether two runs differ by no more than their places in a batch can make them."""
    if any((one[key] is None) != (other[key] is None) for key in METRICS):
        return False
    floor = _ROUNDING * (one["peak_error"] or 0.0)
    return all(
        math.isclose(one[key], other[key], rel_tol=_ROUNDING, abs_tol=floor)
        for key in METRICS
        if one[key] is not None
    )
