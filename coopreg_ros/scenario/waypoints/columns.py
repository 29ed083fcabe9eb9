"""Pick a table's columns by their headings."""

from __future__ import annotations

import re
from collections import defaultdict

from coopreg_ros.scenario.waypoints import headings
from coopreg_ros.scenario.waypoints.headings import GEODETIC, METRIC, UNITS
from coopreg_ros.scenario.waypoints.table import Row, Table, is_number

_SURELY_COUNTED = 5  # rows. Fewer whose first column counts up may be a path in steps of 1 m.


def by_name(table: Table, in_degrees: bool) -> dict[str, int]:
    """Return the column of each quantity, or nothing if the header names no position.

    ``in_degrees`` decides where it names both x and y, and latitude and longitude.
    """
    header = table.header
    if not header:
        return {}
    names = [headings.parse(cell) for cell in header.cells]
    filled = [i for i in range(len(names)) if any(row.cell(i) for row in table.rows)]
    for pair in (GEODETIC, METRIC) if in_degrees else (METRIC, GEODETIC):
        if columns := _position(table, header, names, pair):
            height = _height(table, header, {i: names[i] for i in filled}, columns)
            columns |= height or _third_column(table, header, columns)
            _check_alignment(table, header, names, min(columns.values()))
            if table.width <= 3 and header.cell(0).lower() == "north" and columns.get("y") == 0:
                cause = "in a north-east-down frame, north is x. Call the columns x and y."
                table.doubt(header.entry, cause, "east is read as x, and north as y.")
            pauses = [i for i in filled if _is_pause(table, i, names[i])]
            if len(pauses) > 1:
                cause = "several columns name a pause. Keep one."
                table.doubt(header.entry, cause, "the pauses are not used.")
            return columns | {"pause": pauses[0]} if len(pauses) == 1 else columns
    return {}


def _position(
    table: Table, header: Row, names: list[headings.Heading], pair: tuple[str, str]
) -> dict[str, int]:
    """Return the two columns that are surest to be the waypoint's, if there are any."""
    subjects: dict[tuple[str, ...], dict[str, int]] = defaultdict(dict)
    cells = header.cells
    candidates = [i for i, name in enumerate(names) if name.quantity in pair]
    for i in sorted(candidates, key=lambda i: headings.rank(cells[i])):
        subjects[names[i].subject].setdefault(names[i].quantity, i)
    whole = [each for each in subjects.values() if len(each) == 2]
    if not whole:
        mixed = {names[i].quantity: i for i in candidates}
        whole = [mixed] if len(mixed) == len(candidates) == 2 else []
    if not whole:
        return {}
    first, *others = (cells[each[pair[0]]] for each in whole)
    if others and headings.rank(others[0]) == headings.rank(first):
        table.doubt(
            header.entry,
            f"both {first!r} and {others[0]!r} may be the path's {pair[0]}. Call the two columns "
            f"that you mean {pair[0]} and {pair[1]}.",
            "the first position is used.",
            refuse=not headings.is_plain(first),
        )
    return {quantity: whole[0][quantity] for quantity in pair}


def _height(
    table: Table, header: Row, names: dict[int, headings.Heading], position: dict[str, int]
) -> dict[str, int]:
    """Return the third coordinate's column, if there is one."""
    quantity, column = next(iter(position.items()))
    first = headings.parse(header.cells[column])
    owner = first.owner
    if quantity in GEODETIC:
        read_as = {"altitude": "altitude", "z": "altitude"}
    elif "east" in header.cells[column].lower():
        read_as = {each: each for each in ("z", "up", "down")}
    else:
        read_as = {"z": "z"}
    found = [i for i, n in names.items() if n.quantity in read_as and n.owner in (owner, ())]
    best = min(found, key=lambda i: names[i].owner != owner, default=None)
    if best is None:
        return {}
    if headings.is_plain(header.cells[column]) and names[best].has_odd_unit:
        cause = f"{header.cells[best]!r} may be the height. If so, write 'z' or 'z (mm)'."
        table.doubt(header.entry, cause, "it is not used.")
        return {}
    return {read_as[names[best].quantity]: best}


def _third_column(table: Table, header: Row, position: dict[str, int]) -> dict[str, int]:
    """The last of three columns is z, unless its name or a plain header's silence denies that."""
    name = header.cell(2)
    is_full = table.width == 3 and all(is_number(row.cell(2)) for row in table.rows)
    is_loose = table.header_is_remark or not headings.is_plain(header.cell(0))
    is_csv = bool(table.delimiter)
    if not (is_csv and is_full and is_loose and position == {"x": 0, "y": 1}):
        return {}
    if headings.is_no_axis(name) or headings.parse(name).quantity in (headings.OTHER, "down"):
        return {}
    cause = f"{name!r} may be the height. Start the file with 'x,y,z', or else 'x,y,unused'."
    table.doubt(header.entry, cause, "it is read as z.")
    return {"z": 2}


def _is_pause(table: Table, column: int, name: headings.Heading) -> bool:
    """A column of text such as "waiting area" is none."""
    if name.quantity != "pause":
        return False
    is_plain = not name.unit or name.unit in UNITS["pause"]
    return is_plain or any(is_number(row.cell(column)) for row in table.rows)


def _check_alignment(table: Table, header: Row, names: list[headings.Heading], first: int) -> None:
    """Doubt rows whose numbers may not stand under their headings."""
    rows, width = table.rows, len(header.cells)
    guess = "the names are matched to the columns from the left."
    if table.delimiter == " " and first and width > table.width:
        table.doubt(
            header.entry,
            f"this header has {width} words for {table.width} columns. Write each name as one "
            "word.",
            guess,
            refuse=any(name.quantity in headings.AXES for name in names[table.width :]),
        )
    wider = [row for row in rows if any(map(is_number, row.cells[width:]))]
    if not wider:
        return
    start = rows[0].cell(0)
    is_counted = start in ("0", "1") and all(
        row.cell(0) == str(i) for i, row in enumerate(rows, int(start))
    )
    is_ragged = len(wider) < len(rows)
    is_split = table.delimiter == "," and not any("." in cell for r in rows for cell in r.cells)
    is_spaced = table.delimiter == " " and is_ragged
    if not (is_counted or is_split or is_spaced):
        return
    has_row_names = is_counted and (len(rows) >= _SURELY_COUNTED or rows[0].entry.value[0] == '"')
    has_decimal_commas = is_split and (is_ragged or table.width >= 2 * width)
    has_thousands = any(re.fullmatch(r"\d{3}([.,]\d*)?", c) for r in wider for c in r.cells[1:])
    table.doubt(
        wider[0].entry,
        f"this waypoint has {len(wider[0].cells)} columns, but the header names {width}. Name "
        "each, and with decimal commas put semicolons between the columns.",
        guess,
        refuse=has_row_names or has_decimal_commas or (is_spaced and (first > 0 or has_thousands)),
    )
