"""The table of a source that holds a recording, and its layout."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from . import _sheets
from ._counters import has_no_time, with_row_numbers
from ._formats import NGSIM, known_layout, unfolded
from ._layout import Layout, chosen_columns
from ._plain_layout import plain_layout
from ._sources import tables
from ._table import CellTable
from ._wording import option, some


class Candidate(NamedTuple):
    table: CellTable
    layout: Layout
    notes: list[str]


def find_tables(
    source: Any, sheet: str | None, columns: Mapping[str, Any], given: set[str], cars: list[str]
) -> list[Candidate]:
    """The ways to read a source. If sheets may be cars, one sheet alone is the fallback."""
    time = columns.get("time", "")
    time = str(time[0] if isinstance(time, list | tuple) and time else time)
    notes: list[str] = []
    refusals, found, names = [], {}, []
    for table, name in tables(source, sheet, time, notes):
        names.append(name)
        try:
            table = unfolded(table)
            by_frames = "frames" in given and "time" not in columns and bool(table.sample)
            if counted := by_frames and not known_layout(table) and has_no_time(table):
                table = with_row_numbers(table)
            layout = _layout(table, {**columns, "time": table.width} if counted else columns, given)
            layout.notes += ["The table has no time, so each row is taken as one frame."] * counted
            found[name] = table, layout
        except ValueError as error:
            refusals.append((len(table.sample), error))
    if not found:
        raise max(refusals, key=lambda refusal: refusal[0])[1]

    def reading(table: CellTable, layout: Layout, note: str) -> Candidate:
        return Candidate(table, layout, [*notes, *[note] * bool(note), *layout.notes])

    # Two bare columns could be anything, so a later sheet may have a better claim.
    first = min(
        found, key=lambda name: not found[name][0].header and found[name][1].format == "table"
    )
    note = f"Only the sheet {first} is used; {option('sheet')} chooses among {some(names)}."
    each = _sheets.alike_cars(found)
    if each:
        note += (
            f" If each sheet is one car of a platoon, give --cars {','.join([*each][:8])} "
            "(cars= in Python)."
        )
    alone = reading(found[first][0], found[first][1], note if first else "")
    asked = bool(cars) and set(cars) <= set(each)
    if not asked and not (each and _sheets.seem_one_platoon(each)):
        return [alone]
    note = f"Taken as cars: the sheets {some(each)}; {option('sheet')} reads one sheet alone."
    together = reading(*_sheets.joined(each), "" if asked else note)
    return [together] if asked else [together, alone]


def _layout(table: CellTable, columns: Mapping[str, Any], given: set[str]) -> Layout:
    if len(table.sample) < 2:
        raise ValueError(
            "A recording must have two rows or more of times and speeds, but this has "
            f"{len(table.sample)}."
        )
    chosen, known = chosen_columns(table, columns), known_layout(table)
    if known and not (known.is_long and len(chosen.get("speed", [])) > 1):
        if known.is_long or set(chosen) <= {"time", "run"}:
            known.columns |= {role: places[:1] for role, places in chosen.items()}
            if "time" in chosen and known.format == NGSIM:
                known.frame_rate = None
                known.units.pop("time", None)
            return known
        chosen = {
            role: known.columns[role] for role in ("time", "speed", "run") if role in known.columns
        } | chosen
    layout = plain_layout(table, chosen, given)
    if table.header and table.width > len(table.header):
        raise ValueError(
            f"The header has {len(table.header)} cells but a row has {table.width}; "
            + (
                "if commas are both decimal marks and separators, save the file with semicolons."
                if table.delimiter == ","
                else "give each column a heading."
            )
        )
    if known:
        layout.format, layout.units = known.format, known.units
        _keep_drivers(known, layout)
    return layout


def _keep_drivers(known: Layout, layout: Layout) -> None:
    """Keep the drivers that the format gives, also for speed columns that the user named."""
    if known.drivers:
        speeds = known.columns["speed"]
        cars = [speeds.index(at) if at in speeds else -1 for at in layout.columns["speed"]]
        layout.drivers = [[*known.drivers, ""][car] for car in cars]
        if "driver" in known.columns:
            layout.columns["driver"] = [[*known.columns["driver"], None][car] for car in cars]
