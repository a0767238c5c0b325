"""Positions, gaps, spacings and speeds check one another."""

import numpy as np

from ._grid import TimeGrid
from ._wording import option, some

_SAME = 1.0
_LENGTHS = (2.5, 25.0)
_OVER_SECONDS = 2.0
_LEAST_CHANGE = 0.5


def reconciled(grid: TimeGrid, length: float | None, notes: list[str]) -> TimeGrid:
    """The grid with mislabelled gaps and spacings put right, and spacings from any positions."""
    values = grid.values
    for role in ("gap", "spacing", "apart", "length"):
        if role in values and np.isnan(values[role]).all():
            del values[role]
    if "apart" in values:
        _against_positions(grid, length, notes)
        values.setdefault("spacing", values.pop("apart"))
        return grid
    if "gap" in values and "spacing" in values:
        difference = _typical(values["spacing"] - values["gap"])
        if difference < _SAME or difference > _LENGTHS[1]:
            notes.append(
                f"The spacings exceed the gaps by {difference:.3g} m, which is no car's length, so "
                "check which column holds gaps and which holds spacings. Only the gaps are used."
            )
            del values["spacing"]
    return _against_speeds(grid, notes)


def _typical(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else np.nan


def _against_positions(grid: TimeGrid, length: float | None, notes: list[str]) -> None:
    values, apart = grid.values, grid.values["apart"]
    if length is None and "length" in values:
        length = _typical(values["length"][:, :-1])

    def meaning(column: np.ndarray) -> str | None:
        less = _typical(apart - column)
        if np.isnan(less) or _typical(abs(apart - column - less)) > max(_SAME, 0.1 * abs(less)):
            return None
        if abs(less) < _SAME:
            return "spacing"
        fits = (
            _LENGTHS[0] < less < _LENGTHS[1] if length is None else abs(less - length) < 2 * _SAME
        )
        return "gap" if fits else None

    given = {role: values.pop(role) for role in ("spacing", "gap") if role in values}
    for role, column in given.items():
        moving = np.where(values["speed"][:, 1:] > 1, values["speed"][:, 1:], np.nan)
        found = meaning(column)
        if found is None and _typical(moving) > 3 and meaning(column * moving):
            notes.append(f"Not used: the {role}s, which the positions show to be in seconds.")
            continue
        if found is None and not np.isnan(less := _typical(apart - column)):
            notes.append(
                f"The {role}s disagree with the positions, which put the cars {less:+.3g} m "
                f"further apart. The {role}s are used; check their unit and "
                f"{option('car_length')}."
            )
        elif found not in (None, role):
            how = "bumper to bumper" if found == "gap" else "front to front"
            notes.append(
                f"The positions show that the file's {role}s are {how}, so they are read as "
                f"{found}s."
            )
        values[found or role] = column


def _against_speeds(grid: TimeGrid, notes: list[str]) -> TimeGrid:
    """Check that each gap changes by the difference of the speeds, and mend a reversed order."""
    gap, speed = grid.values.get("gap", grid.values.get("spacing")), grid.values["speed"]
    if gap is None:
        return grid
    closing = speed[:, :-1] - speed[:, 1:]
    steps = (closing[1:] + closing[:-1]) / 2 * np.diff(grid.time)[:, None]
    rows = max(1, round(_OVER_SECONDS / np.median(np.diff(grid.time))))
    starts = np.arange(0, len(steps) - rows + 1, rows)
    if len(starts) < 2:
        return grid
    expected = np.add.reduceat(steps[: starts[-1] + rows], starts)
    change = gap[starts + rows] - gap[starts]
    ratios = change / np.where(abs(expected) > _LEAST_CHANGE, expected, np.nan)
    ratio = np.array([_typical(x) if np.isfinite(x).sum() > 1 else np.nan for x in ratios.T])
    if (abs(ratio + 1) < 0.3).all():
        grid = grid.take(list(range(len(grid.vehicles)))[::-1], either_way=True)
        notes.append(
            "The gaps agree with the speeds only if the file's last car leads, so the order is "
            f"taken to be {some(grid.titles)}."
        )
    elif (wrong := (ratio < 0.5) | (ratio > 1.5)).any():
        notes.append(
            f"The gap of vehicle {some(np.array(grid.vehicles[1:])[wrong])} changes at "
            f"{some(f'{x:.2g}' for x in ratio[wrong])} times the difference of the speeds, so "
            "check the order of the cars, the units and the frame rate."
        )
    return grid


def note_order(grid: TimeGrid, notes: list[str]) -> None:
    """Add a note if a car often does not follow the car in the column before its own."""
    if "follows" not in grid.values:
        return
    speed, follows = grid.values["speed"], grid.values["follows"]
    both = ~np.isnan(speed[:, 1:] + speed[:, :-1])
    share = np.nansum(follows * both, axis=0) / np.maximum(both.sum(axis=0), 1)
    pairs = [
        f"{grid.titles[at + 1]} behind {grid.titles[at]} for {share[at]:.0%}"
        for at in np.flatnonzero(share < 0.9)
    ]
    if pairs:
        notes.append(
            f"The file puts {some(pairs, 4)} of the time, with no car between, and the gap is "
            "blank at other times; check the order of the cars, and whether they share a lane."
        )
