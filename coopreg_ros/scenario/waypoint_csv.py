"""Waypoints from a CSV file, in the ways that people and their spreadsheets save one."""

from __future__ import annotations

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coopreg_ros.errors import InputError
from coopreg_ros.model.common_types import Array
from coopreg_ros.scenario import numbers
from coopreg_ros.scenario.yaml_tree import Entry, read_text

_AXIS = re.compile(r"(?:.*pos\w*[._ ]|p_?)?(?P<axis>[xyz])(?:[ _]*[(\[]?(?P<unit>mm|cm|m)[)\]]?)?")
_PAUSE = re.compile(r"(?:wait|pause|dwell)(?:[ _]*[(\[]?s[)\]]?)?")
# A spreadsheet's error, such as #DIV/0! or #N/A, is no comment: its waypoint would be lost.
_NO_ROW = re.compile(r'\s*(#(?![A-Z/0]+[!?](?:[,;\t]|\s+[-\d]|\s*$)|N/A)|"?sep=)')
_UNITS = {"mm": 1e-3, "cm": 1e-2}  # m
_SPACED = re.compile(r"[^\s,]\s+[^\s,]")  # values that only a space keeps apart


class _Row(NamedTuple):
    entry: Entry  # its file and line, for errors
    cells: list[str]


def read_waypoints(file: Path) -> tuple[Array, Array]:
    """Return the waypoints in m, shape (count, 2 or 3), and the pause at each in s."""
    rows = _rows(file)
    named = {}
    pause = None
    if not any(map(_is_number, rows[0].cells)):
        header, *rows = rows
        named = _header(header)
        pause = next((i for i, c in enumerate(header.cells) if _PAUSE.fullmatch(c.lower())), None)
        if not rows:
            raise header.entry.error("holds a header, but no waypoint.")
    first = rows[0]
    width = len(first.cells)
    if not named and width not in (2, 3):
        raise first.entry.error(
            f"a waypoint has 2 or 3 columns, not {width}. Name x, y and z in a header to pick "
            "them, and with decimal commas put semicolons between the columns."
        )
    picked = named or dict.fromkeys(range(width), 1.0)
    points = []
    for entry, cells in rows:
        if len(cells) <= max(picked) or (not named and len(cells) != width):
            raise entry.error(f"this waypoint has {len(cells)} columns, unlike the first row.")
        points.append([_number(cells[i], entry) * unit for i, unit in picked.items()])
    return np.array(points), np.array([_pause(row, pause) for row in rows])


def _pause(row: _Row, column: int | None) -> float:
    if column is None or column >= len(row.cells) or not row.cells[column]:
        return 0.0
    seconds = _number(row.cells[column], row.entry)
    if seconds < 0:
        raise row.entry.error(f"a pause must be at least 0 s, not {seconds:g}.")
    return seconds


def _rows(file: Path) -> list[_Row]:
    """Return the lines that are neither empty nor comments, split as the last of them is."""
    lines = {
        number: line
        for number, line in enumerate(read_text(file).split("\n"), 1)
        if line.strip(' \t,;"') and not _NO_ROW.match(line)
    }
    if not lines:
        raise InputError(f"{file}:1: holds no waypoint.")
    delimiter = _delimiter(lines[max(lines)].strip())
    return [_Row(Entry(None, str(file), n), _cells(line, delimiter)) for n, line in lines.items()]


def _delimiter(line: str) -> str:
    for each in ";\t":
        if each in line:
            return each
    return " " if _SPACED.search(line) else ","


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.sub(r"\s+([(\[])", r"\1", line).split()  # A unit stays with its heading.
    line = line.rstrip(" \t" + delimiter)
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _is_number(cell: str) -> bool:
    return bool(re.match(r"[-+\u2212]?([.,]?\d|nan$|inf$)", cell.lower()))


def _number(cell: str, entry: Entry) -> float:
    text = cell.replace(",", ".") if "." not in cell else cell
    return numbers.number(Entry(text, entry.source, entry.line), "waypoint", lambda: 0.0)


def _header(row: _Row) -> dict[int, float]:
    """Return the columns of x, y and maybe z with their units in m, or nothing if it names none."""
    found: dict[str, tuple[int, float]] = {}
    for i, cell in enumerate(row.cells):
        if match := _AXIS.fullmatch(cell.lower()):
            found.setdefault(match["axis"], (i, _UNITS.get(match["unit"], 1.0)))
    if found and not {"x", "y"} <= set(found):
        raise row.entry.error("the header must name both x and y.")
    return dict(found[axis] for axis in "xyz" if axis in found)
