"""Tell a clock, a count of steps and a measurement apart, by the first rows of a column."""

import dataclasses
from collections.abc import Collection

import numpy as np
import pandas as pd

from ._headings import heading, split_unit
from ._table import CellTable


def runs_like_a_clock(table: CellTable, at: int, whole: bool) -> bool:
    """Whether the values mostly go one way, or are evenly spaced once they are sorted."""
    values = table.first_numbers(at)
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return any(":" in cell for cell in table.first_cells(at))
    if whole and (values % 1).any():
        return False
    steps, spaces = np.diff(values), np.diff(np.unique(values))
    rare, usual = sorted([np.mean(steps > 0), np.mean(steps < 0)])
    even = len(spaces) >= 0.8 * len(steps) and np.mean(np.isclose(spaces, spaces.min())) > 0.7
    return bool(even or (usual >= 0.3 and rare <= max(0.1, 1 / len(steps))))


def step_counters(table: CellTable, times: list[int]) -> list[int]:
    """Those of the time columns that count in ones, while another keeps pace in other steps."""

    def counts(at: int) -> bool:
        values = np.unique(table.first_numbers(at))
        values = values[~np.isnan(values)]
        by_ones = len(values) > 2 and np.median(np.diff(values)) == 1 and not (values % 1).any()
        return bool(by_ones) and not split_unit(table.header[at], "time")[0]

    def keeps_pace(counter: int, other: int) -> bool:
        if any(":" in cell for cell in table.first_cells(other)):
            return len({*table.first_cells(other)}) == len({*table.first_cells(counter)})
        both = pd.DataFrame({at: table.first_numbers(at) for at in (counter, other)})
        return bool(both.corr().to_numpy()[0, 1] > 0.99)

    counters = [*filter(counts, times)]
    return [at for at in counters if any(keeps_pace(at, t) for t in times if t not in counters)]


def has_no_time(table: CellTable) -> bool:
    """Whether only the order of the rows can give the time. In a long table it cannot."""
    roles = [heading(title).role for title in table.header] or [None] * table.width
    unknown = (at for at, role in enumerate(roles) if role is None)
    # Speeds may rise throughout as well, but not in whole numbers or in even steps.
    clocks = (runs_like_a_clock(table, at, whole=not _even(table, at)) for at in unknown)
    return {"time", "frame", "date", "vehicle"}.isdisjoint(roles) and not any(clocks)


def _even(table: CellTable, at: int) -> bool:
    steps = np.diff(table.first_numbers(at))
    return bool(np.allclose(steps, steps[:1], rtol=0.05))


def with_row_numbers(table: CellTable) -> CellTable:
    """The table with one more column, its last, which counts the rows."""
    last = max(table.width, len(table.header))

    def load(numbers: Collection[int], names: Collection[int]) -> pd.DataFrame:
        cells = table.load({*numbers} - {last}, names)
        return cells.join(pd.Series(range(len(cells)), cells.index, name=last))

    def padded(row: list[str], cell: str) -> list[str]:
        return [*row, *[""] * (last - len(row)), cell]

    sample = [padded(row, str(at)) for at, row in enumerate(table.sample)]
    header = table.header and padded(table.header, "frame")
    return dataclasses.replace(table, header=header, sample=sample, load=load)
