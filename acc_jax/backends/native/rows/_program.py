"""A program in which a scalar may vary with the position along a row.

Such a scalar has no length: it is a function of any position. A slice is the same function,
shifted, and shifts move outward through operations. So f(x[1:]) and f(x[:-1]) are one f(x).
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._memory import Table
from .._program import INDEX, Block, Buffer, Program, Scalar


class Strided(NamedTuple):
    """Where a row lies in a buffer, from a base that the program works out."""

    buffer: Buffer
    offset: int
    stride: int
    length: int
    version: int = 0

    @property
    def is_current(self) -> bool:
        return self.version == self.buffer.version


class RowStore(NamedTuple):
    """With a stride of 0 and a base that varies, each position has a place of its own."""

    base: Scalar
    value: Scalar
    place: Strided


def unshifted(x: Scalar) -> tuple[Scalar, int]:
    return (x.args[0], x.detail) if x.op == "shift" else (x, 0)


class RowProgram(Program):
    def __init__(self) -> None:
        super().__init__()
        self.varying: dict[Scalar, bool] = {}
        """For each, whether it follows from the position alone, and so is never worth storing."""
        self.position = super().operation("position", INDEX, (), None)
        self.varying[self.position] = True

    def varies(self, x: Scalar) -> bool:
        return unshifted(x)[0] in self.varying

    def shifted(self, x: Scalar, by: int) -> Scalar:
        """At each position, what `x` is so much further on."""
        base, total = unshifted(x)
        if base not in self.varying or not (total := total + by):
            return base
        made = Scalar("shift", x.dtype, (base,), total, base.block)
        return self._known.setdefault(("shift", base, total), made)

    def operation(
        self, op: str, dtype: np.dtype, args: tuple[Scalar, ...], detail: Any, pinned: bool = False
    ) -> Scalar:
        rows = [unshifted(x) for x in args if self.varies(x)] if args else []
        if not rows:
            return super().operation(op, dtype, args, detail, pinned)
        from_position, by = min(((self.varying[x], by) for x, by in rows), key=lambda x: x[0])
        args = tuple(self.shifted(x, -by) for x in args)
        made = super().operation(op, dtype, args, detail, pinned)
        if made.args == args:
            self.varying[made] = from_position
        return self.shifted(made, by)

    def entries(self, base: Scalar, place: Strided) -> Scalar:
        """A row that is in a buffer."""
        is_written = place.buffer.kind == "scratch"
        made = super().operation("entries", place.buffer.dtype, (base,), place, is_written)
        self.varying[made] = False
        return made

    def looked_up(self, table: Table, index: Scalar) -> Scalar:
        """The entries of a table at an index that varies."""
        buffer, is_written = table.buffer, table.buffer.kind == "scratch"
        place = Strided(buffer, 0, 1, math.prod(table.shape), table.version)
        made = self.operation("lookup", buffer.dtype, (index, table.base), place, is_written)
        # Worked out afresh in later code, it would see what has been written since.
        self.varying[unshifted(made)[0]] &= not is_written
        return made

    def picked(self, row: Scalar, length: int, index: Any) -> Scalar:
        """The entry at `index`, which must be below `length`, and may vary itself."""
        if not self.varies(row):
            return row
        index = self.position.like(index)
        source, by = unshifted(row)
        is_in_buffer = source.op == "entries" and source.detail.is_current
        if is_in_buffer and not self.varies(index):
            buffer, offset, stride, size, version = source.detail
            start = (index + by).apply("max", 0).apply("min", size - 1) * stride + offset
            start = int(start.detail) if start.op == "constant" else start
            return Table(buffer, (), source.args[0], version).load(start, np.zeros(1, int))[0]
        if self.varying[source]:  # It is worked out at that position, and never stored.
            return self._at(source, index + by)
        made = super().operation("pick", row.dtype, (row, index), length)
        if self.varies(index):
            self.varying[made] = False
        return made

    def _at(self, x: Scalar, index: Scalar) -> Scalar:
        row, by = unshifted(x)
        if row not in self.varying or row is self.position:
            return index + by if row is self.position else row
        args = tuple(self._at(arg, index + by) for arg in row.args)
        return self.operation(row.op, row.dtype, args, row.detail)

    def reduced(self, name: str, row: Scalar, length: int) -> Scalar:
        return super().operation("reduce", row.dtype, (row,), (name, length))

    def row_variable(self, loop: Block, first: Scalar, length: int) -> Scalar:
        made = self.variable(loop, first)
        made.detail, self.varying[made] = length, False
        return made

    def after(self, variable: Scalar) -> Scalar:
        made = super().after(variable)
        if variable in self.varying or (variable.op == "joined" and self.varies(variable.args[0])):
            self.varying[variable] = self.varying[made] = False
        return made

    def when(self, condition: Scalar, make: Any, skipped: Any = None) -> Sequence[Scalar]:
        """A row that the branch only passes on is not copied."""
        assert skipped is None
        made, outside = [], self.block.path

        def own() -> list[Scalar]:
            made.extend(make())
            return [x for x in made if x.block not in outside]

        joined = iter(super().when(condition, own))
        return [x if x.block in outside else next(joined) for x in made]

    def joined(self, pieces: Sequence[tuple[Scalar, int]]) -> Scalar:
        """Rows of these lengths, end to end. The others are laid over the longest."""
        starts = np.cumsum([0, *(length for _, length in pieces)]).tolist()
        rows = [self.shifted(x, -start) for (x, _), start in zip(pieces, starts, strict=False)]
        longest = int(np.argmax(np.diff(starts)))
        found = rows[longest]
        for at in range(longest - 1, -1, -1):
            if rows[at] is not rows[at + 1]:
                found = (self.position < starts[at + 1]).apply(
                    "select", rows[at], found, dtype=found.dtype
                )
        for at in range(longest + 1, len(rows)):
            if rows[at] is not rows[at - 1]:
                found = (self.position < starts[at]).apply(
                    "select", found, rows[at], dtype=found.dtype
                )
        return found
