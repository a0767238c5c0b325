"""Where each car is and how fast it goes, however the file says it.

The rows are sorted by car and time. They leave with a `speed`; with `x` and `y` in metres, if
there is a map; and with a `position` that rises as the car drives on, if there is one. `offset`
then adds to that what the car drove before its position last started again.
"""

import numpy as np
import pandas as pd

from .._core._text import count
from ._formats import SUMO
from ._layout import Layout
from ._plane import tangent_plane
from ._rows import codes

_RESTART = 10.0  # No car backs so many metres between two rows.
_AGREEING = (0.8, 1.25)
_OPTIONAL = ["speed", "vx", "vy", "position", "x", "y", "lat", "lon", "edge"]


def with_motion(rows: pd.DataFrame, layout: Layout, notes: list[str]) -> pd.DataFrame:
    rows = rows.drop(columns=[role for role in rows.filter(_OPTIONAL) if rows[role].isna().all()])
    if "vx" in rows:
        speed = np.hypot(rows["vx"], rows["vy"]) if "vy" in rows else rows["vx"]
        rows = rows.assign(speed=speed).drop(columns=["vx", "vy"], errors="ignore")
    if layout.format == SUMO and "lane" in rows:
        rows = rows.assign(edge=_edges_of_lanes(rows))
    rows = _on_the_map(rows, notes)
    if "position" in rows:
        rows = _along_the_road(rows, layout, notes)
    if "speed" not in rows:
        rows = _speed_from_places(rows, notes)
    return _without_odometers(rows, notes)


def same_car(rows: pd.DataFrame) -> np.ndarray:
    """For each row but the first, whether the row before is of the same car."""
    return np.diff(codes(rows, "vehicle")) == 0


def driven(rows: pd.DataFrame) -> np.ndarray:
    """The distance driven, summed on from car to car. Only differences within a car count."""
    speed = abs(rows["speed"].ffill().fillna(0).to_numpy())
    steps = (speed[1:] + speed[:-1]) / 2 * np.diff(rows["time"]) * same_car(rows)
    return np.append(0, np.cumsum(steps))


def _pace(rows: pd.DataFrame, place: np.ndarray) -> float:
    """The ratio of how fast `place` changes to the measured speed, or NaN if it is unknown."""
    if "speed" not in rows:
        return np.nan
    # A logger may repeat a fix until the next one comes.
    fixes = np.flatnonzero(~np.isnan(place) & (np.diff(place, prepend=np.nan) != 0))
    distance = np.diff(driven(rows)[fixes])
    usable = np.diff(codes(rows, "vehicle")[fixes]) == 0
    usable &= distance > np.maximum(np.diff(rows["time"].to_numpy()[fixes]), 0)
    if not usable.any():
        return np.nan
    return float(np.median(abs(np.diff(place[fixes]))[usable] / distance[usable]))


def _disagrees(pace: float) -> bool:
    return pace < _AGREEING[0] or pace > _AGREEING[1]


def _note_pace(what: str, pace: float, notes: list[str], outcome: str = "") -> None:
    notes.append(
        f"{what} move at {pace:.3g} times the speeds, so check --speed-unit, --distance-unit and "
        "--time-unit or --frame-rate (speed_unit=, distance_unit=, time_unit= or frame_rate= in "
        f"Python).{outcome}"
    )


def _edges_of_lanes(rows: pd.DataFrame) -> pd.Categorical:
    """SUMO's lane "road_0" is on the edge "road"."""
    edge, names = pd.factorize(
        pd.Index([n.rpartition("_")[0] for n in rows["lane"].cat.categories])
    )
    return pd.Categorical.from_codes(np.append(edge, -1)[codes(rows, "lane")], names)


