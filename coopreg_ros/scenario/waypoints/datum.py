"""Latitude and longitude as east and north, in the plane that touches WGS 84 at a datum."""

from __future__ import annotations

import numpy as np

from coopreg_ros.model.common_types import Array

_SEMI_MAJOR_AXIS = 6_378_137.0  # m
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
_SHORTEST_IN_METRES = 0.02  # No path is so small in m. In degrees it spans about 2 km.


def east_north_up(points: Array, datum: Array) -> Array:
    """Return shape (count, 3) in m. Points and datum are latitude, longitude and altitude in m."""
    latitude, longitude = np.radians(datum[:2])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
    up = _normal(latitude, longitude)
    north = np.cross(up, east)
    return (_earth_centred(points) - _earth_centred(datum)) @ np.array([east, north, up]).T


def look_like_degrees(points: Array) -> bool:
    """Return whether waypoints differ only by millimetres, if they are metres, far from 0."""
    plane = points[:, :2]
    is_tiny = 0 < np.ptp(plane, axis=0).max() < _SHORTEST_IN_METRES
    smaller, larger = np.sort(np.abs(plane[0]))
    return bool(is_tiny and 0 < smaller <= 90 and 2 < larger <= 180)


def _normal(latitude: Array, longitude: Array) -> Array:
    across = np.cos(latitude)
    return np.stack([across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)], -1)


def _earth_centred(points: Array) -> Array:
    normal = _normal(np.radians(points[..., 0]), np.radians(points[..., 1]))
    prime_vertical = _SEMI_MAJOR_AXIS / np.sqrt(1 - _ECCENTRICITY_SQUARED * normal[..., 2:] ** 2)
    return (prime_vertical * [1, 1, 1 - _ECCENTRICITY_SQUARED] + points[..., 2:]) * normal
