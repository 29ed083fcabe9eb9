"""The figures of a trace. None needs a display, and none touches pyplot's state."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from coopreg_ros.model.common_types import EXOSYSTEM, Array
from coopreg_ros.model.occupancy_map import OccupancyMap
from coopreg_ros.model.path_and_world import World
from coopreg_ros.results.figure_style import COLORS, FEW, draw_graph, literal
from coopreg_ros.results.map_picture import map_picture
from coopreg_ros.results.top_view import AROUND_ON_MAP, border, outlines
from coopreg_ros.results.trace import Trace

_MOST_PANELS = 6
_MOST_CURVES = 200
_MOST_POINTS = 2000
_MAP_WIDTH = 800  # pixels
_FARTHEST_MAP = 1e9  # m. A run that goes farther has diverged.
_VISIBLE = 1e-2  # of a curve's size: the least difference for which another is drawn
FLOOR = 1e-17  # of a logarithmic axis
# Mathematical text would take a third of the report's time, and a second font.
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _Chart(NamedTuple):
    """A figure over time. Its signals are by agent, each of shape (samples, channels)."""

    name: str
    caption: str
    signals: Mapping[str, Array]
    label: str  # with {} for the channel's number
    log: bool = False


def _charts(trace: Trace) -> list[_Chart]:
    with np.errstate(all="ignore"):
        estimate_errors = {
            n: np.linalg.norm(trace.estimate_error(n), axis=1, keepdims=True) for n in trace.xi
        }
    envelopes = {name: trace.error_envelope(name)[:, None] for name in trace.e}
    graph = trace.layout.graph
    gains = {
        n: gain[:, None] for n, gain in trace.gain.items() if EXOSYSTEM not in graph.get(n, ())
    }
    largest = "Regulated errors: each agent's largest entry"
    return [
        _Chart("errors", "Regulated errors", trace.e, "error e{}"),
        _Chart("errors_log", largest, envelopes, "error |e|", log=True),
        _Chart("outputs", "Outputs against the reference", trace.y, "output y{}"),
        _Chart(
            "estimates",
            "Errors of the estimates",
            estimate_errors,
            "estimate error ‖ξ − v‖",
            log=True,
        ),
        _Chart("gains", "Adaptive gains of the uninformed agents", gains, "adaptive gain"),
        _Chart("inputs", "Inputs, as applied", trace.applied, "input u{}"),
    ]


def figures(trace: Trace) -> Iterator[tuple[str, str, Figure]]:
    """Yield each figure that applies, with its file name and caption."""
    with np.errstate(all="ignore"):
        references = {name: trace.y[name] - trace.e[name] for name in trace.y}
    for name, caption, signals, label, log in _charts(trace):
        if any(np.isfinite(values).any() for values in signals.values()):
            dashed = references if name == "outputs" else {}
            yield name, caption, _over_time(trace, signals, label, log, dashed)
    graph = trace.layout.graph
    if any(graph.values()):
        figure = new_figure(4.0)
        draw_graph(figure.subplots(), graph, _colors(trace))
        yield "graph", "Who hears whom: an arrow points at the listener", figure
    mobile = [name for name, shape in trace.layout.shapes.items() if shape.mobile]
    if mobile:
        yield "paths", "Paths in the plane, from circle to dot", _paths(trace, mobile, references)


def _power_of_ten(value: float, _position: int) -> str:
    power = np.log10(value)
    return (
        f"10{str(round(power)).translate(_RAISED)}"
        if abs(power - round(power)) < 1e-9
        else f"{value:g}"
    )


def new_figure(height: float) -> Figure:
    """Return an empty figure as wide as a page, and this many inches high."""
    return Figure(figsize=(7.0, height), dpi=150, constrained_layout=True)


def _colors(trace: Trace) -> dict[str, str]:
    few = len(trace.e) <= FEW
    return {name: COLORS[i if few else 0] for i, name in enumerate(trace.e)}


def _finish(figure: Figure) -> Figure:
    """Add the grids, and one legend for all panels with the reference last."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        axes.grid(alpha=0.25, linewidth=0.5)
        for side in ("top", "right"):
            axes.spines[side].set_visible(False)
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if "reference" in entries:
        entries["reference"] = entries.pop("reference")
    if entries:
        figure.axes[0].legend(
            entries.values(),
            list(entries),
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            frameon=False,
            fontsize=8,
        )
    return figure