def _on_the_map(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    if {"lat", "lon"} <= set(rows):
        what, readings = "Latitude and longitude", [tangent_plane(rows["lat"], rows["lon"])]
        if readings[0] is None:
            notes.append("Not used: latitude and longitude, which are not in degrees.")
    elif {"x", "y"} <= set(rows):
        what, point = "The points x and y", rows["x"].to_numpy() + 1j * rows["y"].to_numpy()
        readings = [point]
        if _pace(rows, point) < 1e-3:  # SUMO can write degrees under these names.
            readings.append(tangent_plane(rows["y"], rows["x"]))
    else:
        what, readings = "", []
    rows = rows.drop(columns=["x", "y", "lat", "lon"], errors="ignore")
    readings = [point for point in readings if point is not None]
    for point in readings:
        if not _disagrees(_pace(rows, point)):
            return rows.assign(x=np.real(point), y=np.imag(point))
    if readings:
        _note_pace(what, _pace(rows, readings[0]), notes, " These coordinates are not used.")
    return rows


def _along_the_road(rows: pd.DataFrame, layout: Layout, notes: list[str]) -> pd.DataFrame:
    sign = _forward_sign(rows)
    position = sign * rows["position"].to_numpy()
    if layout.anchor == "least":
        position += (sign > 0) * rows["length"].to_numpy()
    rows = rows.assign(position=position, backward=sign < 0)
    if "speed" in rows and (rows["speed"][sign < 0] < 0).mean() > 0.5:
        rows["speed"] *= sign  # It is a velocity along the axis.
    if _disagrees(pace := _pace(rows, position)):
        _note_pace("Positions", pace, notes)

    placed = rows.loc[~np.isnan(position)]
    step, stays = np.diff(placed["position"]), same_car(placed)
    crosses = stays & (np.diff(codes(placed, "edge")) != 0)
    wraps = stays & ~crosses & (step < -_RESTART) & ~_beside_a_stray(np.where(stays, step, 0))
    lost = np.where(crosses | wraps, _expected_steps(placed, crosses | wraps) - step, 0.0)
    if wraps.any() and np.ptp(lost[wraps]) > max(0.1 * np.median(lost[wraps]), _RESTART):
        notes.append(
            f"Not used: the positions, which start again {count(wraps.sum(), 'time')} after "
            "different lengths; if a column names the edges, give --column edge=NAME "
            "(columns= in Python)."
        )
        if "speed" not in rows and "x" not in rows:
            rows = _speed_from_places(_with_offsets(rows, placed, lost, wraps), notes)
        return rows.drop(columns=["position", "offset", "visit"], errors="ignore")
    if wraps.any():
        lost[wraps] = np.median(lost[wraps])
        notes.append(f"Positions start again every {lost[wraps][0]:.4g} m, as on a ring.")
    if crosses.any() and np.median(abs(lost[crosses])) < _RESTART / 2 and not wraps.any():
        return rows.drop(columns="edge")  # The positions run on from one to the next.
    return _with_offsets(rows, placed, lost, crosses | wraps)


def _beside_a_stray(step: np.ndarray) -> np.ndarray:
    """Whether a leap just before or after a step back undoes it, as around one wrong value."""
    padded = np.pad(step, 1)
    return np.maximum(padded[2:], padded[:-2]) > -step


def _with_offsets(
    rows: pd.DataFrame, placed: pd.DataFrame, lost: np.ndarray, restarts: np.ndarray
) -> pd.DataFrame:
    """`visit` numbers the stretches of a car's rows in which its position runs on."""
    if not restarts.any():
        return rows
    offset = pd.Series(np.append(0, np.cumsum(lost)), placed.index)
    visit = pd.Series(np.append(0, np.cumsum(restarts | ~same_car(placed))), placed.index)
    return rows.assign(offset=offset, visit=visit.reindex(rows.index, fill_value=-1))


def _expected_steps(rows: pd.DataFrame, restarts: np.ndarray) -> np.ndarray:
    """How far each car went from row to row, by the best witness other than its position."""
    seconds = np.where(same_car(rows), np.diff(rows["time"]), np.nan)
    if "speed" in rows:
        steps = np.diff(driven(rows))
    else:
        pace = pd.Series(np.where(restarts, np.nan, np.diff(rows["position"]) / seconds))
        steps = pace.interpolate(limit_direction="both").fillna(0).to_numpy() * seconds
    if "x" in rows:
        chord = np.hypot(np.diff(rows["x"]), np.diff(rows["y"]))
        steps = np.where(np.isnan(chord), steps, chord)
    return steps


def _forward_sign(rows: pd.DataFrame) -> np.ndarray:
    """For each row, -1 if positions fall as the car drives on. One that stands goes by its lane."""
    car, lane = codes(rows, "vehicle"), codes(rows, "lane") + 1
    position = rows["position"].groupby(car).ffill().to_numpy()
    step = np.append(np.nan_to_num(np.diff(position)) * same_car(rows), 0)
    votes = np.sign(step)
    own = np.bincount(car, votes)
    clear = (abs(own) > 0.5 * np.bincount(car, abs(votes))) & (np.bincount(car, abs(step)) > 5)
    return np.where(np.where(clear[car], own[car], np.bincount(lane, votes)[lane]) < 0, -1, 1)


def _speed_from_places(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Central differences, which are exact at a constant acceleration however uneven the rows."""
    if "position" in rows and not ("x" in rows and "offset" in rows):
        place = (rows["position"] + rows.get("offset", 0.0)).to_numpy()
    elif "x" in rows:
        place = rows["x"].to_numpy() + 1j * rows["y"].to_numpy()
    else:
        raise ValueError(
            "A recording must have speeds or positions, but all its speeds and positions are blank."
        )
    known = ~np.isnan(place)
    seconds = np.where(same_car(rows.loc[known]), np.diff(rows["time"][known]), np.nan)
    steps = np.diff(place[known])
    mean = np.pad(
        (abs(steps) if steps.dtype.kind == "c" else steps) / seconds, 1, constant_values=np.nan
    )
    weight = np.nan_to_num(np.pad(1 / seconds, 1))
    total = np.nan_to_num(mean) * weight
    weights = weight[1:] + weight[:-1]
    speed = np.full(len(rows), np.nan)
    speed[known] = (total[1:] + total[:-1]) / np.where(weights > 0, weights, np.nan)
    notes.append(
        "The file has no speeds, so speeds are computed from differences of the positions. Any "
        "noise in the positions carries into the speeds."
    )
    return rows.assign(speed=speed)


def _without_odometers(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Drop positions if all cars start at one place, since each then counts from its own start."""
    first = rows.loc[np.append(True, ~same_car(rows))]
    places = [role for role in ("position", "x", "y") if role in rows]
    if len(first) > 1 and first["tick"].nunique() == 1 and not codes(first, "lane").any():
        for roles in (["position"], ["x", "y"]):
            if set(roles) <= set(places) and (np.ptp(first[roles].to_numpy(), axis=0) < 1).all():
                notes.append(
                    f"Not used for order or gaps: {' and '.join(roles)}, in which every car starts "
                    "at the same place."
                )
                rows = rows.drop(columns=roles)
    return rows
