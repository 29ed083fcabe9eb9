"""Find the table in a CSV file, in the ways that people and their programs save one."""

from __future__ import annotations

import csv
import re

from coopreg_ros.errors import InputError
from coopreg_ros.scenario.waypoints import headings
from coopreg_ros.scenario.waypoints.table import SPREADSHEET_ERROR, Row, Table, is_number, is_value
from coopreg_ros.scenario.yaml_tree import Entry

_DELIMITERS = ";\t| ,"  # Commas come last, since they may be decimal ones.
_LINES_TRIED = 200  # in search of the delimiter, and of the header
# A spreadsheet's error is no comment: its waypoint would be lost.
_COMMENT = re.compile(rf'\s*("?)(?:(?!{SPREADSHEET_ERROR})#+|%+|//)')
_END_COMMENT = re.compile(rf"(?<=\d)\s+(?!{SPREADSHEET_ERROR})#.*")
_BLANK = re.compile(r'[\s,;"]*|[\s,;|:+]*[-=_]{3}[-=_\s,;|:+]*|\s*"?sep=.*')
_LABEL = re.compile(r"^[\w ]+:\s+")  # as in "# columns: x, y"
_PROSE = re.compile(r"\b(and|or|are|is|of|the|then|to|from|with|for|vs|only|over)\b", re.IGNORECASE)
_UNIT_AFTER_SPACE = re.compile(r"(?<=\w) ([(\[][^)\]]*[)\]]|in \w+|[mck]m\b|ft\b)")
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)


def read_csv_table(text: str, source: str) -> Table:
    """Split a file into titles, the header, a row of units and the waypoints."""
    lines = []
    comments = []
    for number, line in enumerate(text.split("\n"), 1):
        if mark := _COMMENT.match(line):
            comments.append(Entry(mark[1] + line[mark.end() :], source, number))
        elif not _BLANK.fullmatch(line):
            lines.append(Entry(_END_COMMENT.sub("", line), source, number))
    if not lines:
        raise InputError(f"{source}:1: holds no waypoint.")
    delimiter = _delimiter([line.value for line in lines[-_LINES_TRIED:]])
    rows = [Row(line, _cells(line.value, delimiter)) for line in lines]
    start = _first_waypoint(rows, delimiter)
    above, rows = rows[:start], rows[start:]
    if not rows:
        raise above[-1].entry.error("holds a header, but no waypoint.")
    rows = _without_footer(rows, above)
    comments = [each for each in comments if _line(each) < _line(rows[0].entry)]
    width = max(len(row.cells) for row in rows)
    header = _header(above, comments, width, delimiter)
    units = _units(header, above, comments, width)
    used = {_line(row.entry) for row in (header, units) if row}
    remarks = [e for e in (*comments, *(row.entry for row in above)) if _line(e) not in used]
    return Table(rows, header, units, remarks, delimiter)


def _line(entry: Entry) -> int:
    return entry.line or 0


def _delimiter(lines: list[str]) -> str:
    """Return the delimiter that finds two numbers in the most lines."""

    def merit(delimiter: str) -> tuple[int, bool]:
        fitting = [x for x in lines if delimiter != " " or not re.search(r",\s|\s,", x)]
        waypoints = sum(sum(map(is_number, _cells(x, delimiter))) >= 2 for x in fitting)
        return waypoints, bool(fitting) and len(_cells(fitting[-1], delimiter)) > 1

    return max(_DELIMITERS, key=merit)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
        if re.search(r"(?i)y\b|lat|east", line):
            # A unit stays with its heading, by a space that does not split.
            line = _UNIT_AFTER_SPACE.sub(lambda unit: unit[0].replace(" ", "\xa0"), line)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.replace("\xa0", " ").strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_header(cells: list[str]) -> bool:
    """Return whether cells name a position, other than in a sentence about x and y."""
    if any(map(is_number, cells)) or any(map(_PROSE.fullmatch, cells)):
        return False
    return headings.names_a_position([cell for cell in cells if not _PROSE.search(cell)])


def _first_waypoint(rows: list[Row], delimiter: str) -> int:
    """Return how many rows stand above the waypoints. A mistyped waypoint is never one of them."""
    below_header = 0
    for i, (_, cells) in enumerate(rows[:_LINES_TRIED]):
        numbers = sum(map(is_number, cells))
        if numbers >= 2 and (below_header or numbers == len(cells)):
            break
        if _is_header(cells):
            below_header = i + 1
    for i in range(below_header, len(rows)):
        cells = rows[i].cells
        if below_header:
            is_above = not any(is_value(cell) and "/" not in cell[1:2] for cell in cells)
        else:
            is_above = _is_title(cells, delimiter) or (not i and _is_pandas_header(cells))
        if not is_above:
            return i
    return len(rows)


def _is_title(cells: list[str], delimiter: str) -> bool:
    values = sum(map(is_value, cells))
    if len(cells) == 1:
        return bool(re.search(r"^[^\d;,]*$|[^\W\d]{3}|\d([-/.])\d\d?\1\d", cells[0]))
    if delimiter == " ":
        return not values or (values < len(cells) / 2 and not is_value(cells[0]))
    return not values


