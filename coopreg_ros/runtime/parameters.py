"""Declare a node's parameters, and read them with the scenario's own readers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields
from difflib import get_close_matches
from functools import partial
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor

from coopreg_ros.errors import InputError
from coopreg_ros.scenario.defaults import suggestion
from coopreg_ros.scenario.rcl_argument_quirks import misplaced_files, whole_matrix
from coopreg_ros.scenario.section_reader import Section, flat_section

# A parameter's default and description. The default '' stands for "not given".
Table = Mapping[str, tuple[Any, str]]


def table_of(name: str, settings: type) -> dict[str, tuple[Any, str]]:
    """Return the parameters ``name.KEY`` for the fields of a settings class."""
    return {
        f"{name}.{field.name}": (
            "" if field.default in (MISSING, None, ()) else field.default,
            field.metadata["description"],
        )
        for field in fields(settings)
    }


def declare(node: Any, table: Table, arguments: Sequence[str]) -> Section:
    """Declare read-only parameters of any type, and return those that differ from the default.

    A ``lean`` node has no parameter services, so there they are read without being declared.
    """
    _refuse_misspelt(node, table)
    if node.lean:
        parameters = [each for name, each in node._parameter_overrides.items() if name in table]
    else:
        descriptor = partial(ParameterDescriptor, read_only=True, dynamic_typing=True)
        described = [
            (name, default, descriptor(description=text)) for name, (default, text) in table.items()
        ]
        parameters = node.declare_parameters("", described)

    given: dict[str, Any] = {}
    for parameter in parameters:
        default, _ = table[parameter.name]
        value = parameter.value
        if value != default:
            value = value.tolist() if hasattr(value, "tolist") else value
            given[parameter.name] = whole_matrix(parameter.name, value, arguments)
    # This one is required. If it is missing, the parameter file may be for another node's name.
    if "exosystem.S" in table and "exosystem.S" not in given:
        cause = misplaced_files(node.get_fully_qualified_name(), arguments)
        if cause:
            raise InputError(cause)
    return flat_section(given, f"parameters of {node.get_fully_qualified_name()}")


def _refuse_misspelt(node: Any, table: Table) -> None:
    """ROS ignores a parameter that is not declared, which would drop a misspelt limit unseen.

    Names that are nothing like ours pass, since a wildcard file may hold other nodes' too.
    """
    sections = {name.partition(".")[0] for name in table if "." in name}
    for name in getattr(node, "_parameter_overrides", ()):
        if name in table:
            continue
        section, dot, _ = name.partition(".")
        looks_ours = section in sections if dot else get_close_matches(name, table, cutoff=0.85)
        if looks_ours:
            hint = suggestion(name, table)
            raise InputError(f"{node.get_fully_qualified_name()} has no parameter {name!r}.{hint}")


def plug_in_table(kind: str) -> dict[str, tuple[Any, str]]:
    """Return the parameter that holds a plug-in's own settings."""
    return {f"{kind}.settings": ("", f"The settings of a plug-in {kind}, as a JSON mapping.")}
