"""The report's player: a canvas, a time slider, and the run's motion as data beside them."""

from __future__ import annotations

import base64
import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.results.map_picture import map_picture
from coopreg_ros.results.top_view import Scene, outlines

FRAMES = 1200
_CANVAS_WIDTH = 1664  # pixels, as the script sets it
_CONTROLS = (
    "<figure><figcaption>The motion: bodies, their places (+), links and obstacles</figcaption>"
    '<canvas id="motion" style="width:100%" role="img" aria-label="The robots from above"></canvas>'
    '<div style="display:flex;gap:.6rem;align-items:center">'
    '<button id="play" style="width:4rem">Play</button><select id="pace" aria-label="Speed">'
    '<option value="1">1x</option><option value="4" selected>4x</option>'
    '<option value="16">16x</option></select>'
    '<input id="time" type="range" step="any" style="flex:1" aria-label="Time">'
    '<output id="clock" style="width:4.5rem;text-align:right"></output></div></figure>'
)


def player(scene: Scene) -> str:
    """Return the HTML, which needs no other file."""
    bounds = scene.world.bounds
    data = {
        **{
            key: _rounded(getattr(scene, key))
            for key in ("t", "radii", "bodies", "places", "route", "view")
        },
        **{key: getattr(scene, key) for key in ("names", "colors", "links")},
        "bounds": None if bounds is None else bounds.tolist(),
        "obstacles": [[corners.tolist(), radius] for corners, radius in outlines(scene.world)],
        "map": _map_address(scene),
    }
    # A name from a foreign bag must not be able to end the script.
    text = json.dumps(data, separators=(",", ":")).replace("<", r"\u003c")
    code = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
    data_element = f'<script id="scene" type="application/json">{text}</script>'
    return f"{_CONTROLS}{data_element}<script>{code}</script>"


def _map_address(scene: Scene) -> str | None:
    """Return the picture of the map in the view, as a data URL."""
    if not scene.world.map:
        return None
    png = io.BytesIO()
    map_picture(scene.world.map, scene.view, _CANVAS_WIDTH).save(png, "PNG")
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def _rounded(values: Array) -> Any:
    """Return nested lists to three decimals, with None for NaN, which JSON lacks."""
    return np.where(np.isnan(values), None, values.round(3)).tolist()  # type: ignore[call-overload]
