"""Read ``world.map``: a file of Nav2's map server, or the text in which exports carry a map."""

from __future__ import annotations

import base64
import warnings
import zlib
from functools import lru_cache
from pathlib import Path

import numpy as np

from coopreg_ros.errors import InputError
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.occupancy_map import FREE, OCCUPIED, UNKNOWN, OccupancyMap
from coopreg_ros.scenario import size_caps
from coopreg_ros.scenario.defaults import Owner
from coopreg_ros.scenario.section_reader import Section
from coopreg_ros.scenario.yaml_tree import read_file

_TEXT = "cells:"  # The text goes on with the rows, columns, resolution, x, y, yaw and the cells.
_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "GIF", "TIFF")  # Pillow's names. PPM includes PGM.
_SAVED_UNKNOWN = 205  # the grey in which map savers draw unknown cells
_RESOLUTION = (1e-3, 10.0)  # m: the least and the most


def read_map(section: Section) -> OccupancyMap | None:
    """Read the key ``map``, if the section has it."""
    if "map" not in section:
        return None
    text = section.text("map")
    if not text.startswith(_TEXT):
        return _read_description(section.file("map"), section.owner.notes)
    try:
        return _from_text(text)
    except (ValueError, zlib.error):
        raise section.error("map", "holds a map that is damaged. Export it anew.") from None


@lru_cache(maxsize=2)  # Every robot's parameters have it.
def map_text(grid: OccupancyMap) -> str:
    """Return the whole map as one line."""
    sizes = *grid.cells.shape, grid.resolution, grid.origin.real, grid.origin.imag, grid.yaw
    cells = base64.b64encode(zlib.compress(grid.cells.tobytes())).decode()
    return _TEXT + ",".join([*map(str, sizes), cells])


@lru_cache(maxsize=2)  # The nodes of a process share it.
def _from_text(text: str) -> OccupancyMap:
    """Undo ``map_text``, or raise ValueError or zlib.error."""
    *words, packed = text.removeprefix(_TEXT).split(",")
    rows, columns = map(int, words[:2])
    resolution, x, y, yaw = map(float, words[2:])
    least, most = _RESOLUTION
    fits = min(rows, columns) > 0 and rows * columns <= size_caps.MAP_CELLS
    if not (fits and least <= resolution <= most and np.isfinite([x, y, yaw]).all()):
        raise ValueError
    unpacker = zlib.decompressobj()
    data = unpacker.decompress(base64.b64decode(packed), rows * columns + 1)
    if not unpacker.eof:  # Only then has the checksum been compared.
        raise ValueError
    cells = np.frombuffer(data, np.int8).reshape(rows, columns)
    return OccupancyMap(cells, resolution, complex(x, y), yaw)


def _read_description(file: Path, notes: list[str]) -> OccupancyMap:
    """Read the YAML file. Keys that the map server ignores are ignored."""
    if file.suffix.lower() in (".pgm", ".png", ".bmp"):
        raise InputError(f"{file}: is an image. Name the map's YAML file, which gives its scale.")
    document = read_file(file)
    if not isinstance(document.value, dict):
        raise document.error("is no map: it must have keys such as image and resolution.")
    keys = Section([document], None, Owner(), "", document)
    for key in ("image", "resolution", "origin", "free_thresh", "occupied_thresh"):
        if key not in keys:
            raise keys.error(key, "is missing from this map.")
    resolution = keys.number("resolution", None, *_RESOLUTION)
    x, y, yaw = keys.vector("origin", 3).tolist()
    if max(abs(x), abs(y)) > size_caps.DISTANCE:
        raise keys.error("origin", f"lies beyond the limit of {size_caps.DISTANCE:g} m.")
    by_grey = _cells_by_grey(keys)

    grey, opaque = _read_image(keys)
    # Some savers write a threshold under which their own grey for unknown reads back as free.
    is_saved = keys.text("mode", "trinary") == "trinary" and by_grey[_SAVED_UNKNOWN] == FREE
    if is_saved and by_grey[255] == FREE and (grey == _SAVED_UNKNOWN).any():
        by_grey[_SAVED_UNKNOWN] = UNKNOWN
        notes.append(
            f"{keys['free_thresh'].place}: by this free_thresh the grey {_SAVED_UNKNOWN} would be "
            "free, but map savers draw unknown cells in it, so robots keep off it. To drive there, "
            "paint it white. With free_thresh: 0.196 this note ends."
        )
    cells = by_grey[grey]
    if opaque is not None:
        cells[~opaque] = UNKNOWN
    if not (cells == FREE).any():
        raise keys.error("image", "has no free cell. Look at negate, mode and free_thresh.")
    return OccupancyMap(np.ascontiguousarray(cells[::-1]), resolution, complex(x, y), yaw)


def _cells_by_grey(keys: Section) -> Array:
    """Return the cell for each of the 256 greys."""
    free = keys.number("free_thresh", None, 0, 1)
    occupied = keys.number("occupied_thresh", None, 0, 1)
    if free > occupied:
        raise keys.error("free_thresh", "must not lie above occupied_thresh.")
    word = keys.text("negate", "0")
    negate = word == "1" if word in ("0", "1") else keys.flag("negate")
    grey = np.arange(256)
    if keys.text("mode", "trinary", ("trinary", "scale", "raw")) == "raw":
        occupancy = np.where(grey <= 100, grey / 100, np.nan)  # The grey is a percentage.
    else:
        occupancy = grey / 255 if negate else 1 - grey / 255
    cases = [occupancy > occupied, (occupancy < free) | (occupancy == 0)]
    return np.select(cases, [OCCUPIED, FREE], UNKNOWN).astype(np.int8)


def _read_image(keys: Section) -> tuple[Array, Array | None]:
    """Return the greys from 0 to 255, top row first, and which are opaque if any may not be."""
    from PIL import Image  # It comes with matplotlib, and is slow to import.

    file = keys.file("image")
    too_large = keys.error(
        "image",
        f"has over the limit of {size_caps.MAP_CELLS:,} cells. Crop it, or lower its resolution.",
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Pillow warns of a size that is refused here anyway.
            with Image.open(file, formats=_FORMATS) as image:
                if image.width * image.height > size_caps.MAP_CELLS:
                    raise too_large
                image.load()
                if image.mode.startswith("I"):  # 16 bits
                    return (np.asarray(image) >> 8).astype(np.uint8), None
                if image.mode == "L" and "transparency" not in image.info:
                    return np.asarray(image), None
                colors = np.asarray(image.convert("RGBA"))
    except Image.DecompressionBombError:
        raise too_large from None
    except InputError:
        raise
    except (OSError, ValueError, SyntaxError) as error:
        raise keys.error("image", f"names {str(file)!r}, which cannot be read: {error}.") from None
    grey = (colors[..., :3].sum(axis=2, dtype=np.uint16) + 1) // 3
    return grey.astype(np.uint8), colors[..., 3] == 255
