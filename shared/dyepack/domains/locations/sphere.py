"""Distances on the Earth, taken as a sphere. Positions are (latitude, longitude) in degrees."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

RADIUS = 6_371_008.8
METRES_PER_DEGREE = RADIUS * np.pi / 180
_EQUATOR, _SQUARED_ECCENTRICITY = 6_378_137.0, 0.00669437999014  # WGS 84


def to_xyz(degrees: Floats) -> Floats:
    """Convert positions to x, y, z in metres, where the poles and the date line need no care."""
    lat, lon = np.radians(degrees[..., 0]), np.radians(degrees[..., 1])
    ring = np.cos(lat)
    return RADIUS * np.stack((ring * np.cos(lon), ring * np.sin(lon), np.sin(lat)), axis=-1)


def metres_per_degree(degrees: Floats) -> Floats:
    """Return the length in metres of a degree northwards and eastwards, at each position."""
    east = np.cos(np.radians(degrees[..., 0]))
    return METRES_PER_DEGREE * np.stack((np.ones_like(east), east), axis=-1)


def offset_metres(start: Floats, end: Floats) -> Floats:
    """Return how many metres north and east `end` lies from `start`, for nearby positions."""
    change = end - start
    change[..., 1] -= 360 * np.round(change[..., 1] / 360)
    return change * metres_per_degree((start + end) / 2)


def length(vectors: Floats) -> Floats:
    """Return the length of each vector along the last axis."""
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def distance(start: Floats, end: Floats) -> Floats:
    """Return the distance in metres between nearby positions."""
    return length(offset_metres(start, end))


def bearing(start: Floats, end: Floats) -> Floats:
    """Return the direction from `start` to `end`, in degrees clockwise from north."""
    way = offset_metres(start, end)
    return np.degrees(np.arctan2(way[..., 1], way[..., 0]))


def wrap_longitudes(degrees: Floats) -> Floats:
    """Return the positions with any longitude above 180 brought into the range −180 to 180."""
    return np.where(degrees > 180, degrees - 360, degrees)


def great_circle(start: Floats, end: Floats, ellipsoid: bool) -> tuple[Floats, Floats]:
    """Return the length in metres, and the first bearing, of the shortest route between positions.

    With `ellipsoid`, the result is corrected to WGS 84 by the Earth's curvature halfway along.
    """
    (lat, lon), (to_lat, to_lon) = np.radians(start.T), np.radians(end.T)
    across = np.sin((to_lon - lon) / 2) ** 2 * np.cos(to_lat)
    half = np.sin((to_lat - lat) / 2) ** 2 + np.cos(lat) * across
    arc = 2 * np.arcsin(np.sqrt(half.clip(0, 1)))
    north = np.sin(to_lat - lat) + 2 * np.sin(lat) * across
    east = np.sin(to_lon - lon) * np.cos(to_lat)
    if not ellipsoid:
        return RADIUS * arc, np.degrees(np.arctan2(east, north))
    bulge = 1 - _SQUARED_ECCENTRICITY * np.sin((lat + to_lat) / 2) ** 2
    meridian = (1 - _SQUARED_ECCENTRICITY) / bulge
    scale = np.hypot(north * meridian, east) / np.maximum(np.hypot(north, east), 1e-300)
    course = np.degrees(np.arctan2(east, north * meridian))
    return _EQUATOR / np.sqrt(bulge) * scale * arc, course
