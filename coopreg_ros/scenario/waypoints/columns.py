"""Pick a table's columns by their headings, and find the unit of each."""

from __future__ import annotations

import re
from collections import defaultdict

from coopreg_ros.scenario.waypoints import headings
from coopreg_ros.scenario.waypoints.headings import GEODETIC, LENGTHS, METRIC, UNITS
from coopreg_ros.scenario.waypoints.table import Row, Table, is_number

_HEIGHTS = {METRIC: ("z", "down"), GEODETIC: ("altitude", "z")}
_KNOWN_UNITS = {"pause": "s, ms or min"} | dict.fromkeys(GEODETIC, "deg or rad")
_STATED_UNIT = re.compile(
    r"\bunits?\b(?: are| is| in)*\W+(\w+)"
    r"|\b(?:[xyz]|coord\w*|positions?|(?:way)?points|values|lengths|dimensions|route|path)\W*"
    r"(?: are| given)*(?: in |[(\[])(\w+)"
)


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
        if columns := _position(header, names, pair):
            subject = names[columns[pair[0]]].subject
            for i in filled:
                name = names[i]
                if name.quantity in _HEIGHTS[pair] and name.subject in (subject, ()):
                    quantity = "altitude" if pair == GEODETIC else name.quantity
                    columns |= {quantity: i} if len(columns) == 2 else {}
            pauses = [i for i in filled if names[i].quantity == "pause"]
            if len(pauses) > 1:
                raise header.entry.error("several columns name a pause. Keep one.")
            _check_alignment(table, header, min(columns.values()))
            return columns | {"pause": pauses[0]} if pauses else columns
    return {}


def _position(header: Row, names: list[headings.Heading], pair: tuple[str, str]) -> dict[str, int]:
    """Return the two columns that are surest to be the waypoint's, if there are any."""
    subjects: dict[tuple[str, ...], dict[str, int]] = defaultdict(dict)
    candidates = [i for i, name in enumerate(names) if name.quantity in pair]
    for i in sorted(candidates, key=lambda i: names[i].rank):
        subjects[names[i].subject].setdefault(names[i].quantity, i)
    whole = [each for each in subjects.values() if len(each) == 2]
    if not whole:
        mixed = {names[i].quantity: i for i in candidates}
        whole = [mixed] if len(mixed) == len(candidates) == 2 else []
    if not whole:
        return {}
    first, *others = (each[pair[0]] for each in whole)
    if others and names[others[0]].rank == names[first].rank:
        raise header.entry.error(
            f"both {header.cells[first]!r} and {header.cells[others[0]]!r} may be the path's "
            f"{pair[0]}. Call the two columns that you mean {pair[0]} and {pair[1]}."
        )
    return {quantity: whole[0][quantity] for quantity in pair}


def _check_alignment(table: Table, header: Row, first: int) -> None:
    """Refuse rows whose numbers may not stand under their headings."""
    rows, width = table.rows, len(header.cells)
    if table.delimiter == " " and first and width > table.width:
        raise header.entry.error(
            f"this header has {width} words for {table.width} columns. Write each name as one word."
        )
    wider = [row for row in rows if any(map(is_number, row.cells[width:]))]
    if not wider:
        return
    start = rows[0].cell(0)
    is_counted = start in ("0", "1") and all(
        row.cell(0) == str(i) for i, row in enumerate(rows, int(start))
    )
    is_split = table.delimiter == "," and not any("." in cell for r in rows for cell in r.cells)
    if is_counted or is_split or (table.delimiter == " " and len(wider) < len(rows)):
        raise wider[0].entry.error(
            f"this waypoint has {len(wider[0].cells)} columns, but the header names {width}. Name "
            "each, and with decimal commas put semicolons between the columns."
        )


def unit_factors(table: Table, columns: dict[str, int]) -> dict[str, float]:
    """Return what turns each quantity into m, degrees or s."""
    stated = {quantity: _factor(table, quantity, i) for quantity, i in columns.items()}
    lengths = {q: factor for q, factor in stated.items() if q in ("x", "y", "z", "down")}
    bare = [quantity for quantity, factor in lengths.items() if factor is None]
    if lengths and len(bare) == len(lengths):
        _check_remarks(table)
    elif set(lengths.values()) - {None, 1.0}:
        for quantity in bare:
            if any(row.number(columns[quantity]) for row in table.rows):
                raise (table.header or table.rows[0]).entry.error(
                    f"{quantity} has no unit, but another coordinate is not in metres. Give each "
                    f"its unit, as in '{quantity} (mm)'."
                )
    return {quantity: factor or 1.0 for quantity, factor in stated.items()}


def _factor(table: Table, quantity: str, column: int) -> float | None:
    """Return the factor for the unit in a column's heading or under it, if there is one."""
    stated = []
    if table.header:
        stated.append((table.header.entry, headings.parse(table.header.cell(column)).unit))
    if table.units:
        stated.append((table.units.entry, headings.bare_unit(table.units.cell(column))))
    factor = None
    for entry, unit in stated:
        if not unit:
            continue
        if unit not in UNITS[quantity]:
            known = _KNOWN_UNITS.get(quantity, "m, cm, mm, km, ft or in")
            hint = " Call columns of degrees latitude and longitude." * (unit in UNITS["latitude"])
            raise entry.error(f"{unit!r} is no known unit of {quantity}. Use {known}.{hint}")
        if factor not in (None, UNITS[quantity][unit]):
            raise entry.error(f"{quantity} is in {unit} here, but its heading has another unit.")
        factor = UNITS[quantity][unit]
    return factor


def _check_remarks(table: Table) -> None:
    """A title or a comment is too loose to convert by, and too plain a warning to pass over."""
    for entry in table.remarks:
        for match in _STATED_UNIT.finditer(entry.value.lower()):
            unit = match[1] or match[2]
            if LENGTHS.get(unit, 1.0) != 1.0:
                raise entry.error(
                    f"this line speaks of {unit}, but the columns have no unit. Name them with "
                    f"one, as in 'x ({unit})' or 'x (m)'."
                )
