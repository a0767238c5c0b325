"""Keep rows in memory, and write the operations that loops along the rows share."""

import collections
import dataclasses
import re
from typing import Any

import numpy as np

from .._codegen import Writer, element_of
from .._program import INDEX, Scalar
from ._program import RowProgram, unshifted
from ._schedule import Chains, Schedule, Span

_CACHE_LINE = 64


@dataclasses.dataclass(eq=False)
class Storage:
    """Memory for a row. It reaches as far as any loop does, so no access needs a test."""

    number: int
    dtype: np.dtype
    span: Span | None = None


class StorageWriter(Writer):
    def __init__(self, program: RowProgram, width: int, chains: Chains) -> None:
        self.program, self.memory = program, program.buffer("rows", np.uint8, 0)
        super().__init__(program, width)
        self.schedule = Schedule(program, chains)
        self.needed = {x for x in self.needed if not program.varies(x)}
        self.slots: list[Storage] = []
        self.slot_of: dict[Scalar, Storage] = {}
        self.free: dict[np.dtype, list[Storage]] = collections.defaultdict(list)
        self.lines.append("%ignored = alloca i64")

    def text(self) -> list[str]:
        lines, origins = super().text(), []
        for slot in self.slots:
            start, stop = (x * slot.dtype.itemsize // _CACHE_LINE for x in slot.span or (0, 0))
            origins.append(self.memory.size - start * _CACHE_LINE)
            # An odd number of lines, so that rows do not all fall into the same sets of the cache.
            self.memory.size += ((stop - start + 1) | 1) * _CACHE_LINE

        def placed(text: str) -> str:
            return re.sub(
                r"@slot(\d+)\+(-?\d+)", lambda x: str(origins[int(x[1])] + int(x[2])), text
            )

        self.declarations = set(map(placed, self.declarations))
        return list(map(placed, lines))

    def on_stack(self, kind: str) -> str:
        self.lines[0] += f"\n{(name := f'%v{next(self.count)}')} = alloca {kind}, align 64"
        return name

    def slot(self, row: Scalar) -> Storage:
        row = row.args[0] if row.op == "copy" else row
        if row not in self.slot_of:
            # One that outlasts its stretch of code cannot use what other stretches overwrite.
            shared = self.free[row.dtype] if self.schedule.is_brief(row) else []
            self.slot_of[row] = shared.pop() if shared else self.new_slot(row.dtype)
        return self.slot_of[row]

    def new_slot(self, dtype: np.dtype) -> Storage:
        self.slots.append(Storage(len(self.slots), dtype))
        return self.slots[-1]

    def place(self, slot: Storage, index: str, shift: int, span: Span) -> str:
        """A pointer to the entry `index + shift`, for an index within `span`."""
        slot.span = span.moved(shift) | slot.span
        entry = self.offset(self.pointers[self.memory], element_of(slot.dtype, True), index)
        return self.offset(entry, "i8", f"@slot{slot.number}+{shift * slot.dtype.itemsize}")

    def temporary(self, op: str, dtype: Any, *args: Any, detail: Any = None) -> Scalar:
        """An operation that is written here and now. Plain numbers take the first one's type."""
        if op == "select" and args[0].op == "constant":
            return args[2 - bool(args[0].detail)]
        like = next(x for x in args if isinstance(x, Scalar))
        made = Scalar(op, np.dtype(dtype), tuple(map(like.like, args)), detail, like.block)
        self.names[made] = self.operation(made, *made.args)
        return made

    def named(self, name: str, dtype: np.dtype) -> Scalar:
        self.names[made := Scalar("named", dtype, (), None, self.program.root)] = name
        return made

    def gathered(self, dtype: np.dtype, pointers: list[str]) -> str:
        element = element_of(dtype, True)
        loads = [self.emit(f"load {element}, ptr {x}") for x in pointers]
        return self.from_stored(dtype, self.joined(element, loads))

    def _claim_one(self, x: Scalar) -> str:
        return self.joined(
            "i64", [self.emit("call i64 @claim(i1 1, i64 0, ptr %range, ptr %control)")]
        )

    def _lookup(self, x: Scalar, index: Scalar, base: Scalar) -> str:
        buffer, size = x.detail.buffer, x.detail.length
        # Past the ends of a row the index means nothing, and must not stray in memory.
        index = self.temporary("min", INDEX, self.temporary("max", INDEX, index, 0), size - 1)
        places = self.lanes(self.typed(self.temporary("add", INDEX, index, base)))
        element = element_of(x.dtype, True)
        return self.gathered(
            x.dtype, [self.offset(self.pointers[buffer], element, at) for at in places]
        )

    def _pick(self, x: Scalar, row: Scalar, index: Scalar) -> str:
        source, by = unshifted(row)
        if index.op == "constant":
            indices = [str(np.clip(index.detail, 0, x.detail - 1))]
        else:
            index = self.temporary(
                "min", INDEX, self.temporary("max", INDEX, index, 0), x.detail - 1
            )
            indices = self.lanes(self.typed(index))[: None if self.program.varies(x) else 1]
        slot, span = self.slot(source), Span(0, x.detail)
        return self.gathered(x.dtype, [self.place(slot, at, by, span) for at in indices])
