"""Cars on a map. A point is the complex number x + iy, in metres."""

from typing import Any

import numpy as np

# The ellipsoid of WGS 84.
_RADIUS, _FLATTENING = 6_378_137.0, 1 / 298.257223563
_HEADING_OVER = 5.0
_HALF_A_LANE = 2.0
_SHARPEST_TURN = 2.2
_FURTHEST = 1000.0
_NEIGHBOURS = 16
_BLOCK = 100_000


def tangent_plane(latitude: Any, longitude: Any) -> np.ndarray | None:
    """East and north from the middle of the points, or None if these are not degrees."""
    lat, lon = np.asarray(latitude), np.asarray(longitude)
    if np.isnan(lat + lon).all() or np.nanmax(abs(lat)) > 90 or np.nanmax(abs(lon)) > 360:
        return None
    # A logger with no fix writes zeros.
    zero = (lat == 0) & (lon == 0)
    if np.nanmax(abs(lat) + abs(lon)) > 1:
        lat = np.where(zero, np.nan, lat)
    known = np.flatnonzero(~np.isnan(lat + lon))
    middle = known[np.argsort(lat[known])[len(known) // 2]]
    lat, lon = np.radians(lat), np.radians(lon - lon[middle])
    squared = _FLATTENING * (2 - _FLATTENING)
    normal = _RADIUS / np.sqrt(1 - squared * np.sin(lat) ** 2)
    out, up = normal * np.cos(lat) * np.cos(lon), normal * (1 - squared) * np.sin(lat)
    north = (up - up[middle]) * np.cos(lat[middle]) - (out - out[middle]) * np.sin(lat[middle])
    return normal * np.cos(lat) * np.sin(lon) + 1j * north


class DrivenPaths:
    """The rows of every car, sorted by car and time, with the direction in which each is going."""

    def __init__(self, point: np.ndarray, car: np.ndarray, driven: np.ndarray) -> None:
        self.point, self.heading = point, np.zeros(len(point), complex)
        known = np.flatnonzero(~np.isnan(point))
        car, driven = car[known], driven[known]
        first, last = np.searchsorted(car, car), np.searchsorted(car, car, "right") - 1
        before = np.maximum(np.searchsorted(driven, driven - _HEADING_OVER, "right") - 1, first)
        after = np.minimum(np.searchsorted(driven, driven + _HEADING_OVER), last)
        chord = point[known[after]] - point[known[before]]
        # A short move shows the direction too, if it is as long as the speeds say and so no noise.
        way = driven[after] - driven[before]
        clear = (abs(chord) > 1) | ((way > 0.05) & (abs(abs(chord) - way) < 0.1 * way))
        self.heading[known] = np.where(clear, np.exp(1j * np.angle(chord)), 0)

    def point_along(self, rear: np.ndarray, front: np.ndarray) -> None:
        """Give standing cars a direction, from pairs of rows that are known to follow in a lane."""
        direction = np.nan_to_num(np.exp(1j * np.angle(self.point[front] - self.point[rear])))
        for rows in (rear, front):
            self.heading[rows] = np.where(self.heading[rows] == 0, direction, self.heading[rows])

    def between(self, rear: np.ndarray, front: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far `front` is ahead, along the arc that joins the two, and how far to its side."""
        own, other = self.heading[rear], self.heading[front]
        turn = np.angle(other * own.conj())
        mean = np.exp(-1j * np.angle(own + other))
        chord = self.point[front] - self.point[rear]
        seen = np.where((abs(turn) < _SHARPEST_TURN) & (own + other != 0), chord * mean, np.nan)
        return np.sign(np.real(seen)) * abs(chord) / np.sinc(turn / (2 * np.pi)), abs(np.imag(seen))

    def nearest_ahead(self, group: np.ndarray, rows: np.ndarray, one_lane: bool) -> np.ndarray:
        """For each of `rows`, the next row ahead in its group, or -1.

        Unless a group is known to be `one_lane`, a car to the side is in another.
        """
        from scipy.spatial import KDTree

        known = np.flatnonzero(~np.isnan(self.point))
        points = np.column_stack([np.real(self.point), np.imag(self.point), 2 * _FURTHEST * group])
        tree = KDTree(points[known], balanced_tree=False)
        most = min(_NEIGHBOURS, int(np.bincount(group[known]).max(initial=1)))
        ahead = np.full(len(rows), -1)
        asked = np.flatnonzero(~np.isnan(self.point[rows]))
        for start in range(0, len(asked), _BLOCK):
            at = asked[start : start + _BLOCK]
            near = tree.query(points[rows[at]], most, distance_upper_bound=_FURTHEST)[1]
            near = np.append(known, -1)[np.reshape(near, (len(at), most))]
            along, aside = self.between(rows[at, None], near)
            fits = (near >= 0) & (along > 0) & (aside < _HALF_A_LANE + 0.4 * along * one_lane)
            best = np.where(fits, along, np.inf).argmin(axis=1)
            ahead[at] = np.where(fits.any(axis=1), near[np.arange(len(at)), best], -1)
        return ahead
