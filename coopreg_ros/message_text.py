"""Names and notes, worded for error messages and warnings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence


def name_list(names: Sequence[str], most: int = 8) -> str:
    """Quote names for a message, cutting a long list short."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(name) for name in names[:most]) + rest


def said_of(names: Sequence[str], text: str) -> str:
    """Put names before a text such as "is silent" or "waits for 'a'", whose verb then agrees."""
    verb, space, rest = text.partition(" ")
    if len(names) > 1:
        verb = {"is": "are", "has": "have", "does": "do"}.get(verb, verb.removesuffix("s"))
    return f"{name_list(names)} {verb}{space}{rest}"


def by_text(notes: Iterable[tuple[str, str]]) -> list[str]:
    """Group (agent, text) pairs by their text, into sentences that name the agents."""
    names = defaultdict(list)
    for name, text in notes:
        names[text].append(name)
    return [f"{name_list(each)}: {text}." for text, each in names.items()]
