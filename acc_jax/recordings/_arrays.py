"""The arrays of a MATLAB or NumPy file, side by side as a table. Nothing is unpickled."""

import contextlib
import math
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ._files import require_size
from ._headings import heading
from ._wording import option, some

_MOST_COLUMNS = 10_000
_PACKED = 15  # MATLAB's code for a compressed variable.

Arrays = dict[str, np.ndarray]


def holds_arrays(path: Path, start: bytes) -> bool:
    if start.startswith(b"PK") and zipfile.is_zipfile(path):
        with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return all(name.endswith(".npy") for name in archive.namelist())
    return start.startswith((b"\x93NUMPY", b"MATLAB 5.0 MAT-", b"MATLAB 7.3 MAT-"))


def array_frame(path: Path, start: bytes, variable: str | None, notes: list[str]) -> pd.DataFrame:
    """A vector is a column under its own name, and a matrix `v` is the columns v_1, v_2, …"""
    require_size(size=path.stat().st_size)
    stored = _matlab(path, start) if start.startswith(b"MATLAB") else _numpy(path, start)
    every = dict(part for name, value in stored.items() for part in _parts(name, value))
    if variable is not None:
        every = {name: x for name, x in every.items() if f"{name}.".startswith(f"{variable}.")}
        if not every:
            raise ValueError(
                f"{option('sheet')} must be one of {some(stored)}, but it is {variable!r:.40}."
            )
    arrays = {name: x for name, x in every.items() if x.ndim in (1, 2) and x.size}
    if not arrays:
        raise ValueError(
            "The file must hold vectors or matrices of numbers, but it has none. Pickled objects "
            "and MATLAB's tables are not read; save plain arrays or CSV."
        )
    require_size(rows := _row_count(arrays))
    arrays = {name: x for name, x in arrays.items() if rows in x.shape}
    if unused := [name for name, x in every.items() if name not in arrays and x.size != 1]:
        notes.append(
            f"Not used: the variable {some(unused)}, which is no array of {rows:,} rows; "
            f"{option('sheet')} chooses one variable."
        )
    if sum(x.size for x in arrays.values()) > _MOST_COLUMNS * rows:
        raise ValueError(f"A file of arrays must have at most {_MOST_COLUMNS:,} columns.")
    if len({name.rpartition(".")[0] for name in arrays}) == 1:  # The structure's name says nothing.
        arrays = {name.rpartition(".")[2]: x for name, x in arrays.items()}
    columns = {}
    for name, x in arrays.items():
        if x.ndim == 1:
            columns[name] = x
            continue
        if len(x) != rows:
            notes.append(f"Each column of the matrix {name} is taken as one moment.")
            x = x.T
        if len(arrays) == 1 and not heading(name).role:
            return pd.DataFrame(x)
        columns |= {f"{name}_{at}": column for at, column in enumerate(x.T, 1)}
    return pd.DataFrame(columns)


def _row_count(arrays: Arrays) -> int:
    """The length of the times, or else the longer side of the largest array."""
    clocks: Arrays = {}
    for name, x in arrays.items():
        field = name.rpartition(".")[2]
        timed = x.ndim == 1 and heading(field).role in ("time", "frame")
        if timed and not np.array_equal(clocks.setdefault(field, x), x):
            raise ValueError(
                f"The file's structures must share their times, but {name} differs from the "
                f"others; choose one structure with {option('sheet')}."
            )
    return max(max((clocks or arrays).values(), key=np.size).shape)


def _parts(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Structures are taken apart. What is no array of numbers or text becomes an empty array."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, dict):
        for field, part in value.items():
            yield from _parts(f"{name}.{field}", part)
    elif (
        isinstance(value, np.ndarray | int | float | str)
        and np.asarray(value).dtype.kind in "iufUMm"
    ):
        plain = np.squeeze(value)
        yield name, plain.astype(plain.dtype.newbyteorder("="), copy=False)
    else:
        yield name, np.empty(0)


def _numpy(path: Path, start: bytes) -> dict[str, Any]:
    if not start.startswith(b"PK"):
        with _damage("NumPy"):
            return {"data": np.load(path, allow_pickle=False)}
    with zipfile.ZipFile(path) as archive:
        require_size(size=sum(part.file_size for part in archive.infolist()))
    with _damage("NumPy"), np.load(path, allow_pickle=False) as file:
        stored = dict.fromkeys(file.files)
        for name in stored:
            with contextlib.suppress(ValueError):  # A pickled array is named as not used.
                stored[name] = file[name]
        return stored


def _matlab(path: Path, start: bytes) -> dict[str, Any]:
    import scipy.io

    if start.startswith(b"MATLAB 7.3"):
        raise ValueError("A MATLAB file of version 7.3 cannot be read; save it with save -v7.")
    for size in _unpacked_sizes(path):
        require_size(size=size)
    with _damage("MATLAB"):
        cells = sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(path))
    require_size(size=8 * cells)
    with _damage("MATLAB"):
        stored = scipy.io.loadmat(path, simplify_cells=True)
    return {name: value for name, value in stored.items() if not name.startswith("__")}


def _unpacked_sizes(path: Path) -> Iterator[int]:
    """A running count of bytes. A structure does not say how large its fields are."""
    size = 0
    with path.open("rb") as file:
        order = "little" if file.read(128).endswith(b"IM") else "big"
        while tag := file.read(8):
            kind, left = int.from_bytes(tag[:4], order), int.from_bytes(tag[4:], order)
            unpack = zlib.decompressobj().decompress if kind == _PACKED else bytes
            while block := file.read(min(left, 1 << 16)):
                left -= len(block)
                yield (size := size + len(unpack(block)))


@contextlib.contextmanager
def _damage(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:  # The libraries raise errors of many types for a damaged file.
        raise ValueError(
            f"The {kind} file is damaged or holds more than plain arrays: {error!s:.200}"
        ) from None
