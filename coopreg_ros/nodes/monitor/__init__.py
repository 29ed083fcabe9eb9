"""The ``monitor`` node."""
