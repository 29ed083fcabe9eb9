"""The rules for names of agents and topics."""

from __future__ import annotations

import re

from coopreg_ros.errors import InputError
from coopreg_ros.model.common_types import EXOSYSTEM
from coopreg_ros.scenario.numbers import quoted
from coopreg_ros.scenario.section_reader import Section
from coopreg_ros.scenario.yaml_tree import Entry

RESERVED = (EXOSYSTEM, "coopreg", "clock", "diagnostics", "parameter_events", "rosout", "stop")
_TOKEN = r"[A-Za-z_][A-Za-z0-9_]*"
_LONGEST_NAME = 100  # characters
_LONGEST_TOPIC = 140  # characters


def check_name(name: str, entry: Entry) -> None:
    """Refuse an agent's name that cannot be a visible ROS namespace."""
    if (
        not re.fullmatch(_TOKEN, name)
        or name[0] == "_"
        or "__" in name
        or len(name) > _LONGEST_NAME
    ):
        raise entry.error(
            f"ROS forbids the agent name {quoted(name)}. Start with a letter, and use at most "
            f"{_LONGEST_NAME} ASCII letters, digits and single underscores."
        )
    if name in RESERVED:
        raise entry.error(f"the agent name {name!r} is reserved for /{name}. Choose another.")


def read_topic(section: Section, key: str) -> str:
    """Read a required topic. One without a leading slash lies in the node's namespace."""
    topic = section.text(key) or section[key].value
    if (
        not re.fullmatch(f"/?{_TOKEN}(/{_TOKEN})*", topic)
        or "__" in topic
        or len(topic) > _LONGEST_TOPIC
    ):
        raise section.error(key, f"is {quoted(topic)}, which ROS forbids as a topic name.")
    return topic


def fleet_namespace(text: str) -> str:
    """Return a fleet's namespace as the prefix of its topics: with a leading slash, or empty."""
    name = text.strip().strip("/")
    if name and (
        not re.fullmatch(f"{_TOKEN}(/{_TOKEN})*", name) or "__" in name or len(name) > _LONGEST_NAME
    ):
        raise InputError(
            f"ROS forbids the namespace {quoted(text)}. Start each part with a letter, and use at "
            f"most {_LONGEST_NAME} ASCII letters, digits and single underscores."
        )
    return name and f"/{name}"
