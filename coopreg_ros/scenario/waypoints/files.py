"""Read a waypoint file: find its table, pick the columns, and read their numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coopreg_ros.errors import InputError
from coopreg_ros.model.common_types import Array
from coopreg_ros.scenario import size_caps, yaml_tree
from coopreg_ros.scenario.waypoints import headerless
from coopreg_ros.scenario.waypoints.columns import by_name
from coopreg_ros.scenario.waypoints.csv_table import read_csv_table
from coopreg_ros.scenario.waypoints.datum import look_like_degrees
from coopreg_ros.scenario.waypoints.table import Row, Table
from coopreg_ros.scenario.waypoints.units import SHORTEST_PATH, unit_factor, unit_factors
from coopreg_ros.scenario.waypoints.yaml_table import yaml_table
from coopreg_ros.scenario.yaml_tree import Entry

_YAML_SUFFIXES = (".yaml", ".yml", ".json")
_YAML_START = re.compile(r"^waypoints: *\n *(- |\w+:)", re.MULTILINE)
_PLOTJUGGLER = "__time"  # its first heading


class Waypoints(NamedTuple):
    """Waypoints as they were given."""

    points: Array  # a row each: x, y and maybe z in m, or latitude, longitude and maybe altitude
    in_degrees: bool
    pauses: Array  # s, at each
    entries: list[Entry]  # where each stands
    notes: Sequence[str] = ()  # on what had to be guessed


def read_file(file: Path, has_datum: bool) -> Waypoints:
    """Read a CSV, YAML or JSON file. With a datum, columns that have no names are degrees."""
    text = yaml_tree.read_text(file)
    if file.suffix.lower() in _YAML_SUFFIXES or _YAML_START.search(text):
        table = yaml_table(yaml_tree.parse(text, str(file)))
    else:
        table = read_csv_table(text, str(file))
    named = by_name(table, has_datum) or ({} if table.header else headerless.known_format(table))
    columns = named or headerless.by_order(table, has_datum)
    if table.header and table.header.cell(0) == _PLOTJUGGLER:  # Other topics have rows too.
        own = [row for row in table.rows if any(map(row.cell, columns.values()))]
        table = replace(table, rows=own or table.rows)
    pause = columns.pop("pause", None)
    factors = unit_factors(table, columns)
    points = np.array([[row.number(i) for i in columns.values()] for row in table.rows])
    points *= [-factors[each] if each == "down" else factors[each] for each in columns]
    in_degrees = "latitude" in columns
    if not in_degrees:
        _check_thousands(table, list(columns.values()), factors["x"])
    if not (named or in_degrees or table.units) and look_like_degrees(points):
        table.doubt(
            table.rows[0].entry,
            "these look like degrees: as metres they lie within 2 cm of each other. Give "
            "path.datum, or else a header that names x and y.",
            "the waypoints are read in metres.",
            refuse=bool((points != points.round(3)).any()),  # Degrees need more decimals.
        )
    pauses = _pauses(table, pause)
    return Waypoints(points, in_degrees, pauses, [row.entry for row in table.rows], table.notes)


def _pauses(table: Table, column: int | None) -> Array:
    """Return the pauses in s. A column that holds other things, such as yes and no, gives none."""
    if column is not None:
        try:
            unit = unit_factor(table, "pause", column) or 1.0
            return np.array([_pause(row, column, unit) for row in table.rows])
        except InputError as error:
            table.notes.append(f"{error} The pauses of this file are not used.")
    return np.zeros(len(table.rows))


def _pause(row: Row, column: int, unit: float) -> float:
    seconds = unit * row.number(column) if row.cell(column) else 0.0
    if not 0 <= seconds <= size_caps.MAGNITUDE:
        raise row.entry.error(
            f"a pause must be from 0 to {size_caps.MAGNITUDE:g} s, not {seconds:g}."
        )
    return seconds


def _check_thousands(table: Table, columns: list[int], unit: float) -> None:
    """Doubt 1,500 where it could be fifteen hundred, and the other numbers suggest so."""
    cells = [(row, i) for row in table.rows for i in columns]
    for mark, other in (",.", ".,") if table.delimiter == ";" else (",.",):
        is_marked = [mark in row.cell(i) and other not in row.cell(i) for row, i in cells]
        marked = [(row, row.cell(i)) for row, i in compress(cells, is_marked)]
        grouped = re.compile(rf"\W?[1-9]\d{{0,2}}[{mark}]\d{{3}}")
        if not (marked and all(grouped.fullmatch(cell) for _, cell in marked)):
            continue
        unmarked = compress(cells, (not each for each in is_marked))
        rest = [(row.cell(i), row.number(i)) for row, i in unmarked]
        is_mixed = any(other in cell for cell, _ in rest)
        has_hundreds = any(abs(value) >= 100 for _, value in rest)
        if not (unit <= 0.01 or is_mixed or has_hundreds):
            continue
        # Whatever writes 250 without decimals would not write 1.5 as 1,500.
        is_padded = any(cell.endswith("0") for _, cell in marked)
        is_tiny = unit * max(abs(row.number(i)) for row, i in cells) < SHORTEST_PATH
        row, cell = marked[0]
        table.doubt(
            row.entry,
            f"{cell!r} may have a decimal mark or a thousands separator. Write it without the "
            "separator, or with a fourth decimal.",
            f"{mark!r} is read as a decimal mark.",
            refuse=is_tiny or (has_hundreds and (is_padded or is_mixed or unit <= 0.01)),
        )
