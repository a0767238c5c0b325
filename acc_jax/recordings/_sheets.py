"""A workbook with a sheet for each car, as one long table."""

from collections.abc import Collection

import pandas as pd

from ._headings import QUANTITY, names_a_car, split_unit
from ._layout import PLACES, Layout
from ._table import CellTable

Sheets = dict[str, tuple[CellTable, Layout]]


def alike_cars(sheets: Sheets) -> Sheets:
    """The sheets that hold one car each, if several do and their units are the same."""

    def units(table: CellTable, layout: Layout) -> dict[str, str | None]:
        titles = {role: table.header[layout.columns[role][0]] for role in layout.columns}
        return {
            role: split_unit(titles[role], QUANTITY[role])[0] for role in titles & QUANTITY.keys()
        }

    single = {
        name: (table, layout)
        for name, (table, layout) in sheets.items()
        if table.header and len(layout.vehicles) == 1
    }
    stated = [units(*sheet) for sheet in single.values()]
    alike = all(one.get(role, unit) == unit for one in stated for role, unit in stated[0].items())
    return single if alike and len(single) > 1 else {}


def seem_one_platoon(sheets: Sheets) -> bool:
    """Sheets are as often runs of one car, so there must be a sign."""
    placed = all(set(PLACES) & set(layout.columns) for _, layout in sheets.values())
    return all(map(names_a_car, sheets)) or placed


def joined(sheets: Sheets) -> tuple[CellTable, Layout]:
    """The columns are matched by role, and the sheet's name is the vehicle's."""
    titles: dict[str, str] = {}
    columns = {}
    for name, (table, layout) in sheets.items():
        columns[name] = {role: places[0] for role, places in layout.columns.items()}
        titles = {role: table.header[at] for role, at in columns[name].items()} | titles
    roles = [*titles, "vehicle"]

    def load(*_: Collection[int]) -> pd.DataFrame:
        parts = []
        for name, (table, _layout) in sheets.items():
            cells = table.load(columns[name].values(), ()).dropna(how="all")
            own = {roles.index(role): cells[at] for role, at in columns[name].items()}
            parts.append(pd.DataFrame(own | {len(titles): name}))
        return pd.concat(parts, ignore_index=True)

    (first, (table, layout)), *_ = sheets.items()
    places = [columns[first].get(role, table.width) for role in titles]
    sample = [["".join(row[at : at + 1]) for at in places] + [first] for row in table.sample]
    table = CellTable([*titles.values(), "Sheet"], [], sample, table.decimal, load)
    places = {role: [at] for at, role in enumerate(roles)}
    return table, Layout(layout.format, places, layout.units, notes=layout.notes)
