"""The car ahead of a table's only car, rebuilt from the gap that the car logged."""

import numpy as np
import pandas as pd

from .._core._text import count
from ._grid import BETWEEN, TimeGrid
from ._layout import Layout
from ._rows import codes
from ._wording import option

_ROLES = ("gap", "spacing", "range_rate", "ahead")
_LEAST_SECONDS = 0.25
_OUT_OF_RANGE = 150.0
_JUMP = 2.0
_AGREEING = 0.15


def without_own_gap(
    rows: pd.DataFrame, layout: Layout, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The rows, and apart from them what a table's only car logged about the car ahead."""
    alone = rows["vehicle"].nunique() == 1 if layout.is_long else len(layout.vehicles) == 1
    names = {role + "0" * (not layout.is_long): role for role in _ROLES if role in layout.columns}
    if not alone or layout.format.startswith("acc-jax") or not {*_ROLES[:2]} & {*names.values()}:
        if "range_rate" in names.values():
            notes.append("Not used: the range rate, which is read only for one car with its gap.")
        return rows, None
    for role in names.values():
        del layout.columns[role]
    logged = rows.set_index("time").filter(list(names)).rename(columns=names)
    return rows.drop(columns=list(names)), logged


def with_car_ahead(grid: TimeGrid, logged: pd.DataFrame, notes: list[str]) -> TimeGrid:
    logged, speed = logged.reindex(grid.time), grid.values["speed"][:, 0]
    role = "gap" if "gap" in logged else "spacing"
    gap = logged[role].to_numpy()
    # With nothing in view a radar writes zero, a negative number or the end of its range.
    at_end = (gap >= _OUT_OF_RANGE) & (gap == logged[role].max())
    unseen = (gap <= 0) | (at_end & (at_end.sum() > 1))
    gap = np.where(unseen, np.nan, gap)
    seconds = pd.Series(gap / np.maximum(speed, 1)).dropna()
    if len(seconds) < 2 or seconds.median() < _LEAST_SECONDS:
        notes.append(f"Not used: the {role}s, which are blank or too small to be distances.")
        return grid

    steps = np.diff(grid.time)
    slope = np.diff(gap) / steps
    usual = pd.Series(slope).rolling(5, center=True, min_periods=1).median().to_numpy()
    changes = abs(slope - usual) * steps > _JUMP * np.maximum(steps, 1) ** 2
    changes |= (np.diff(codes(logged, "ahead")) != 0) & ~np.isnan(slope)
    slope = np.diff(_between_updates(gap, grid.time, notes)) / steps
    rate, source = _range_rate(np.where(changes, np.nan, slope), logged, notes)
    ahead = np.where(np.isnan(gap), np.nan, np.maximum(speed + rate, 0))
    own = grid.vehicles[0]
    notes.append(
        f"The file logs one car and its {role}, so the car ahead is rebuilt as vehicle {own - 1}. "
        f"Its speed is the logged car's {source}. To take the logged car as the leader, set "
        f"{option('front')} to {own}."
    )
    if unseen.any():
        example = logged[role].to_numpy()[unseen][0]
        notes.append(
            f"Taken as no car in view: {count(unseen.sum(), role)}, such as {example:g} m."
        )
    if changes.any():
        notes.append(
            f"The car ahead seems to change {count(changes.sum(), 'time')}, first at "
            f"{grid.time[1:][changes][0] - grid.time[0]:.6g} s; for a fit, choose a stretch behind "
            f"one car with {option('window')}."
        )
    values = {
        name: np.column_stack([ahead if name == "speed" else np.full(len(gap), np.nan), table])
        for name, table in grid.values.items()
        if name not in BETWEEN
    }
    values[role] = gap[:, None]
    return TimeGrid(grid.time, [own - 1, own], ["ahead", *grid.names], values)


def _between_updates(gap: np.ndarray, time: np.ndarray, notes: list[str]) -> np.ndarray:
    """A gap that is held over several rows would make the car ahead jump at each new value."""
    new = np.flatnonzero(np.diff(gap, prepend=np.inf) != 0)
    if len(new) < 3 or np.median(np.diff(new)) < 2:
        return gap
    notes.append(
        f"The gap changes only about every {np.median(np.diff(time[new])):.2g} s, so its rate of "
        "change is taken between those moments."
    )
    return np.where(np.isnan(gap), np.nan, np.interp(time, time[new], gap[new]))


def _refuse_other_units(
    gain: float, misfit: np.ndarray, slope: np.ndarray, time: np.ndarray
) -> None:
    """If the two columns have one shape, the gap's unit or the time's may be the wrong one."""
    is_feet, is_frames = abs(gain * 0.3048 - 1) < _AGREEING, gain < 0.6 and not (time % 1).any()
    if (is_feet or is_frames) and np.nansum(misfit**2) < 0.5 * np.nansum(slope**2):
        cause = (
            f"the gap is in feet, set {option('distance_unit')} to ft"
            if is_feet
            else f"the time counts frames, set {option('frame_rate')} to about {1 / gain:.3g}"
        )
        raise ValueError(
            f"The gap changes {gain:.3g} times as fast as the range rate says. If {cause}. If the "
            "range rate has another unit, name that in its heading."
        )


def _range_rate(
    slope: np.ndarray, logged: pd.DataFrame, notes: list[str]
) -> tuple[np.ndarray, str]:
    """How fast the gap grows, and how that is known. Loggers differ on the sign of their column."""
    if "range_rate" in logged:
        rate = logged["range_rate"].to_numpy()
        mean = np.where(np.isnan(slope), np.nan, (rate[1:] + rate[:-1]) / 2)
        gain = np.nansum(slope * mean) / (np.nansum(mean**2) or np.nan)
        if abs(abs(gain) - 1) < _AGREEING:
            way = f"{'plus' if gain > 0 else 'less'} the logged range rate"
            return np.sign(gain) * rate, f"{way}, as the changes of the gap show"
        _refuse_other_units(abs(gain), slope - gain * mean, slope, np.asarray(logged.index))
        notes.append(
            "Not used: the range rate, which the changes of the gap do not bear out. The gap "
            f"changes {abs(gain):.2g} times as fast."
        )
    sides = pd.DataFrame({0: np.append(np.nan, slope), 1: np.append(slope, np.nan)})
    return np.asarray(
        sides.mean(axis=1)
    ), "plus the gap's rate of change, with any noise in the gap"