def _over_time(
    trace: Trace, signals: Mapping[str, Array], label: str, log: bool, dashed: Mapping[str, Array]
) -> Figure:
    """Draw a panel for each channel, with a curve an agent."""
    channels = max(values.shape[1] for values in signals.values())
    panels = min(channels, _MOST_PANELS)
    figure = new_figure(1.5 + 1.7 * panels)
    colors = _colors(trace)
    for i, axes in enumerate(figure.subplots(panels, 1, sharex=True, squeeze=False)[:, 0]):
        curves = {name: values[:, i] for name, values in signals.items() if i < values.shape[1]}
        if log:
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter(_power_of_ten)
            curves = {name: np.maximum(c, FLOOR) for name, c in curves.items()}
        if len(trace.e) <= FEW:
            for name, curve in curves.items():
                axes.plot(trace.t, curve, color=colors[name], linewidth=1.1, label=literal(name))
        else:
            _draw_large_fleet(axes, trace.t, np.array(list(curves.values())))
        for curve in _distinct([r[:, i] for r in dashed.values() if i < r.shape[1]]):
            axes.plot(trace.t, curve, "k--", linewidth=0.8, label="reference")
        axes.set_ylabel(label.format(str(i).translate(_LOWERED) if channels > 1 else ""))
        axes.margins(x=0)
    more = f" (the first {panels} of {channels} channels)" if channels > panels else ""
    figure.axes[-1].set_xlabel(f"time (s){more}")
    return _finish(figure)


def _draw_large_fleet(axes: Axes, t: Array, curves: Array) -> None:
    """Draw many agents: the range of all, a sample of them, and their median."""
    heard = np.isfinite(curves).any(axis=0)
    t, curves = t[heard], curves[:, heard]
    if not len(t):
        return
    axes.fill_between(
        t,
        np.nanmin(curves, 0),
        np.nanmax(curves, 0),
        color=COLORS[0],
        alpha=0.18,
        linewidth=0,
        label=f"all {len(curves):,} agents",
    )
    thin = slice(None, None, 1 + len(t) // _MOST_POINTS)
    shown = curves[:: 1 + len(curves) // _MOST_CURVES, thin]
    lines = [np.column_stack([t[thin], curve]) for curve in shown]
    alpha = max(0.08, 5 / len(lines) if len(lines) > 10 else 0.5)
    axes.add_collection(
        LineCollection(lines, colors=COLORS[0], alpha=alpha, linewidths=0.5, rasterized=True),
        autolim=False,
    )
    axes.plot(t, np.nanmedian(curves, 0), color=COLORS[1], linewidth=1.3, label="median")


def _distinct(curves: list[Array]) -> list[Array]:
    """Return the curves that differ visibly, up to a few."""
    kept: list[Array] = []
    for curve in curves:
        least = _VISIBLE * np.fmax.reduce(np.abs(curve))
        if len(kept) >= FEW or not np.isfinite(least):
            continue
        if all((np.abs(curve - other) > least).any() for other in kept):
            kept.append(curve)
    return kept


def _paths(trace: Trace, names: list[str], references: Mapping[str, Array]) -> Figure:
    figure = new_figure(5.0)
    colors = _colors(trace)
    few = len(trace.e) <= FEW
    axes = figure.subplots()
    _draw_world(axes, trace.layout.world)
    for name in names[:: 1 + len(names) // _MOST_CURVES]:
        path = trace.x[name][np.isfinite(trace.x[name]).all(axis=1), :2]
        style: dict[str, Any] = {"color": colors[name], "alpha": 1.0 if few else 0.3}
        axes.plot(*path.T, linewidth=1.1, label=literal(name) if few else None, **style)
        axes.plot(*path[:1].T, "o", fillstyle="none", **style)
        axes.plot(*path[-1:].T, "o", **style)
        if few:
            axes.plot(*references[name].T[:2], "k--", linewidth=0.6, label="reference")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    if trace.layout.world.map:
        _draw_map(axes, trace.layout.world.map)
    else:
        axes.set_aspect("equal", adjustable="datalim")
    return _finish(figure)


def _draw_map(axes: Axes, grid: OccupancyMap) -> None:
    """Draw the part of a map around what the axes show."""
    limits = np.array([axes.get_xlim(), axes.get_ylim()]).T.clip(-_FARTHEST_MAP, _FARTHEST_MAP)
    half = np.diff(limits, axis=0)[0] / 2 + AROUND_ON_MAP
    view = limits.mean(axis=0) + np.outer([-1, 1], np.maximum(half, half.max() / 3))
    (left, bottom), (right, top) = view
    picture = np.asarray(map_picture(grid, view, _MAP_WIDTH))
    axes.imshow(picture, "gray", vmin=0, vmax=255, extent=(left, right, bottom, top), zorder=0)
    axes.set(xlim=(left, right), ylim=(bottom, top))


def _draw_world(axes: Axes, world: World) -> None:
    if world.bounds is not None:
        axes.plot(*border(world.bounds).T, color="0.3", linewidth=1.2)
    for corners, radius in outlines(world):
        axes.fill(*corners.T, color="0.7", linewidth=1)
        if not radius:
            continue
        # Each edge is thickened to a capsule: a half circle around either end.
        for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
            dx, dy = end - start
            angles = np.arctan2(dy, dx) + np.linspace(-0.5, 0.5, 25) * np.pi
            arc = radius * np.column_stack([np.cos(angles), np.sin(angles)])
            axes.fill(*np.vstack([end + arc, start - arc]).T, color="0.7", linewidth=0)
