"""One mapping of a scenario, laid over its defaults, with typed access to its keys."""

from __future__ import annotations

import difflib
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any

import numpy as np

from coopreg_ros.errors import InputError
from coopreg_ros.model.base import Array
from coopreg_ros.model.fleet import seed_for
from coopreg_ros.scenario import bounds, numbers
from coopreg_ros.scenario.document import Entry, from_python

_SPELLINGS = {"neighbours": "neighbors"}
_FLAGS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)


@dataclass(frozen=True)
class Owner:
    """Whose values these are: the start of a message, and the key to their random draws."""

    prefix: str = ""
    seed: int = 0
    # Shared by all agents: how many of them each default did not apply to.
    passed_over: Counter[tuple[str, str]] = field(default_factory=Counter)


@cache
def keys_of(settings: type) -> tuple[str, ...]:
    """Return the keys of the section that a settings class holds."""
    return tuple(each.name for each in fields(settings))


def suggestion(word: str, known: Collection[str]) -> str:
    """Name the known word that was probably meant, or list them if they are few."""
    if ":" in word:
        return " YAML needs a space after the colon."
    lowered = {each.lower(): each for each in known}
    close = difflib.get_close_matches(word.lower()[:100], lowered, n=1)
    if close:
        return f" Did you mean {lowered[close[0]]!r}?"
    return f" Known: {', '.join(known)}." if len(known) <= 20 else ""


