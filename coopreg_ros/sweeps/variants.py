"""The runs of a sweep: a scenario with some of its keys replaced, and a seed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from coopreg_ros.errors import InputError
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.scenario import size_caps
from coopreg_ros.scenario.load import read_scenario
from coopreg_ros.scenario.yaml_tree import Entry, from_python

# Before a sweep starts, so many values of each key are tried, each in up to so many combinations.
_VALUES_TRIED = 50
_COMBINATIONS_TRIED = 8


@dataclass(frozen=True)
class Variants:
    """All combinations, numbered with the seed changing fastest, and then the last key."""

    document: Entry
    name: str
    vary: dict[str, list[Any]]
    seeds: Sequence[int]

    @classmethod
    def of(cls, scenario: Scenario, vary: Mapping[str, Any], seeds: int | None) -> Variants:
        """Return the runs, or raise InputError for a key or a value that no scenario can have."""
        if "seed" in vary:
            raise InputError("seed cannot be varied as a key. Give the number of seeds.")
        if seeds is not None and not (isinstance(seeds, int | np.integer) and seeds > 0):
            raise InputError(f"the number of seeds must be a whole number above 0, not {seeds!r}.")
        for key, values in vary.items():
            if isinstance(values, str | Mapping) or not (
                hasattr(values, "__len__") and len(values)
            ):
                raise InputError(f"{key} must be varied over a list of values.")
        lists = {
            key: [v.item() if isinstance(v, np.generic) else v for v in each]
            for key, each in vary.items()
        }
        result = cls(
            scenario.document, scenario.name, lists, range(seeds) if seeds else [scenario.seed]
        )
        if result.count > size_caps.RUNS:
            raise InputError(f"{result.count:,} runs are over the limit of {size_caps.RUNS:,}.")
        result._try_each_value()
        return result

    @property
    def count(self) -> int:
        """The number of runs."""
        return math.prod(self._sizes)

    @property
    def _sizes(self) -> list[int]:
        return [*map(len, self.vary.values()), len(self.seeds)]

    def values(self, run: int) -> dict[str, Any]:
        """Return a run's value of each key, and its seed."""
        lists = {**self.vary, "seed": self.seeds}
        index = np.unravel_index(run, self._sizes)
        return {key: each[int(i)] for (key, each), i in zip(lists.items(), index, strict=True)}

    def scenario(self, run: int) -> Scenario:
        """Return a run's scenario."""
        document = self.document
        for key, value in self.values(run).items():
            document = _replaced(
                document, key.split("."), from_python(value, f"{key}={label(value)}"), key
            )
        return read_scenario(document, self.name)

    def _try_each_value(self) -> None:
        """Raise the error of a value that fails in every combination tried: it is a mistake."""
        sizes = self._sizes
        for axis, size in enumerate(sizes[:-1]):
            for i in range(min(size, _VALUES_TRIED)):
                errors = []
                for index in itertools.islice(_indices_with(sizes, axis, i), _COMBINATIONS_TRIED):
                    try:
                        self.scenario(int(np.ravel_multi_index(index, sizes)))
                        break
                    except InputError as error:
                        errors.append(error)
                else:
                    raise errors[0]


def _indices_with(sizes: list[int], axis: int, value: int) -> Iterator[tuple[int, ...]]:
    """Return the indices of the runs that have this value on one axis, and the first seed."""
    axes = [[value] if k == axis else range(size) for k, size in enumerate(sizes[:-1])]
    return itertools.product(*axes, [0])


def label(value: Any) -> str:
    """Write a value as it would be typed."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {label(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{', '.join(map(label, value))}]"
    if isinstance(value, type):
        return value.__name__
    if isinstance(value, bool):
        return str(value).lower()
    return "null" if value is None else str(value)


def _replaced(entry: Entry, path: list[str], value: Entry, key: str) -> Entry:
    """Return a copy of the entries along a path, which ends in this value."""
    if not path:
        return value
    step, *rest = path
    inside = {} if entry.value is None else entry.value
    if isinstance(inside, dict) and step:
        below = inside.get(step) or Entry(None, value.source)
        return Entry(inside | {step: _replaced(below, rest, value, key)}, entry.source, entry.line)
    if not (isinstance(inside, list) and step.isdecimal() and int(step) < len(inside)):
        raise entry.error(
            f"{key} cannot be varied: there is no {step!r} in here. Vary the whole value."
        )
    items = [
        _replaced(each, rest, value, key) if i == int(step) else each
        for i, each in enumerate(inside)
    ]
    return Entry(items, entry.source, entry.line)
