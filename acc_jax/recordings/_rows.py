"""Put a table's rows in order: one run, one row for each car and moment."""

import numpy as np
import pandas as pd

from .._core._text import count
from ._cells import label
from ._layout import MOTION, PLACES, Layout
from ._wording import option, some

_MOST_PERIODS = 24


def codes(rows: pd.DataFrame, role: str) -> np.ndarray:
    """A number for each name in the column, and -1 for a blank. All 0 if there is no column."""
    return rows[role].cat.codes.to_numpy(np.int64) if role in rows else np.zeros(len(rows), int)


def ngsim_periods(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The rows with a run for each place and period, in which NGSIM numbers cars anew.

    Within a period Global_Time is the frame's time plus a constant. A spreadsheet that has rounded
    Global_Time breaks that, and then only places are told apart.
    """
    start = (rows["epoch"] - 1000 * rows["time"]).round()
    rows = rows.drop(columns="epoch")
    if start.isna().any():
        start = start.fillna(start.groupby(rows["vehicle"], observed=True).transform("first"))
    if not 1 < start.nunique() <= min(_MOST_PERIODS, rows["time"].nunique() / 4):
        return rows
    places = [*rows["run"].cat.categories, ""] if "run" in rows else [""]
    period = pd.factorize(start, sort=True, use_na_sentinel=False)[0]
    run, pairs = pd.factorize(codes(rows, "run") * (_MOST_PERIODS + 1) + period, sort=True)
    owners = [places[place] for place in pairs // (_MOST_PERIODS + 1)]
    names = [f"{place}/{owners[: at + 1].count(place)}" for at, place in enumerate(owners)]
    names = pd.Index([name.removeprefix("/") for name in names])
    parted = rows.assign(run=pd.Categorical.from_codes(run, names))
    keys = ["run", "vehicle", "time"]
    if shared := rows.filter(keys).duplicated().sum() - parted.duplicated(keys).sum():
        notes.append(
            f"Kept apart: {count(shared, 'row')} with a repeated vehicle and frame, which "
            "Global_Time puts in another period."
        )
    return parted


def with_values(rows: pd.DataFrame, role: str, notes: list[str]) -> pd.DataFrame:
    """The rows that have a value for `role`. A note counts the dropped rows that had a speed."""
    blank = rows[role].isna().to_numpy()
    if not blank.any():
        return rows
    if lost := rows.loc[blank].filter(regex="^speed").notna().any(axis=1).sum():
        notes.append(f"Left out: {count(lost, 'row')} with no {role}.")
    return rows.loc[~blank]


def one_run(
    rows: pd.DataFrame, wanted: str | None, holding: list[str], notes: list[str]
) -> pd.DataFrame:
    """The rows of the `wanted` run, or else of the run with most rows of the cars `holding`."""
    if "run" not in rows or rows["run"].isna().all():
        if wanted is not None:
            raise ValueError(f"{option('run')} is {wanted!r:.40}, but the file has only one run.")
        return rows
    rows = with_values(rows, "run", notes)
    names = list(rows["run"].cat.categories)
    run = codes(rows, "run")
    sizes = np.bincount(run, minlength=len(names))
    if wanted is not None:
        asked = label(wanted).casefold()
        fits = np.array([asked in (n.casefold(), n.casefold().rpartition("/")[0]) for n in names])
        if not (sizes := sizes * fits).any():
            raise ValueError(
                f"{option('run')} must be one of {some(names, 16)}, but it is {wanted!r:.40}."
            )
    held = np.zeros(len(names), int)
    if holding and "vehicle" in rows:
        held = np.bincount(run[rows["vehicle"].isin(holding)], minlength=len(names))
    best = np.lexsort((-sizes, -held * (sizes > 0)))[0]
    if np.count_nonzero(sizes) > 1:
        notes.append(
            f"Only the run {names[best]} is used, with {sizes[best]:,} of {len(rows):,} rows; "
            f"{option('run')} chooses among {some(np.array(names)[sizes > 0])}."
        )
    return rows.loc[run == best].drop(columns="run")


def on_the_road_together(rows: pd.DataFrame) -> bool:
    """Whether the cars share some time and, unlike runs of one car, start in different places."""
    cars = rows.groupby("vehicle", observed=True)
    starts = cars.first().filter(PLACES).dropna(axis=1)
    apart = starts.empty or len(starts.round(5).drop_duplicates()) > 1
    return bool(cars["time"].min().max() < cars["time"].max().min()) and apart


def blocks_as_cars(rows: pd.DataFrame, layout: Layout, notes: list[str]) -> pd.DataFrame:
    """Split a table without car names where time starts again, and make its layout long."""
    block = np.append(0, np.cumsum(np.diff(rows["time"]) < 0))
    if not block[-1] or np.median(np.bincount(block)) < 4 or rows["time"].duplicated().mean() < 0.3:
        return rows
    names = pd.Index([str(at + 1) for at in range(block[-1] + 1)], dtype=object)
    cars = rows.rename(columns=lambda name: name.removesuffix("0"))
    cars = cars.assign(vehicle=pd.Categorical.from_codes(block, names))
    if len(cars.drop_duplicates(list(cars.filter(["time", *PLACES])))) < 0.9 * len(cars):
        return rows
    notes.append(
        f"Taken as cars: {len(names):,} blocks of rows, in each of which time starts again."
    )
    layout.columns["vehicle"], layout.traffic = [], True
    return cars


def in_order(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Sorted by car and time, without repeats. `tick` numbers the moments."""
    # Whole microseconds, so that rounding does not make two moments of one.
    tick = pd.factorize(((rows["time"] - rows["time"].min()) * 1e6).round(), sort=True)[0]
    car = codes(rows, "vehicle")
    order = np.argsort(car * (tick.max() + 1) + tick, kind="stable")
    rows = rows.assign(tick=tick).iloc[order].reset_index(drop=True)
    same_car = np.diff(car[order]) == 0
    again = np.append(False, same_car & (np.diff(tick[order]) == 0))
    if again.any():
        _note_repeats(rows, again, notes)
    kept = order[~again]
    if unsorted := ((np.diff(kept) < 0) & (np.diff(car[kept]) == 0)).sum():
        notes.append(f"Sorted by time: the rows were out of order in {count(unsorted, 'place')}.")
    return rows.loc[~again].reset_index(drop=True) if again.any() else rows


def _note_repeats(rows: pd.DataFrame, again: np.ndarray, notes: list[str]) -> None:
    at = np.flatnonzero(again)
    measured = rows.drop(columns="time").select_dtypes(float)
    later, earlier = measured.iloc[at].to_numpy(), measured.iloc[at - 1].to_numpy()
    differ = ~np.isclose(later, earlier, rtol=1e-9, atol=0, equal_nan=True).all(axis=1)
    if differ.sum() > max(2, 0.3 * len(rows)):
        advice = "cars or runs apart, name it with --column vehicle=NAME or --column run=NAME"
        if any(f"{role}1" in rows for role in MOTION):  # Each row has several cars already.
            advice = "runs apart, name it with --column run=NAME"
        raise ValueError(
            f"A car must have one row for each time, but {differ.sum():,} of {len(rows):,} rows "
            f"repeat a time with other values, first at {rows['time'].iloc[at[differ][0]]:.10g} s; "
            f"if a column tells {advice}. If a column has finer times, name it with "
            "--column time=NAME."
        )
    notes.append(
        f"Left out: {count(len(at), 'repeated row')}"
        + (
            f", {differ.sum():,} with other values than the first row at that time, which was kept."
            if differ.any()
            else "."
        )
    )
