"""The figures of a sweep, and its report."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coopreg_ros.model.base import Array
from coopreg_ros.results.figure_style import COLORS, literal
from coopreg_ros.results.figures import FLOOR, new_figure
from coopreg_ros.results.report import saved_figures, write_page
from coopreg_ros.sweeps.batch import METRICS, Row
from coopreg_ros.sweeps.result_rows import Sweep, grouped, summary, verdict

_TITLES = {"settled": "share settled", "settling_time": "settling time (s)"}
_MOST_MAPS, _MOST_CELLS, _MOST_TICKS = 4, 80, 8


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
    return np.maximum(values, FLOOR) if metric in METRICS[1:] else values


def _ticks(axes: Axes, axis: str, values: Sequence[tuple[str, ...]]) -> None:
    step, own = -(-len(values) // _MOST_TICKS), getattr(axes, f"{axis}axis")
    labels = [literal(text) for (text,) in values[::step]]
    own.set_ticks(range(0, len(values), step))
    slanted = axis == "x" and sum(map(len, labels)) > 30
    own.set_ticklabels(labels, **({"rotation": 30, "ha": "right"} if slanted else {}))


def _spread(sweep: Sweep) -> Figure:
    """A column for each of the last two keys. The others, or the first of two, give curves."""
    figure, across, curves = new_figure(8.5), sweep.varied[-2:], sweep.varied[:-2]
    if len(sweep.varied) == 2:
        across, curves = across[1:], across[:1]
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
                low, first, middle, third, high = np.transpose(
                    [
                        np.percentile(each, range(0, 101, 25)) if len(each) else [np.nan] * 5
                        for each in found
                    ]
                )
                axes.vlines(x, low, high, COLORS[i], linewidth=0.7)
                axes.vlines(x, first, third, COLORS[i], linewidth=3, alpha=0.5)
                axes.plot(
                    x,
                    middle,
                    "o-",
                    color=COLORS[i],
                    markersize=3,
                    linewidth=1,
                    label=literal(", ".join(name)),
                )
            axes.grid(alpha=0.25, linewidth=0.5)
        _ticks(column[-1], "x", values)
        column[-1].set_xlabel(key.replace("$", ""))
    for metric, axes in zip(("settled", *METRICS), panels[:, 0], strict=True):
        values_ = _values(sweep, metric)
        wide = metric in METRICS[1:] and len(values_) and values_.max() > 20 * values_.min()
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


def _histograms(sweep: Sweep) -> Figure:
    figure = new_figure(4.5)
    for metric, axes in zip(METRICS, figure.subplots(2, 2).ravel(), strict=True):
        values, title = _values(sweep, metric), _title(metric)
        if len(values) and values.min() > 0 and values.max() > 20 * values.min():
            values, title = np.log10(values), f"$\\log_{{10}}$ {title}"
        span = (
            (values.min() - 0.5, values.max() + 0.5)
            if len(values) and np.ptp(values) < 1e-9 * values.max()
            else None
        )
        axes.hist(values, 20, span, color=COLORS[0])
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
        ("settled", METRICS[0]), (np.mean, np.median), panels.T, strict=True
    ):
        tables = np.full((len(groups), len(ys), len(xs)), np.nan)
        for table, (_, rows) in zip(tables, groups, strict=True):
            for (y, x), cell in grouped(rows, [up, across]).items():
                if len(values := _values(cell, metric)):
                    table[ys.index((y,)), xs.index((x,))] = middle(values)  # type: ignore[operator]
        top = 1.0 if metric == "settled" else float(np.fmax.reduce(tables, None, initial=1e-9))
        for table, axes, (name, _) in zip(tables, column, groups, strict=True):
            image = axes.imshow(table, "viridis", origin="lower", aspect="auto", vmin=0, vmax=top)
            for y, x in np.argwhere(np.isfinite(table)) if table.size <= _MOST_CELLS else ():
                text = f"{table[y, x]:.{'0%' if metric == 'settled' else '3g'}}"
                color = "wk"[int(table[y, x] > 0.6 * top)]
                axes.text(x, y, text, ha="center", va="center", color=color, fontsize=7)
            axes.set_title(literal(", ".join(name)), fontsize=9)
        figure.colorbar(image, ax=list(column), label=_title(metric))
        column[-1].set_xlabel(across.replace("$", ""))
        _ticks(column[-1], "x", xs)
    for axes in panels[:, 0]:
        axes.set_ylabel(up.replace("$", ""))
        _ticks(axes, "y", ys)
    return figure
