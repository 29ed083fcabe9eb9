"""Numbers, matrices and poles, in the ways that people type them."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.scenario import size_caps
from coopreg_ros.scenario.yaml_tree import Entry

Draw = Callable[[], float]  # uniform on [0, 1)

_MINUS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2013", "-"))
_UNSIGNED = r"(?:\d+(?:_\d{3})*(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(rf"[-+]?{_UNSIGNED}", re.ASCII)
_POLE = re.compile(
    rf"\(?(?P<real>[-+]?{_UNSIGNED})(?:(?P<sign>[-+±])(?P<imag>{_UNSIGNED})?[ij])?\)?", re.ASCII
)


def quoted(value: object) -> str:
    """Quote a value for a message."""
    if isinstance(value, str):
        return repr(value if len(value) < 40 else value[:37] + "...")
    return "nothing" if value is None else "a mapping" if isinstance(value, dict) else "a list"


def number(entry: Entry, label: str, draw: Draw) -> float:
    """Read a finite number, or draw one from ``{uniform: [low, high]}``."""
    if not isinstance(entry.value, dict):
        return _literal(entry.value, entry, label)
    if list(entry.value) != ["uniform"]:
        raise entry.error(f"{label}: expected a number or {{uniform: [low, high]}}.")
    ends = array(entry.value["uniform"], label, draw).ravel()
    if len(ends) == 2:
        low, high = ends
        if low <= high:
            return float(high - (high - low) * draw())
    raise entry.error(f"{label}: uniform takes [low, high], with low at most high.")


def _literal(text: object, entry: Entry, label: str) -> float:
    clean = text.translate(_MINUS).strip() if isinstance(text, str) else ""
    if not _NUMBER.fullmatch(clean):
        kind = "a finite number" if re.search("nan|inf", clean.lower()) else "a number"
        hint = " Write decimals with a point." if re.fullmatch(r"[-+]?\d+,\d+", clean) else ""
        raise entry.error(f"{label}: expected {kind}, found {quoted(text)}.{hint}")
    value = float(clean)
    if abs(value) > size_caps.COEFFICIENT:
        raise entry.error(
            f"{label}: {quoted(text)} is beyond the limit of {size_caps.COEFFICIENT:g}."
        )
    return value


def array(entry: Entry, label: str, draw: Draw) -> Array:
    """Read a scalar, a flat list or a matrix, as an array of 0, 1 or 2 dimensions."""
    if entry.parsed is not None:
        return entry.parsed
    drawn = False

    def noting_draw() -> float:
        nonlocal drawn
        drawn = True
        return draw()

    result = _array(entry, label, noting_draw)
    if result.ndim > 2:
        raise entry.error(f"{label} is nested too deep for a matrix.")
    if not result.size:
        raise entry.error(f"{label} is empty.")
    result.flags.writeable = False
    entry.parsed = None if drawn else result
    return result


def _array(entry: Entry, label: str, draw: Draw) -> Array:
    value = entry.value
    if isinstance(value, np.ndarray):
        if not (np.abs(value) <= size_caps.COEFFICIENT).all():
            raise entry.error(
                f"{label} must hold finite numbers of at most {size_caps.COEFFICIENT:g}."
            )
        return value
    if isinstance(value, str) and re.search(r"[\[\s;]", value.strip()):
        return _from_text(value, entry, label)
    if not isinstance(value, list):
        return np.array(number(entry, label, draw))
    texts = [item.value for item in value]
    if all(isinstance(text, str) for text in texts) and re.search(r"[\s;]", "".join(texts)):
        # YAML reads an unquoted [0 1; -2 0] as a list of text, split at any commas.
        rows = all(" " in text.strip() and ";" not in text for text in texts)
        return _from_text((";" if rows else ",").join(texts), entry, label)
    return _rows([_array(item, label, draw) for item in value], value, label)


def _from_text(text: str, entry: Entry, label: str) -> Array:
    body = re.sub(r"\]\s*[,;]?\s*\[", ";", text.strip()).rstrip(";").strip()
    brackets = len(body) - len(body.lstrip("[ \n"))
    if body.count("[") != body.count("]"):
        raise entry.error(f"{label}: the brackets of {quoted(text)} do not match.")
    lines = [row.strip(" \t,") for row in re.split(r"[;\n]", body[brackets:].rstrip("] \n"))]
    rows = [
        np.array([_literal(word, entry, label) for word in re.split(r"\s*,\s*|\s+", line)])
        for line in lines
        if line
    ]
    return rows[0] if len(rows) == 1 else _rows(rows, [entry] * len(rows), label)


def _rows(rows: list[Array], entries: list[Entry], label: str) -> Array:
    for i, row in enumerate(rows):
        if row.shape != rows[0].shape:
            first, this = (
                f"{r.size} entries" if r.ndim else "a bare number" for r in (rows[0], row)
            )
            raise entries[i].error(
                f"{label} is ragged: row 1 has {first}, and row {i + 1} has {this}."
            )
    return np.array(rows)


def shaped(values: Array, rows: int | None, columns: int | None, entry: Entry, label: str) -> Array:
    """Return a matrix of the expected size, where None is any; a flat list may go either way."""
    options = [values] if values.ndim == 2 else [values.reshape(1, -1), values.reshape(-1, 1)]
    fitting = [M for M in options if rows in (None, len(M)) and columns in (None, M.shape[1])]
    if not fitting:
        found = {0: "a single number", 1: f"a flat list of {values.size}"}.get(values.ndim)
        if rows is None or columns is None:
            wanted = f"have {rows} rows" if columns is None else f"have {columns} columns"
        else:
            wanted = f"be {rows}x{columns}"
        raise entry.error(
            f"{label} must {wanted}, but is {found or 'x'.join(map(str, values.shape))}."
        )
    return fitting[0]


def poles(entry: Entry, label: str) -> Array:
    """Read stable poles such as ``[-1, -2+1j, -2-1j]`` or ``[-1, -2±1j]``."""
    value = entry.value
    if isinstance(value, list):
        value = ",".join(item.value if isinstance(item.value, str) else "?" for item in value)
    elif isinstance(value, np.ndarray):
        value = ",".join(map(str, value.ravel()))
    text = (
        re.sub(r"\s*([-+±])\s+", r"\1", value.translate(_MINUS)) if isinstance(value, str) else "?"
    )
    found: list[complex] = []
    for word in re.split(r"[\s,;]+", text.strip("[] \n")):
        match = _POLE.fullmatch(word)
        if not match:
            raise entry.error(f"{label}: expected poles such as -1 or -2±1j, found {quoted(word)}.")
        real = _literal(match["real"], entry, label)
        imag = _literal(match["imag"] or "1", entry, label)
        signs = {None: [0], "+": [1], "-": [-1], "±": [1, -1]}[match["sign"]]
        found += [complex(real, sign * imag) for sign in signs]
    if len(found) > size_caps.POLES:
        raise entry.error(f"{label}: more than {size_caps.POLES} poles.")
    for pole in found:
        if pole.real >= 0:
            raise entry.error(
                f"{label}: poles are in 1/s and need a negative real part, not {pole.real:g}."
            )
        if found.count(pole) != found.count(pole.conjugate()):
            raise entry.error(f"{label}: the pole {pole} lacks its conjugate.")
    return np.array(found)


def array_text(values: Array) -> str:
    """Write an array so that it reads back bit for bit."""

    def word(value: complex) -> str:
        return f"{value.real!r}{value.imag:+}j" if value.imag else repr(value.real)

    rows = np.atleast_2d(values).tolist()
    return "[" + "; ".join(" ".join(map(word, row)) for row in rows) + "]"
