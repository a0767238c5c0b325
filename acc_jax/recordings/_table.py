"""Find the table in delimited text, a sheet or a frame: its header, its title and its cells."""

import dataclasses
import io
import itertools
from collections.abc import Callable, Collection, Iterable
from typing import TextIO, cast

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from ._cells import BLANKS, cell_unit, decimal_mark, is_grouped, is_value, numbers
from ._comments import WithoutComments, header_in, is_comment
from ._files import TextFile, require_size
from ._sniff import SAMPLE_ROWS, Rows, find_delimiter, find_header, split_rows, trim

_SAMPLE_CHARACTERS = 4_000_000
_CHUNK_CELLS = 2_000_000


@dataclasses.dataclass
class CellTable:
    """`load(numbers, names)` gives the cells of those columns, under their places from 0."""

    header: list[str]
    above: Rows
    sample: Rows
    decimal: str
    load: Callable[[Collection[int], Collection[int]], pd.DataFrame]
    delimiter: str = ""

    @property
    def width(self) -> int:
        return max(map(len, self.sample), default=0)

    def title(self, at: int) -> str:
        """A column as a message names it."""
        return repr(self.header[at][:60]) if any(self.header[at : at + 1]) else str(at + 1)

    def first_cells(self, at: int) -> list[str]:
        """A column's cells in the sample, without the blanks."""
        return [row[at] for row in self.sample if len(row) > at and row[at].lower() not in BLANKS]

    def first_numbers(self, at: int) -> np.ndarray:
        """A number for each row of the sample, or NaN."""
        cells = pd.Series(["".join(row[at : at + 1]) for row in self.sample])
        try:
            return numbers(cells, "", self.decimal, [])
        except ValueError:
            return np.full(len(cells), np.nan)

    def unit_in_cells(self, at: int, quantity: str) -> str | None:
        """The first unit that follows a number in the column, as in "72 km/h"."""
        return next(filter(None, (cell_unit(x, quantity)[1] for x in self.first_cells(at))), None)


def text_table(file: TextFile, time_heading: str) -> CellTable:
    with file.open() as stream:
        top = io.StringIO(stream.read(_SAMPLE_CHARACTERS))
    lines = list(itertools.islice(top, 10 * SAMPLE_ROWS))
    comments = {at: line for at, line in enumerate(lines) if is_comment(line)}
    lines = ["\n" if at in comments else line for at, line in enumerate(lines)]
    delimiter = find_delimiter([line for line in lines if line.strip()][:SAMPLE_ROWS])
    rows, ends = split_rows(lines, delimiter)
    header, above, first = find_header(rows, time_heading)
    sample = [row for row in rows[first:] if row][:SAMPLE_ROWS]
    start = next((end for row, end in zip(rows[first:], ends[first:], strict=True) if row), 0)
    leading = [line.strip() for at, line in comments.items() if at < start]
    above = [[line] for line in leading] + above
    if not header and sample:
        header = header_in(leading, delimiter, max(map(len, sample)), time_heading)
    cells = [cell for row in sample for cell in row[:100]]
    commas = delimiter != "," and any("," in cell and is_value(cell) for cell in cells)
    decimal = decimal_mark(cells, "," if commas else ".")
    grouped = decimal == "." and any(is_grouped(cell, ".") for cell in cells)
    width = max(len(header), 1, *map(len, sample))
    # Room for padding, and a spare column in which a row with too many cells shows.
    room = 1 + max([width, *(line.count(delimiter) + 1 for line in lines if delimiter != " ")])

    def load(numbers: Collection[int], names: Collection[int]) -> pd.DataFrame:
        with file.open() as stream:
            for _ in range(ends[first - 1] if first else 0):
                stream.readline()
            chunks = pd.read_csv(
                cast(TextIO, WithoutComments(stream)),
                sep=r"\s+" if delimiter == " " else delimiter,
                names=range(room),
                index_col=False,
                dtype=dict.fromkeys(names, "category"),
                decimal="." if delimiter == "," else decimal,
                thousands="," if grouped else None,
                skipinitialspace=True,
                chunksize=1 + _CHUNK_CELLS // room,
                low_memory=False,
            )
            try:
                return join(_within(chunk, width)[[*{*numbers, *names}]] for chunk in chunks)
            except pd.errors.ParserError as error:
                raise ValueError(
                    "The rows must be alike, but they differ (lines count from the first row of "
                    "numbers): "
                    f"{str(error).rpartition('error: ')[2].strip()}."
                ) from None

    return CellTable(header, above, sample, decimal, load, delimiter)


def frame_table(frame: pd.DataFrame, time_heading: str) -> CellTable:
    """The header may be the frame's own, or in its rows as in a sheet."""
    require_size(len(frame))
    if any(frame.index.names) or frame.index.dtype.kind in "mM":
        names = [name or "time" for name in frame.index.names]
        frame = frame.reset_index(names=names, drop=set(names) <= set(frame.columns))
    named = list(frame.columns) != list(range(frame.shape[1]))
    titles = [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in frame.columns]
    top = frame.head(SAMPLE_ROWS).astype(object).fillna("").to_numpy().tolist()
    rows = [trim(map(str, row)) for row in [titles] * named + top]
    header, above, first = find_header(rows, time_heading)
    if named and not first:
        header, first = titles, 1
    body = frame.iloc[first - named :].set_axis(range(frame.shape[1]), axis=1)
    sample = [row for row in rows[first:] if row]

    def load(numbers: Collection[int], names: Collection[int]) -> pd.DataFrame:
        return body.loc[:, [*{*numbers, *names}]].reset_index(drop=True).infer_objects()

    return CellTable(header, above, sample, ".", load)


def join(chunks: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Chunks end to end, with names kept as categories, which take little memory."""
    chunks = list(chunks)
    columns = {}
    for name in chunks[0].columns.tolist():
        parts = [chunk.pop(name) for chunk in chunks]
        if isinstance(parts[0].dtype, pd.CategoricalDtype):
            parts = [part.cat.set_categories(part.cat.categories.astype(object)) for part in parts]
            columns[name] = union_categoricals(parts)
        else:
            columns[name] = pd.concat(parts, ignore_index=True)
    return pd.DataFrame(columns, copy=False)


def _within(chunk: pd.DataFrame, width: int) -> pd.DataFrame:
    beyond = chunk.iloc[:, width:].dropna(how="all")
    for row, cells in beyond.iterrows():
        if "".join(map(str, cells.dropna())).strip():
            raise ValueError(
                f"A row must have at most {width} cells, but row {int(str(row)) + 1:,} of the "
                "numbers has more."
            )
    return chunk
