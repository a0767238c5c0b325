"""SUMO's output and GPX, streamed into tables. SUMO's is the one that it would write as CSV."""

from collections.abc import Iterator
from typing import NamedTuple
from xml.parsers import expat

import numpy as np
import pandas as pd

from .._core._text import count
from ._cells import numbers
from ._files import TextFile, require_size
from ._table import join

_BLOCK = 4_000_000


class _Schema(NamedTuple):
    """An element `row` for each row, in an element `group`. Values are attributes or children."""

    group: str
    row: str
    names: tuple[str, ...]
    numbers: tuple[str, ...]
    needs: str
    advice: str


_SUMO = _Schema(
    "timestep",
    "vehicle",
    ("id", "lane", "edge", "leaderID"),
    ("speed", "pos", "x", "y", "leaderGap"),
    "speed",
    "add it to SUMO's --fcd-output.attributes",
)
_GPX = _Schema(
    "trk", "trkpt", ("time",), ("lat", "lon", "speed"), "time", "export the drive, not the route"
)
_BY_ROOT = {"fcd-export": _SUMO, "emission-export": _SUMO, "gpx": _GPX}


def xml_frame(file: TextFile, notes: list[str]) -> pd.DataFrame:
    reader = _Reader(notes)
    chunks, schema = list(reader.chunks(file)), reader.schema or _SUMO
    if not chunks:
        raise ValueError(f"The XML must hold <{schema.row}> elements, but this has none.")
    frame = join(chunks).dropna(axis=1, how="all")
    if schema.needs not in frame:
        raise ValueError(f"The <{schema.row}> elements have no {schema.needs}; {schema.advice}.")
    group = "timestep_time" if schema is _SUMO else schema.group
    return frame.rename(columns=lambda name: group if name == "group" else f"{schema.row}_{name}")


class _Reader:
    def __init__(self, notes: list[str]) -> None:
        self.schema: _Schema | None = None
        self._notes, self._parser = notes, expat.ParserCreate()
        self._rows: list[dict[str, str]] = []
        self._group, self._child, self._depth = "", "", 0
        self._groups = self._others = 0

    def chunks(self, file: TextFile) -> Iterator[pd.DataFrame]:
        self._parser.StartElementHandler = self._root
        total = 0
        with file.open() as stream:
            block = stream.read(_BLOCK).lstrip()
            while block:
                try:
                    self._parser.Parse(block, False)
                except expat.ExpatError as error:
                    raise ValueError(f"The XML is broken: {error}.") from None
                # A row whose children are still to come waits for the next block.
                if whole := len(self._rows) - bool(self._depth):
                    require_size(total := total + whole)
                    yield self._compact(self._rows[:whole])
                    del self._rows[:whole]
                block = stream.read(_BLOCK)
        try:
            self._parser.Parse("", True)
        except expat.ExpatError:
            where = f" at the time {self._group}" * (self.schema is _SUMO)
            self._notes.append(f"The XML is cut off{where}; only the part before the cut was read.")
        if self._others:
            self._notes.append(
                f"Left out: {count(self._others, 'record')} of persons and containers."
            )

    def _root(self, tag: str, _: dict[str, str]) -> None:
        if tag not in _BY_ROOT:
            raise ValueError(
                "An XML file must be GPX, or SUMO's --fcd-output or --emission-output, but "
                f"this starts with <{tag[:40]}>."
            )
        self.schema = _BY_ROOT[tag]
        self._parser.StartElementHandler = self._start
        if self.schema is _GPX:  # Only it has children, and these would slow SUMO's large files.
            self._parser.EndElementHandler, self._parser.CharacterDataHandler = (
                self._end,
                self._text,
            )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        assert self.schema
        if tag == self.schema.row:
            attributes["group"] = self._group
            self._rows.append(attributes)
            self._depth = int(self.schema is _GPX)
        elif self._depth:
            self._child, self._depth = tag.rpartition(":")[2], self._depth + 1
        elif tag == self.schema.group:
            self._groups += 1
            self._group = attributes.get("time", "") if self.schema is _SUMO else str(self._groups)
        else:
            self._others += tag in ("person", "container")

    def _text(self, text: str) -> None:
        if self._child:
            self._rows[-1][self._child] = self._rows[-1].get(self._child, "") + text

    def _end(self, _: str) -> None:
        self._child, self._depth = "", max(self._depth - 1, 0)

    def _compact(self, rows: list[dict[str, str]]) -> pd.DataFrame:
        assert self.schema

        def cells(name: str) -> list[str | None]:
            return [row.get(name) or None for row in rows]

        names = ("group", *self.schema.names)
        columns: dict[str, object] = {name: pd.Categorical(cells(name)) for name in names}
        for name in self.schema.numbers:
            try:
                columns[name] = np.array(cells(name), float)
            except ValueError:
                columns[name] = numbers(pd.Series(cells(name)), repr(name), ".", self._notes)
        return pd.DataFrame(columns)