class Section:
    """Reads keys from the last of its layers that has them; null there takes a default back.

    With None for its ``keys``, it takes any.
    """

    def __init__(
        self,
        layers: Iterable[Entry | None],
        keys: Collection[str] | None,
        owner: Owner,
        path: str,
        parent: Entry,
    ) -> None:
        self.owner, self._path, self.entry = owner, path, parent
        self._entries: dict[str, Entry] = {}
        self._level: dict[str, int] = {}
        self._layers: list[dict[str, Entry]] = []
        for level, layer in enumerate(layers):
            self._layers.append({} if layer is None else self._keys(layer, keys))
            self._entries |= self._layers[-1]
            self._level |= dict.fromkeys(self._layers[-1], level)
        self._entries = {key: e for key, e in self._entries.items() if e.value is not None}
        self._random: dict[str, np.random.Generator] = {}

    def _keys(self, layer: Entry, keys: Collection[str] | None) -> dict[str, Entry]:
        self.entry, found = layer, {}
        if layer.value is None:
            self._entries.clear()
            return {}
        where = f"{self.owner.prefix}{self._path.rstrip('.')}".rstrip(": ") or "the scenario"
        if not isinstance(layer.value, dict):
            raise layer.error(
                f"{where} must be a mapping of keys, not {numbers.brief(layer.value)}."
            )
        for written, entry in layer.value.items():
            key = _SPELLINGS.get(written) or written
            if keys is not None and key not in keys:
                raise entry.error(
                    f"{where}: unknown key {numbers.brief(key)}.{suggestion(key, keys)}"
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
        self, key: str, keys: Collection[str] | None, below: Iterable[Entry | None] = ()
    ) -> Section:
        """Return the mapping under a key, merged over all layers and over those ``below``."""
        layers = [*below, *self.layers(key)]
        return Section(layers, keys, self.owner, f"{self._path}{key}.", self.entry)

    def items(self, key: str, keys: Collection[str]) -> list[Section]:
        """Return the mappings in the list under a key."""
        if key not in self:
            return []
        if not isinstance(self[key].value, list):
            raise self.error(key, "must be a list.")
        return [
            Section([item], keys, self.owner, f"{self._path}{key}[{i}].", item)
            for i, item in enumerate(self[key].value)
        ]

    def exclude(self, keys: Iterable[str], reason: str, refuse: bool = True) -> None:
        """Drop keys that do not apply if they are defaults, and ``refuse`` them if they are not."""
        for key in keys:
            if key in self and self._level[key] < len(self._layers) - 1:
                self.owner.passed_over[self._entries.pop(key).place, self._path + key] += 1
            elif key in self and refuse:
                raise self.error(key, f"does not apply {reason}.")

    def either(self, *groups: tuple[str, ...]) -> None:
        """Keep only the group of keys that is given closest to the agent."""
        given = [[key for key in group if key in self] for group in groups]
        given = sorted(filter(None, given), key=lambda keys: max(self._level[key] for key in keys))
        for keys in given[:-1]:
            for key in keys:
                if self._level[key] >= max(self._level[other] for other in given[-1]):
                    raise self.error(key, f"and {given[-1][0]} exclude each other. Give only one.")
                del self._entries[key]

    def _draw(self, key: str) -> numbers.Draw:
        def draw() -> float:
            if key not in self._random:
                self._random[key] = np.random.default_rng(
                    seed_for(self.owner.seed, self.label(key))
                )
            return self._random[key].random()

        return draw

    def _check_size(self, key: str, size: float) -> None:
        if size > bounds.MAGNITUDE:
            raise self.error(key, f"holds {size:g}, beyond the limit of {bounds.MAGNITUDE:g}.")

    def number(
        self, key: str, default: Any, low: float = 0.0, high: float = np.inf, *, above: bool = False
    ) -> Any:
        """Read a number from ``low`` (or ``above`` it) to ``high``."""
        if key not in self:
            return default
        value = numbers.number(self[key], self.label(key), self._draw(key))
        self._check_size(key, abs(value))
        if value < low or (above and value == low) or value > high:
            top = f" and at most {high:g}" if high < np.inf else ""
            raise self.error(
                key, f"must be {'above' if above else 'at least'} {low:g}{top}, not {value:g}."
            )
        return value

    def integer(self, key: str, default: Any, low: float = 0, high: float = np.inf) -> Any:
        """Read a whole number."""
        value = self.number(key, None, low, high)
        if value is not None and value != int(value):
            raise self.error(key, f"must be a whole number, not {value:g}.")
        return default if value is None else int(value)

    def text(self, key: str, default: str = "", choices: Collection[str] = ()) -> str:
        """Read a word."""
        if key not in self:
            return default
        value = self[key].value
        if not isinstance(value, str):
            raise self.error(key, f"must be text, not {numbers.brief(value)}.")
        if choices and value.strip() not in choices:
            raise self.error(
                key, f"must be one of {', '.join(choices)}, not {numbers.brief(value)}."
            )
        return value.strip()

    def flag(self, key: str) -> bool:
        """Read true or false; false by default."""
        word = self.text(key, "false").lower()
        if word not in _FLAGS:
            raise self.error(key, f"must be true or false, not {numbers.brief(word)}.")
        return _FLAGS[word]

    def names(self, key: str) -> dict[str, Entry]:
        """Read one name or a list of distinct ones, each with its place."""
        found: dict[str, Entry] = {}
        if key in self:
            for entry in self[key].value if isinstance(self[key].value, list) else [self[key]]:
                if not isinstance(entry.value, str):
                    raise entry.error(f"{self.label(key)} must be a list of names.")
                if entry.value.strip() in found:
                    raise entry.error(f"{self.label(key)} lists {entry.value!r} twice.")
                found[entry.value.strip()] = entry
        return found

    def array(self, key: str, shape: tuple[int | None, ...] = (None,)) -> Array:
        """Read an array; a lone ``uniform`` fills a ``shape`` that is known."""
        entry, label, draw = self[key], self.label(key), self._draw(key)
        sizes = [size for size in shape if size is not None]
        if isinstance(entry.value, dict) and len(sizes) == len(shape):
            return np.reshape(
                [numbers.number(entry, label, draw) for _ in range(np.prod(sizes))], sizes
            )
        return numbers.array(entry, label, draw)

    def matrix(self, key: str, rows: int | None, columns: int | None, default: Any = ...) -> Any:
        """Read a matrix, which is required unless it has a default."""
        if key not in self and default is not ...:
            return default
        return numbers.shaped(
            self.array(key, (rows, columns)), rows, columns, self[key], self.label(key)
        )

    def square(self, key: str, most: int = bounds.STATES) -> Array:
        """Read a square matrix of any size up to ``most``."""
        matrix = np.atleast_2d(self.array(key))
        rows, columns = matrix.shape
        if rows != columns:
            raise self.error(key, f"must be square, but is {rows}x{columns}.")
        if rows > most:
            raise self.error(key, f"is {rows}x{rows}, beyond the limit of {most}x{most}.")
        return matrix

    def vector(self, key: str, size: int, default: Any = ..., *, spread: bool = False) -> Any:
        """Read a vector, zeros by default. With ``spread``, one number stands for all."""
        if key not in self:
            return np.zeros(size) if default is ... else default
        values = self.array(key, (size,))
        self._check_size(key, np.abs(values).max())
        if spread and values.size == 1:
            return np.full(size, values.item())
        if values.size != size or (values.ndim == 2 and 1 not in values.shape):
            found = "x".join(map(str, values.shape or [1]))
            raise self.error(key, f"must have {size} entries, but has {found}.")
        return values.ravel()

    def poles(self, key: str) -> Array | None:
        """Read a list of stable poles, if there is one."""
        return numbers.poles(self[key], self.label(key)) if key in self else None


def flat_section(values: Mapping[str, Any], source: str) -> Section:
    """Return a node's parameters, named as ``plant.A``, as the section that they spell."""
    nested: dict[str, Any] = {}
    for name, value in values.items():
        section, _, key = name.rpartition(".")
        (nested.setdefault(section, {}) if section else nested)[key] = value
    entry = from_python(nested, source)
    return Section([entry], nested, Owner(), "", entry)
