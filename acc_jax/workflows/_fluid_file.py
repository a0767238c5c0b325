"""Read a table of x, density and speed, as people save it."""

import re
from pathlib import Path

import numpy as np

from ..macro._grid import MAX_CELLS
from ..recordings._cells import numbers
from ..recordings._sources import tables
from ..recordings._table import CellTable

_HEADINGS = {
    "x": ("x", "position", "pos", "distance", "location"),
    "density": ("density", "rho", "ρ", "k"),
    "speed": ("speed", "velocity", "v", "u"),
}
_MILE = 1609.344
_LENGTHS = {"m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1e3, "mi": _MILE, "ft": 0.3048}
_UNITS = {
    "x": _LENGTHS,
    "density": {
        f"{count}{per}{length}": 1 / metres
        for count in ("", "1", "veh", "vehicles", "cars")
        for per in ("", "per")
        for length, metres in _LENGTHS.items()
    },
    "speed": {"ms": 1.0, "mps": 1.0, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": _MILE / 3600},
}


def read_fields(path: Path) -> dict[str, np.ndarray]:
    """x, density and, if the file has it, speed, in SI units. Positions increase."""
    table, note = next(tables(path, None, "x", []))
    if note:
        raise ValueError(f"{path} must hold one table, but it has several sheets.")
    columns = _columns(table, path)
    cells = table.load([at for at, _ in columns.values()], [])
    fields, unread = {}, []
    for name, (at, factor) in columns.items():
        fields[name] = factor * numbers(cells[at], table.title(at), table.decimal, unread)
    filled = cells.map(lambda cell: bool(str(cell).strip()), na_action="ignore").fillna(False)
    fields = {name: values[filled.to_numpy(bool).any(axis=1)] for name, values in fields.items()}

    x = fields["x"]
    if not 2 <= len(x) <= MAX_CELLS:
        raise ValueError(
            f"{path} must have from 2 to {MAX_CELLS:,} rows of numbers, but it has {len(x):,}."
        )
    for name, values in fields.items():
        if np.isnan(values).any():
            raise ValueError(
                f"Every {name} in {path} must be a number, but the one in row "
                f"{np.isnan(values).argmax() + 1:,} of the numbers is not."
            )
    if (np.diff(x) <= 0).any():
        at = (np.diff(x) <= 0).argmax() + 1
        raise ValueError(
            f"The positions x in {path} must be sorted and increase, but row {at + 1:,} of the "
            f"numbers has {x[at]:.10g} after {x[at - 1]:.10g}."
        )
    return fields


def _columns(table: CellTable, path: Path) -> dict[str, tuple[int, float]]:
    """The place of each field, and the factor that takes it to SI units."""
    if not table.header:
        if table.width != len(_HEADINGS):
            raise ValueError(
                f"{path} must have the three columns x, density and speed, or headings that name "
                f"them, but it has no headings and {table.width} columns."
            )
        return {name: (at, 1.0) for at, name in enumerate(_HEADINGS)}

    columns = {}
    for at, heading in enumerate(table.header):
        word, *rest = re.findall(r"[^\W_]+", heading.casefold()) or [""]
        for name in (name for name, words in _HEADINGS.items() if word in words):
            unit = "".join(rest)
            if name in columns:
                raise ValueError(
                    f"{path} must have one column of {name}, but it has "
                    f"{table.title(columns[name][0])} and {table.title(at)}."
                )
            if unit and unit not in _UNITS[name]:
                raise ValueError(
                    f"The column {table.title(at)} of {path} must have no unit, or one such as "
                    "m, km, veh/m, veh/km, m/s, km/h or mph that suits it."
                )
            columns[name] = at, _UNITS[name].get(unit, 1.0)
    if "x" not in columns or "density" not in columns:
        raise ValueError(
            f"{path} must have the columns x, density and speed, but its headings are "
            f"{', '.join(map(table.title, range(min(8, len(table.header)))))}."
        )
    return columns
