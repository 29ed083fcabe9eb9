"""Being included by another launch file: restore its arguments, and end only our processes."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from launch.actions import EmitEvent, IncludeLaunchDescription
from launch.events.process import ShutdownProcess
from launch.logging import get_logger

from coopreg_ros.errors import RunError
from coopreg_ros.exit_handling import WRONG_INPUT


class IncludeScope:
    """Keeps our launch arguments from leaking into the launch file that includes ours.

    Launch does not scope an include's arguments, and keeps no record of what they replace. This
    object is made while our file is loaded, which is before they are set, and takes the parent's
    configurations from the stack frame that loads the file.
    """

    def __init__(self) -> None:
        self._before: dict[str, str] | None = None
        frame = inspect.currentframe()
        file = ""  # our launch file
        while frame and self._before is None:
            names = frame.f_locals
            if frame.f_code.co_name == "generate_launch_description" and not file:
                file = frame.f_code.co_filename
            if isinstance(names.get("self"), IncludeLaunchDescription) and "context" in names:
                self._before = dict(names["context"].launch_configurations)
            frame = frame.f_back
        # Whether the file is the one that ``ros2 launch`` was given.
        self.top = bool(file) and any(Path(word).name == Path(file).name for word in sys.argv[1:])

    def take(self, context: Any, names: Iterable[str]) -> dict[str, str]:
        """Return these arguments, and give them back the values that the parent had."""
        given = {name: context.launch_configurations[name] for name in names}
        if self._before is not None and not self.top:
            for name in given:
                del context.launch_configurations[name]
            context.launch_configurations.update(
                (k, v) for k, v in self._before.items() if k in given
            )
        return given


class ProcessGroup:
    """Ends a run's processes together. A failure fails the launch only if ours is the top file."""

    def __init__(self, top: bool) -> None:
        self._top = top
        self._over = False
        self._failure: str | None = None
        self._running: list[Any] = []

    def add(self, process: Any) -> Any:
        """Take a process whose ``on_exit`` is one of this object's methods."""
        self._running.append(process)
        return process

    def on_monitor(self, event: Any, context: Any) -> list[Any]:
        """The run is over."""
        failure = f"the run broke off, with exit status {event.returncode}"
        return self._on_exit(event, context, failure if event.returncode else None, ends=True)

    def on_node(self, event: Any, context: Any) -> list[Any]:
        """A node that was refused ends the run. One that was killed may be started again."""
        refused = event.returncode == WRONG_INPUT
        failure = "a node refused to start" if refused else None
        return self._on_exit(event, context, failure, ends=refused)

    def on_recorder(self, event: Any, context: Any) -> list[Any]:
        """The robots go on without a recorder, but the run has failed."""
        failure = f"the recorder ended early, with exit status {event.returncode}"
        return self._on_exit(event, context, failure, ends=False)

    def on_viewer(self, event: Any, context: Any) -> list[Any]:
        """Someone closed a window."""
        return self._on_exit(event, context, None, ends=False)

    def _on_exit(self, event: Any, context: Any, failure: str | None, ends: bool) -> list[Any]:
        self._running.remove(event.action)
        if context.is_shutdown:
            return []
        if failure and not self._over:
            self._failure = self._failure or failure
            get_logger("coopreg").error(failure)
        if self._failure and self._top and not self._running:
            raise RunError(self._failure)
        if self._over or not ends:
            return []
        self._over = True
        return [
            EmitEvent(event=ShutdownProcess(process_matcher=lambda each: each in self._running))
        ]
