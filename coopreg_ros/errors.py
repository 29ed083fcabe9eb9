"""The package's exceptions. Each message names the place, the cause and the way out."""

from __future__ import annotations


class CoopregError(Exception):
    """The root of every error that this package raises on purpose."""


class InputError(CoopregError):
    """A scenario, parameter, argument or bag is wrong, or a needed library is missing."""


class UnsolvableError(CoopregError):
    """The scenario is well formed, but no controller of the kind it asks for works."""


class RunError(CoopregError):
    """A run diverged or broke off."""
