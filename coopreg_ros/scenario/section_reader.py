"""Reads a mapping's keys as numbers, words and arrays, with errors that name their place."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from dataclasses import fields
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.fleet import seed_for
from coopreg_ros.scenario import numbers, size_caps
from coopreg_ros.scenario.defaults import Layers, Owner
from coopreg_ros.scenario.yaml_tree import Entry, from_python

_FLAGS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)


@cache
def keys_of(settings: type) -> tuple[str, ...]:
    """Return the keys of the section that a settings class holds."""
    return tuple(each.name for each in fields(settings))


class Section(Layers):
    """Typed access to a mapping. Each method returns its ``default`` for a key that is absent."""

    @cached_property
    def _random(self) -> dict[str, np.random.Generator]:
        return {}

    def _draw(self, key: str) -> numbers.Draw:
        def draw() -> float:
            if key not in self._random:
                self._random[key] = np.random.default_rng(
                    seed_for(self.owner.seed, self.label(key))
                )
            return self._random[key].random()

        return draw

    def _check_size(self, key: str, size: float) -> None:
        if size > size_caps.MAGNITUDE:
            raise self.error(key, f"holds {size:g}, beyond the limit of {size_caps.MAGNITUDE:g}.")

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
            raise self.error(key, f"must be text, not {numbers.quoted(value)}.")
        if choices and value.strip() not in choices:
            raise self.error(
                key, f"must be one of {', '.join(choices)}, not {numbers.quoted(value)}."
            )
        return value.strip()

    def flag(self, key: str, default: bool = False) -> bool:
        """Read true or false."""
        word = self.text(key, str(default)).lower()
        if word not in _FLAGS:
            raise self.error(key, f"must be true or false, not {numbers.quoted(word)}.")
        return _FLAGS[word]

    def file(self, key: str) -> Path:
        """Read the name of a file that exists, relative to the file in which the key stands."""
        folder = Path(self[key].source).parent if self[key].line else Path()
        file = folder / os.path.expanduser(self.text(key))
        if not os.path.isfile(file):
            raise self.error(key, f"names {str(file)!r}, which is no file.")
        return file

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
        entry = self[key]
        label = self.label(key)
        draw = self._draw(key)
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

    def square(self, key: str, most: int = size_caps.STATES) -> Array:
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
