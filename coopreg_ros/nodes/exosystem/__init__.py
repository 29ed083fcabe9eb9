"""The ``exosystem`` node."""
