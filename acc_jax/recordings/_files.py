"""Open a file however it was saved, and refuse one that is too large."""

import codecs
import gzip
import io
from pathlib import Path
from typing import Any, TextIO

MAX_ROWS = 12_000_000
MAX_BYTES = 4_000_000_000

_BLOCK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_LEGACY = "acc-jax legacy"

# What is not UTF-8 is read as Western European. Digits are the same in every code page.
codecs.register_error(
    _LEGACY,
    lambda e: (e.object[e.start : e.end].decode("cp1252", "replace"), e.end),  # pyright: ignore
)


def require_size(rows: int = 0, size: int = 0) -> None:
    if rows > MAX_ROWS or size > MAX_BYTES:
        raise ValueError(
            f"A recording must have at most {MAX_ROWS:,} rows and {MAX_BYTES / 1e9:g} GB, but this "
            "one is larger; split it by time or by place."
        )


class TextFile:
    """A text file, gzipped or not. One quick pass finds its encoding and its size."""

    def __init__(self, path: Path) -> None:
        self._path = path
        require_size(size=path.stat().st_size)
        with self._open_bytes() as file:
            block = file.read(_BLOCK)
            self.encoding = _marked_encoding(block)
            self.start = block[:4096].decode(self.encoding, errors="replace")
            if "\0" in self.start:
                raise ValueError(
                    "A recording must be text, .xlsx, Parquet, .mat or .npz, but this holds other "
                    "binary data."
                )
            self.is_xml = self.start.lstrip().startswith("<")
            self._scan(file, block)

    def open(self) -> TextIO:
        return io.TextIOWrapper(self._open_bytes(), self.encoding, errors=_LEGACY)

    def _open_bytes(self) -> Any:
        with self._path.open("rb") as file:
            zipped = file.read(2) == b"\x1f\x8b"
        return gzip.open(self._path) if zipped else self._path.open("rb")

    def _scan(self, file: Any, block: bytes) -> None:
        line_end = b"\n" if b"\n" in block else b"\r"
        lines = size = 0
        while block:
            lines += sum(
                map(block.count, (b"<vehicle ", b"<trkpt ") if self.is_xml else [line_end])
            )
            size += len(block)
            require_size(lines - 1, size)
            block = file.read(_BLOCK)


def _marked_encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # In UTF-16 every other byte of a digit is zero.
    even, odd = start[0:4096:2], start[1:4096:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.5 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return encoding
    return "utf-8"
