"""Find the position in a table that does not name it."""

from __future__ import annotations

import re

import numpy as np

from coopreg_ros.message_text import name_list
from coopreg_ros.model.common_types import Array
from coopreg_ros.scenario.waypoints import headings
from coopreg_ros.scenario.waypoints.table import Row, Table, is_number, is_value

_XYZ = ("x", "y", "z")
_DEGREES = (*headings.GEODETIC, "altitude")
# What ros2 topic echo --csv prints after the stamp and the frame, by the number of columns.
_MESSAGES = {
    6: (3, _XYZ),  # PointStamped
    10: (3, _XYZ),  # PoseStamped
    46: (3, _XYZ),  # PoseWithCovarianceStamped
    89: (4, _XYZ),  # Odometry
    18: (5, _DEGREES),  # NavSatFix
}
_TIMED_POSES = (8, 17)  # the columns of a TUM trajectory, and of EuRoC's ground truth
_KITTI = 12  # columns
_ROUNDING = 0.02  # of a unit vector's length, with two decimals


def known_format(table: Table) -> dict[str, int]:
    """Return the column of each quantity if the numbers show the format, and else nothing."""
    rows, width = table.rows, table.width
    if width <= 3 or any(len(row.cells) != len(rows[0].cells) for row in rows):
        return {}
    if width in _MESSAGES and all(map(_is_stamped, rows)):
        first, quantities = _MESSAGES[width]
        return {quantity: first + i for i, quantity in enumerate(quantities)}
    if width not in (*_TIMED_POSES, _KITTI) or not all(map(is_number, rows[0].cells)):
        return {}
    values = np.array([[row.number(i) for i in range(width)] for row in rows])
    if width == _KITTI and _are_unit(values.reshape(-1, 4)[:, :3]):
        raise rows[0].entry.error(
            "these are KITTI poses, in a camera's frame with z forward and y down. Write the "
            "path in the robots' frame, under a header that names x and y."
        )
    is_timed = (np.diff(values[:, 0]) >= 0).all() and _are_unit(values[:, 4:8])
    may_start_with_x = table.delimiter != " " and _are_unit(values[:, 3:7])
    if width in _TIMED_POSES and is_timed and not may_start_with_x:
        return {"x": 1, "y": 2, "z": 3}
    return {}


def by_order(table: Table, in_degrees: bool) -> dict[str, int]:
    """Take the columns of numbers as x, y and maybe z, or as latitude, longitude and altitude."""
    rows, header = table.rows, table.header
    columns = [i for i in range(table.width) if any(is_value(row.cell(i)) for row in rows)]
    if header:
        columns = columns[1:] if columns[:1] == [0] and not header.cell(0) else columns  # an index
        _check_names(table, header, columns)
    else:
        _check_first_row(table)
    first = sum(bool(rows[0].cell(i)) for i in columns)
    if first not in (2, 3):
        raise rows[0].entry.error(
            f"a waypoint has 2 or 3 columns of numbers, not {first}. Name x, y and z in a header "
            "to pick them, and with decimal commas put semicolons between the columns."
        )
    for row in rows:
        if (count := sum(bool(row.cell(i)) for i in columns)) != first:
            raise row.entry.error(f"this waypoint has {count} columns, unlike the first row.")
    found = dict(zip(_DEGREES if in_degrees else _XYZ, columns, strict=False))
    if header and len(columns) > 2 and headings.is_no_axis(header.cell(columns[2])):
        _, last = found.popitem()
        if headings.parse(header.cell(last)).quantity == "pause":
            found["pause"] = last
    if header:
        _note_names(table, header, found)
    return found


def _check_names(table: Table, header: Row, columns: list[int]) -> None:
    """Refuse names that show the first two columns not to be x and y."""
    names = [header.cell(i) for i in columns]
    names_one_axis = any(map(headings.is_plain, names))
    has_keys = not table.delimiter and not _are_in_order(names)  # YAML's have no order.
    if (
        len(names) not in (2, 3)
        or has_keys
        or names_one_axis
        or any(map(headings.is_no_axis, names[:2]))
    ):
        raise header.entry.error(
            "the header must name both x and y, or latitude and longitude. It has "
            f"{', '.join(map(repr, filter(None, header.cells[:8])))}."
        )


def _note_names(table: Table, header: Row, columns: dict[str, int]) -> None:
    names = [header.cell(i) for i in columns.values()]
    if not _are_in_order(names):
        table.doubt(
            header.entry,
            "the header does not name x and y. Give the columns those names.",
            f"{name_list(names)} are read as {', '.join(columns)}.",
        )


def _are_in_order(names: list[str]) -> bool:
    """Return whether names only count the columns, or are the initials of east, north and up."""
    stems = {re.sub(r"\d+", "0", name) for name in names}
    is_counted = len(stems) == 1 and len(set(names)) > 1
    return is_counted or "".join(names).lower() in ("ab", "abc", "en", "enu")


def _check_first_row(table: Table) -> None:
    """Doubt a first row of 0, 1 and so on, above floats such as a program writes."""
    first, *others = table.rows
    cells = [cell for row in others for cell in row.cells]
    if first.cells not in (["0", "1"], ["0", "1", "2"]) or not all("." in cell for cell in cells):
        return
    is_by_program = any(re.search(r"\.\d{7,}$", cell) for cell in cells)
    if is_by_program or any(cell.endswith(".0") for cell in cells):
        table.doubt(
            first.entry,
            "this may be a waypoint, or the columns' numbers as pandas writes them. Start the file "
            "with a header that names x and y.",
            "the first row is read as a waypoint.",
            refuse=is_by_program,
        )


def _is_stamped(row: Row) -> bool:
    seconds, nanoseconds, frame, *_ = row.cells
    return seconds.isdigit() and nanoseconds.isdigit() and not is_value(frame)


def _are_unit(vectors: Array) -> bool:
    return bool((np.abs(np.linalg.norm(vectors, axis=1) - 1) < _ROUNDING).all())
