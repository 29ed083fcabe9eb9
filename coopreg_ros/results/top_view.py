"""A run as seen from above, for the player, the moving picture and the figure of the paths."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.formation_exosystem import ORDER
from coopreg_ros.model.path_and_world import World
from coopreg_ros.results.figure_style import COLORS
from coopreg_ros.results.row_layout import BODY_POSE, BODY_RADIUS, Layout
from coopreg_ros.results.trace import Trace

_MOST_POSES = 150_000  # in all frames together
_FARTHEST = 1e9  # m. A position beyond this has diverged, and is not drawn.
_SMALLEST_VIEW = 0.5  # m
AROUND_ON_MAP = 1.5  # m of a map that are shown beyond the robots' ways
_LEAST_ASPECT = np.array([0.8, 0.3])  # the view's least width and height, over its longer side
_VIEW_MARGIN = 0.025  # of the longer side


class Scene(NamedTuple):
    """What is drawn of a run. Lengths are in m, and NaN is what is not known."""

    t: Array  # (frames,), s
    names: list[str]
    colors: list[str]
    radii: Array  # (agents,), 0 for an agent that has none
    bodies: Array  # (frames, agents, 4): x, y, z, and yaw in rad
    places: Array  # (frames, agents, 2): x and y of each agent's reference
    links: list[tuple[int, int]]  # a sender's index and a listener's
    route: Array  # (points, 2): the way of the formation's origin
    world: World
    view: Array  # (2, 2): the lower and the upper corner of everything


def outlines(world: World) -> list[tuple[Array, float]]:
    """Return each obstacle's corners, shape (corners, 2), and the radius around them, in m."""
    if world.obstacles is None:
        return []
    numbers, _, _, radii = world.obstacles.T
    corners = world.obstacles[:, 1:3]
    groups = np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(numbers)) + 1)
    return [(corners[rows], float(radii[rows[0]])) for rows in groups]


def border(bounds: Array) -> Array:
    """Return the closed line around a world's bounds: shape (5, 2), in m."""
    (left, bottom), (right, top) = bounds[:, :2]
    return np.array([[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]])


def scene_of(trace: Trace, frames: int) -> Scene | None:
    """Return up to so many frames, or None if no agent was ever seen in the plane."""
    layout = trace.layout
    names = [
        n for n, shape in layout.shapes.items() if shape.mobile or (layout.steered and shape.p > 1)
    ]
    if not (names and len(trace.t)):
        return None
    frames = max(2, min(frames, _MOST_POSES // len(names)))
    rows = np.unique(np.linspace(0, len(trace.t) - 1, frames).round().astype(int))
    bodies, radii = _poses_and_radii(trace, names, rows)
    references = [(trace.y[name][rows] - trace.e[name][rows])[:, :2] for name in names]
    bodies = _drawable(bodies)
    places = _drawable(np.stack(references, axis=1))
    if np.isnan(bodies[..., :2]).all():
        return None
    return Scene(
        t=trace.t[rows],
        names=names,
        colors=_colors(layout, set(names)),
        radii=radii,
        bodies=bodies,
        places=places,
        links=_links(layout, names),
        route=_route(trace, rows),
        world=layout.world,
        view=_view([bodies[..., :2], places], radii.max(), layout.world),
    )


def _poses_and_radii(trace: Trace, names: list[str], rows: Array) -> tuple[Array, Array]:
    poses = np.full((len(rows), len(names), BODY_POSE.stop), np.nan)
    radii = np.zeros(len(names))
    for i, name in enumerate(names):
        if name in trace.body:
            poses[:, i] = trace.body[name][rows, BODY_POSE]
            radii[i] = np.fmax.reduce(trace.body[name][:, BODY_RADIUS], initial=0.0)
        else:
            shape = trace.layout.shapes[name]
            signal = trace.x[name] if shape.mobile else trace.y[name]
            dimensions = min(3, shape.p)
            poses[:, i, :dimensions] = signal[rows, :dimensions]
    return poses, radii


def _drawable(values: Array) -> Array:
    return np.where(np.abs(values) < _FARTHEST, values, np.nan)


def _colors(layout: Layout, drawn: set[str]) -> list[str]:
    return [COLORS[i % len(COLORS)] for i, name in enumerate(layout.shapes) if name in drawn]


def _links(layout: Layout, names: list[str]) -> list[tuple[int, int]]:
    index = {name: i for i, name in enumerate(names)}
    return [(index[s], index[n]) for n in names for s in layout.graph.get(n, ()) if s in index]


def _route(trace: Trace, rows: Array) -> Array:
    if not (trace.layout.steered and trace.layout.q > ORDER):
        return np.zeros((0, 2))
    route = trace.v[rows][:, [0, ORDER]]  # v starts with x and its derivatives, and then y.
    return route[np.isfinite(route).all(axis=1)]


def _view(groups: list[Array], radius: float, world: World) -> Array:
    """Return the corners of a view of all points, and of the bounds or else the obstacles."""
    radius += AROUND_ON_MAP if world.map else 0.0
    points = np.vstack([group.reshape(-1, 2) for group in groups])
    corners = [np.nanmin(points, axis=0) - radius, np.nanmax(points, axis=0) + radius]
    if world.bounds is not None:
        corners += list(world.bounds[:, :2])
    else:
        corners += [p + side * r for each, r in outlines(world) for p in each for side in (-1, 1)]
    low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    size = max((high - low).max(), _SMALLEST_VIEW)
    half = np.maximum(high - low, size * _LEAST_ASPECT) / 2 + _VIEW_MARGIN * size
    return (low + high) / 2 + np.array([-half, half])