def _is_pandas_header(cells: list[str]) -> bool:
    """Pandas numbers the columns that have no names, and leaves the index's heading empty."""
    return cells in (["", "0", "1"], ["", "0", "1", "2"])


def _without_footer(rows: list[Row], above: list[Row]) -> list[Row]:
    """Drop notes below the table, and the headers of files that were joined to it."""
    repeats = {tuple(row.cells) for row in above}
    rows = rows[:1] + [row for row in rows[1:] if tuple(row.cells) not in repeats]
    while len(rows) > 1 and _is_note(rows[-1]):
        rows.pop()
    if any(map(_SUMMARY.fullmatch, rows[-1].cells)):
        raise rows[-1].entry.error("this row sums up the others, and is no waypoint. Remove it.")
    return rows


def _is_note(row: Row) -> bool:
    """Return whether a row is one piece of text that starts with two words."""
    is_text = re.match(r'[\s,;"]*[^\W\d]{2,}:? +[^\W\d]{2}', row.entry.value)
    return bool(is_text) and sum(map(is_number, row.cells)) < min(2, len(row.cells) / 2)


def _header(above: list[Row], comments: list[Entry], width: int, delimiter: str) -> Row | None:
    """Return the last row or else comment that names a position, or a row of other names."""
    for row in reversed(above):
        if _is_header(row.cells):
            return row
    for entry in reversed([*comments, *(row.entry for row in above)]):
        if header := _header_in_remark(entry, width, delimiter):
            return header
    for row in reversed(above):
        is_sentence = delimiter == " " and re.fullmatch(r"[A-Z][a-z]+( [a-z]+)+", row.entry.value)
        if len(row.cells) == width and not is_sentence and not _is_units(row.cells):
            return row
    return None


def _splits(entry: Entry) -> list[list[str]]:
    """Return the ways to split a comment, whose delimiter need not be that of the waypoints."""
    text = _LABEL.sub("", entry.value.strip(" "))
    text = re.sub(r"^[(\[]([^()\[\]]*)[)\]]$", r"\1", text)
    if len(quoted := _cells(text, ",")) == 1 and text.startswith('"'):
        text = quoted[0]  # by a spreadsheet that saved the file again
    return [_cells(text, each) for each in ";\t|, " if each != " " or not re.search("[,;]", text)]


def _header_in_remark(entry: Entry, width: int, delimiter: str) -> Row | None:
    """A comment is a header if it lists as many names as there are columns."""
    for cells in _splits(entry):
        if not _is_header(cells):
            continue
        names = [headings.parse(cell) for cell in cells]
        is_list = all(name.quantity for name in names)
        # In "# route x, y" the first word belongs to the sentence.
        coordinates = [n for n in names if n.quantity in (*headings.METRIC, *headings.GEODETIC)]
        if len({name.subject for name in coordinates[:2]}) > 1 and len(coordinates) == 2:
            continue
        if len(cells) == width:
            return Row(entry, cells)
        as_without = all(
            name.quantity == axis and headings.LENGTHS.get(name.unit or "m") == 1
            for name, axis in zip(names, "xyz"[:width], strict=False)
        )
        if is_list and not as_without:
            hint = " With decimal commas, put semicolons between them." * (delimiter == ",")
            raise entry.error(
                f"this header names {len(cells)} columns, but the waypoints have {width}. "
                f"Name each column.{hint}"
            )
    return None


def _is_units(cells: list[str]) -> bool:
    units = [headings.bare_unit(cell) for cell in cells]
    known = (headings.LENGTHS, headings.UNITS["latitude"])
    return any(sum(unit in each for unit in units) >= 2 for each in known)


def _units(header: Row | None, above: list[Row], comments: list[Entry], width: int) -> Row | None:
    """Return the row of units. Whatever stands between the header and the waypoints is that."""
    below = [row for row in above if header and _line(row.entry) > _line(header.entry)]
    if header and _is_header(header.cells) and below:
        if len(below) > 1 or len(below[0].cells) < 2:
            raise below[-1].entry.error(
                "this row is neither a waypoint nor the units. Put # before a comment."
            )
        return below[0]
    others = [row.entry for row in above if row is not header]
    for entry in reversed([*comments, *others]):
        if _PROSE.search(entry.value):
            continue
        follows = header is not None and _line(entry) == _line(header.entry) + 1
        for cells in _splits(entry):
            repeats_a_word = len(set(cells)) < len(cells) and all(map(_is_short_word, cells))
            fits = 2 <= len(cells) <= width and (follows or len(cells) == width)
            if fits and (_is_units(cells) or (follows and repeats_a_word)):
                return Row(entry, cells)
    return None


def _is_short_word(cell: str) -> bool:
    return bool(re.fullmatch(r"[^\W\d]{0,6}", headings.bare_unit(cell)))
