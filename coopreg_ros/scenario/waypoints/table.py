"""A waypoint file as rows of text, whatever its format."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from coopreg_ros.scenario import numbers
from coopreg_ros.scenario.yaml_tree import Entry

SPREADSHEET_ERROR = r"#(?:[A-Z/0]+[!?](?=[,;\t]|\s+[-\d]|\s*$)|N/A)"  # such as #DIV/0!
_SIGN = "[-+\u2212\u2010\u2011\u2013]?"
_DIGITS = r"\d(?:[\d.,]| (?=\d{3}))*(?<!,)|[.,]\d+"
_NUMBER = re.compile(rf"{_SIGN}(({_DIGITS})(e[-+]?\d+)?|nan|inf)", re.IGNORECASE)
# Thousands that cannot be decimals: 1,250.5 and 1.250,5 and 1 250.
_GROUPED = re.compile(rf"{_SIGN}[1-9]\d?\d?(?:([ ',.])\d{{3}})(?:\1\d{{3}})*((?!\1)[.,]\d+)?")
_VALUE = re.compile(rf"{_SIGN}([.,]?\d|(?i:nan|inf|n/?a|null|none)$)|{SPREADSHEET_ERROR}")


class Row(NamedTuple):
    """A line of the file."""

    entry: Entry  # its text, file and line
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return a cell, which is empty beyond the row's end."""
        return self.cells[column] if column < len(self.cells) else ""

    def number(self, column: int) -> float:
        """Read a cell, which may have a decimal comma and grouped thousands."""
        cell = self.cell(column)
        if not cell:
            raise self.entry.error(
                "this waypoint lacks a coordinate. Fill it in, or remove the row."
            )
        if (grouped := _GROUPED.fullmatch(cell)) and (grouped[2] or grouped[1] in " '"):
            cell = cell.replace(grouped[1], "")
        text = cell if "." in cell or cell.count(",") > 1 else cell.replace(",", ".")
        entry = Entry(text, self.entry.source, self.entry.line)
        return numbers.number(entry, "waypoint", lambda: 0.0)


@dataclass(frozen=True)
class Table:
    """The waypoints' rows, and what the file says about them."""

    rows: list[Row]
    header: Row | None = None
    units: Row | None = None
    remarks: Sequence[Entry] = ()  # titles and comments
    delimiter: str = ""
    header_is_remark: bool = False
    notes: list[str] = field(default_factory=list)  # on what had to be guessed

    def doubt(self, entry: Entry, cause: str, guess: str, refuse: bool = False) -> None:
        """Note the guess with which a line is read, or ``refuse`` it if that is plainly wrong."""
        if refuse:
            raise entry.error(cause)
        self.notes.append(f"{entry.place}: {cause} Until then, {guess}")

    @property
    def width(self) -> int:
        """The number of columns."""
        return max(len(row.cells) for row in self.rows)


def is_number(cell: str) -> bool:
    """Return whether a cell is a number and nothing else."""
    return bool(_NUMBER.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Return whether a cell is meant as a number, though it may be mistyped or missing."""
    return bool(_VALUE.match(cell))
