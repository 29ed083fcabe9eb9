"""A run's motion as a small GIF. Pillow comes with matplotlib."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from coopreg_ros.model.base import Array
from coopreg_ros.results.figure_style import COLORS
from coopreg_ros.results.top_view import Scene, border, outlines

FRAMES = 180
_WIDTH, _FINE = 560, 2  # pixels, and how much finer it is drawn, for smooth edges
_FRAME, _REST = 70, 1000  # ms
_TRAIL = 12  # frames
_GREY = "#999999"


class _Pen:
    """Draws in metres."""

    def __init__(self, image: Image.Image, view: Array) -> None:
        self.draw, self._corner = ImageDraw.Draw(image), np.array([view[0, 0], view[1, 1]])
        self.scale = image.width / (view[1, 0] - view[0, 0])

    def at(self, points: Array) -> list[float]:
        points = np.reshape(points, (-1, 2))
        points = points[np.isfinite(points).all(axis=1)]
        return (
            ((points - self._corner) * [self.scale, -self.scale]).clip(-1e6, 1e6).ravel().tolist()
        )

    def line(self, points: Array, color: str, width: float = 1.0) -> None:
        if len(pixels := self.at(points)) > 2:
            self.draw.line(pixels, color, round(width * _FINE))

    def disc(self, point: Array, radius: float, color: str) -> None:
        if pixels := self.at(point):
            (x, y), r = pixels, min(radius * self.scale, 1e5)
            self.draw.ellipse((x - r, y - r, x + r, y + r), color)


def write_movie(scene: Scene, file: Path) -> None:
    """Write the scene, which then plays in about twelve seconds."""
    floor, palette = _floor(scene), _palette()
    frames = [
        _frame(scene, floor.copy(), k).reduce(_FINE).quantize(palette=palette, dither=0)  # type: ignore[arg-type]
        for k in range(len(scene.t))
    ]
    durations = [_FRAME] * (len(frames) - 1) + [_REST]
    frames[0].save(file, save_all=True, append_images=frames[1:], duration=durations, loop=0)


def _palette() -> Image.Image:
    colors = np.array([list(bytes.fromhex(color[1:])) for color in ("#000000", _GREY, *COLORS)])
    tints = [255 + share * (colors - 255) for share in (1, 0.75, 0.5, 0.25)]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.vstack([[255] * 3, *tints]).round().astype(int).ravel().tolist())
    return palette


def _floor(scene: Scene) -> Image.Image:
    width, height = scene.view[1] - scene.view[0]
    image = Image.new("RGB", (_WIDTH * _FINE, round(_WIDTH * height / width) * _FINE), "white")
    pen = _Pen(image, scene.view)
    if scene.world.bounds is not None:
        pen.line(border(scene.world.bounds), "#404040", 2)
    for corners, radius in outlines(scene.world):
        if len(corners) > 2:
            pen.draw.polygon(pen.at(corners), _GREY)
        width = np.clip(2 * radius * pen.scale / _FINE, 1, 1e4)
        pen.line(np.vstack([corners, corners[:1]]), _GREY, width)
        for corner in corners:
            pen.disc(corner, radius, _GREY)
    pen.line(scene.route, "#CCCCCC")
    return image


def _frame(scene: Scene, image: Image.Image, k: int) -> Image.Image:
    pen, bodies = _Pen(image, scene.view), scene.bodies[k]
    for link in scene.links:
        pen.line(bodies[list(link), :2], _GREY)
    for i in np.argsort(bodies[:, 2], kind="stable").tolist():
        point, yaw = bodies[i, :2], bodies[i, 3]
        radius = scene.radii[i] or 4 * _FINE / pen.scale
        pen.line(scene.bodies[max(k - _TRAIL, 0) : k + 1, i, :2], scene.colors[i])
        pen.disc(point, radius, scene.colors[i])
        pen.line(point + np.outer([0, radius], [np.cos(yaw), np.sin(yaw)]), "white", 1.5)
    return image
