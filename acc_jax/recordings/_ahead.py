"""The car ahead of each row, and the spacing to it, from names, positions, edges and the map.

The rows are as `with_motion` leaves them. A row's car ahead is a row of the same moment, or -1.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ._layout import Layout
from ._motion import driven
from ._plane import DrivenPaths
from ._rows import codes

_EDGES_AHEAD = 4
_FEW_CARS = 50
_IN_LINE = 2.8


class Links(NamedTuple):
    """`spacing` is front to front, and `estimated` where it reaches over the end of an edge."""

    ahead: np.ndarray
    spacing: np.ndarray
    estimated: np.ndarray


def links(rows: pd.DataFrame, layout: Layout, one_lane: bool, notes: list[str]) -> Links | None:
    """Each row's car ahead, or None if the file cannot tell. `one_lane` rules out other lanes."""
    paths = None
    if "x" in rows:
        point = rows["x"].to_numpy() + 1j * rows["y"].to_numpy()
        paths = DrivenPaths(point, codes(rows, "vehicle"), driven(rows))
    found = None
    if "position" in rows and (paths is None or one_lane or "lane" in rows or "edge" in rows):
        found = _by_position(rows, paths)
        if paths is not None and _contradicted(found, paths):
            notes.append(
                "Not used: the positions along the road, whose spacings disagree with the "
                "distances between the cars' map coordinates."
            )
            found = None
    if found is None and paths is not None:
        found = _by_map(rows, paths, one_lane)
    if "ahead" in rows:
        found = _as_named(rows, found, notes)
    if found is not None and layout.anchor == "centre" and "length" in rows:
        length = rows["length"].to_numpy()
        found = found._replace(spacing=found.spacing + (length[found.ahead] - length) / 2)
    return found


def _row_of(rows: pd.DataFrame, cars: np.ndarray) -> np.ndarray:
    """For each row, the row of the car in `cars` at the same moment, or -1."""
    tick = rows["tick"].to_numpy()
    keys, wanted = (car * (tick.max() + 1) + tick for car in (codes(rows, "vehicle"), cars))
    found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return np.where((keys[found] == wanted) & (found != np.arange(len(keys))), found, -1)


def _as_named(rows: pd.DataFrame, found: Links | None, notes: list[str]) -> Links:
    known = rows["vehicle"].cat.categories.get_indexer(rows["ahead"].cat.categories)
    ahead = _row_of(rows, np.append(known, -1)[codes(rows, "ahead")])
    if found is None:
        return Links(ahead, np.full(len(rows), np.nan), np.full(len(rows), False))
    named, agrees = ahead >= 0, ahead == found.ahead
    behind = named & ~agrees & (found.ahead[ahead] == np.arange(len(rows)))
    if behind.sum() > 0.5 * named.sum():
        notes.append(
            "Not used: the column of cars ahead, since the positions show that the cars it names "
            "are behind."
        )
        return found
    spacing = np.where(agrees, found.spacing, np.nan)
    if "position" in rows:
        along, edge = rows["position"].to_numpy(), codes(rows, "edge")
        along = along[ahead] - along
        spacing = np.where(named & ~agrees & (edge[ahead] == edge) & (along > 0), along, spacing)
    return Links(ahead, spacing, found.estimated & agrees)


def _by_position(rows: pd.DataFrame, paths: DrivenPaths | None) -> Links:
    position, tick = rows["position"].to_numpy(), rows["tick"].to_numpy()
    edge, lane = codes(rows, "edge") + 1, codes(rows, "lane") + 1
    lane = pd.factorize((edge * (lane.max() + 1) + lane) * 2 + rows["backward"].to_numpy())[0]
    group = tick * (lane.max() + 1) + lane
    order = np.lexsort((position, group))
    order = order[~np.isnan(position[order])]
    together = np.diff(group[order]) == 0
    ahead = np.full(len(rows), -1)
    ahead[order[:-1][together]] = order[1:][together]
    spacing = np.where(ahead >= 0, position[ahead] - position, np.nan)
    fronts, rears = order[np.append(~together, True)], order[np.append(True, ~together)]

    def offer(rear: np.ndarray, front: np.ndarray, distance: np.ndarray) -> None:
        better = (rear != front) & (distance > 0) & ~(distance >= spacing[rear])
        ahead[rear[better]], spacing[rear[better]] = front[better], distance[better]

    if "visit" in rows:
        for pair in _along_routes(rows, lane, group, fronts, rears):
            offer(*pair)
    if paths is not None and "edge" in rows:
        paths.point_along(order[:-1][together], order[1:][together])
        lone = fronts[ahead[fronts] < 0]
        front = paths.nearest_ahead(tick, lone, one_lane=False)
        apart = (front >= 0) & (edge[front] != edge[lone])
        offer(lone[apart], front[apart], paths.between(lone[apart], front[apart])[0])
    return Links(ahead, spacing, (ahead >= 0) & (edge[ahead] != edge))


