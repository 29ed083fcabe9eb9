"""Find the position in a table that does not name it."""

from __future__ import annotations

import re

import numpy as np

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
        _check_names(header, columns)
    elif _may_number_the_columns(rows):
        raise rows[0].entry.error(
            "this may be a waypoint, or the columns' numbers as pandas writes them. Start the file "
            "with a header that names x and y."
        )
    first = sum(bool(rows[0].cell(i)) for i in columns)
    if first not in (2, 3):
        raise rows[0].entry.error(
            f"a waypoint has 2 or 3 columns of numbers, not {first}. Name x, y and z in a header "
            "to pick them, and with decimal commas put semicolons between the columns."
        )
    for row in rows:
        if (count := sum(bool(row.cell(i)) for i in columns)) != first:
            raise row.entry.error(f"this waypoint has {count} columns, unlike the first row.")
    return dict(zip(_DEGREES if in_degrees else _XYZ, columns, strict=False))


def _check_names(header: Row, columns: list[int]) -> None:
    """Two columns of unknown names are x and y. Of three, one may be a time or a yaw."""
    names = [header.cell(i) for i in columns]
    stems = {re.sub(r"\d+", "0", name) for name in names}
    are_counted = (len(stems) == 1 and len(set(names)) > 1) or "".join(names).lower() == "abc"
    are_unknown = len(names) == 2 and not any(headings.parse(name).quantity for name in names)
    if not (are_counted or are_unknown):
        raise header.entry.error(
            "the header must name both x and y, or latitude and longitude. It has "
            f"{', '.join(map(repr, filter(None, header.cells[:8])))}."
        )


def _may_number_the_columns(rows: list[Row]) -> bool:
    """Return whether the first row is 0, 1 and so on, above floats such as a program writes."""
    first, *others = rows
    cells = [cell for row in others for cell in row.cells]
    are_floats = all("." in cell for cell in cells)
    is_by_program = any(re.search(r"\.(0|\d{7,})$", cell) for cell in cells)
    return first.cells in (["0", "1"], ["0", "1", "2"]) and are_floats and is_by_program


def _is_stamped(row: Row) -> bool:
    seconds, nanoseconds, frame, *_ = row.cells
    return seconds.isdigit() and nanoseconds.isdigit() and not is_value(frame)


def _are_unit(vectors: Array) -> bool:
    return bool((np.abs(np.linalg.norm(vectors, axis=1) - 1) < _ROUNDING).all())
