"""The look that all figures share, and the drawing of the graph."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from coopreg_ros.model.common_types import EXOSYSTEM
from coopreg_ros.model.graph import Graph, hops

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The first six stay apart for colour-blind readers.
COLORS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#6A3D9A",
    "#8C564B",
    "#7F7F7F",
    "#9A9A00",
)
FEW = len(COLORS)  # Up to this many agents get a colour and a legend entry each.
_MOST_NAMED = 2 * FEW + 1  # nodes of a graph that get a label and arrows


class _Point(NamedTuple):
    x: float
    y: float


def literal(text: str) -> str:
    """Keep a name from being read as mathematics, and from crowding out the plot."""
    short = text if len(text) <= 24 else f"{text[:11]}…{text[-12:]}"
    return short.replace("$", r"\$")


def positions(graph: Graph) -> dict[str, _Point]:
    """Place each agent in the column of its distance from the exosystem, at a height within ±1."""
    distance = hops(graph)
    unreachable = max(distance.values()) + 1
    senders = [sender for each in graph.values() for sender in each]
    columns = defaultdict(list)
    for name in dict.fromkeys([EXOSYSTEM, *graph, *senders]):
        columns[distance.get(name, unreachable)].append(name)
    place: dict[str, _Point] = {}
    for column, names in sorted(columns.items()):
        # An agent whose senders are high goes high, so that few links cross.
        names.sort(key=lambda name: -sum(place[s].y for s in graph.get(name, ()) if s in place))
        for i, name in enumerate(names):
            place[name] = _Point(float(column), 1 - (2 * i + 1) / len(names))
    return place


def _draw_arrows(axes: Axes, edges: list[tuple[_Point, _Point]]) -> None:
    arrow = {"arrowstyle": "-|>", "color": "0.35", "shrinkA": 8, "shrinkB": 8}
    for start, end in edges:
        bend = 0.0 if end.x - start.x == 1 else 0.45  # Only a link to the next column is straight.
        axes.annotate("", end, start, arrowprops=arrow | {"connectionstyle": f"arc3,rad={bend}"})


def _draw_names(axes: Axes, place: Mapping[str, _Point]) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "pad": 0.8, "alpha": 0.85}
    for name, point in place.items():
        axes.annotate(
            literal(name),
            point,
            (0, -18),
            textcoords="offset points",
            ha="center",
            fontsize=8,
            bbox=box,
        )


def _draw_lines(axes: Axes, edges: list[tuple[_Point, _Point]]) -> None:
    """Draw many links as one line, broken by NaN, and the fainter the more there are."""
    lines = np.array([[*edge, (np.nan, np.nan)] for edge in edges]).reshape(-1, 2)
    alpha = float(np.clip(150 / len(edges), 0.06, 0.6))
    axes.plot(*lines.T, color="0.3", linewidth=0.4, alpha=alpha, rasterized=True)


def draw_graph(axes: Axes, graph: Graph, colors: Mapping[str, str]) -> None:
    """Draw the agents and their links."""
    place = positions(graph)
    edges = [(place[sender], place[name]) for name, senders in graph.items() for sender in senders]
    named = len(place) <= _MOST_NAMED
    if named:
        _draw_arrows(axes, edges)
        _draw_names(axes, place)
    else:
        _draw_lines(axes, edges)
    x, y = np.array(list(place.values())).T
    fills = [colors.get(name, "black" if name == EXOSYSTEM else "0.7") for name in place]
    axes.scatter(x, y, s=160 if named else 6, c=fills, zorder=3, linewidths=0)
    axes.set(xlabel="links from the exosystem", yticks=[], ylim=(-1.1, 1.1))
    axes.locator_params(axis="x", integer=True)
    axes.margins(x=0.1)
    for side in ("top", "right", "left"):
        axes.spines[side].set_visible(False)
