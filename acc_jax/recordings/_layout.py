"""Which columns of a table hold what."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal

from ._headings import QUANTITY, key
from ._table import CellTable
from ._wording import some

NAMES = ("vehicle", "lane", "edge", "ahead", "run")
PLACES = ("position", "x", "y", "lat", "lon")
MOTION = ("speed", "vx", "vy", *PLACES)
PER_CAR = (*MOTION, "gap", "spacing", "range_rate", "length", "driver")
ROLES = (*QUANTITY, "lat", "lon", "week", "driver", *NAMES)


@dataclasses.dataclass
class Layout:
    """A long table has a column for each role. A wide one has a speed column for each car.

    Attributes:
        columns: places from 0 by role. In a wide table None stands for a car without that column.
        units: the units that the format fixes, by quantity.
        traffic: whether the cars are whoever passed, among whom a platoon has to be found.
        frame_rate: that of the format, if its time counts frames.
        anchor: the point of a car that its position gives; "least" is the end with the least value.
        drivers: who drove each car of a wide table, where no column says.
    """

    format: str
    columns: dict[str, list[Any]]
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    vehicles: list[int] = dataclasses.field(default_factory=list)
    names: list[str] = dataclasses.field(default_factory=list)
    traffic: bool = False
    notes: list[str] = dataclasses.field(default_factory=list)
    frame_rate: float | None = None
    anchor: Literal["front", "centre", "least"] = "front"
    drivers: list[str] = dataclasses.field(default_factory=list)

    @property
    def is_long(self) -> bool:
        return "vehicle" in self.columns


def chosen_columns(table: CellTable, columns: Mapping[str, Any]) -> dict[str, list[int]]:
    """The places of the columns that the user named."""
    keys = [key(title) for title in table.header]
    width = max(table.width, len(keys))

    def place(role: str, name: Any) -> int:
        text = str(name).strip()
        if isinstance(name, str) and text in table.header:
            return table.header.index(text)
        if isinstance(name, str) and key(text) and key(text) in keys:
            return keys.index(key(text))
        if text.isdecimal() and 1 <= int(text) <= width:
            return int(text) - 1
        raise ValueError(
            f"The {role} column must be a place from 1 to {width}"
            + (f" or one of {some(table.header, 20)}" if keys else "")
            + f", but it is {name!r:.60}."
        )

    chosen = {}
    for role, names in columns.items():
        if role not in ROLES:
            raise ValueError(f"A column's role must be one of {some(ROLES, 30)}, not {role!r:.40}.")
        names = names if isinstance(names, list | tuple) else [names]
        if not names or (len(names) > 1 and role not in PER_CAR):
            raise ValueError(f"There must be one {role} column, but {len(names)} are given.")
        chosen[role] = [place(role, name) for name in names]
    return chosen
