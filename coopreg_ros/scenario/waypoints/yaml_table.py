"""Lay the waypoints of a YAML or JSON file out as a table, with their keys as its header."""

from __future__ import annotations

import re
from collections.abc import Iterator

from coopreg_ros.scenario.waypoints.table import Row, Table
from coopreg_ros.scenario.yaml_tree import Entry

_LISTS = ("waypoints", "poses")


def yaml_table(document: Entry) -> Table:
    """Read Nav2's waypoints, its GPS waypoints, a printed ``Path``, or a plain list."""
    listed = document
    remarks = []
    if isinstance(document.value, dict):
        key = next((key for key in _LISTS if key in document.value), None)
        if key is None:
            raise document.error("has no key 'waypoints' or 'poses', and is no list of them.")
        listed = document.value[key]
        remarks = [
            Entry(f"{name}: {entry.value}", entry.source, entry.line)
            for name, entry in document.value.items()
            if isinstance(entry.value, str)
        ]
    items = _in_order(listed.value) if isinstance(listed.value, dict) else listed.value
    if not (items and isinstance(items, list)):
        raise listed.error("holds no waypoint.")
    if all(isinstance(item.value, list) for item in items):
        rows = [Row(item, [_text(each) for each in item.value]) for item in items]
        return Table(rows, remarks=remarks)
    waypoints = [dict(_leaves(item)) for item in items]
    names = list(dict.fromkeys(name for each in waypoints for name in each))
    rows = [
        Row(item, [each.get(name, "") for name in names])
        for item, each in zip(items, waypoints, strict=True)
    ]
    return Table(rows, Row(items[0], names), remarks=remarks)


def _in_order(named: dict[str, Entry]) -> list[Entry]:
    """Nav2 numbers its waypoints, but loads them in the file's order. Both must agree.

    Only where a program has sorted the keys as text, with waypoint10 before waypoint2, do the
    numbers alone decide.
    """
    matches = [re.fullmatch(r"(\D*)(\d{1,9})", name) for name in named]
    numbers = {match[0]: int(match[2]) for match in matches if match}
    stems = {match[1] for match in matches if match}
    if len(numbers) < len(named) or len(stems) > 1:
        return list(named.values())
    ordered = sorted(named, key=numbers.__getitem__)
    if list(named) not in (ordered, sorted(named)):
        early, late = next(pair for pair in zip(named, ordered, strict=True) if len(set(pair)) > 1)
        raise named[early].error(
            f"{early} stands before {late}, so the route's order is in doubt. Number the "
            "waypoints in the order in which they stand."
        )
    return [named[name] for name in ordered]


def _leaves(waypoint: Entry, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield a waypoint's values by their dotted names."""
    if not isinstance(waypoint.value, dict):
        raise waypoint.error("expected a waypoint with keys such as x and y, or pose.")
    for key, entry in waypoint.value.items():
        if isinstance(entry.value, dict):
            yield from _leaves(entry, f"{prefix}{key}.")
        elif not isinstance(entry.value, list):
            yield prefix + key, entry.value or ""
        elif key in ("pose", "position"):
            has_no_yaw = key == "position" or "orientation" in waypoint.value
            if len(entry.value) not in ((2, 3) if has_no_yaw else (2,)):
                raise entry.error(
                    f"{key} must be x and y. A third entry is z only in a position, or beside "
                    "an orientation: otherwise it may be a yaw."
                )
            for axis, each in zip("xyz", entry.value, strict=False):
                yield f"{prefix}position.{axis}", _text(each)


def _text(entry: Entry) -> str:
    if not isinstance(entry.value, str):
        raise entry.error("waypoint: expected a number.")
    return entry.value
