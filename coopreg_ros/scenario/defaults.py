"""One mapping of a scenario, laid over its defaults."""

from __future__ import annotations

import difflib
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

from coopreg_ros.errors import InputError
from coopreg_ros.scenario import numbers
from coopreg_ros.scenario.yaml_tree import Entry

_SPELLINGS = {"neighbours": "neighbors"}
_MOST_COMPARED = 100  # characters of a word, which bounds the time to find a similar one
_MOST_LISTED = 20  # known words
Same = TypeVar("Same", bound="Layers")


@dataclass(frozen=True)
class Owner:
    """Whose values these are: the start of a message, and the key to their random draws."""

    prefix: str = ""
    seed: int = 0
    # Shared by all agents: how many of them each default did not apply to.
    unused_defaults: Counter[tuple[str, str]] = field(default_factory=Counter)  # by place and key
    notes: list[str] = field(default_factory=list)  # on values that had to be guessed at


def suggestion(word: str, known: Collection[str]) -> str:
    """Name the known word that was probably meant, or list them if they are few."""
    if ":" in word:
        return " YAML needs a space after the colon."
    lowered = {each.lower(): each for each in known}
    close = difflib.get_close_matches(word.lower()[:_MOST_COMPARED], lowered, n=1)
    if close:
        return f" Did you mean {lowered[close[0]]!r}?"
    return f" Known: {', '.join(known)}." if len(known) <= _MOST_LISTED else ""


class Layers:
    """Reads keys from the last of its layers that has them; null there takes a default back.

    ``keys`` are those that it allows, or None for any. ``path`` is its dotted name as the prefix
    of its keys. Errors point at ``parent`` if no layer is given.
    """

    def __init__(
        self,
        layers: Iterable[Entry | None],
        keys: Collection[str] | None,
        owner: Owner,
        path: str,
        parent: Entry,
    ) -> None:
        self.owner = owner
        self.entry = parent
        self._path = path
        self._entries: dict[str, Entry] = {}
        self._level: dict[str, int] = {}  # the layer that gave each key
        self._layers: list[dict[str, Entry]] = []
        for level, layer in enumerate(layers):
            self._layers.append({} if layer is None else self._keys(layer, keys))
            self._entries |= self._layers[-1]
            self._level |= dict.fromkeys(self._layers[-1], level)
        self._entries = {key: e for key, e in self._entries.items() if e.value is not None}

    def _keys(self, layer: Entry, keys: Collection[str] | None) -> dict[str, Entry]:
        self.entry = layer
        found = {}
        if layer.value is None:
            self._entries.clear()
            return {}
        where = f"{self.owner.prefix}{self._path.rstrip('.')}".rstrip(": ") or "the scenario"
        if not isinstance(layer.value, dict):
            raise layer.error(
                f"{where} must be a mapping of keys, not {numbers.quoted(layer.value)}."
            )
        for written, entry in layer.value.items():
            key = _SPELLINGS.get(written) or written
            if keys is not None and key not in keys:
                raise entry.error(
                    f"{where}: unknown key {numbers.quoted(key)}.{suggestion(key, keys)}"
                )
            if key in found:
                raise entry.error(f"{where}: the key {key!r} is repeated, in two spellings.")
            found[key] = entry
        return found

    def __contains__(self, key: str) -> bool:
        return key in self._entries

    def __bool__(self) -> bool:
        return bool(self._entries)

    def __getitem__(self, key: str) -> Entry:
        if key not in self._entries:
            raise self.entry.error(f"{self.label(key)} is missing.")
        return self._entries[key]

    def get(self, key: str) -> Entry | None:
        """Return the entry under a key, if there is one."""
        return self._entries.get(key)

    def entries(self) -> Iterable[tuple[str, Entry]]:
        """Return every key with its entry."""
        return self._entries.items()

    def dotted(self) -> list[str]:
        """Return the keys as parameters name them: those of a mapping as ``plant.A``."""
        names = list(self._entries)
        for key, entry in self._entries.items():
            if isinstance(entry.value, dict):
                names += [f"{key}.{inner}" for inner in entry.value]
        return names

    def layers(self, key: str) -> list[Entry | None]:
        """Return what each layer has under a key."""
        return [layer.get(key) for layer in self._layers]

    def drop(self, keys: Iterable[str]) -> None:
        """Forget keys that another reader has taken."""
        for key in keys:
            self._entries.pop(key, None)

    def label(self, key: str) -> str:
        """Return the key as messages name it."""
        return f"{self.owner.prefix}{self._path}{key}"

    def error(self, key: str, cause: str) -> InputError:
        """Return an error about a key, at its line."""
        return self._entries.get(key, self.entry).error(f"{self.label(key)} {cause}")

    def section(
        self: Same, key: str, keys: Collection[str] | None, below: Iterable[Entry | None] = ()
    ) -> Same:
        """Return the mapping under a key, merged over all layers and over those ``below``."""
        layers = [*below, *self.layers(key)]
        return type(self)(layers, keys, self.owner, f"{self._path}{key}.", self.entry)

    def items(self: Same, key: str, keys: Collection[str]) -> list[Same]:
        """Return the mappings in the list under a key."""
        if key not in self:
            return []
        if not isinstance(self[key].value, list):
            raise self.error(key, "must be a list.")
        return [
            type(self)([item], keys, self.owner, f"{self._path}{key}[{i}].", item)
            for i, item in enumerate(self[key].value)
        ]

    def exclude(self, keys: Iterable[str], reason: str, refuse: bool = True) -> None:
        """Drop keys that do not apply if they are defaults, and ``refuse`` them if they are not."""
        for key in keys:
            if key in self and self._level[key] < len(self._layers) - 1:
                self.owner.unused_defaults[self._entries.pop(key).place, self._path + key] += 1
            elif key in self and refuse:
                raise self.error(key, f"does not apply {reason}.")

    def either(self, *groups: tuple[str, ...]) -> None:
        """Keep only the group of keys that is given closest to the agent."""
        given = [[key for key in group if key in self] for group in groups]
        given = sorted(filter(None, given), key=lambda keys: max(self._level[key] for key in keys))
        if not given:
            return
        *others, closest = given
        closest_level = max(self._level[key] for key in closest)
        for keys in others:
            for key in keys:
                if self._level[key] >= closest_level:
                    raise self.error(key, f"and {closest[0]} exclude each other. Give only one.")
                del self._entries[key]
