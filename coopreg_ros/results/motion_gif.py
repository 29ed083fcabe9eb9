"""A run's motion as a small GIF. Pillow comes with matplotlib."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from coopreg_ros.model.common_types import Array
from coopreg_ros.results.figure_style import COLORS
from coopreg_ros.results.map_picture import map_picture
from coopreg_ros.results.top_view import Scene, border, outlines

FRAMES = 180
_WIDTH = 560  # pixels
_OVERSAMPLING = 2  # A frame is drawn this much finer and then reduced, for smooth edges.
_FRAME_MS = 70
_LAST_FRAME_MS = 1000
_TRAIL = 12  # frames
_DOT = 4  # pixels: the radius of an agent that has none
_GREY = "#999999"


class _Pen:
    """Draws in metres."""

    def __init__(self, image: Image.Image, view: Array) -> None:
        (left, _), (right, top) = view
        self.draw = ImageDraw.Draw(image)
        self.scale = image.width / (right - left)  # pixels/m
        self._corner = np.array([left, top])

    def at(self, points: Array) -> list[float]:
        """Return the finite points in pixels, as Pillow's flat list of x and y."""
        points = np.reshape(points, (-1, 2))
        points = points[np.isfinite(points).all(axis=1)]
        pixels = (points - self._corner) * [self.scale, -self.scale]
        return pixels.clip(-1e6, 1e6).ravel().tolist()  # A diverged run goes far off the image.

    def line(self, points: Array, color: str, width: float = 1.0) -> None:
        if len(pixels := self.at(points)) > 2:
            self.draw.line(pixels, color, round(width * _OVERSAMPLING))

    def disc(self, point: Array, radius: float, color: str) -> None:
        if pixels := self.at(point):
            x, y = pixels
            r = min(radius * self.scale, 1e5)
            self.draw.ellipse((x - r, y - r, x + r, y + r), color)


def write_movie(scene: Scene, file: Path) -> None:
    """Write the scene, which then plays in about twelve seconds."""
    floor = _floor(scene)
    palette = _palette()
    frames = [
        _frame(scene, floor.copy(), k).reduce(_OVERSAMPLING).quantize(palette=palette, dither=0)  # type: ignore[arg-type]
        for k in range(len(scene.t))
    ]
    durations = [_FRAME_MS] * (len(frames) - 1) + [_LAST_FRAME_MS]
    frames[0].save(file, save_all=True, append_images=frames[1:], duration=durations, loop=0)


def _palette() -> Image.Image:
    """Return white, and four tints of each colour for the smoothed edges."""
    colors = np.array([list(bytes.fromhex(color[1:])) for color in ("#000000", _GREY, *COLORS)])
    tints = [255 + share * (colors - 255) for share in (1, 0.75, 0.5, 0.25)]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.vstack([[255] * 3, *tints]).round().astype(int).ravel().tolist())
    return palette


def _floor(scene: Scene) -> Image.Image:
    """Draw what does not move: the world and the route."""
    lower, upper = scene.view
    width, height = upper - lower
    image = Image.new(
        "RGB", (_WIDTH * _OVERSAMPLING, round(_WIDTH * height / width) * _OVERSAMPLING), "white"
    )
    if scene.world.map:
        image.paste(map_picture(scene.world.map, scene.view, image.width))
    pen = _Pen(image, scene.view)
    if scene.world.bounds is not None:
        pen.line(border(scene.world.bounds), "#404040", 2)
    for corners, radius in outlines(scene.world):
        if len(corners) > 2:
            pen.draw.polygon(pen.at(corners), _GREY)
        width = np.clip(2 * radius * pen.scale / _OVERSAMPLING, 1, 1e4)
        pen.line(np.vstack([corners, corners[:1]]), _GREY, width)
        for corner in corners:
            pen.disc(corner, radius, _GREY)
    pen.line(scene.route, "#CCCCCC")
    return image


def _frame(scene: Scene, image: Image.Image, k: int) -> Image.Image:
    pen = _Pen(image, scene.view)
    bodies = scene.bodies[k]
    _, _, heights, yaws = bodies.T
    points = bodies[:, :2]
    for link in scene.links:
        pen.line(points[list(link)], _GREY)
    for i in np.argsort(heights, kind="stable").tolist():  # The highest is drawn on top.
        point, yaw = points[i], yaws[i]
        radius = scene.radii[i] or _DOT * _OVERSAMPLING / pen.scale
        pen.line(scene.bodies[max(k - _TRAIL, 0) : k + 1, i, :2], scene.colors[i])
        pen.disc(point, radius, scene.colors[i])
        pen.line(point + np.outer([0, radius], [np.cos(yaw), np.sin(yaw)]), "white", 1.5)
    return image
