"""Maps in Nav2's format, drawn for the tests."""

from pathlib import Path

import numpy as np
import yaml
from PIL import Image

FREE, WALL, UNKNOWN = 254, 0, 205


def save_map(greys, image="floor.pgm", **keys):
    """Write an image, whose first row is the top, and its YAML file. Return that file's name."""
    image = Path(image)
    image.parent.mkdir(exist_ok=True)
    (greys if isinstance(greys, Image.Image) else Image.fromarray(np.uint8(greys))).save(image)
    usual = {"resolution": 0.05, "origin": [0, 0, 0], "negate": 0}
    keys = {"image": image.name, "occupied_thresh": 0.65, "free_thresh": 0.196, **usual, **keys}
    file = image.with_suffix(".yaml")
    file.write_text(yaml.safe_dump({key: each for key, each in keys.items() if each is not None}))
    return str(file)


def two_rooms():
    """Return 6 by 3 m, with a wall at x = 3 that has a door from y = 0.5 to 1.2."""
    greys = np.full((60, 120), FREE)
    greys[[0, -1]] = greys[:, [0, -1]] = greys[:, 60] = WALL
    greys[10:24, 60] = FREE
    return greys[::-1]


def cluttered(random):
    """Return 4 by 4 m with slanted rough walls, speckles and unknown patches."""
    greys = np.full((80, 80), FREE)
    for _ in range(4):
        start, end = random.uniform(1, 79, (2, 2))
        cells = (np.linspace(start, end, 200) + random.normal(0, 0.3, (200, 2))).clip(0, 79)
        greys[tuple(cells.astype(int).T)] = WALL
    greys[tuple(random.integers(0, 80, (2, 12)))] = WALL
    row, column = random.integers(0, 70, 2)
    greys[row : row + 10, column : column + 10] = UNKNOWN
    return greys


def wall_distances(greys, points, origin=(0, 0, 0), resolution=0.05):
    """Return each point's distance from all cells that are not free, one by one, or 0 in one."""
    x, y, yaw = origin
    points = (np.asarray(points) - complex(x, y)) * np.exp(-1j * yaw) / resolution
    rows, columns = np.nonzero(np.pad(greys[::-1] != FREE, 1, constant_values=True))
    across = np.maximum(np.abs(points.real[:, None] - (columns - 0.5)) - 0.5, 0)
    up = np.maximum(np.abs(points.imag[:, None] - (rows - 0.5)) - 0.5, 0)
    return resolution * np.hypot(across, up).min(axis=1)
