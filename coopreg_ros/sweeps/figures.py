"""The figures of a sweep, and its report."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coopreg_ros.model.common_types import Array
from coopreg_ros.results.figure_style import COLORS, literal
from coopreg_ros.results.figures import FLOOR, new_figure
from coopreg_ros.results.report import saved_figures, write_page
from coopreg_ros.sweeps.batch import METRICS, Row
from coopreg_ros.sweeps.result_rows import Sweep, grouped, summary, verdict

_TITLES = {"settled": "share settled", "settling_time": "settling time (s)"}
_MAGNITUDES = tuple(key for key in METRICS if key != "settling_time")  # may get a log axis
_LOG_RATIO = 20  # Values that span more than this factor get one.
_MOST_MAPS = 4
_MOST_CELLS = 80  # of a map that has its numbers written in
_MOST_TICKS = 8
_MOST_LEVEL_TEXT = 30  # characters of all x labels together, beyond which they are slanted


def write_report(sweep: Sweep, folder: Path) -> Path:
    """Write ``report.html`` and each figure, and return the page's path."""
    folder.mkdir(parents=True, exist_ok=True)
    lines = [*verdict(sweep), *filter(None, [sweep.failure])]
    note = (
        "Each metric is that of a run's worst agent. Only runs that settled have a settling time."
    )
    return write_page(
        folder,
        sweep.title,
        "<br>".join(map(escape, lines)),
        summary(sweep),
        note,
        saved_figures(figures(sweep), folder),
    )


def figures(sweep: Sweep) -> Iterator[tuple[str, str, Figure]]:
    """Yield each figure that applies, with its file name and caption."""
    if sweep and sweep.varied:
        yield (
            "spread",
            "The median of each metric, with its quartiles and its range",
            _spread(sweep),
        )
    elif sweep:
        yield "spread", "How each metric is spread over the seeds", _histograms(sweep)
    if sweep and len(sweep.varied) > 1:
        yield "map", "The share that settled, and their median settling time", _maps(sweep)


def _title(metric: str) -> str:
    return _TITLES.get(metric, metric.replace("_", " "))


def _values(rows: Sequence[Row], metric: str) -> Array:
    values = np.array([row[metric] for row in rows if row[metric] is not None], dtype=float)
    return np.maximum(values, FLOOR) if metric in _MAGNITUDES else values


def _ticks(axes: Axes, axis: str, values: Sequence[tuple[str, ...]]) -> None:
    step = math.ceil(len(values) / _MOST_TICKS)
    own = axes.xaxis if axis == "x" else axes.yaxis
    labels = [literal(text) for (text,) in values[::step]]
    own.set_ticks(range(0, len(values), step))
    slanted = axis == "x" and sum(map(len, labels)) > _MOST_LEVEL_TEXT
    if slanted:
        own.set_ticklabels(labels, rotation=30, ha="right")
    else:
        own.set_ticklabels(labels)


def _spread(sweep: Sweep) -> Figure:
    """A column for each of the last two keys. The others, or the first of two, give curves."""
    figure = new_figure(8.5)
    split = -1 if len(sweep.varied) == 2 else -2
    curves, across = sweep.varied[:split], sweep.varied[split:]
    series = list(grouped(sweep, curves).items())[: len(COLORS)]
    panels = figure.subplots(
        1 + len(METRICS), len(across), sharex="col", sharey="row", squeeze=False
    )
    for key, column in zip(across, panels.T, strict=True):
        values = list(grouped(sweep, [key]))
        for metric, axes in zip(("settled", *METRICS), column, strict=True):
            for i, (name, rows) in enumerate(series):
                groups = grouped(rows, [key])
                found = [_values(groups.get(value, []), metric) for value in values]
                x = np.arange(len(values)) + 0.25 * (i - (len(series) - 1) / 2) / len(series)
                if metric == "settled":
                    found = [each.mean(keepdims=True) if len(each) else each for each in found]
                _draw_quartiles(axes, x, found, COLORS[i], literal(", ".join(name)))
            axes.grid(alpha=0.25, linewidth=0.5)
        _ticks(column[-1], "x", values)
        column[-1].set_xlabel(key.replace("$", ""))
    for metric, axes in zip(("settled", *METRICS), panels[:, 0], strict=True):
        of_all = _values(sweep, metric)
        wide = metric in _MAGNITUDES and len(of_all) and of_all.max() > _LOG_RATIO * of_all.min()
        axes.set(ylabel=_title(metric), yscale="log" if wide else "linear")
    panels[0, 0].set_ylim(-0.05, 1.05)
    if curves:
        title = literal(", ".join(curves))
        panels[0, -1].legend(
            title=title,
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            frameon=False,
            fontsize=8,
            title_fontsize=8,
        )
    return figure


