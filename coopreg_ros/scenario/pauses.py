"""Read a path's pauses, for scenario files and node parameters alike."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.scenario import size_caps
from coopreg_ros.scenario.section_reader import Section
from coopreg_ros.scenario.yaml_tree import Entry

_KEYS = ("at", "duration")


def read_pauses(section: Section, from_file: Array) -> Array | None:
    """Return ``Path.pauses``: in the waypoints' order, with one row each at most, and no zeros.

    ``from_file`` has a duration in s for every waypoint. The key replaces those that it names.
    """
    durations = from_file.copy()
    last = len(durations) - 1
    named = set()
    for at, duration, entry in _given(section):
        label = section.label("pauses")
        if not (0 <= at <= last and at == int(at)):
            raise entry.error(f"{label}: there is no waypoint {at:g}. They count from 0 to {last}.")
        if at in named:
            raise entry.error(f"{label} names waypoint {at:g} twice. Give it one duration.")
        if not 0 <= duration <= size_caps.MAGNITUDE:
            raise entry.error(
                f"{label}: a duration must be from 0 to {size_caps.MAGNITUDE:g} s, "
                f"not {duration:g}."
            )
        named.add(at)
        durations[int(at)] = duration
    (paused,) = np.nonzero(durations)
    return np.column_stack([paused, durations[paused]]) if len(paused) else None


def _given(section: Section) -> Iterator[tuple[float, float, Entry]]:
    """Yield each pause's waypoint, duration and place."""
    if "pauses" not in section:
        return
    entry = section["pauses"]
    if isinstance(entry.value, np.ndarray) or (isinstance(entry.value, str) and "[" in entry.value):
        for at, duration in section.matrix("pauses", None, 2):  # as a node's parameter has them
            yield at, duration, entry
        return
    items = entry.value
    if not (isinstance(items, list) and all(isinstance(item.value, dict) for item in items)):
        raise section.error("pauses", "must be a list such as [{at: 2, duration: 5}].")
    for item in section.items("pauses", _KEYS):
        for key in _KEYS:
            if key not in item:
                raise item.error(key, "is missing.")
        yield item.number("at", None, -np.inf), item.number("duration", None, -np.inf), item.entry
