"""Measurements with a row for each moment and a column for each car, and the gaps between them."""

import dataclasses

import numpy as np
import pandas as pd

from ._cells import label
from ._wording import option, some

_USUAL_LENGTH = 5.0
# "apart" is the spacing that the positions give, and "follows" is 1 while the pair is a pair.
BETWEEN = ("gap", "spacing", "apart", "follows")
ROLES = ("speed", "length", "driver", *BETWEEN)


@dataclasses.dataclass
class TimeGrid:
    """`values` has a table for each role: a column a car, or a follower for roles in `BETWEEN`."""

    time: np.ndarray
    vehicles: list[int]
    names: list[str]
    values: dict[str, np.ndarray]

    def column(self, car: str, name: str) -> int:
        for known in (map(str, self.vehicles), self.names):
            known = [text.casefold() for text in known]
            if car and label(car).casefold() in known:
                return known.index(label(car).casefold())
        raise ValueError(
            f"{option(name)} must be among the vehicles {some(self.vehicles, 12)}, "
            f"but it names {car!r:.40}."
        )

    @property
    def titles(self) -> list[str]:
        return [name or str(n) for n, name in zip(self.vehicles, self.names, strict=True)]

    def take(self, cars: list[int], either_way: bool = False) -> "TimeGrid":
        """A grid of these cars. Only neighbours keep a gap; if swapped, only with `either_way`."""
        values, steps = {}, np.diff(cars)
        pairs = np.where(
            (steps == 1) | (either_way & (steps == -1)), np.minimum(cars[:-1], cars[1:]), -1
        )
        for role, table in self.values.items():
            if role in BETWEEN:
                padded = np.column_stack([table, np.full(len(table), np.nan)])
                values[role] = padded[:, pairs.astype(int)]
            else:
                values[role] = table[:, cars]
        vehicles, names = [self.vehicles[at] for at in cars], [self.names[at] for at in cars]
        return TimeGrid(self.time, vehicles, names, values)

    def part_skipped_numbers(self, notes: list[str]) -> None:
        """Blank the gap between cars such as 2 and 5. Numbers like 101 and 205 are only names."""
        steps = np.diff(self.vehicles)
        if (steps > 0).all() and self.vehicles[-1] <= 4 * len(self.vehicles) + 4:
            lost = np.full(len(steps), False)
            for role in {"gap", "spacing", "apart"} & set(self.values):
                lost |= (steps > 1) & ~np.isnan(self.values[role]).all(axis=0)
                self.values[role][:, steps > 1] = np.nan
            if lost.any():
                notes.append(
                    f"No gap is kept for vehicle {some(np.array(self.vehicles[1:])[lost])}, since "
                    "the car numbered just before that vehicle is missing from the file."
                )

    def gaps(self, length: float | None, notes: list[str]) -> tuple[np.ndarray, float | None]:
        """Bumper-to-bumper gaps, and the typical length if the file or the user gives one."""
        gap, spacing, lengths = (self.values.get(role) for role in ("gap", "spacing", "length"))
        gap, spacing, lengths = (
            None if table is None or np.isnan(table).all() else table
            for table in (gap, spacing, lengths)
        )
        if length is not None:
            lengths = None
        elif lengths is not None:
            length = float(np.nanmedian(lengths))
            lengths = pd.DataFrame(lengths).median().fillna(length).to_numpy()[:-1]
        elif gap is not None and spacing is not None and not np.isnan(spacing - gap).all():
            length = float(np.nanmedian(spacing - gap))
        if gap is not None:
            return gap, length
        if spacing is None:
            return np.full((len(self.time), len(self.vehicles) - 1), np.nan), length
        if length is None:
            notes.append(
                f"The file gives no vehicle length, so gaps are spacings less {_USUAL_LENGTH:g} m; "
                f"{option('car_length')} sets another length."
            )
        usual = _USUAL_LENGTH if length is None else length
        return spacing - (usual if lengths is None else lengths), length

    def lengths(self, typical: float | None) -> tuple[float, ...] | None:
        """Each vehicle's length: as given, or else the spacing behind the vehicle less the gap."""
        gap, spacing, given = (self.values.get(role) for role in ("gap", "spacing", "length"))
        if (given is None or np.isnan(given).all()) and gap is not None and spacing is not None:
            given = np.pad(spacing - gap, ((0, 0), (0, 1)), constant_values=np.nan)
        if typical is None or given is None or np.isnan(given).all():
            return None
        return tuple(pd.DataFrame(given).median().fillna(typical).round(9).tolist())
