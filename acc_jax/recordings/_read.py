"""From a file or a frame to a `Recording`."""

import contextlib
import csv
import math
import numbers
import os
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._agreement import note_order, reconciled
from ._cells import label
from ._find_table import Candidate, find_tables
from ._grid import TimeGrid
from ._layout import PLACES, Layout
from ._long import Choice, long_grid
from ._measure import Measurer, unit_named
from ._own_gap import with_car_ahead, without_own_gap
from ._recording import MAX_DROPOUT, Recording
from ._rows import (
    blocks_as_cars,
    in_order,
    ngsim_periods,
    on_the_road_together,
    one_run,
    with_values,
)
from ._wide import wide_grid
from ._wording import option, some


def read_recording(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    window: tuple[float | None, float | None] | Sequence[float] | None = None,
    front: int | str | None = None,
    cars: Sequence[int | str] | None = None,
    lane: int | str | None = None,
    run: int | str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, int | str | Sequence[int | str]] | None = None,
    speed_unit: str | None = None,
    time_unit: str | None = None,
    distance_unit: str | None = None,
    car_length: float | None = None,
    max_dropout: float = MAX_DROPOUT,
    frame_rate: float | None = None,
) -> Recording:
    """Read the measured speeds and gaps of a line of cars from a file or a table.

    These formats are recognised: OpenACC, Ultra-AV, NGSIM, highD, TGSIM, the output of SUMO, Flow
    or VISSIM, GPX, NMEA, and FASTSim and EPA drive cycles. So is a plain table of times and of
    speeds or positions, with a column for each car or a row for each car and moment. From one car's
    log with its gap, the car ahead is rebuilt. The limit is 12 million rows. The result's
    `notes` list everything that was left out or assumed.

    Args:
        source: a text or XML file, gzipped or not, an .xlsx, Parquet, .mat, .npz or .npy file, or
            a pandas frame.
        window: (start, end) of the part to keep, in s from the start of the whole recording. None
            in place of either number leaves that end uncut.
        front: the car to take as the leader, by number or name. Cars ahead of it are left out.
        cars: the cars to use, by number or name, front car first.
        lane: the lane in which to look for a platoon.
        run: which run of the file to read: an Ultra-AV Trajectory_ID, an NGSIM Location or a value
            of a table's run column. By default the run with the most rows.
        sheet: the sheet of an Excel file. By default the first sheet that holds a recording, or all
            the sheets if each holds one car of a platoon. In a .mat or .npz file, one variable.
        columns: which column has which role, by heading or by number from 1, such as
            `{"time": "t", "speed": ["a", "b"]}`. The other roles are vehicle, gap, spacing, length,
            position, x, y, lat, lon, vx, vy, lane, edge, ahead, run, driver, week and range_rate.
        speed_unit: "m/s", "km/h", "mph", "ft/s" or "knots", in place of the file's unit.
        time_unit: "s", "ms", "us", "ns", "min", "h" or "days", in place of the file's unit.
        distance_unit: "m", "ft", "km", "mi", "cm" or "mm", in place of the file's unit.
        car_length: the length that turns front-to-front spacings into gaps, in m. By default the
            file's lengths, or 5 m if the file has none.
        max_dropout: the longest stretch of missing values that may be interpolated, in s.
        frame_rate: the number of frames in a second, if the time column counts frames or if the
            table has no time and each row is a frame.

    Returns:
        A `Recording` in SI units, front car first, whose time starts at 0.

    Raises:
        ValueError: if the source cannot be read, or if a column, a unit or a car cannot be worked
            out. The message names the argument that settles the question.

    Example:
        >>> import pandas as pd
        >>> import acc_jax as acc
        >>> table = pd.DataFrame({"time (s)": [10, 11, 12], "speed (km/h)": [72, 90, 108]})
        >>> recording = acc.read_recording(table)
        >>> print(recording.time, recording.speed[:, 0])
        [0. 1. 2.] [20. 25. 30.]
    """
    asked = {"speed": speed_unit, "time": time_unit, "distance": distance_unit}
    units = {name: unit_named(name, text) for name, text in asked.items() if text is not None}
    _require_amount("max_dropout", max_dropout, math.inf)
    if car_length is not None:
        _require_amount("car_length", car_length, 100.0)
    if window is not None and np.shape(window) != (2,):  # pyright: ignore
        raise ValueError(f"window must be (start, end) in seconds, but it is {window!r:.60}.")
    if not isinstance(columns or {}, Mapping):
        raise ValueError(f"columns must map roles to headings, but it is {columns!r:.60}.")
    if frame_rate is not None:
        if not isinstance(frame_rate, numbers.Real) or not 0 < frame_rate < math.inf:
            raise ValueError(
                f"{option('frame_rate')} must be above 0, but it is {frame_rate!r:.40}."
            )
        if time_unit is not None:
            raise ValueError(f"Give {option('frame_rate')} or {option('time_unit')}, not both.")
    choice = _choice(front, cars, lane, max_dropout)
    given = {*units, *["frames"] * (frame_rate is not None)}

    def load(reading: Candidate) -> tuple[pd.DataFrame, Layout, dict[str, str], list[str]]:
        table, layout, notes = reading
        measurer = Measurer(table, layout, units, frame_rate, notes)
        rows = _rows(measurer.load(), layout, None if run is None else str(run), choice, notes)
        return rows, layout, measurer.units, notes

    with _named_in_errors(source):
        *doubtful, last = find_tables(source, sheet, columns or {}, given, choice.cars)
        together = (found for found in map(load, doubtful) if on_the_road_together(found[0]))
        rows, layout, found_units, notes = next(together, None) or load(last)
        rows, logged = without_own_gap(rows, layout, notes)
        if layout.is_long:
            grid = long_grid(rows, layout, choice, notes)
        elif lane is None:
            grid = wide_grid(rows, layout, notes)
        else:
            raise ValueError(f"{option('lane')} is {lane!r:.40}, but the file has no lanes.")
        if len(grid.time) < 2:
            raise ValueError("A recording must have two different times or more, but this has one.")
        note_order(grid, notes)
        if logged is not None:
            grid = with_car_ahead(grid, logged, notes)
        grid = _chosen_cars(reconciled(grid, car_length, notes), choice, notes)
    gap, length = grid.gaps(car_length, notes)
    recording = Recording(
        time=grid.time - grid.time[0],
        speed=grid.values["speed"],
        gap=gap,
        vehicles=tuple(grid.vehicles),
        names=tuple(grid.names),
        length=length,
        format=layout.format,
        units=found_units,
        origin=float(grid.time[0]),
        max_dropout=float(max_dropout),
        lengths=grid.lengths(length) if car_length is None else None,
        _reading_notes=tuple(notes),
        _driven=grid.values.get("driver"),
    )
    return recording if window is None else recording.window(*window)


