"""Read and write an array with two long axes, such as the history of a row. It stays in memory."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import RULES
from .._memory import Start, Table, Value, clamped, each
from .._program import Scalar, Unsupported, where
from ._entries import as_lookup
from ._program import RowProgram, RowStore, Strided


def part_of(table: Table, at: Scalar) -> Table:
    """The part of a table at one index of its first axis."""
    shape = table.shape[1:]
    return Table(table.buffer, shape, table.base + at * math.prod(shape), table.version)


def on_table(eqn: Any, short: Any, long: int, x: Any = None, *rest: Any) -> Value:
    """An equation that reads or writes the table `x`. In `short` each long axis has one entry."""
    name, numbers = eqn.primitive.name, eqn.params.get("dimension_numbers")
    is_plain = not (getattr(numbers, "operand_batching_dims", ()) or eqn.params.get("strides"))
    if is_plain and isinstance(x, Table) and not any(isinstance(y, Table) for y in rest):
        is_one_row = sum(size >= long for size in eqn.outvars[0].aval.shape) <= 1
        if name in ("slice", "dynamic_slice", "gather") and is_one_row:
            return RULES[name](x.program, short, _Windows(x, long), *rest)
        if name == "dynamic_update_slice":
            windows = _Windows(x, long, eqn.invars[1].aval.shape)
            return RULES[name](x.program, short, windows, *rest).table
        if name == "scatter":
            indices, new = (y.aval.shape for y in eqn.invars[1:])
            kept = (new[at] for at in numbers.update_window_dims)
            dropped = numbers.inserted_window_dims
            sizes = [1 if at in dropped else next(kept) for at in range(len(x.shape))]
            places = max(indices) if max(indices) >= long else 1
            return RULES[name](x.program, short, _Windows(x, long, sizes, places), *rest).table
    raise Unsupported(f"it has no rule for this {name} of an array with two long axes")


@dataclasses.dataclass
class _Windows:
    """Windows into a table, as `read` and `write` see them. A window is at most one row long.

    Attributes:
        long: from so many entries on, an axis of a window is a row.
        sizes: the true shape of the windows that are written.
        places: the length of the row of windows, if each position writes one of its own.
    """

    table: Table
    long: int
    sizes: Sequence[int] = ()
    places: int = 1

    @property
    def shape(self) -> tuple[int, ...]:
        return self.table.shape

    def read(self, starts: Sequence[Start], sizes: Sequence[int]) -> np.ndarray:
        table, program = self.table, self._program
        start, offsets, row = self._window(starts, sizes)
        if row is None:
            return as_lookup(table).load(start, offsets)  # pyright: ignore[reportAttributeAccessIssue]
        table.require_current()

        def entries(offset: int) -> Scalar:
            place = Strided(table.buffer, int(offset), *row, table.version)
            return program.entries(table.base + start, place)

        return each(entries, offsets)

    def write(self, starts: Sequence[Start], window: np.ndarray, wanted: Scalar) -> "_Windows":
        if not self.table.writable:
            raise Unsupported("an array with two long axes is changed outside a loop that has it")
        table = self.table.renewed()
        start, offsets, row = self._window(starts, self.sizes)
        # Scratch has room for a second table, which takes the writes that are dropped.
        base = where(wanted, table.base, table.buffer.size) + start
        for offset, value in zip(offsets.flat, window.flat, strict=True):
            place = Strided(table.buffer, int(offset), *(row or (0, self.places)), table.version)
            self._program.block.items.append(RowStore(base, value, place))  # pyright: ignore[reportArgumentType]
        return dataclasses.replace(self, table=table)

    @property
    def _program(self) -> RowProgram:
        return self.table.program  # pyright: ignore[reportReturnType]

    def _window(
        self, starts: Sequence[Start], sizes: Sequence[int]
    ) -> tuple[Any, np.ndarray, tuple[int, int] | None]:
        """Its start, its entries' offsets from there, and the stride and length of any row."""
        axes = [at for at, size in enumerate(sizes) if size >= self.long]
        if len(axes) + (self.places > 1) > 1:
            raise Unsupported("an array has two long axes")
        short = [1 if at in axes else size for at, size in enumerate(sizes)]
        start, offsets = self.table.window(clamped(self.shape, starts, sizes), short)
        rows = ((math.prod(self.shape[at + 1 :]), sizes[at]) for at in axes)
        return start, offsets, next(rows, None)
