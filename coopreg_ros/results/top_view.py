"""A run as seen from above, for the player, the moving picture and the figure of the paths."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.model.formation import ORDER
from coopreg_ros.model.path_and_world import World
from coopreg_ros.results.figure_style import COLORS
from coopreg_ros.results.trace import Trace

_MOST_POSES = 150_000  # in all frames together


class Scene(NamedTuple):
    """``bodies`` is x, y, z and yaw, and ``places`` x and y, by frame and then by agent.

    NaN is what is not known. An agent with no radius has 0. ``links`` are pairs of a sender's
    number and a listener's, and ``view`` is the lower and the upper corner of everything.
    """

    t: Array
    names: list[str]
    colors: list[str]
    radii: Array
    bodies: Array
    places: Array
    links: list[tuple[int, int]]
    route: Array
    world: World
    view: Array


def outlines(world: World) -> list[tuple[Array, float]]:
    """Return each obstacle's corners, and the radius around them."""
    if world.obstacles is None:
        return []
    groups = np.split(world.obstacles, np.flatnonzero(np.diff(world.obstacles[:, 0])) + 1)
    return [(rows[:, 1:3], float(rows[0, 3])) for rows in groups]


def border(bounds: Array) -> Array:
    """Return the closed line around a world's bounds, a row a corner."""
    (a, b), (c, d) = bounds[:, :2]
    return np.array([[a, b], [c, b], [c, d], [a, d], [a, b]])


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
    bodies, radii = np.full((len(rows), len(names), 4), np.nan), np.zeros(len(names))
    for i, name in enumerate(names):
        if name in trace.body:
            bodies[:, i] = trace.body[name][rows, :4]
            radii[i] = np.fmax.reduce(trace.body[name][:, 4], initial=0.0)
        else:
            point = (trace.x if layout.shapes[name].mobile else trace.y)[name][rows]
            size = min(3, layout.shapes[name].p)
            bodies[:, i, :size] = point[:, :size]
    places = np.stack(
        [(trace.y[name][rows] - trace.e[name][rows])[:, :2] for name in names], axis=1
    )
    bodies, places = (np.where(np.abs(each) < 1e9, each, np.nan) for each in (bodies, places))
    if np.isnan(bodies[..., :2]).all():
        return None
    index = {name: i for i, name in enumerate(names)}
    links = [(index[s], index[n]) for n in names for s in layout.graph.get(n, ()) if s in index]
    steered = layout.steered and layout.q > ORDER
    route = trace.v[rows][:, [0, ORDER]] if steered else np.zeros((0, 2))
    colors = [COLORS[i % len(COLORS)] for i, name in enumerate(layout.shapes) if name in index]
    route = route[np.isfinite(route).all(axis=1)]
    view = _view([bodies[..., :2], places], radii.max(), layout.world)
    return Scene(
        trace.t[rows], names, colors, radii, bodies, places, links, route, layout.world, view
    )


def _view(groups: list[Array], radius: float, world: World) -> Array:
    points = np.vstack([group.reshape(-1, 2) for group in groups])
    corners = [np.nanmin(points, axis=0) - radius, np.nanmax(points, axis=0) + radius]
    if world.bounds is not None:
        corners += list(world.bounds[:, :2])
    else:
        corners += [p + side * r for each, r in outlines(world) for p in each for side in (-1, 1)]
    low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    size = max((high - low).max(), 0.5)
    half = np.maximum(high - low, size * np.array([0.8, 0.3])) / 2 + 0.025 * size
    return (low + high) / 2 + np.array([-half, half])
