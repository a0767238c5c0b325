"""Numbers and names out of cells as people write them."""

import functools
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._core._text import count
from ._headings import UNITS, split_unit

BLANKS = ("", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "nat", "-", "–", "—")

_PADDING = re.compile(r"[\s'’\"]")
_NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_WITH_UNIT = re.compile(r"([-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?)([^\W\d_].{0,20})")
_CLOCK = re.compile(r"\d:\d\d")
_DATE_WORDS = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|\([a-z ]+\)$|\[\w+/[\w/]+\]$|GMT|UTC", re.IGNORECASE
)
_WHOLE = re.compile(r"(-?\d+)[.,]0+")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d*)?")
    for mark, group in (".,", ",.")
}


def is_value(cell: str) -> bool:
    """Whether the text is a number, with or without a unit, or a clock time."""
    clock = _CLOCK.search(cell) and sum(map(str.isalpha, _DATE_WORDS.sub("", cell))) <= 8
    number = _NUMBER.fullmatch(_PADDING.sub("", cell))
    return bool(clock or number or any(cell_unit(cell, quantity)[1] for quantity in UNITS))


def cell_unit(cell: str, quantity: str) -> tuple[str, str | None]:
    """A cell such as "72 km/h" as its number and its unit. Any other cell has no unit."""
    found = _WITH_UNIT.fullmatch(_PADDING.sub("", cell))
    unit = found and _whole_unit(found[2], quantity)
    return (found[1], unit) if found and unit else (cell, None)


@functools.lru_cache(maxsize=256)
def _whole_unit(text: str, quantity: str) -> str | None:
    unit, rest = split_unit(text, quantity)
    return None if rest else unit


def is_grouped(cell: str, decimal: str) -> bool:
    """Whether the text is a number with marks between its thousands."""
    return bool(_GROUPED[decimal].fullmatch(cell))


def decimal_mark(cells: Iterable[str], otherwise: str) -> str:
    """The mark that the cells show. "1,234" could be either, so it has no vote."""
    votes = {".": 0, ",": 0}
    for cell in filter(_NUMBER.fullmatch, cells):
        for mark, other in (".,", ",."):
            votes[mark] += cell.rfind(mark) > cell.rfind(other) and not is_grouped(cell, other)
    return otherwise if votes["."] == votes[","] else max(votes, key=lambda mark: votes[mark])


def numbers(
    cells: pd.Series,
    name: str,
    decimal: str,
    notes: list[str],
    quantity: str = "",
    size: float = 1.0,
) -> np.ndarray:
    """Floats, with NaN for a blank. Other text counts as blank too, and is noted.

    The numbers are multiplied by `size`, but a cell that names a unit of `quantity` goes by that.
    """
    if cells.dtype.kind in "iuf":
        values = size * cells.to_numpy(float, na_value=np.nan)
        wrong, example = np.isinf(values), "inf"
    else:
        codes, distinct = pd.factorize(cells)
        distinct = [_PADDING.sub("", c) if isinstance(c, str) else c for c in distinct.tolist()]
        sizes = np.full(len(distinct) + 1, size)
        for at, cell in enumerate(distinct if quantity else []):
            if isinstance(cell, str):
                distinct[at], unit = cell_unit(cell, quantity)
                sizes[at] = UNITS[quantity][unit][0] if unit else size
        decimal = decimal_mark((c for c in distinct[:5000] if isinstance(c, str)), decimal)
        parsed = np.array([*(_number(cell, decimal) for cell in distinct), np.nan])
        values = (sizes * parsed)[codes]
        wrong = np.isinf(values)
        example = cells.iloc[wrong.argmax()] if len(cells) else ""
    require_mostly_read(wrong, values, name, example, "numbers", notes)
    return np.where(wrong, np.nan, values) if wrong.any() else values


def require_mostly_read(
    wrong: np.ndarray, values: np.ndarray, name: str, example: object, kind: str, notes: list[str]
) -> None:
    if wrong.sum() > np.isfinite(values).sum():
        raise ValueError(f"The column {name} must hold {kind}, but it holds {example!r:.40}.")
    if wrong.any():
        notes.append(
            f"Taken as blank: {count(wrong.sum(), 'unreadable cell')} in the column {name}, "
            f"such as {example!r:.40}."
        )


def _number(cell: object, decimal: str) -> float:
    """Infinity stands for a cell that cannot be read."""
    if isinstance(cell, str):
        if cell.lower() in BLANKS:
            return np.nan
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
        if is_grouped(cell, decimal):
            cell = cell.replace("," if decimal == "." else ".", "")
        cell = cell.replace(",", ".").replace("_", "?")
    try:
        return np.inf if isinstance(cell, bool) else float(cell)  # pyright: ignore
    except (TypeError, ValueError):
        return np.inf


def label(cell: object) -> str:
    """A name as text, in which 70, 70.0 and " 70" are the same."""
    text = str(cell).strip()
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def labels(cells: pd.Series, decimal: str) -> pd.Categorical:
    """Names, in the order in which they first appear. Blanks are missing."""
    codes, distinct = pd.factorize(cells)
    names = [label(cell) for cell in distinct]
    if all(name.isdecimal() or is_grouped(name, decimal) or not name for name in names):
        names = [name.replace(",", "").replace(".", "") for name in names]
    merged, kept = pd.factorize(pd.Series([n if n.lower() not in BLANKS else None for n in names]))
    return pd.Categorical.from_codes(np.append(merged, -1)[codes], pd.Index(kept, dtype=object))
