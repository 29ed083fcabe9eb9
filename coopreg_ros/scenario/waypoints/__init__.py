"""Waypoints: typed into the scenario or read from a file, in metres or in degrees."""
