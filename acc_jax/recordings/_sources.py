"""The tables in whatever the user hands over."""

import contextlib
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from .._core._extras import require_parquet
from ._arrays import array_frame, holds_arrays
from ._files import TextFile, require_size
from ._nmea import is_nmea, nmea_frame
from ._table import CellTable, frame_table, text_table
from ._wording import option, some
from ._xml import xml_frame


def tables(
    source: Any, sheet: str | None, time_heading: str, notes: list[str]
) -> Iterator[tuple[CellTable, str | None]]:
    """Each table, with the name of its sheet if there are others to choose from."""
    start = b""
    if not isinstance(source, pd.DataFrame):
        source = Path(source).expanduser()
        if source.exists() and not source.is_file():
            raise ValueError("A recording must be a file, but this is a folder or a pipe.")
        with source.open("rb") as file:
            start = file.read(16)
    if isinstance(source, Path) and holds_arrays(source, start):
        yield frame_table(array_frame(source, start, sheet, notes), time_heading), None
    elif start.startswith(b"PK\x03\x04"):
        yield from _sheets(source, sheet, time_heading)
    elif start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            "An old .xls or a locked workbook cannot be read; save it as .xlsx or CSV."
        )
    elif sheet is not None:
        raise ValueError(f"{option('sheet')} is {sheet!r:.40}, but this is no Excel file.")
    elif isinstance(source, pd.DataFrame):
        yield frame_table(source, time_heading), None
    elif start.startswith(b"PAR1"):
        yield frame_table(_parquet(source), time_heading), None
    elif (text := TextFile(source)).is_xml:
        yield frame_table(xml_frame(text, notes), time_heading), None
    elif is_nmea(text):
        yield frame_table(nmea_frame(text, notes), time_heading), None
    else:
        yield text_table(text, time_heading), None


def _sheets(
    path: Any, sheet: str | None, time_heading: str
) -> Iterator[tuple[CellTable, str | None]]:
    with path.open("rb") as file:
        with _excel_errors():
            require_size(size=sum(part.file_size for part in zipfile.ZipFile(file).infolist()))
            book = pd.ExcelFile(file, engine="openpyxl")
        names = [str(name) for name in book.sheet_names]
        wanted = [name for name in names if sheet is None or name.casefold() == sheet.casefold()]
        if not wanted:
            raise ValueError(
                f"{option('sheet')} must be one of {some(names)}, but it is {sheet!r:.40}."
            )
        for name in wanted:
            with _excel_errors():
                cells = pd.read_excel(book, name, header=None, dtype=object)
            yield frame_table(cells, time_heading), name if len(wanted) > 1 else None


def _parquet(path: Any) -> pd.DataFrame:
    require_parquet()
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            about = file.metadata
            groups = map(about.row_group, range(about.num_row_groups))
            require_size(about.num_rows, sum(group.total_byte_size for group in groups))
            return file.read(use_pandas_metadata=True).to_pandas()
    except pyarrow.ArrowException as error:
        raise ValueError(f"The Parquet file is damaged: {error!s:.200}") from None


@contextlib.contextmanager
def _excel_errors() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They concern styles and other features, not cells.
        try:
            yield
        except (zipfile.BadZipFile, KeyError, SyntaxError, OSError):
            raise ValueError(
                "This is a zip archive but no readable .xlsx workbook; unpack it or save it as CSV."
            ) from None