def _require_amount(name: str, value: Any, most: float) -> None:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) <= most:
        rule = "zero or more" if most == math.inf else f"from 0 to {most:g}"
        raise ValueError(f"{option(name)} must be {rule}, but it is {value!r:.40}.")


def _choice(front: Any, cars: Any, lane: Any, max_dropout: float) -> Choice:
    if cars is not None and (np.ndim(cars) != 1 or not 0 < len(cars) == len({*map(label, cars)})):
        raise ValueError(f"{option('cars')} must list each car once, but it is {cars!r:.60}.")
    if cars is not None and front is not None:
        raise ValueError(f"Give {option('front')} or {option('cars')}, not both.")
    front, lane = (None if value is None else label(value) for value in (front, lane))
    return Choice(front, [] if cars is None else [*map(label, cars)], lane, max_dropout)


@contextlib.contextmanager
def _named_in_errors(source: Any) -> Iterator[None]:
    if isinstance(source, pd.DataFrame):
        yield
        return
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"source must be a path or a pandas frame, but it is {source!r:.60}.")
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    except (OSError, EOFError, zlib.error, csv.Error) as error:
        reason = getattr(error, "strerror", None) or error
        raise ValueError(f"{source} cannot be read: {reason}.") from None


def _rows(
    found: dict[str, Any], layout: Layout, run: str | None, choice: Choice, notes: list[str]
) -> pd.DataFrame:
    columns = {}
    for role in list(found):
        if not isinstance(values := found.pop(role), list):
            columns[role] = values
        else:
            columns |= {role + str(at) * (not layout.is_long): v for at, v in enumerate(values)}
    rows = with_values(pd.DataFrame(columns, copy=False), "time", notes)
    del columns
    if layout.is_long:
        rows = with_values(rows, "vehicle", notes)
    if len(rows) < 2:
        raise ValueError(
            f"A recording must have two rows or more that have a time, but this has {len(rows)}."
        )
    one_car = len(layout.vehicles) == 1 and "run" not in rows
    if one_car and set(PLACES) & set(layout.columns):
        rows = blocks_as_cars(rows, layout, notes)
    if "epoch" in rows:
        rows = ngsim_periods(rows, notes)
    holding = choice.cars if choice.front is None else [choice.front]
    return in_order(one_run(rows, run, holding, notes), notes)


def _chosen_cars(grid: TimeGrid, choice: Choice, notes: list[str]) -> TimeGrid:
    cars = [grid.column(car, "cars") for car in choice.cars] or range(len(grid.vehicles))
    if choice.front is not None:
        cars = cars[grid.column(choice.front, "front") :]
    blank = np.count_nonzero(~np.isnan(grid.values["speed"]), axis=0) == 0
    if blank[cars].all():
        raise ValueError("A recording must have speeds, but every speed is blank.")
    if blank[cars].any():
        empty = some(grid.vehicles[at] for at in cars if blank[at])
        notes.append(f"Left out: vehicle {empty}, whose speed is blank throughout.")
    cars = [at for at in cars if not blank[at]]
    if choice.cars and (np.diff(cars) < 0).any() and {"gap", "spacing"} & set(grid.values):
        notes.append(
            f"The file has the order {some(grid.titles, 12)}, so the chosen order puts a car "
            "behind a car that it did not follow. Such a pair has no gap."
        )
    return grid.take(cars)
