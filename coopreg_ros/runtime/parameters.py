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
from coopreg_ros.scenario.ros_arguments import misplaced_files, whole_matrix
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

    No one can ask a ``lean`` node for them, so there they are only read.
    """
    _refuse_misspelt(node, table)
    given: dict[str, Any] = {}
    if node.lean:
        parameters = [each for name, each in node._parameter_overrides.items() if name in table]
    else:
        kind = partial(ParameterDescriptor, read_only=True, dynamic_typing=True)
        described = [
            (name, default, kind(description=text)) for name, (default, text) in table.items()
        ]
        parameters = node.declare_parameters("", described)
    for parameter in parameters:
        value = parameter.value
        if value != table[parameter.name][0]:
            value = value.tolist() if hasattr(value, "tolist") else value
            given[parameter.name] = whole_matrix(parameter.name, value, arguments)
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
        section, dotted, _ = name.partition(".")
        if name not in table and (
            section in sections if dotted else get_close_matches(name, table, cutoff=0.85)
        ):
            hint = suggestion(name, table)
            raise InputError(f"{node.get_fully_qualified_name()} has no parameter {name!r}.{hint}")


def plug_in_table(kind: str) -> dict[str, tuple[Any, str]]:
    """Return the parameter that holds a plug-in's own settings."""
    return {f"{kind}.settings": ("", f"The settings of a plug-in {kind}, as a JSON mapping.")}
