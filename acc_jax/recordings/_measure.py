"""Load a layout's columns in SI units, and refuse a unit that nothing settles."""

import functools
import re
from typing import Any

import numpy as np
import pandas as pd

from ._cells import labels, numbers
from ._clock_times import WEEK, clock_seconds, holds_clock_times
from ._drivers import driver_codes
from ._frames import apparent_frame_rate
from ._headings import QUANTITY, UNITS, heading, split_unit
from ._layout import NAMES, Layout
from ._table import CellTable
from ._wording import option, some

_DISTANCE_OF_SPEED = {"m/s": "m", "km/h": "m", "ft/s": "ft"}
_HARDEST_BRAKING = 15.0
# In m. In feet, a car is longer than 8.
_CAR_LENGTHS = (2.5, 6.5)
# The days from 1970 to 2100, as Excel and as MATLAB count them.
_SERIAL_DATES = ((25_569, 73_051), (719_529, 767_011))


def unit_named(quantity: str, text: str) -> str:
    unit, rest = split_unit(str(text), quantity)
    if unit is None or rest:
        raise ValueError(
            f"{option(quantity + '_unit')} must be one of {some(UNITS[quantity])}, "
            f"but it is {text!r:.40}."
        )
    return unit


class Measurer:
    """Turns cells into arrays. `units` then says what each unit was, and how that was known."""

    def __init__(
        self,
        table: CellTable,
        layout: Layout,
        given: dict[str, str],
        frame_rate: float | None,
        notes: list[str],
    ) -> None:
        self._table, self._layout, self._given, self._notes = table, layout, given, notes
        self._frame_rate, self._format_source = frame_rate, "from the format"
        self.units: dict[str, str] = {}

    def load(self) -> dict[str, Any]:
        """By role: categories for names, one array for time, and a list of arrays for the rest."""
        table, columns = self._table, self._layout.columns
        self._check_usual_units()
        # Units come before the cells, so that a refusal does not wait for a large file.
        sizes = self._sizes()
        time_unit = self._time_unit(sizes)
        cells = self._cells
        del self._cells
        found: dict[str, Any] = {}
        for role, each in columns.items():
            if role in NAMES:
                found[role] = labels(cells[each[0]], table.decimal)
            elif role == "driver":
                unknown = np.full(len(cells), np.nan)
                found[role] = [unknown if at is None else driver_codes(cells[at]) for at in each]
            elif role != "time":
                scaled = zip(each, sizes.get(role, [1.0]), strict=True)
                found[role] = [
                    self._numbers(cells, at, QUANTITY.get(role, ""), size) for at, size in scaled
                ]
        time = self._seconds(cells, found, time_unit)
        weeks = found.pop("week", None)
        if weeks and self.units["time"] != "clock times" and not (time > WEEK).any():
            time = time + WEEK * weeks[0]
        return found | {"time": time}

    @functools.cached_property
    def _cells(self) -> pd.DataFrame:
        columns, texts = self._layout.columns, (*NAMES, "driver")
        places = {role: {*columns[role]} - {None} for role in columns}
        cells = self._table.load(
            {at for role in columns if role not in texts for at in places[role]},
            {at for role in columns if role in texts for at in places[role]},
        )
        return cells.loc[~blank] if (blank := cells.isna().all(axis=1)).any() else cells

    def _check_usual_units(self) -> None:
        """A copy may keep a format's headings and change its units. The cars' lengths show that."""
        layout, given = self._layout, self._given
        if not (usual := layout.units.get("distance")) or {"speed", "distance"} <= set(given):
            return
        length = np.nan
        for at in layout.columns.get("length", [])[:1]:
            values = numbers(self._cells.loc[:, at], self._table.title(at), self._table.decimal, [])
            length = float(np.median(values[values > 0])) if (values > 0).any() else np.nan
        remedy = f"{option('distance_unit')} and {option('speed_unit')} set other units."
        metres = length * UNITS["distance"][usual][0]
        if (
            usual == "ft"
            and given.get("distance", "m") == "m"
            and _CAR_LENGTHS[0] < length < _CAR_LENGTHS[1]
        ):
            layout.units = layout.units | {"distance": "m", "speed": "m/s"}
            self._format_source = "judged from the cars' lengths"
            self._notes.append(
                f"{layout.format} is usually in feet, but cars {length:.3g} ft long are too short, "
                f"so this copy is read in m and {given.get('speed', 'm/s')}; {remedy}"
            )
        elif not _CAR_LENGTHS[0] < metres < 2 * _CAR_LENGTHS[1] and (length > 0 or usual == "ft"):
            doubt = (
                f"the typical car is then {metres:.3g} m long"
                if length > 0
                else "no length of a car confirms that"
            )
            self._notes.append(
                f"The usual units of {layout.format} are assumed, with distances in {usual}, but "
                f"{doubt}; {remedy}"
            )

    def _sizes(self) -> dict[str, list[float]]:
        """The factor that turns each column into SI units. Angles stay in degrees."""
        columns, sizes = self._layout.columns, {}
        speed_unit = self._given.get("speed")
        for role in filter(columns.__contains__, ("speed", "vx")):
            units = [self._speed_unit(at) for at in columns[role]]
            sizes[role], speed_unit = [UNITS["speed"][unit][0] for unit in units], units[0]
        for at in columns.get("range_rate", []):  # The changes of the gap check this unit.
            unit = split_unit(self._heading(at), "speed")[0] or speed_unit or "m/s"
            sizes["range_rate"] = [UNITS["speed"][unit][0]]
        for role in filter(columns.__contains__, ("gap", "spacing", "position", "length", "x")):
            sizes[role] = [self._distance_size(at, speed_unit, role) for at in columns[role]]
        if "lat" in columns:
            radians = ("rad" in heading(self._heading(at)).words for at in columns["lat"])
            sizes["lat"] = [180 / np.pi if so else 1.0 for so in radians]
        pairs = (("vx", "vy"), ("x", "y"), ("lat", "lon"))
        return sizes | {second: sizes[first] for first, second in pairs if first in sizes}

    def _heading(self, at: int) -> str:
        return "".join(self._table.header[at : at + 1])

    def _numbers(
        self, cells: pd.DataFrame, at: int | None, quantity: str, size: float
    ) -> np.ndarray:
        if at is None:
            return np.full(len(cells), np.nan)
        return numbers(
            cells.loc[:, at],
            self._table.title(at),
            self._table.decimal,
            self._notes,
            quantity,
            size,
        )

    def _stated(self, quantity: str, at: int) -> str | None:
        fixed = self._layout.units.get(quantity)
        unit = fixed or split_unit(self._heading(at), quantity)[0]
        source = "from the header"
        if fixed:
            source = "from the format" if quantity == "time" else self._format_source
        if given := self._given.get(quantity):
            note = f"The {quantity} is read in {given} as asked, though the file has it in {unit}."
            if unit not in (None, given) and note not in self._notes:
                self._notes.append(note)
            unit, source = given, "as given"
        if own := self._table.unit_in_cells(at, quantity):
            if unit in (None, own):
                unit, source = own, "from the cells"
            else:
                self._notes.append(
                    f"The cells of the column {self._table.title(at)} that name a unit, such as "
                    f"{own}, are read in that unit. Only cells with none are read in {unit}."
                )
                self._record(quantity, f"{own} (from the cells)")
        if unit:
            self._record(quantity, f"{unit} ({source})")
        return unit

    def _record(self, quantity: str, text: str) -> None:
        known = self.units.get(quantity, text)
        self.units[quantity] = known if text in known.split(", ") else f"{known}, {text}"

    def _ambiguous(self, quantity: str, at: int, choices: str) -> ValueError:
        return ValueError(
            f"The column {self._table.title(at)} names no unit of {quantity} that is known, and "
            f"could be in {choices}; set {option(quantity + '_unit')}."
        )

    def _has_brackets(self, at: int) -> bool:
        """Whether the heading seems to name a unit, though none that is known."""
        return bool(re.search(r"[(\[]\s*[^\W\d]", self._heading(at)))

    def _speed_unit(self, at: int) -> str:
        # Any plausible speed in one of these is plausible in the others, so values settle nothing.
        if unit := self._stated("speed", at):
            return unit
        raise self._ambiguous("speed", at, "m/s, km/h, mph or ft/s")

    def _distance_size(self, at: int | None, speed_unit: str | None, role: str) -> float:
        if at is None:
            return 1.0
        if unit := self._stated("distance", at):
            return UNITS["distance"][unit][0]
        if role == "x" and speed_unit:  # These are checked against the speeds, and not needed.
            return UNITS["distance"][_DISTANCE_OF_SPEED.get(speed_unit, "m")][0]
        unit = _DISTANCE_OF_SPEED.get(speed_unit or "m/s")
        if unit is None or self._has_brackets(at):
            raise self._ambiguous("distance", at, "m or ft")
        if not speed_unit and "distance" not in self.units:
            self._notes.append(
                "No unit of distance is named, so it is taken as metres; "
                f"{option('distance_unit')} sets another unit."
            )
        self._record("distance", f"{unit} ({'to match the speed' if speed_unit else 'assumed'})")
        return UNITS["distance"][unit][0]

    def _time_unit(self, sizes: dict[str, list[float]]) -> str | None:
        """The unit of the time column if a unit is stated, or "frames" if their rate is known."""
        (at,) = self._layout.columns["time"]
        if self._frame_rate or (self._layout.frame_rate and "time" not in self._given):
            source = "as given" if self._frame_rate else "from the format"
            self._frame_rate = self._frame_rate or self._layout.frame_rate or 1.0
            self.units["time"] = f"frames of {1 / self._frame_rate:.4g} s ({source})"
            return "frames"
        if unit := self._stated("time", at):
            return unit
        name, seen = self._table.title(at), apparent_frame_rate(self._table, self._layout, sizes)
        if seen:
            raise ValueError(
                f"The column {name} seems to count frames: the column {self._table.title(seen[1])} "
                f"moves at the speeds if there are {seen[0]:.3g} frames a second; set "
                f"{option('frame_rate')} to {seen[0]:.3g}, or --time-unit if the column "
                "holds times."
            )
        if heading(self._heading(at)).role == "frame":
            raise ValueError(
                f"The column {name} counts frames; set {option('frame_rate')} to the number of "
                "frames in a second."
            )
        return None

    def _seconds(self, cells: pd.DataFrame, found: dict[str, Any], unit: str | None) -> np.ndarray:
        (at,) = self._layout.columns["time"]
        if holds_clock_times(column := cells.loc[:, at]):
            if unit == "frames":
                raise ValueError(
                    f"The column {self._table.title(at)} holds clock times, not frames; leave out "
                    f"{option('frame_rate')}."
                )
            self.units["time"] = "clock times"
            return clock_seconds(column, self._table.title(at), unit, self._notes)
        if unit == "frames" and self._frame_rate:
            return self._numbers(cells, at, "", 1.0) / self._frame_rate
        time = self._numbers(cells, at, "time", UNITS["time"][unit or "s"][0])
        if unit is None:
            one_car = found["vehicle"].codes == 0 if "vehicle" in found else slice(None)
            speed = found.get("speed", found.get("vx", [0 * time]))[0]
            unit = _likely_time_unit(time[one_car], speed[one_car])
            if unit is None or (unit != "days" and self._has_brackets(at)):
                raise self._ambiguous("time", at, "s, ms or another")
            self._record("time", f"{unit} (judged from the values)")
            self._note_judged(at, time, unit)
            time = time * UNITS["time"][unit][0]
        # A float holds a date in days only to some microseconds.
        return time.round(4) if unit == "days" else time

    def _note_judged(self, at: int, time: np.ndarray, unit: str) -> None:
        name, time = self._table.title(at), time[~np.isnan(time)]
        if unit == "days":
            self._notes.append(
                f"The column {name} is read as serial dates, which count days; "
                f"{option('time_unit')} sets another unit."
            )
            if np.allclose(time, time.round(6), rtol=0, atol=1e-9):
                self._notes.append(
                    "The serial dates have six decimals or fewer, so their steps may be uneven by "
                    "0.09 s or more; save them with more decimals."
                )
        elif re.search("step|tick|index|count", name, re.IGNORECASE) and not (time % 1).any():
            self._notes.append(
                f"The column {name} is read in {unit}; if it counts steps, set "
                f"{option('frame_rate')} to the number of steps in a second."
            )


def _likely_time_unit(time: np.ndarray, speed: np.ndarray) -> str | None:
    """Steps of 0.1 or 1 are seconds. Steps of 100 could be milliseconds, unless no car could."""
    time, rows = np.unique(time, return_index=True)
    steps = np.diff(time[~np.isnan(time)])
    if not steps.size:
        return "s"
    for unit in ("ms", "us", "ns"):
        if 1e9 <= time[0] * UNITS["time"][unit][0] <= 3e9:  # Unix time, in this century.
            return unit
    step = np.median(steps)
    # A day's seconds are in the same range, but no logger ticks so finely or at so odd a rate.
    odd = step < 5e-4 or (step < 4e-3 and abs(step - round(step, 4)) > 1e-6)
    if odd and any(first < time[0] < last for first, last in _SERIAL_DATES):
        return "days"
    if step < 5:
        return "s" if step > 5e-4 else None
    rates = abs(np.diff(speed[rows][: len(steps) + 1])) / (1e-3 * steps)
    rates = rates[rates > 0]
    return "s" if rates.size and np.median(rates) > _HARDEST_BRAKING else None
