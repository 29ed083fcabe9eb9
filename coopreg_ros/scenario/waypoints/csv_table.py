"""Find the table in a CSV file, in the ways that people and their programs save one."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator

from coopreg_ros.errors import InputError
from coopreg_ros.scenario.waypoints import headings
from coopreg_ros.scenario.waypoints.table import SPREADSHEET_ERROR, Row, Table, is_number, is_value
from coopreg_ros.scenario.yaml_tree import Entry

_DELIMITERS = ";\t| ,"  # Commas come last, since they may be decimal ones.
_LINES_TRIED = 200  # in search of the delimiter, and of the header
# A spreadsheet's error is no comment: its waypoint would be lost.
_COMMENT = re.compile(rf'\s*("?)(?:(?!{SPREADSHEET_ERROR})#+|%+|//)')
_END_COMMENT = re.compile(rf"(?<=\d)\s+(?!{SPREADSHEET_ERROR})#.*")
_BLANK = re.compile(r'[\s,;"]*|[\s,;|:+]*[-=_]{3}[-=_\s,;|:+]*|\s*"?sep=.*|```\w*\s*')
_LABEL = re.compile(r"^[\w ]+:\s+")  # as in "# columns: x, y"
_OTHER_LABEL = re.compile(r"(?i)[\w ]*\b(origin\w*|datum|old|was|previous\w*|source)\b[\w ]*:")
_TWO_NUMBERS = re.compile(r"\d\.?[,;|\s]+[-+.]*\d")
_PROSE = re.compile(r"\b(and|or|are|is|of|the|then|to|from|with|for|vs|only|over)\b", re.IGNORECASE)
_FILLER = re.compile(r" (coordinates|positions|values|pairs|plane|(way)?points)\b", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"(?<![.,:\d])\d+,\d+(?![.,\d])")
_QUOTED = re.compile(r'(?:^|(?<=[,;\t]))"[^"\n,;\t](?:[^"]|"")*"(?=[,;\t]|$)', re.MULTILINE)
_UNIT_AFTER_SPACE = re.compile(r"(?<=\w) ([(\[][^)\]]*[)\]]|in \w+|[mck]m\b|ft\b)")
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)


def read_csv_table(text: str, source: str) -> Table:
    """Split a file into titles, the header, a row of units and the waypoints."""
    lines = []
    comments = []
    for number, line in _numbered_lines(text):
        if mark := _COMMENT.match(line):
            comments.append(Entry(mark[1] + line[mark.end() :], source, number))
        elif not _BLANK.fullmatch(line):
            lines.append(Entry(_without_end_comment(line), source, number))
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
    empty_at_end = 0 if delimiter == " " else _empty_at_end(rows[0], width, delimiter)
    notes: list[str] = []
    header = _header(above, comments, range(width, width + empty_at_end + 1), delimiter, notes)
    units = _units(header, above, comments, width)
    used = {_line(row.entry) for row in (header, units) if row}
    remarks = [e for e in (*comments, *(row.entry for row in above)) if _line(e) not in used]
    is_remark = header is not None and header not in above
    return Table(rows, header, units, remarks, delimiter, is_remark, notes)


def _without_end_comment(line: str) -> str:
    """A # before the coordinates, as in "bay 1 #2,0,0", is part of a name."""
    kept = _END_COMMENT.sub("", line)
    return line if _TWO_NUMBERS.search(line) and not _TWO_NUMBERS.search(kept) else kept


def _numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """A quoted cell may hold line breaks, which then count as spaces."""
    number = 1
    for line in _QUOTED.sub(lambda cell: cell[0].replace("\n", "\r"), text).split("\n"):
        yield number, line.replace("\r", " ")
        number += 1 + line.count("\r")


def _line(entry: Entry) -> int:
    return entry.line or 0


def _empty_at_end(row: Row, width: int, delimiter: str) -> int:
    """Return how many empty columns follow the last one that is used."""
    line = row.entry.value.strip(" ")
    trailing = line[len(line.rstrip(delimiter + " ")) :].count(delimiter)
    return max(0, len(row.cells) + trailing - width)


def _delimiter(lines: list[str]) -> str:
    """Return the delimiter that finds two numbers in the most lines."""

    def merit(delimiter: str) -> tuple[int, bool, bool]:
        fitting = [x for x in lines if delimiter != " " or not _has_comma_between(x)]
        waypoints = sum(sum(map(is_number, _cells(x, delimiter))) >= 2 for x in fitting)
        has_header = not waypoints and any(_is_header(_cells(x, delimiter)) for x in fitting)
        return waypoints, has_header, bool(fitting) and len(_cells(fitting[-1], delimiter)) > 1

    return max(_DELIMITERS, key=merit)


