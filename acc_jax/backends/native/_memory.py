"""Arrays of scalars, tables in memory, and windows into either at an index for each lane."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._program import (
    BOOL,
    INDEX,
    MAX_OPERATIONS,
    Buffer,
    Program,
    Scalar,
    Store,
    TooLarge,
    Unsupported,
    where,
)

Start = int | Scalar


def each(function: Callable[..., Any], *arrays: Any, results: int = 1) -> Any:
    """`function` on every entry, with broadcasting. It gives an array, or a list of several."""
    if math.prod(np.broadcast_shapes(*map(np.shape, arrays))) > MAX_OPERATIONS // 8:
        raise TooLarge
    with np.errstate(all="ignore"):
        found = np.frompyfunc(function, len(arrays), results)(*arrays)
    return np.asarray(found, object) if results == 1 else [np.asarray(x, object) for x in found]


def constants(program: Program, values: Any, dtype: Any) -> np.ndarray:
    return each(lambda x: program.constant(x, dtype), np.asarray(values))


@dataclasses.dataclass(frozen=True)
class Table:
    """An array in a buffer, which starts at `base` in each lane.

    A write changes the buffer in place and gives a new table. To use the old one after that would
    need a copy, and is refused.
    """

    buffer: Buffer
    shape: tuple[int, ...]
    base: Scalar
    version: int = 0
    writable: bool = False

    @property
    def program(self) -> Program:
        return self.base.block.program

    def renewed(self) -> "Table":
        self.require_current()
        self.buffer.version += 1
        return dataclasses.replace(self, version=self.buffer.version)

    def require_current(self) -> None:
        if self.version != self.buffer.version:
            raise Unsupported("a long array is used again after it has been updated")

    def load(self, start: Start, offsets: np.ndarray) -> np.ndarray:
        self.require_current()
        if self.buffer.data is not None and isinstance(start, int):
            return constants(self.program, self.buffer.data[start + offsets], self.buffer.dtype)
        address, changes = self._address(self.base + start), self.buffer.kind == "scratch"

        def entry(offset: int) -> Scalar:
            detail = offset, self.version
            return self.program.operation("load", self.buffer.dtype, (address,), detail, changes)

        return each(entry, offsets)

    def store(self, start: Start, offsets: np.ndarray, values: np.ndarray, mask: Scalar) -> None:
        """Lanes outside `mask` write to one more row, which the runner provides for that."""
        spare = "samples" if self.buffer.kind == "result" else "width"
        spare = self.program.operation(spare, INDEX, (), None) * self.buffer.size
        address = self._address(where(mask, self.base, spare) + start)
        for offset, value in zip(offsets.flat, values.flat, strict=True):
            self.program.block.items.append(Store(address, int(offset), value))

    def fill(self, source: "Value", mask: Scalar) -> None:
        """Copy a whole array into this one: by a loop, where that is possible."""
        size, first = math.prod(self.shape), np.zeros(1, int)
        if isinstance(source, Table) or (size > 16 and len(set(source.flat)) == 1):
            with self.program.counting(size) as at:
                value = source.load(at, first) if isinstance(source, Table) else source.flat[:1]
                self.store(at, first, value, mask)
        else:
            self.store(0, np.arange(size), source, mask)

    def window(self, starts: Sequence[Start], sizes: Sequence[int]) -> tuple[Start, np.ndarray]:
        """Where a window starts, and the offset of each of its entries from there."""
        strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        start = sum(x * stride for x, stride in zip(starts, strides, strict=True))
        return start, np.tensordot(np.array(strides, int), np.indices(sizes), 1)

    def _address(self, index: Scalar) -> Scalar:
        return index.apply("address", detail=self.buffer)


Value = np.ndarray | Table


def scratch(program: Program, shape: tuple[int, ...], dtype: Any) -> Table:
    buffer = program.buffer("scratch", dtype, math.prod(shape))
    base = program.operation("lane", INDEX, (), None) * buffer.size
    return Table(buffer, shape, base, writable=True)


def read_only(value: Value) -> Value:
    return dataclasses.replace(value, writable=False) if isinstance(value, Table) else value


def scalars(value: Value) -> np.ndarray:
    if isinstance(value, Table):
        return value.load(0, np.arange(math.prod(value.shape)).reshape(value.shape))
    return value


def _clamped(shape: Sequence[int], starts: Sequence[Start], sizes: Sequence[int]) -> list[Start]:
    """Starts that keep a window inside its array, as XLA's do. So no lane can stray in memory."""
    found = []
    for length, start, size in zip(shape, starts, sizes, strict=True):
        if isinstance(start, Scalar):
            start = start.to(INDEX).apply("max", 0).apply("min", length - size)
            start = int(start.detail) if start.op == "constant" else start
        found.append(0 if size == length else start)
    return found


def is_inside(
    program: Program, shape: Sequence[int], starts: Sequence[Start], sizes: Sequence[int]
) -> Scalar:
    inside = program.constant(True, BOOL)
    for length, start, size in zip(shape, starts, sizes, strict=True):
        if isinstance(start, Scalar):
            inside &= (start.to(INDEX) >= 0) & (start.to(INDEX) <= length - size)
    return inside


def read(source: Any, starts: Sequence[Start], sizes: Sequence[int]) -> np.ndarray:
    """From an array of scalars, a table, or anything else that has a `read` of its own."""
    if not isinstance(source, np.ndarray | Table):
        return source.read(starts, sizes)
    starts = _clamped(source.shape, starts, sizes)
    if isinstance(source, Table):
        return source.load(*source.window(starts, sizes))
    for axis, (start, size) in enumerate(zip(starts, sizes, strict=True)):
        first = start if isinstance(start, int) else 0
        chosen = source.take(range(first, first + size), axis)
        if isinstance(start, Scalar):
            for at in range(1, source.shape[axis] - size + 1):
                chosen = each(where, start >= at, source.take(range(at, at + size), axis), chosen)
        source = chosen
    return source


def write(target: Any, starts: Sequence[Start], window: np.ndarray, wanted: Scalar) -> Value:
    """`target` with a window replaced, in the lanes where that is `wanted`."""
    if not isinstance(target, np.ndarray | Table):
        return target.write(starts, window, wanted)
    starts = _clamped(target.shape, starts, window.shape)
    if isinstance(target, Table) and target.writable:
        target = target.renewed()
        program, place = target.program, target.window(starts, window.shape)
        if wanted.op == "constant":
            target.store(*place, window, program.mask & wanted)
        else:
            program.when(wanted, lambda: target.store(*place, window, program.mask) or [])
        return target
    changed = scalars(target).copy()
    places = [
        [start] if isinstance(start, int) else range(length - size + 1)
        for start, length, size in zip(starts, target.shape, window.shape, strict=True)
    ]
    for place in itertools.product(*places):
        here = wanted
        for start, at in zip(starts, place, strict=True):
            here &= True if isinstance(start, int) else start.equals(at)
        part = (*(slice(at, at + size) for at, size in zip(place, window.shape, strict=True)), ...)
        changed[part] = each(where, here, window, changed[part])
    return changed
