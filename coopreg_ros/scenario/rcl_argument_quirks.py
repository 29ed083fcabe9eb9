"""What a node's ROS arguments meant, where rcl reads them otherwise or not at all."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from coopreg_ros.errors import InputError

_PARAMETERS = "ros__parameters"


def whole_matrix(name: str, value: Any, arguments: Sequence[str]) -> Any:
    """Return the nested list that a parameter was written as, of which rcl keeps the last row."""
    if not isinstance(value, list):
        return value
    found = []
    for key, written in _written(arguments):
        with suppress(TypeError, ValueError, LookupError):
            if key == name and isinstance(written[-1], list):
                rows = [[float(entry) for entry in row] for row in written]
                if rows[-1] == value and rows not in found:
                    found.append(rows)
    if len(found) > 1:
        raise InputError(
            f"{name} is a nested list, of which ROS keeps only the last row. Write it as text, "
            'such as "[1 0; 0 1]".'
        )
    return found[0] if found else value


def misplaced_files(node: str, arguments: Sequence[str]) -> str | None:
    """Say if a parameter file is meant for a node of this name in another namespace."""
    for file, sections in _files(arguments):
        others = [name for name in sections if name.split("/")[-1] == node.split("/")[-1]]
        if others and node not in others:
            return (
                f"{file} holds parameters for {others[0]}, but this node is {node}, so ROS ignores "
                "them. Use the exported line as it is, or export again with --namespace."
            )
    return None


def _written(arguments: Sequence[str]) -> Iterator[tuple[str, Any]]:
    """Yield each parameter's name and value as written, on the command line or in a file."""
    for option, text in pairwise(arguments):
        if option in ("-p", "--param"):
            name, _, value = text.partition(":=")
            with suppress(yaml.YAMLError):
                yield name.rpartition(":")[2], yaml.safe_load(value)
    for _, sections in _files(arguments):
        for values in sections.values():
            yield from values.items()


def _files(arguments: Sequence[str]) -> Iterator[tuple[str, dict[str, dict[str, Any]]]]:
    """Yield each parameter file with its values, by node and by dotted name."""
    for option, file in pairwise(arguments):
        if option != "--params-file":
            continue
        sections: dict[str, dict[str, Any]] = {}
        with suppress(OSError, yaml.YAMLError, RecursionError):
            for path, value in _leaves(yaml.safe_load(Path(file).read_bytes())):
                if _PARAMETERS in path:
                    cut = path.index(_PARAMETERS)
                    node = "/" + "/".join(part.strip("/") for part in path[:cut])
                    sections.setdefault(node, {})[".".join(path[cut + 1 :])] = value
        yield file, sections


def _leaves(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    if not isinstance(value, dict):
        yield path, value
        return
    for key, inner in value.items():
        yield from _leaves(inner, (*path, str(key)))
