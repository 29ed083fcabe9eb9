"""Text, or plain Python data, as a tree of values that remember where they stand.

YAML is only parsed, never constructed: every scalar stays text until its key says what it is.
That leaves no tag to evaluate, and none of YAML 1.1's surprises with ``1e-3`` or ``no``.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from coopreg_ros.errors import InputError
from coopreg_ros.scenario import size_caps

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_PLAIN_TAGS = {f"tag:yaml.org,2002:{t}" for t in ("str", "int", "float", "bool", "seq", "map")}
_NULLS = {"", "~", "null", "Null", "NULL"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Entry:
    """A dict or list of entries, text, an array or None, with its source and line."""

    __slots__ = ("line", "parsed", "source", "value")

    def __init__(self, value: Any, source: str, line: int | None = None) -> None:
        self.value = value
        self.source = source
        self.line = line
        self.parsed: Any = None  # spares thousands of agents from reading one default again

    @property
    def place(self) -> str:
        """``file:line``, or only the source for data that came from no file."""
        return self.source if self.line is None else f"{self.source}:{self.line}"

    def error(self, cause: str) -> InputError:
        """Return an error that points here."""
        return InputError(f"{self.place}: {cause}")


def from_python(value: Any, source: str, depth: int = 0) -> Entry:
    """Wrap nested dicts, lists, arrays and scalars."""
    if depth > size_caps.DEPTH:
        raise InputError(f"{source}: nested more than {size_caps.DEPTH} levels deep.")
    if isinstance(value, Mapping):
        value = {str(key): from_python(item, source, depth + 1) for key, item in value.items()}
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.ndim:
        value = np.array(value, dtype=float)
    elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        value = [from_python(item, source, depth + 1) for item in value]
    elif value is not None and not isinstance(value, type):  # A class is a plug-in.
        value = str(value)
    return Entry(value, source)


def read_text(path: Path) -> str:
    """Read a text file, in whichever encoding."""
    source = str(path)
    try:
        with path.open("rb") as file:
            data = file.read(size_caps.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{source}: cannot be read: {error.strerror}.") from None
    if len(data) > size_caps.FILE_BYTES:
        raise InputError(f"{source}: larger than the limit of {size_caps.FILE_BYTES >> 20} MiB.")
    return _decode(data, source)


def read_file(path: Path) -> Entry:
    """Read one YAML document."""
    return parse(read_text(path), str(path))


def parse(text: str, source: str) -> Entry:
    """Read one YAML document from its text."""
    try:
        return _Builder(source).document(yaml.parse(text, Loader=_LOADER))
    except yaml.MarkedYAMLError as error:
        line = (error.problem_mark.line if error.problem_mark else 0) + 1
        cause = f"not valid YAML: {error.problem}"
        if error.context and error.context_mark:
            cause += f", {error.context} that starts on line {error.context_mark.line + 1}"
        written = "".join(text.split("\n")[line - 1 : line])
        if "\t" in written:
            cause += ". Indent with spaces, not tabs"
        if written.startswith("```"):
            cause += ". Remove Markdown's ``` lines"
        raise InputError(f"{source}:{line}: {cause}.") from None


def _decode(data: bytes, source: str) -> str:
    """Decode by the byte-order mark, else as UTF-8.

    Keys, names and numbers are ASCII, so a byte of some other code page is harmless in a
    comment, and anywhere else its replacement character is reported with its line.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding, errors="replace").rstrip("\x1a")
    text = re.sub("\r\n?", "\n", text)
    # Text from a word processor or a web page has invisible marks, odd spaces and curly quotes.
    text = re.sub("[\ufeff\u200b]", "", text)
    text = re.sub("[\x85\xa0\u2007\u2009\u2028\u2029\u202f]", " ", text)
    text = text.translate({0x201C: '"', 0x201D: '"', 0x2018: "'", 0x2019: "'"})
    control = re.search("[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]", text)
    if control:
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{source}:{line}: holds the control character {control[0]!r}: not text.")
    return text


class _Builder:
    """Turns parser events into entries, counting what aliases would expand to."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._anchors: dict[str, tuple[Entry, int]] = {}  # each with its number of values
        self._count = 0  # values so far

    def document(self, events: Iterator[Any]) -> Entry:
        root = None
        for event in events:
            if isinstance(event, yaml.DocumentStartEvent):
                entry = self._build(next(events), events, 0)
                if root is not None and entry.value is not None:
                    raise entry.error("a second YAML document starts here. Keep one a file.")
                root = entry if entry.value is not None else root
        if root is None:
            raise InputError(f"{self._source}:1: the file is empty.")
        return root

    def _build(self, event: Any, events: Iterator[Any], depth: int) -> Entry:
        entry = Entry(None, self._source, event.start_mark.line + 1)
        before = self._count
        self._count += 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise entry.error(f"the alias *{event.anchor} has no complete anchor above it.")
            target, size = self._anchors[event.anchor]
            entry.value = target.value
            self._count = before + size
        elif event.tag and event.tag not in _PLAIN_TAGS:
            raise entry.error(
                f"the YAML tag {event.tag!r} is not allowed: a scenario is plain data."
            )
        elif isinstance(event, yaml.ScalarEvent):
            entry.value = None if not event.style and event.value in _NULLS else event.value
        elif depth >= size_caps.DEPTH:
            raise entry.error(f"nested more than {size_caps.DEPTH} levels deep.")
        else:
            items = []
            while not isinstance(inner := next(events), yaml.CollectionEndEvent):
                items.append(self._build(inner, events, depth + 1))
            entry.value = _mapping(items) if isinstance(event, yaml.MappingStartEvent) else items
        if self._count > size_caps.VALUES:
            raise entry.error(
                f"over the limit of {size_caps.VALUES:,} values, with aliases expanded."
            )
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self._anchors[event.anchor] = entry, self._count - before
        return entry


def _mapping(items: list[Entry]) -> dict[str, Entry]:
    own: dict[str, Entry] = {}
    merged: dict[str, Entry] = {}
    for key, entry in zip(items[::2], items[1::2], strict=True):
        if not isinstance(key.value, str):
            raise key.error("a key must be a plain name.")
        if key.value in own:
            raise key.error(
                f"the key {key.value!r} is repeated (first on line {own[key.value].line})."
            )
        entry.line = key.line
        if key.value != "<<":
            own[key.value] = entry
            continue
        for base in entry.value if isinstance(entry.value, list) else [entry]:
            if not isinstance(base.value, dict):
                raise base.error("'<<' merges only mappings.")
            merged = base.value | merged
    return merged | own
