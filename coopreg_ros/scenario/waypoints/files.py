"""Read a waypoint file: find its table, pick the columns, and read their numbers."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.scenario import size_caps, yaml_tree
from coopreg_ros.scenario.waypoints import headerless
from coopreg_ros.scenario.waypoints.columns import by_name, unit_factors
from coopreg_ros.scenario.waypoints.csv_table import read_csv_table
from coopreg_ros.scenario.waypoints.datum import look_like_degrees
from coopreg_ros.scenario.waypoints.table import Row, Table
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
    factors = unit_factors(table, columns)
    pause = columns.pop("pause", None)
    points = np.array([[row.number(i) for i in columns.values()] for row in table.rows])
    points *= [-factors[each] if each == "down" else factors[each] for each in columns]
    in_degrees = "latitude" in columns
    if not in_degrees:
        _check_thousands(table, list(columns.values()), factors["x"])
    if not (named or in_degrees or table.units) and look_like_degrees(points):
        raise table.rows[0].entry.error(
            "these look like degrees: as metres they lie within 2 cm of each other. Give "
            "path.datum, or else a header that names x and y."
        )
    pauses = np.zeros(len(points))
    if pause is not None:
        pauses = np.array([_pause(row, pause, factors["pause"]) for row in table.rows])
    return Waypoints(points, in_degrees, pauses, [row.entry for row in table.rows])


def _pause(row: Row, column: int, unit: float) -> float:
    seconds = unit * row.number(column) if row.cell(column) else 0.0
    if not 0 <= seconds <= size_caps.MAGNITUDE:
        raise row.entry.error(
            f"a pause must be from 0 to {size_caps.MAGNITUDE:g} s, not {seconds:g}."
        )
    return seconds


def _check_thousands(table: Table, columns: list[int], unit: float) -> None:
    """Refuse 1,500 where it could be fifteen hundred, and the other numbers suggest so."""
    cells = [(row, i) for row in table.rows for i in columns]
    for mark, other in (",.", ".,") if table.delimiter == ";" else (",.",):
        marked = [(row, row.cell(i)) for row, i in cells if mark in row.cell(i)]
        grouped = re.compile(rf"\W?[1-9]\d{{0,2}}[{mark}]\d{{3}}")
        if not (marked and all(grouped.fullmatch(cell) for _, cell in marked)):
            continue
        rest = [(row.cell(i), row.number(i)) for row, i in cells if mark not in row.cell(i)]
        if unit <= 0.01 or any(other in cell or abs(value) >= 100 for cell, value in rest):
            row, cell = marked[0]
            raise row.entry.error(
                f"{cell!r} may have a decimal mark or a thousands separator. Write it without "
                "the separator, or with a fourth decimal."
            )
