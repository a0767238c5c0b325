"""Numbers and names out of cells as people write them."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._core._text import count

BLANKS = ("", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "nat", "-", "–", "—")

_PADDING = re.compile(r"[\s'’\"]")
_NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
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
    """Whether the text is a number or a clock time."""
    clock = _CLOCK.search(cell) and sum(map(str.isalpha, _DATE_WORDS.sub("", cell))) <= 8
    return bool(clock or _NUMBER.fullmatch(_PADDING.sub("", cell)))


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


def numbers(cells: pd.Series, name: str, decimal: str, notes: list[str]) -> np.ndarray:
    """Floats, with NaN for a blank. Other text counts as blank too, and is noted."""
    if cells.dtype.kind in "iuf":
        values = cells.to_numpy(float, na_value=np.nan)
        wrong, example = np.isinf(values), "inf"
    else:
        codes, distinct = pd.factorize(cells)
        distinct = [_PADDING.sub("", c) if isinstance(c, str) else c for c in distinct.tolist()]
        decimal = decimal_mark((c for c in distinct[:5000] if isinstance(c, str)), decimal)
        parsed = np.array([*(_number(cell, decimal) for cell in distinct), np.nan])
        values = parsed[codes]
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
