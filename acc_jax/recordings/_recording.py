"""The measured speeds and gaps of one line of cars."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from .._core._notices import warn
from .._core._text import count
from ..monitors._gamma import gamma_of_rows
from ._drivers import DRIVERS, driver_over, who_drove
from ._dropouts import Clock, Dropout
from ._settings import Setting, derive_settings
from ._wording import option, some

if TYPE_CHECKING:
    from ..scenarios._leaders import SpeedProfile

MAX_DROPOUT = 2.0
_FASTEST_CAR = 90.0
_ROUNDING = 1e-6


class Pair(NamedTuple):
    """A follower and the car ahead of it, with no blanks and with time from 0."""

    time: Float[np.ndarray, " times"]
    speed_ahead: Float[np.ndarray, " times"]
    speed: Float[np.ndarray, " times"]
    gap: Float[np.ndarray, " times"]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """The measured speeds and gaps of a line of cars, front car first, from `read_recording`.

    The arrays hold what was measured, and NaN where a value is missing. A stretch of missing values
    is a dropout. Only `leader` and `pair` bridge short dropouts, by linear interpolation.

    Attributes:
        time: the moment of each row, in s from the first row.
        speed: in m/s, with a row for each moment and a column for each vehicle.
        gap: bumper to bumper, in m, with a column for each vehicle behind the front one.
        vehicles: each vehicle's number in the file, or 1, 2, … if the file has only names.
        names: each vehicle's name in the file, or "".
        length: the typical vehicle length, in m, or None if neither file nor caller gave a length.
        format: the kind of file that was recognised.
        units: the file's unit for each quantity, and how that unit was known.
        origin: the time on the file's own clock at the first row, in s.
        max_dropout: the longest dropout that is bridged, in s.
        lengths: each vehicle's length, in m, or None if the file gives no lengths. A vehicle whose
            length is missing gets the typical `length`.
    """

    time: Float[np.ndarray, " times"]
    speed: Float[np.ndarray, "times vehicles"]
    gap: Float[np.ndarray, "times vehicles-1"]
    vehicles: tuple[int, ...]
    names: tuple[str, ...]
    length: float | None = None
    format: str = "table"
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    origin: float = 0.0
    max_dropout: float = MAX_DROPOUT
    lengths: tuple[float, ...] | None = None
    _reading_notes: tuple[str, ...] = ()
    _driven: Float[np.ndarray, "times vehicles"] | None = None

    def __repr__(self) -> str:
        return (
            f"Recording({self.format}, vehicles {some(self.vehicles, 12)}, "
            f"{count(len(self.time), 'row')}, {self.duration:g} s, "
            f"{count(len(self.notes), 'note')})"
        )

    @property
    def duration(self) -> float:
        """The time from the first row to the last, in s."""
        return float(self.time[-1])

    @property
    def speed_std(self) -> Float[np.ndarray, " vehicles"]:
        """The population standard deviation of each car's measured speeds, in m/s."""
        return pd.DataFrame(self.speed).std(ddof=0).to_numpy()

    @property
    def cruising_speed(self) -> float:
        """The front car's median speed, in m/s. Unlike the mean, the median ignores a brief dip."""
        return float(np.nanmedian(self.speed[self._leading_rows(), 0]))

    @property
    def drivers(self) -> tuple[str, ...]:
        """Who drove each car: "human", "ACC", "automated", "mixed", or "" for an unknown driver."""
        if self._driven is None:
            return ("",) * len(self.vehicles)
        return tuple(map(driver_over, self._driven.T))

    @functools.cached_property
    def notes(self) -> tuple[str, ...]:
        """Everything that was left out, assumed, reordered or found wrong, a sentence each."""
        people = not {"human", "mixed"}.isdisjoint(self.drivers[1:])
        drivers = [who_drove(self.vehicles, self.drivers)] * people
        return (*self._reading_notes, *drivers, *self._dropout_notes(), *self._value_notes())

    def leader(self) -> "SpeedProfile":
        """The front car's speed as a leader for a simulation, linear between rows.

        The profile covers the stretch that `unbroken` gives, and its time starts at 0.
        """
        from ..scenarios._leaders import SpeedProfile

        rows = self._leading_rows(tell=True)
        time = self.time[rows]
        return SpeedProfile(time - time[0], self._clock.bridge(self.speed[:, 0])[rows])

    def unbroken(self) -> "Recording":
        """The longest part of the recording in which the front car has no long dropout.

        A dropout is long if it exceeds `max_dropout`. A warning says so if any rows are left out.
        """
        return self._cut(self._leading_rows(tell=True))

    def pair(self, follower: int | str) -> Pair:
        """One car and the car ahead, over their longest stretch without a long dropout.

        Args:
            follower: the rear car of the two, by number or name.

        Returns:
            A named tuple of arrays without NaN: `time` from 0, in s; `speed_ahead` and `speed`, in
            m/s; and `gap`, in m.

        Raises:
            ValueError: if `follower` is not a car with a measured gap to the car ahead.
        """
        return Pair(*self._following(follower))

    def _following(self, follower: int | str, *others: np.ndarray) -> tuple[np.ndarray, ...]:
        """The columns of a `Pair` and then `others`, over a stretch without a long dropout."""
        at = self._column(follower)
        number = self.vehicles[at]
        series = self.speed[:, at - 1], self.speed[:, at], self.gap[:, at - 1], *others
        if np.isnan(series[2]).all():
            raise ValueError(
                f"follower must have a measured gap to the car ahead, but {number} has none; "
                f"{self._followers()}."
            )
        rows = self._longest(f"the pair {self.vehicles[at - 1]} and {number}", series, tell=True)
        # A fit starts from the first row, so the ends are measured values and never held ones.
        whole = rows.start + np.flatnonzero(~np.isnan(np.sum(series, axis=0)[rows]))
        if len(whole) > 1:
            rows = slice(whole[0], whole[-1] + 1)
        time = self.time[rows]
        return time - time[0], *(self._clock.bridge(values)[rows] for values in series)

    def amplification(self, v_star: float | None = None) -> Float[np.ndarray, " vehicles-1"]:
        """How much each follower amplifies the front car's changes of speed.

        A car's factor γ is its greatest |v − v*| divided by the front car's, which is equation
        (5.3) of the paper. The factors cover the stretch that `unbroken` gives.

        Args:
            v_star: the reference speed v*, in m/s. By default `cruising_speed`.

        Returns:
            γ for each car behind the front one, or NaN for a car with no speed in that stretch.

        Raises:
            ValueError: if the front car never departs from v*.
        """
        v_star = self.cruising_speed if v_star is None else float(v_star)
        if not 0 <= v_star < math.inf:
            raise ValueError(f"v_star must be finite and zero or more, but it is {v_star}.")
        speed = self.speed[self._leading_rows(tell=True)]
        if speed.shape[1] > 1 and np.nanmax(np.abs(speed[:, 0] - v_star)) < 1e-9:
            raise ValueError(
                f"The front car holds {v_star:g} m/s throughout, so there is nothing to amplify."
            )
        return gamma_of_rows(speed, v_star)

    def settings(self, **given: float) -> dict[str, Setting]:
        """The settings of the paper's law that suit this recording, as `recommend` uses them.

        Args:
            given: any of the five settings that you want to fix. Each also feeds those after it.

        Returns:
            A `value` and an `origin`, in words, for each of `v_star`, `v_max`, `L`, `lam` and the
            spacing floor `min_spacing`.
        """
        found = derive_settings(self, {k: Setting(float(x), "given") for k, x in given.items()})
        if unknown := sorted(set(given) - set(found)):
            raise ValueError(f"The settings are {', '.join(found)}, and not {unknown[0]!r}.")
        return found

    def window(self, start: float | None = None, end: float | None = None) -> "Recording":
        """The part of the recording from `start` to `end`, in s, with time from 0 again.

        None for `start` or `end` leaves that end uncut.
        """
        start = 0.0 if start is None else float(start)
        end = self.duration if end is None else float(end)
        rows = np.flatnonzero((self.time >= start - _ROUNDING) & (self.time <= end + _ROUNDING))
        if len(rows) < 2:
            raise ValueError(
                f"The window must hold two rows or more of the recording's 0 to {self.duration:g} "
                f"s, but {start:g} to {end:g} s holds {len(rows)}."
            )
        return self._cut(slice(rows[0], rows[-1] + 1))

    def dropouts(self) -> pd.DataFrame:
        """A table with a row for each stretch of missing values.

        The columns are `vehicle`; `quantity`, which is "speed" or "gap"; `start` and `end`, the
        moments on either side of the dropout, in s; `seconds`; and whether it is `bridged`.
        """
        rows = [
            (number, quantity, self.time[d.before], self.time[d.after], d.seconds, d.short)
            for number, quantity, found in self._dropouts()
            for d in found
        ]
        names = ["vehicle", "quantity", "start", "end", "seconds", "bridged"]
        return pd.DataFrame(rows, columns=names)

    def to_frame(self) -> pd.DataFrame:
        """A table of time, vehicle, speed and the gap ahead, with a row for each car and moment.

        Known drivers add the column `driver`. `read_recording` reads the table back.
        """
        times, vehicles = self.speed.shape
        frame = pd.DataFrame(
            {
                "time": np.repeat(self.time, vehicles),
                "vehicle": np.tile(self.vehicles, times),
                "speed": self.speed.ravel(),
                "gap": np.column_stack([np.full(times, np.nan), self.gap]).ravel(),
            }
        )
        if self._driven is None or not any(self.drivers):
            return frame
        codes = np.nan_to_num(self._driven.ravel(), nan=-1).astype(int)
        return frame.assign(driver=pd.Categorical.from_codes(codes, pd.Index(DRIVERS)))

    @functools.cached_property
    def _clock(self) -> Clock:
        return Clock(self.time, self.max_dropout)

    def _bridged(self) -> tuple[np.ndarray, np.ndarray]:
        """Times and speeds to draw: lines run across short dropouts, and break at long ones."""
        skips = np.flatnonzero(self._clock.skips)
        time = np.insert(self.time, skips + 1, (self.time[skips] + self.time[skips + 1]) / 2)
        speed = np.full((len(time), len(self.vehicles)), np.nan)
        for drawn, values in zip(speed.T, self.speed.T, strict=True):
            known = ~np.isnan(values)
            if known.any():
                drawn[:] = np.interp(time, self.time[known], values[known], np.nan, np.nan)
            for before, after, _, short in self._clock.dropouts(known):
                if not short:
                    first, last = np.searchsorted(time, self.time[[before, after]])
                    drawn[first + 1 : last] = np.nan
        return time, speed

    def _cut(self, rows: slice) -> "Recording":
        if rows.stop - rows.start == len(self.time):
            return self
        start = float(self.time[rows.start])
        return dataclasses.replace(
            self,
            time=self.time[rows] - start,
            speed=self.speed[rows],
            gap=self.gap[rows],
            origin=self.origin + start,
            _driven=None if self._driven is None else self._driven[rows],
        )

    def _leading_rows(self, tell: bool = False) -> slice:
        return self._longest(f"vehicle {self.vehicles[0]}", (self.speed[:, 0],), tell)

    def _longest(self, who: str, series: tuple[np.ndarray, ...], tell: bool) -> slice:
        stretches = self._clock.stretches(*series)
        if not stretches:
            raise ValueError(
                f"There is no stretch in which {who} is measured with dropouts of at most "
                f"{self.max_dropout:g} s; choose other cars, another window or a longer "
                f"{option('max_dropout')}."
            )
        rows = max(stretches, key=self._clock.seconds)
        if tell and rows.stop - rows.start < len(self.time):
            others = some((self._clock.span(other) for other in stretches if other != rows), 4)
            warn(
                "dropout",
                f"Only {self._clock.span(rows)} of {self.duration:g} s is used, the longest "
                f"unbroken stretch of {who}."
                + (f" A window can choose another stretch: {others}." if others else ""),
            )
        return rows

    def _column(self, follower: int | str) -> int:
        for labels in (self.vehicles, self.names):
            behind = [str(label) for label in labels[1:]]
            if str(follower) in behind:
                return 1 + behind.index(str(follower))
        raise ValueError(
            f"follower must be a car behind the front one, but it is {follower!r:.40}; "
            f"{self._followers()}."
        )

    def _followers(self) -> str:
        known = np.array(self.vehicles[1:])[~np.isnan(self.gap).all(axis=0)]
        return (
            f"these vehicles have a gap: {some(known, 12)}"
            if known.size
            else "the recording has no gaps"
        )

    def _dropouts(self) -> Iterator[tuple[int, str, list[Dropout]]]:
        for quantity, table, first in (("speed", self.speed, 0), ("gap", self.gap, 1)):
            for number, known in zip(self.vehicles[first:], ~np.isnan(table.T), strict=True):
                if quantity == "speed" or known.any():
                    yield number, quantity, self._clock.dropouts(known)

    def _dropout_notes(self) -> Iterator[str]:
        found = self.dropouts()
        short, long = (found[found["bridged"] == bridged] for bridged in (True, False))
        if len(short):
            yield (
                f"Bridged by interpolation when used as a leader or in a fit: "
                f"{count(len(short), 'short dropout')}, of up to {np.max(short['seconds']):.3g} s, "
                f"at vehicle {some(np.unique(short['vehicle']))}."
            )
        if len(long):
            spans = [
                f"{start:.6g} to {end:.6g} s (vehicle {some(np.unique(rows['vehicle']), 4)})"
                for (start, end), rows in long.groupby(["start", "end"])  # pyright: ignore
            ]
            yield (
                f"Dropouts of over {self.max_dropout:g} s are not bridged, and split the run for "
                f"the cars concerned: {some(spans, 4)}."
            )

    def _value_notes(self) -> Iterator[str]:
        for what, table, wrong, first, worst, unit in (
            ("negative gap", self.gap, self.gap < 0, 1, np.min, "m"),
            ("negative speed", self.speed, self.speed < 0, 0, np.min, "m/s"),
            ("unlikely speed", self.speed, self.speed > _FASTEST_CAR, 0, np.max, "m/s"),
        ):
            if wrong.any():
                cars = np.array(self.vehicles[first:])[wrong.any(axis=0)]
                yield (
                    f"Kept as measured: {count(wrong.sum(), what)}, reaching "
                    f"{worst(table[wrong]):.3g} {unit}, at vehicle {some(cars)}."
                )
