"""Cooperative output regulation for fleets of unlike machines.

The names in ``__all__`` are the public interface. The submodules are internal.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from coopreg_ros.errors import CoopregError, InputError, RunError, UnsolvableError

if TYPE_CHECKING:
    from coopreg_ros.api import (
        Controller,
        Observer,
        Plant,
        Scenario,
        Trace,
        build_scenario,
        check,
        load_scenario,
        pin,
        plot,
        simulate,
        sweep,
    )

__version__ = "0.1.0"
__all__ = [
    "Controller",
    "CoopregError",
    "InputError",
    "Observer",
    "Plant",
    "RunError",
    "Scenario",
    "Trace",
    "UnsolvableError",
    "build_scenario",
    "check",
    "load_scenario",
    "pin",
    "plot",
    "simulate",
    "sweep",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that a program can catch signals before NumPy's slow import.
    if name in __all__:
        return getattr(import_module("coopreg_ros.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
