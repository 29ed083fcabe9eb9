"""Frozen data: what a scenario says, once it has been read."""
