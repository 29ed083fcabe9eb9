"""Find the plug-in that a section names, and read its own settings."""

from __future__ import annotations

import inspect
import json
import traceback
from collections.abc import Collection, Iterable
from functools import cache
from typing import Any

import numpy as np

from coopreg_ros.errors import InputError
from coopreg_ros.model.common_types import EXOSYSTEM
from coopreg_ros.model.fleet import Agent
from coopreg_ros.model.plugin_interface import KINDS, NamedPlugin, Plugin
from coopreg_ros.scenario import numbers
from coopreg_ros.scenario.defaults import suggestion
from coopreg_ros.scenario.section_reader import Section
from coopreg_ros.scenario.yaml_tree import Entry

# These run in batches of their own, so a scenario that keeps to them looks nothing up.
NATIVE = {
    "observer": ("state", "output"),
    "controller": ("internal_model", "feedforward", "output_feedback"),
    "plant": ("linear",),
}
_METHODS = {"observer": "step", "controller": "step", "plant": "derivative"}


def read_part(
    parent: Section,
    kind: str,
    keys: Collection[str],
    below: Iterable[Entry | None] = (),
    default: str = "",
) -> tuple[Section, NamedPlugin | None]:
    """Return a section without its plug-in's keys, and that plug-in if it names one."""
    entries = _type_entries([*below, *parent.layers(kind)])
    if default and not entries:
        entries = [Entry(default, parent.entry.source, parent.entry.line)]
    classes = [_find(kind, each, parent.label(f"{kind}.type")) for each in entries]
    section = parent.section(kind, _allowed_keys(keys, classes), below)
    cls = classes[-1] if classes and ("type" in section or default) else None
    given = [key for key, _ in section.entries() if key != "type"]
    if cls is None:
        section.exclude([key for key in given if key not in keys], f"to a built-in {kind}")
        return section, None
    name = entries[-1].value if isinstance(entries[-1].value, str) else cls.__name__
    wanted = _settings_of(cls)
    wanted = dict.fromkeys(given) if wanted is None else wanted
    section.exclude(
        [key for key in given if key not in (*keys, *wanted)], f"to the {kind} {name!r}"
    )
    for key, usual in wanted.items():
        if usual is inspect.Parameter.empty and key not in section:
            raise section.error(key, f"is missing, which the {kind} {name!r} needs.")
    settings = {key: _value(section, key, usual) for key, usual in wanted.items() if key in section}
    section.drop(["type", *settings])
    return section, NamedPlugin(kind, name.strip(), cls, settings)


def _type_entries(layers: Iterable[Entry | None]) -> list[Entry]:
    """Return the ``type`` of each layer that gives one."""
    named = [each.value.get("type") for each in layers if each and isinstance(each.value, dict)]
    return [each for each in named if each and each.value is not None]


def _allowed_keys(keys: Collection[str], classes: list[Any]) -> Collection[str] | None:
    """Return the built-in keys and those of every layer's plug-in, or None if one takes any."""
    allowed = dict.fromkeys([*keys, "type"])
    for cls in filter(None, classes):
        settings = _settings_of(cls)
        if settings is None:
            return None
        allowed |= dict.fromkeys(settings)
    return allowed


def read_plugin_parameters(
    parent: Section, kind: str, keys: Collection[str]
) -> tuple[Section, NamedPlugin | None]:
    """Do as ``read_part`` for a node, whose ``settings`` parameter holds a plug-in's as JSON."""
    section = parent.section(kind, [*keys, "type", "settings"])
    cls = _find(kind, section["type"], section.label("type")) if "type" in section else None
    if cls is None:
        return section, None
    try:
        given = json.loads(section.text("settings", "{}")).items()
        settings = {
            key: np.array(value, float) if isinstance(value, list) else value
            for key, value in given
        }
    except (ValueError, TypeError, AttributeError):
        raise section.error(
            "settings", "must be a JSON mapping of numbers, arrays or text."
        ) from None
    name = section.text("type")
    section.drop(["type", "settings"])
    return section, NamedPlugin(kind, name, cls, settings)


