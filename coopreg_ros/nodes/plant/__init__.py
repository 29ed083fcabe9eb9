"""The ``plant`` node."""