def _draw_quartiles(axes: Axes, x: Array, samples: list[Array], color: str, label: str) -> None:
    """Draw the range, the quartiles and the median of the sample at each x."""
    percents = [0, 25, 50, 75, 100]
    unknown = [np.nan] * len(percents)
    low, first, median, third, high = np.transpose(
        [np.percentile(each, percents) if len(each) else unknown for each in samples]
    )
    axes.vlines(x, low, high, color, linewidth=0.7)
    axes.vlines(x, first, third, color, linewidth=3, alpha=0.5)
    axes.plot(x, median, "o-", color=color, markersize=3, linewidth=1, label=label)


def _histograms(sweep: Sweep) -> Figure:
    figure = new_figure(4.5)
    for metric, axes in zip(METRICS, figure.subplots(2, 2).ravel(), strict=True):
        values = _values(sweep, metric)
        title = _title(metric)
        if len(values) and values.min() > 0 and values.max() > _LOG_RATIO * values.min():
            values = np.log10(values)
            title = f"$\\log_{{10}}$ {title}"
        all_alike = len(values) and np.ptp(values) < 1e-9 * values.max()
        span = (values.min() - 0.5, values.max() + 0.5) if all_alike else None
        axes.hist(values, bins=20, range=span, color=COLORS[0])
        axes.set(xlabel=title, ylabel="runs")
    return figure


def _maps(sweep: Sweep) -> Figure:
    """A row of maps over the last two keys for each combination of the others."""
    *others, up, across = sweep.varied
    groups = list(grouped(sweep, others).items())[:_MOST_MAPS]
    figure = new_figure(0.6 + 2.5 * len(groups))
    ys, xs = (list(grouped(sweep, [k])) for k in (up, across))
    panels = figure.subplots(len(groups), 2, sharex=True, sharey=True, squeeze=False)
    for metric, middle, column in zip(
        ("settled", "settling_time"), (np.mean, np.median), panels.T, strict=True
    ):
        tables = np.full((len(groups), len(ys), len(xs)), np.nan)
        for table, (_, rows) in zip(tables, groups, strict=True):
            for (y, x), cell in grouped(rows, [up, across]).items():
                if len(values := _values(cell, metric)):
                    table[ys.index((y,)), xs.index((x,))] = middle(values)  # type: ignore[operator]
        top = 1.0 if metric == "settled" else float(np.fmax.reduce(tables, None, initial=1e-9))
        for table, axes, (name, _) in zip(tables, column, groups, strict=True):
            image = axes.imshow(table, "viridis", origin="lower", aspect="auto", vmin=0, vmax=top)
            if table.size <= _MOST_CELLS:
                _label_cells(axes, table, ".0%" if metric == "settled" else ".3g", top)
            axes.set_title(literal(", ".join(name)), fontsize=9)
        figure.colorbar(image, ax=list(column), label=_title(metric))
        column[-1].set_xlabel(across.replace("$", ""))
        _ticks(column[-1], "x", xs)
    for axes in panels[:, 0]:
        axes.set_ylabel(up.replace("$", ""))
        _ticks(axes, "y", ys)
    return figure


def _label_cells(axes: Axes, table: Array, style: str, top: float) -> None:
    for y, x in np.argwhere(np.isfinite(table)):
        color = "k" if table[y, x] > 0.6 * top else "w"  # black on the bright end of the map
        text = format(table[y, x], style)
        axes.text(x, y, text, ha="center", va="center", color=color, fontsize=7)
