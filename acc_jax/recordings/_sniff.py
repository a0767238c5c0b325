"""Where the cells part, and which row is the header, in the first lines of a file."""

import csv
import itertools
import re
from collections.abc import Iterable
from typing import NamedTuple

from ._cells import BLANKS, is_value
from ._headings import heading, is_unit, key

SAMPLE_ROWS = 200
SAMPLE_COLUMNS = 1000
_DELIMITERS = ("\t", ";", "|", ",", " ")
_SPACED_NUMBERS = re.compile(r"\s*-?\d+(,\d+)?( +-?\d+(,\d+)?)+\s*")

Rows = list[list[str]]


class Top(NamedTuple):
    """The header if there is one, the rows above it, and the place of the first row below it."""

    header: list[str]
    above: Rows
    first: int


def trim(cells: Iterable[str]) -> list[str]:
    row = [cell.strip() for cell in cells]
    while row and not row[-1]:
        row.pop()
    return row


def split_rows(lines: list[str], delimiter: str) -> tuple[Rows, list[int]]:
    """The rows, and the line on which each ends."""
    if delimiter == " ":
        # A unit in brackets belongs to the word before it.
        cell = re.compile(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?')
        rows = [[c.strip('"') for c in cell.findall(line)] for line in lines]
        return rows, list(range(1, len(lines) + 1))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    found = [(trim(row), reader.line_num) for row in reader]
    return [row for row, _ in found], [end for _, end in found]


def find_delimiter(lines: list[str]) -> str:
    """The first that splits rows of values. Commas come late, since they may be decimal marks."""
    scores = {}
    for delimiter in _DELIMITERS:
        rows = [split_rows([line[:2000]], delimiter)[0][0] for line in lines]
        scores[delimiter] = sum(len(row) > 1 and any(map(is_value, row)) for row in rows)
    if all(_SPACED_NUMBERS.fullmatch(line) for line in lines[len(lines) // 2 :]):
        scores[","] = 0
    return next((d for d in _DELIMITERS if scores[d] > max(scores.values()) / 2), ",")


def find_header(rows: Rows, time_heading: str) -> Top:
    filled = [at for at, row in enumerate(rows) if row][:SAMPLE_ROWS]
    top = [rows[at] for at in filled]
    place = _headed_at(top, time_heading)
    if place is None:
        place = _numbers_at(top)
        if not place or len(top[place - 1]) < len(top[place]):
            return Top([], top[:place], filled[place] if filled else 0)
        place -= 1 + (
            place > 1 and _is_units(top[place - 1]) and len(top[place - 2]) >= len(top[place])
        )
    header, last = top[place], place
    if any(map(_is_units, top[place + 1 : place + 2])):
        last += 1
        pairs = itertools.zip_longest(header, top[last], fillvalue="")
        header = [" ".join(pair).strip(" -") for pair in pairs]
    return Top(header, top[:place], filled[last] + 1)


def _is_units(row: list[str]) -> bool:
    return not any(map(is_value, row)) and (any(map(is_unit, row)) or not key("".join(row)))


def _headed_at(rows: Rows, time_heading: str) -> int | None:
    """The row with a heading for time above values. A title may have one too, but fewer others."""
    best, most = None, (0, 0)
    for at, row in enumerate(rows):
        words = [
            (column, cell) for column, cell in enumerate(row[:SAMPLE_COLUMNS]) if not is_value(cell)
        ]
        if sum(map(bool, row)) < 2 or (best == at - 1 and _is_units(row)):
            continue
        for column, cell in words:
            named = time_heading and key(cell) == key(time_heading)
            if named or heading(cell).role in ("time", "frame"):
                cells = (r[column] for r in rows[at + 1 :] if any(r[column : column + 1]))
                below = list(itertools.islice(cells, 2))
                merit = sum(bool(heading(cell).role) for _, cell in words), len(row)
                # One row of units or one bad cell may come before the values.
                if any(map(is_value, below)) and merit > most:
                    best, most = at, merit
    return best


def _numbers_at(rows: Rows) -> int:
    """The first of three rows in a row that are mostly values, or else the first below text."""
    cells = [[cell for cell in row[:100] if cell.lower() not in BLANKS] for row in rows]
    numeric = [2 * sum(map(is_value, row)) >= max(len(row), 1) for row in cells]
    starts = (at for at in range(len(rows)) if all(numeric[at : at + 3]))
    headed = len(rows) > 1 and not all(numeric)
    return next((at for at in starts if max(map(len, rows[at : at + 3])) > 1), int(headed))
