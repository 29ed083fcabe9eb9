"""Find the unit of a table's columns."""

from __future__ import annotations

import math
import re

from coopreg_ros.scenario.waypoints import headings
from coopreg_ros.scenario.waypoints.headings import GEODETIC, LENGTHS, UNITS
from coopreg_ros.scenario.waypoints.table import Table

SHORTEST_PATH = 0.1  # m. A reading that leaves less is unlikely to be meant.
_LONGEST_PATH = 1000.0  # m. So is one that gives more, if anything speaks of a smaller unit.
_KNOWN_UNITS = {"pause": "s, ms or min"} | dict.fromkeys(GEODETIC, "deg or rad")
_SUBJECT = r"\b(?:[xyz]|coord\w*|positions?|(?:way)?points|values|lengths|dimensions|route|path)"
_STATED_UNIT = re.compile(
    r"\bunits?\b(?: are| is| in)*\W+(\w+)"
    rf"|{_SUBJECT}\W*(?: are| given)*(?: in |[:=] *)(\w+)"
    r"|(?:[(\[]|^ *in |\ball in )(?:in )?(\w+)(?:[)\].]| *$)"
)
_ABOUT_THE_PATH = re.compile(rf"{_SUBJECT}\b|\bunits?\b|\ball in |^\W*(in )?\w+\W*$")


def unit_factors(table: Table, columns: dict[str, int]) -> dict[str, float]:
    """Return what turns each coordinate into m or degrees."""
    stated = {quantity: unit_factor(table, quantity, i) for quantity, i in columns.items()}
    lengths = {q: factor for q, factor in stated.items() if q in headings.AXES}
    given = {q: factor for q, factor in lengths.items() if factor is not None}
    if len(given) < len(lengths):
        peaks = {q: max(abs(row.number(columns[q])) for row in table.rows) for q in lengths}
        if given:
            _check_bare(table, given, peaks)
        else:
            _check_remarks(table, max(peaks.values()))
    return {quantity: factor or 1.0 for quantity, factor in stated.items()}


def unit_factor(table: Table, quantity: str, column: int) -> float | None:
    """Return the factor for the unit in a column's heading or under it, if there is one."""
    stated = []
    if header := table.header:
        heading = header.cell(column)
        unit = headings.parse(heading).unit
        if unit and quantity in headings.AXES and not headings.may_scale(unit):
            if unit not in LENGTHS and not table.units:
                cause = f"{unit!r} is no known unit. Give one, as in '{quantity} (m)'."
                table.doubt(header.entry, cause, f"{heading!r} is read in metres.")
            unit = unit if unit in LENGTHS else ""
        elif heading.lower().endswith("_in"):
            cause = f"{heading!r} may name a unit. Write '{quantity} (in)' or '{quantity} (m)'."
            table.doubt(header.entry, cause, "it is read in inches.")
        stated.append((header.entry, unit))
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


def _check_bare(table: Table, given: dict[str, float], peaks: dict[str, float]) -> None:
    """A coordinate without a unit is in metres, unless its numbers look like another's."""
    others = [quantity for quantity, factor in given.items() if factor != 1]
    if not others:
        return
    other = max(others, key=peaks.__getitem__)
    factor = given[other]
    if other not in headings.METRIC:  # A height says little about the size of the floor.
        limit = _LONGEST_PATH
    elif factor > LENGTHS["cm"]:  # The numbers cannot tell feet from metres.
        limit = 0.0
    else:  # halfway from the other's metres to its numbers, on a logarithmic scale
        limit = peaks[other] * math.sqrt(factor)
    for quantity, peak in peaks.items():
        if peak and quantity not in given:
            table.doubt(
                (table.header or table.rows[0]).entry,
                f"{quantity} has no unit, but another coordinate is not in metres. Give each its "
                f"unit, as in '{quantity} (mm)'.",
                f"{quantity} is read in metres.",
                refuse=peak >= limit,
            )


def _check_remarks(table: Table, peak: float) -> None:
    """A title or a comment is too loose to convert by, and too plain a warning to pass over."""
    for entry in table.remarks:
        text = entry.value.lower()
        units = [match[1] or match[2] or match[3] for match in _STATED_UNIT.finditer(text)]
        others = [unit for unit in units if LENGTHS.get(unit, 1.0) != 1.0]
        if not others:
            continue
        unit = others[0]
        names_metres = any(LENGTHS.get(each) == 1 for each in units)
        is_meant = bool(_ABOUT_THE_PATH.search(text)) and peak * LENGTHS[unit] >= SHORTEST_PATH
        table.doubt(
            entry,
            f"this line speaks of {unit}, but the columns have no unit. Name them with one, as in "
            f"'x ({unit})' or 'x (m)'.",
            "the waypoints are read in metres.",
            refuse=not names_metres and (is_meant or peak >= _LONGEST_PATH),
        )