def plain_settings(part: NamedPlugin) -> dict[str, Any]:
    """Return a plug-in's settings without arrays."""
    return {key: np.asarray(value).tolist() for key, value in part.settings.items()}


def has_message(agent: Agent) -> bool:
    """Return whether an agent's observer has a message of its own."""
    return "observer" in agent.parts and hasattr(agent.parts["observer"].cls, "message")


def check_listeners(agents: dict[str, Agent]) -> None:
    """Refuse an observer with a message of its own whose senders do not send it."""
    for name, agent in agents.items():
        if not has_message(agent):
            continue
        part = agent.parts["observer"]
        for sender in agent.links:
            if sender == EXOSYSTEM:
                continue
            other = agents[sender]
            if not (has_message(other) and other.parts["observer"].cls is part.cls):
                raise InputError(
                    f"{agent.place}: agent {name!r}: the observer {part.name!r} hears a message of "
                    f"its own, so {sender!r} must have that observer too."
                )


def _find(kind: str, entry: Entry, label: str) -> Any:
    """Return the class that is named or given, or None for a native one."""
    found = entry.value
    if isinstance(found, str):
        if found.strip() in NATIVE[kind]:
            return None
        try:
            found = _load(kind, found.strip())
        except InputError as error:
            raise entry.error(f"{label} {error}") from None
    base = KINDS[kind]
    if not (isinstance(found, type) and issubclass(found, base)):
        raise entry.error(f"{label} must be a name, or a subclass of coopreg_ros.{base.__name__}.")
    if found.interface != Plugin.interface:
        raise entry.error(
            f"{label} is for interface {found.interface}, and this release has {Plugin.interface}."
        )
    if getattr(found, _METHODS[kind]) is getattr(base, _METHODS[kind]):
        raise entry.error(f"{label}: {found.__name__} lacks the method {_METHODS[kind]}.")
    return found


@cache
def _load(kind: str, name: str) -> Any:
    from importlib.metadata import entry_points  # slow to import

    points = entry_points(group=f"coopreg_ros.{kind}s")
    found = {point.value: point for point in points if point.name == name}
    if not found:
        known = sorted({*NATIVE[kind], *(point.name for point in points)})
        hint = suggestion(name, known).partition(" Known")[0]
        raise InputError(
            f"must be one of {', '.join(known)}, not {numbers.quoted(name)}.{hint} If it is a "
            "plug-in, install its package."
        )
    if len(found) > 1:
        raise InputError(f"is {name!r}, which several packages offer: {', '.join(sorted(found))}.")
    ((target, point),) = found.items()
    try:
        return point.load()
    except Exception:
        raise InputError(
            f"is {name!r}, but {target} failed to load:\n{traceback.format_exc().rstrip()}"
        ) from None


@cache
def _settings_of(cls: type) -> dict[str, Any] | None:
    """Return a class's settings with their defaults, or None if it takes any."""
    parameters = list(inspect.signature(cls).parameters.values())[1:]
    if any(each.kind is each.VAR_KEYWORD for each in parameters):
        return None
    return {each.name: each.default for each in parameters if each.kind is not each.VAR_POSITIONAL}


def _value(section: Section, key: str, usual: Any) -> Any:
    """Read a setting as its default is, or else as what it looks like."""
    written = section[key].value
    word = written.strip().lower() if isinstance(written, str) else ""
    if isinstance(usual, bool) or word in ("true", "false"):
        return section.flag(key)
    if isinstance(usual, str) or (word[:1].isalpha() and not isinstance(usual, int | float)):
        return section.text(key)
    values = np.array(section.array(key), dtype=float)
    if values.ndim:
        return values
    return int(values) if isinstance(usual, int) and values == int(values) else float(values)