def _has_comma_between(line: str) -> bool:
    """Return whether a line has a comma that is neither a decimal one nor within quotes."""
    return "," in _DECIMAL_COMMA.sub("", re.sub(r'"[^"]*"', "", line))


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
            is_above = not any(is_value(cell) and not cell.startswith("1/") for cell in cells)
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


def _header(
    above: list[Row], comments: list[Entry], widths: range, delimiter: str, notes: list[str]
) -> Row | None:
    """Return the last row or else comment that names a position, or a row of other names."""
    for row in reversed(above):
        if _is_header(row.cells):
            return row
    for entry in reversed([*comments, *(row.entry for row in above)]):
        if header := _header_in_remark(entry, widths, delimiter, notes):
            return header
    for row in reversed(above):
        is_sentence = delimiter == " " and re.fullmatch(r"[A-Z][a-z]+( [a-z]+)+", row.entry.value)
        if len(row.cells) in widths and not is_sentence and not _is_units(row.cells):
            return row
    return None


def _splits(entry: Entry) -> list[list[str]]:
    """Return the ways to split a comment, whose delimiter need not be that of the waypoints."""
    text = _LABEL.sub("", entry.value.strip(" "))
    text = re.sub(r"^[(\[]([^()\[\]]*)[)\]]$", r"\1", text)
    if len(quoted := _cells(text, ",")) == 1 and text.startswith('"'):
        text = quoted[0]  # by a spreadsheet that saved the file again
    splits = [_cells(text, each) for each in ";\t|,"]
    return splits if re.search("[,;]", text) else [*splits, _cells(_FILLER.sub("", text), " ")]


def _header_in_remark(entry: Entry, widths: range, delimiter: str, notes: list[str]) -> Row | None:
    """A comment is a header if it lists as many names as there are columns."""
    if _OTHER_LABEL.match(entry.value):
        return None
    for cells in _splits(entry):
        names = [headings.parse(cell) for cell in cells]
        if len(cells) in widths and _misplaces_an_axis(cells):
            return Row(entry, cells)
        if not _is_header(cells) or _describes_axes(entry, names):
            continue
        if len(cells) in widths:
            return Row(entry, cells)
        changes_nothing = all(
            name.quantity == axis and not headings.may_scale(name.unit)
            for name, axis in zip(names, "xyz"[: widths.start], strict=False)
        )
        if all(name.quantity for name in names) and not changes_nothing:
            hint = " With decimal commas, put semicolons between them." * (delimiter == ",")
            cause = (
                f"this header names {len(cells)} columns, but the waypoints have {widths.start}. "
                f"Name each column.{hint}"
            )
            if len(cells) < widths.start:
                raise entry.error(cause)
            notes.append(f"{entry.place}: {cause} Until then, it counts as a comment.")
            break
    return None


def _misplaces_an_axis(cells: list[str]) -> bool:
    """Return whether a list such as "t, x" lacks an axis, and has the other out of its order."""
    quantities = [headings.parse(cell).quantity for cell in cells]
    if not all(quantities) or sum(each in headings.METRIC for each in quantities) != 1:
        return False
    return any(
        quantity in headings.METRIC and headings.is_plain(cells[i]) and i != "xy".index(quantity)
        for i, quantity in enumerate(quantities)
    )


def _describes_axes(entry: Entry, names: list[headings.Heading]) -> bool:
    """Tell "swapped y, x", "x forward, y left" and "x = 1, y = 2" from a list of columns."""
    if re.search(r"\b[xy] *[:=].*\b[xy] *[:=]", entry.value, re.IGNORECASE):
        return True
    axes = [name for name in names if name.quantity in headings.METRIC]
    wordings = {(n.subject, "" if n.unit in headings.LENGTHS else n.unit) for n in axes}
    return len(axes) == len(wordings) == 2


def _is_units(cells: list[str]) -> bool:
    units = [headings.bare_unit(cell) for cell in cells]
    if "in" in units and len(set(units) & set(headings.LENGTHS)) > 1 and " " not in "".join(cells):
        return False  # a sentence such as "tolerance in mm"
    known = (headings.LENGTHS, headings.UNITS["latitude"])
    return any(sum(unit in each for unit in units) >= 2 for each in known)


def _units(header: Row | None, above: list[Row], comments: list[Entry], width: int) -> Row | None:
    """Return the row of units. Whatever stands between the header and the waypoints is that."""
    below = [row for row in above if header and _line(row.entry) > _line(header.entry)]
    if header and _is_header(header.cells) and below:
        row = below[0]
        is_lone_unit = re.fullmatch(r"([^,;\t]+)[,;\t][,;\s]*", row.entry.value)  # as in "m;;"
        is_list = len(row.cells) > 1 or (is_lone_unit and is_lone_unit[1] in headings.LENGTHS)
        if len(below) > 1 or not is_list:
            raise below[-1].entry.error(
                "this row is neither a waypoint nor the units. Put # before a comment."
            )
        return row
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
