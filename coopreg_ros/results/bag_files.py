"""The messages in a bag's storage files, whole or cut short, compressed or not.

``metadata.yaml`` is not used, since a recorder that is killed never writes it.
"""

from __future__ import annotations

import os
import re
import shutil
import sqlite3
import struct
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, BinaryIO

from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from coopreg_ros.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_MCAP_MAGIC = b"\x89MCAP0\r\n"
_RECORD_HEAD = struct.Struct("<BQ")  # An MCAP record starts with its opcode and its length.
_MCAP_CHUNK = 0x06  # opcode
_MCAP_DATA_END = 0x0F  # opcode
_MCAP_FOOTER = b"\x02" + struct.pack("<QQQI", 20, 0, 0, 0)  # of a file with no summary
_CHUNK_HEAD = 49  # bytes before the first record in a chunk that is not compressed
_COMPRESSION_LENGTH = slice(37, 41)  # in that head: the length of the compression's name


def natural(text: object) -> list[Any]:
    """Return a key that sorts agent2 before agent10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", str(text)))]


def _whole_records(file: BinaryIO, end: int, size: int) -> int:
    """Return where the run of whole MCAP data records from ``end`` on stops."""
    while end + _RECORD_HEAD.size <= size:
        file.seek(end)
        opcode, length = _RECORD_HEAD.unpack(file.read(_RECORD_HEAD.size))
        record_end = end + _RECORD_HEAD.size + length
        if opcode in (0, _MCAP_DATA_END) or record_end > size:
            break
        end = record_end
    return end


class BagFiles:
    """Reads a bag folder or one storage file. Repairs are made on copies in ``scratch``."""

    def __init__(self, bag: Path, scratch: Path) -> None:
        if not bag.exists():
            raise InputError(f"{bag}: no such bag.")
        bag = bag.parent if bag.name == "metadata.yaml" else bag
        found = [
            p
            for p in (bag.iterdir() if bag.is_dir() else [bag])
            if re.search(r"\.(mcap|db3)(\.zstd)?$", p.name)
        ]
        # While a file is being compressed, both forms of it exist.
        found = [path for path in found if path.with_suffix("") not in found]
        if not found:
            raise InputError(f"{bag}: not a bag, as it holds no .mcap or .db3 file.")
        self.folder = found[0].parent
        self.repaired = False  # whether a file was not closed
        self.unreadable = 0  # messages that the caller could not decode
        self._bag = bag
        self._scratch = scratch
        self._files = [
            self._readable(path) for path in sorted(found, key=natural) if path.stat().st_size
        ]
        self.topics: dict[str, str] = {}  # each topic's type
        for _ in self.messages(lambda topic, kind: False):  # This pass only fills ``topics``.
            pass

    def messages(self, wanted: Callable[[str, str], bool]) -> Iterator[tuple[str, bytes]]:
        """Yield the topic and the CDR of each message whose topic and type are wanted."""
        for path in self._files:
            reader: Any = McapReader(path) if path.suffix == ".mcap" else Sqlite3Reader(path)
            try:
                reader.open()
                with closing(reader):
                    self.topics |= {each.topic: each.msgtype for each in reader.connections}
                    chosen = [
                        each for each in reader.connections if wanted(each.topic, each.msgtype)
                    ]
                    # A scan keeps the order of arrival, even where log times jump back.
                    read = getattr(reader, "messages_scan", reader.messages)
                    for connection, _, data in read(chosen) if chosen else ():
                        data = bytes(data)
                        if data.startswith(_ZSTD_MAGIC):
                            data = zstd.decompress(data)
                        yield connection.topic, data
            except Exception as error:  # A damaged file fails in many ways, in three libraries.
                raise InputError(f"{self._bag}: {path.name} is damaged: {error}") from None

    def _readable(self, path: Path) -> Path:
        if path.suffix == ".zstd":
            packed = path
            path = self._scratch / packed.stem
            with (
                zstd.open(packed) as source,
                path.open("wb") as copy,
                suppress(EOFError, zstd.ZstdError),
            ):
                shutil.copyfileobj(source, copy)
        return self._whole_mcap(path) if path.suffix == ".mcap" else self._whole_sqlite(path)

    def _whole_mcap(self, path: Path) -> Path:
        """End a file that was cut short after its last whole record."""
        size = path.stat().st_size
        start = len(_MCAP_MAGIC)
        with path.open("rb") as file:
            if file.read(start) != _MCAP_MAGIC:
                raise InputError(f"{path}: not an MCAP file.")
            file.seek(-start, os.SEEK_END)
            if size > 2 * start and file.read() == _MCAP_MAGIC:
                return path
            end = _whole_records(file, start, size)
            file.seek(end)
            head = file.read(_CHUNK_HEAD)
            is_chunk = len(head) == _CHUNK_HEAD and head[0] == _MCAP_CHUNK
            inner = b""
            # The records of a last chunk that is not compressed are good as far as they go.
            if is_chunk and not any(head[_COMPRESSION_LENGTH]):
                inner_end = _whole_records(file, end + _CHUNK_HEAD, size)
                file.seek(end + _CHUNK_HEAD)
                inner = file.read(inner_end - file.tell())
        self.repaired = True
        copy = Path(shutil.copyfile(path, self._scratch / f"whole_{path.name}"))
        with copy.open("r+b") as repair:
            repair.truncate(end)
            repair.seek(end)
            repair.write(inner + _MCAP_FOOTER + _MCAP_MAGIC)
        return copy

    def _whole_sqlite(self, path: Path) -> Path:
        """Fold the log of a database that was not closed into a copy of it."""
        logs = [end for end in ("-wal", "-journal") if Path(f"{path}{end}").exists()]
        if not logs:
            return path
        self.repaired = True
        copy = self._scratch / f"whole_{path.name}"
        for end in ("", *logs):
            shutil.copyfile(f"{path}{end}", f"{copy}{end}")
        with closing(sqlite3.connect(copy)) as database, suppress(sqlite3.Error):
            database.execute("PRAGMA journal_mode=DELETE")
        return copy