def _along_routes(
    rows: pd.DataFrame, lane: np.ndarray, group: np.ndarray, fronts: np.ndarray, rears: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Pairs of rows over the end of an edge or of a ring, with their spacing.

    The first car in a lane follows the last car in a lane that it later enters, or a last car that
    came from its own lane. `fronts` and `rears` are the rows of first and last cars, by group.
    """
    position, offset, visit = (rows[name].to_numpy() for name in ("position", "offset", "visit"))
    car, placed = codes(rows, "vehicle"), np.flatnonzero(visit >= 0)
    starts = np.flatnonzero(np.diff(visit[placed], prepend=-1))
    entries, exits = placed[starts], placed[np.append(starts[1:], len(placed)) - 1]
    for way, own, others, ends in ((1, fronts, rears, entries), (-1, rears, fronts, exits)):
        for hops in range(1, _EDGES_AHEAD + 1):
            there = ends[(visit[own] + way * hops).clip(0, len(ends) - 1)]
            wanted = group[own] - lane[own] + lane[there]
            other = others[np.searchsorted(group[others], wanted).clip(max=len(others) - 1)]
            fits = (
                (car[there] == car[own]) & (visit[there] != visit[own]) & (group[other] == wanted)
            )
            distance = way * (position[other] + offset[there] - position[own] - offset[own])
            rear, front = (own, other) if way == 1 else (other, own)
            yield rear[fits], front[fits], distance[fits]


def _contradicted(found: Links, paths: DrivenPaths) -> bool:
    rear = np.flatnonzero((found.ahead >= 0) & ~found.estimated & (found.spacing > 0))
    ratio = paths.between(rear, found.ahead[rear])[0] / found.spacing[rear]
    ratio = ratio[~np.isnan(ratio)]
    return bool(ratio.size and np.mean(abs(ratio - 1) > 0.25) > 0.25)


def _by_map(rows: pd.DataFrame, paths: DrivenPaths, one_lane: bool) -> Links:
    every, car = np.arange(len(rows)), codes(rows, "vehicle")
    # The lanes of different edges do not keep their numbers.
    lane = codes(rows, "lane") + 1 if "edge" not in rows else 0 * car
    one_lane |= "lane" in rows and "edge" not in rows
    group = rows["tick"].to_numpy() * (lane.max() + 1) + lane
    # A few cars are as a rule an experiment in one lane, with errors that reach into the next.
    as_one = one_lane or car.max() < _FEW_CARS
    ahead = paths.nearest_ahead(group, every, as_one)
    if as_one and not one_lane and not _mostly_in_line(paths, car, ahead):
        ahead = paths.nearest_ahead(group, every, one_lane=False)
    # Where a bend begins or ends the car ahead seems off to the side, and then it comes back.
    seen = pd.Series(np.where(ahead >= 0, car[ahead], np.nan)).groupby(car)
    before, after = seen.ffill().to_numpy(), seen.bfill().to_numpy()
    held = _row_of(rows, np.where(before == after, before, -1).astype(np.int64))
    along, aside = paths.between(every, held)
    in_bend = (held >= 0) & (lane[held] == lane) & (aside < 0.5 * along)
    ahead = np.where((ahead < 0) & in_bend, held, ahead)
    spacing = np.where(ahead >= 0, paths.between(every, ahead)[0], np.nan)
    return Links(ahead, spacing, np.full(len(rows), False))


def _mostly_in_line(paths: DrivenPaths, car: np.ndarray, ahead: np.ndarray) -> bool:
    """Whether each car is mostly in line with the car ahead, and not a lane's width aside."""
    rear = np.flatnonzero(ahead >= 0)
    aside = pd.Series(paths.between(rear, ahead[rear])[1])
    usual = aside.groupby([car[rear], car[ahead[rear]]]).transform("median")
    return bool(((usual > _IN_LINE).groupby(car[rear]).mean() < 0.2).all())
