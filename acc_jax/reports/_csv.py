"""Write tables as CSV, quickly where they hold numbers alone."""

from pathlib import Path

import numpy as np
import orjson
import pandas as pd

from .._core._text import inert_cell

_BLOCK_CELLS = 500_000


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    text = [column for column in frame if frame[column].dtype.kind not in "biufmM"]
    frame = frame.assign(**{str(column): frame[column].map(inert_cell) for column in text})
    frame = frame.rename(columns=inert_cell)
    plain = all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in frame.dtypes)
    if not plain or frame.shape[1] < 2:
        frame.to_csv(path, index=False)
        return
    frame.head(0).to_csv(path, index=False, lineterminator="\n")
    columns = [np.ascontiguousarray(column) for _, column in frame.items()]
    rows = 1 + _BLOCK_CELLS // len(columns)
    with path.open("ab") as file:
        for start in range(0, len(frame), rows):
            cells = [_cells(column[start : start + rows]) for column in columns]
            file.write(b"\n".join(map(b",".join, zip(*cells, strict=True))) + b"\n")


def _cells(values: np.ndarray) -> list[bytes]:
    """The shortest digits that read back exactly, which orjson finds far sooner than pandas."""
    text = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
    if values.dtype.kind == "b":
        return text.title().split(b",")
    cells = text.replace(b"null", b"inf").split(b",")
    for at in np.flatnonzero(~(values > -np.inf)).tolist():
        cells[at] = b"-inf" if values[at] < 0 else b""
    return cells
