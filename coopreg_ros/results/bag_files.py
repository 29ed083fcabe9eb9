"""The messages in a bag's storage files, whole or cut short, compressed or not.

``metadata.yaml`` is not used, since a recorder that is killed never writes it.
"""

from __future__ import annotations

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

_MCAP_MAGIC, _ZSTD_MAGIC = b"\x89MCAP0\r\n", b"\x28\xb5\x2f\xfd"
_MCAP_CHUNK, _CHUNK_HEAD = 0x06, 49
_MCAP_DATA_END, _MCAP_FOOTER = 0x0F, b"\x02" + struct.pack("<QQQI", 20, 0, 0, 0)


def natural(text: object) -> list[Any]:
    """Return a key that sorts agent2 before agent10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", str(text)))]


def _whole_records(file: BinaryIO, end: int, size: int) -> int:
    """Return where the run of whole MCAP data records from ``end`` on stops."""
    while end + 9 <= size:
        file.seek(end)
        kind, length = struct.unpack("<BQ", file.read(9))
        if kind in (0, _MCAP_DATA_END) or end + 9 + length > size:
            break
        end += 9 + length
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
        self.folder, self.repaired, self.unreadable = found[0].parent, False, 0
        self._bag, self._scratch = bag, scratch
        self._files = [
            self._readable(path) for path in sorted(found, key=natural) if path.stat().st_size
        ]
        self.topics: dict[str, str] = {}
        for _ in self.messages(lambda topic, kind: False):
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
                        yield (
                            connection.topic,
                            zstd.decompress(data) if data[:4] == _ZSTD_MAGIC else data,
                        )
            except Exception as error:  # A damaged file fails in many ways, in three libraries.
                raise InputError(f"{self._bag}: {path.name} is damaged: {error}") from None

    def _readable(self, path: Path) -> Path:
        if path.suffix == ".zstd":
            packed, path = path, self._scratch / path.stem
            with (
                zstd.open(packed) as source,
                path.open("wb") as copy,
                suppress(EOFError, zstd.ZstdError),
            ):
                shutil.copyfileobj(source, copy)
        return self._whole_mcap(path) if path.suffix == ".mcap" else self._whole_sqlite(path)

    def _whole_mcap(self, path: Path) -> Path:
        """End a file that was cut short after its last whole record."""
        size, start = path.stat().st_size, len(_MCAP_MAGIC)
        with path.open("rb") as file:
            if file.read(start) != _MCAP_MAGIC:
                raise InputError(f"{path}: not an MCAP file.")
            file.seek(-start, 2)
            if size > 2 * start and file.read() == _MCAP_MAGIC:
                return path
            end = _whole_records(file, start, size)
            file.seek(end)
            head, inner = file.read(_CHUNK_HEAD), b""
            # The records of a last chunk that is not compressed are good as far as they go.
            if len(head) == _CHUNK_HEAD and head[0] == _MCAP_CHUNK and not any(head[37:41]):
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
        self.repaired, copy = True, self._scratch / f"whole_{path.name}"
        for end in ("", *logs):
            shutil.copyfile(f"{path}{end}", f"{copy}{end}")
        with closing(sqlite3.connect(copy)) as database, suppress(sqlite3.Error):
            database.execute("PRAGMA journal_mode=DELETE")
        return copy
