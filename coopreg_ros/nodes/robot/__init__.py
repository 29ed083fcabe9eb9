"""The ``robot`` node."""
