"""Where a run's results go: checked before it starts, and written when it ends."""

from __future__ import annotations

import os
import sys
from dataclasses import dataclass
from pathlib import Path

from coopreg_ros.errors import InputError, RunError
from coopreg_ros.message_text import name_list
from coopreg_ros.results.metrics_table import runaways, table_text, verdict
from coopreg_ros.results.trace import Trace

STORED_SCENARIO = "scenario.yaml"


@dataclass(frozen=True)
class Outputs:
    """The report's folder, the CSV file and the bag's folder, each if wanted."""

    out: Path | None = None
    csv: Path | None = None
    record: Path | None = None

    def prepare(self, source: str | Path = "") -> None:
        """Refuse now what would fail, or destroy ``source`` or a bag, after a long run."""
        if self.record and os.path.lexists(self.record):
            raise InputError(
                f"{self.record}: exists, and a bag is never overwritten. Choose a new folder."
            )
        if self.csv and (
            self.csv.is_dir()
            or self.csv.suffix in (".mcap", ".db3", ".yaml")
            or self.csv.resolve() == Path(source).resolve()
        ):
            raise InputError(f"{self.csv}: is a folder, a scenario or a bag. Name a CSV file.")
        if self.csv and self.csv in (self.out, self.record):
            raise InputError(f"{self.csv}: cannot be both the CSV file and a folder.")
        for folder in (self.out, self.csv and self.csv.parent, self.record and self.record.parent):
            if not folder:
                continue
            existing = next(
                path for path in (folder, *folder.absolute().parents) if os.path.exists(path)
            )
            if not (existing.is_dir() and os.access(existing, os.W_OK)):
                raise InputError(
                    f"{folder}: cannot be written, as {existing} is not a writable folder."
                )

    def deliver(self, trace: Trace) -> None:
        """Print the table and write the report. Raises RunError if the run failed or ran away."""
        if trace.metrics and not trace.failure:
            print(table_text(trace))
        if not trace.failure:
            print(verdict(trace), flush=True)
        if self.out and len(trace.t):
            from coopreg_ros.results.report import write_report  # matplotlib is slow to import

            print(f"Report: {write_report(trace, self.out)}")
        if trace.failure:
            raise RunError(trace.failure)
        if lost := runaways(trace):
            raise RunError(f"{name_list(lost)} diverged.")


def write_file(file: Path, text: str) -> None:
    """Write a text file and any folder above it, or raise InputError."""
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}.") from None


def print_notes(notes: list[str], most: int = 10) -> None:
    """Print notes to standard error, cutting a long list short."""
    rest = [f"... and {len(notes) - most} more."] if len(notes) > most else []
    for note in notes[:most] + rest:
        print(f"note: {note}", file=sys.stderr)
