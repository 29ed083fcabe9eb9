"""A node's current problems, for the log and for ``/diagnostics``."""

from __future__ import annotations

import time
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

_LINGER = 2.5  # s: longer than the time between two reports


class _Problem(NamedTuple):
    """Problems sort by their level first."""

    level: bytes
    text: str
    expires_at: float  # s, on time.monotonic


class Health:
    """A problem is logged when it appears, and lapses unless it is raised again."""

    def __init__(self, name: str, logger: Any) -> None:
        self._name = name
        self._logger = logger
        self._problems: dict[str, _Problem] = {}

    def warn(self, key: str, text: str) -> None:
        """Raise a problem that control can continue with. ``key`` identifies it."""
        if self._raise(key, DiagnosticStatus.WARN, text):
            self._logger.warning(text)

    def error(self, key: str, text: str) -> None:
        """Raise a problem that someone must fix. ``key`` identifies it."""
        if self._raise(key, DiagnosticStatus.ERROR, text):
            self._logger.error(text)

    def _raise(self, key: str, level: bytes, text: str) -> bool:
        """Note a problem, and return whether it is new."""
        new = key not in self._problems
        self._problems[key] = _Problem(level, text, time.monotonic() + _LINGER)
        return new

    def status(self, values: dict[str, object]) -> DiagnosticStatus:
        """Return the node's entry in ``/diagnostics``."""
        now = time.monotonic()
        self._problems = {
            key: each for key, each in self._problems.items() if each.expires_at > now
        }
        problems = sorted(self._problems.values(), reverse=True)
        return DiagnosticStatus(
            level=problems[0].level if problems else DiagnosticStatus.OK,
            name=self._name,
            hardware_id=self._name.split("/")[-2],  # the last part of its namespace
            message="; ".join(problem.text for problem in problems) or "ok",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
