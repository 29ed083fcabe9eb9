"""Waypoints from a CSV file, in the ways that people and their spreadsheets save one."""

from __future__ import annotations

import csv
import re
from pathlib import Path

import numpy as np

from coopreg_ros.errors import InputError
from coopreg_ros.model.base import Array
from coopreg_ros.scenario import numbers
from coopreg_ros.scenario.yaml_tree import Entry, read_text

_AXIS = re.compile(r"(?:.*pos\w*[._ ]|p_?)?([xyz])(?:[ _]*[(\[]?(mm|cm|m)[)\]]?)?")
# A spreadsheet's error, such as #DIV/0! or #N/A, is no comment: its waypoint would be lost.
_NO_ROW = re.compile(r'\s*(#(?![A-Z/0]+[!?](?:[,;\t]|\s+[-\d]|\s*$)|N/A)|"?sep=)')
_UNITS = {"mm": 1e-3, "cm": 1e-2}
_SPACED = re.compile(r"[^\s,]\s+[^\s,]")  # values that only a space keeps apart


def read_waypoints(file: Path) -> Array:
    """Return a row a waypoint, in m. A header may pick x, y and z from more columns."""
    lines = [
        (number, line)
        for number, line in enumerate(read_text(file).split("\n"), 1)
        if line.strip(' \t,;"') and not _NO_ROW.match(line)
    ]
    if not lines:
        raise InputError(f"{file}:1: holds no waypoint.")
    last = lines[-1][1].strip()
    mark = next((each for each in ";\t" if each in last), " " if _SPACED.search(last) else ",")
    rows = [(Entry(None, str(file), number), _cells(line, mark)) for number, line in lines]
    columns = _header(*rows[0]) if not any(map(_is_number, rows[0][1])) else None
    if columns is not None and not (rows := rows[1:]):
        raise InputError(f"{file}:{lines[0][0]}: holds a header, but no waypoint.")
    width = len(rows[0][1])
    if not columns and width not in (2, 3):
        raise rows[0][0].error(
            f"a waypoint has 2 or 3 columns, not {width}. Name x, y and z in a header to pick "
            "them, and with decimal commas put semicolons between the columns."
        )
    picked, points = columns or dict.fromkeys(range(width), 1.0), []
    for entry, cells in rows:
        if len(cells) <= max(picked) or (not columns and len(cells) != width):
            raise entry.error(f"this waypoint has {len(cells)} columns, unlike the first row.")
        points.append([_number(cells[i], entry) * unit for i, unit in picked.items()])
    return np.array(points)


def _cells(line: str, mark: str) -> list[str]:
    if mark == " ":
        return re.sub(r"\s+([(\[])", r"\1", line).split()
    cells = next(csv.reader([line.rstrip(" \t" + mark)], delimiter=mark, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _is_number(cell: str) -> bool:
    return bool(re.match(r"[-+\u2212]?([.,]?\d|nan$|inf$)", cell.lower()))


def _number(cell: str, entry: Entry) -> float:
    text = cell.replace(",", ".") if "." not in cell else cell
    return numbers.number(Entry(text, entry.source, entry.line), "waypoint", lambda: 0.0)


def _header(entry: Entry, cells: list[str]) -> dict[int, float]:
    """Return the columns of x, y and maybe z with their units, or nothing if it names neither."""
    found: dict[str, tuple[int, float]] = {}
    for i, cell in enumerate(cells):
        if match := _AXIS.fullmatch(cell.lower()):
            found.setdefault(match[1], (i, _UNITS.get(match[2], 1.0)))
    if found and not {"x", "y"} <= set(found):
        raise entry.error("the header must name both x and y.")
    return dict(found[axis] for axis in "xyz" if axis in found)
