"""The ``controller`` node."""
