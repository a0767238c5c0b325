"""Write one loop along the rows."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import neutral
from .._codegen import element_of
from .._program import BOOL, INDEX, Scalar
from ._program import RowStore, Strided, unshifted
from ._schedule import Assign, Pass, Span
from ._storage import Storage, StorageWriter

_COMBINED = {"sum": "add", "prod": "mul"}


class PassWriter:
    def __init__(self, writer: StorageWriter, loop: Pass) -> None:
        self.out, self.loop, width = writer, loop, writer.width
        self.span = Span(loop.span.start // width * width, -(-loop.span.stop // width) * width)
        self.values: dict[tuple[Any, int], Scalar] = {}
        self.looked_back: set[Storage] = set()
        self.staged: dict[Storage, Storage] = {}
        self.stops: set[int] = set()
        """The positions at which the loop's body changes, as at the ends of a row."""
        self.known = self.span
        """The positions that the code now being written is for."""

    def write(self) -> None:
        out, loop = self.out, self.loop
        reductions = [x for x in loop.sinks if isinstance(x, Scalar)]
        # For an extreme of floats each lane also notes any NaN, which is quicker than to keep it.
        starts = [out.program.constant(neutral(x.detail[0], x.dtype), x.dtype) for x in reductions]
        starts += [out.program.constant(False, BOOL)] * len(reductions)
        found = self.repeat(lambda now: self.body(reductions, now), starts)
        for x, lanes, odd in zip(reductions, found, found[len(reductions) :], strict=False):
            out.names[x] = self.total(x, lanes, odd)

        def copy(_: Any) -> list[Scalar]:
            for target, source in self.staged.items():
                self.store(target, 0, self.load(source, 0))
            return []

        if self.staged:
            self.stops = set()
            self.repeat(copy, [])
        for row in loop.expired:
            out.free[row.dtype].append(out.slot(row))

    def repeat(
        self, body: Callable[[list[Scalar]], list[Scalar]], starts: list[Scalar]
    ) -> list[Scalar]:
        """The body is written twice if most positions need none of the tests for the ends."""
        out, width, before = self.out, self.out.width, self.out.label
        head, ends, middle, joined, done = (f"L{next(out.count)}" for _ in range(5))
        self.index, now = (
            f"%v{next(out.count)}",
            [out.named(f"%v{next(out.count)}", x.dtype) for x in starts],
        )
        out.lines.append(f"br label %{head}")

        def version(label: str, known: Span) -> tuple[list[Scalar], str]:
            self.values, self.known = {}, known
            out.start(label)
            found = body(now)
            out.lines.append(f"br label %{joined}")
            return found, out.label

        versions = [version(ends, self.span)]
        inner = max(itertools.pairwise(sorted({*self.stops, *self.span})), key=np.diff)
        inner = Span(-(-inner[0] // width) * width, inner[1] // width * width)
        if is_split := bool(self.stops) and inner.stop - inner.start >= 4 * width:
            versions.append(version(middle, inner))

        def merged(dtype: np.dtype, sources: Any, name: str = "") -> Scalar:
            name, pairs = (
                name or f"%v{next(out.count)}",
                (f"[{out.name(x)}, %{y}]" for x, y in sources),
            )
            out.lines.append(f"{name} = phi {out.vector(dtype)} {', '.join(pairs)}")
            return out.named(name, dtype)

        out.start(joined)
        later = [merged(x.dtype, [(y[at], z) for y, z in versions]) for at, x in enumerate(now)]
        following = out.emit(f"add nsw i64 {self.index}, {width}")
        more = out.emit(f"icmp slt i64 {following}, {self.span.stop}")
        out.lines.append(f"br i1 {more}, label %{head}, label %{done}")
        out.start(head)
        out.lines.append(
            f"{self.index} = phi i64 [{self.span.start}, %{before}], [{following}, %{joined}]"
        )
        for x, first, last in zip(now, starts, later, strict=True):
            merged(x.dtype, [(first, before), (last, joined)], out.name(x))
        beyond = out.emit(f"sub i64 {self.index}, {inner.start}")
        inside = out.emit(f"icmp ult i64 {beyond}, {inner.stop - inner.start}")
        out.lines.append(
            f"br i1 {inside}, label %{middle}, label %{ends}" if is_split else f"br label %{ends}"
        )
        out.start(done)
        return later

    def body(self, reductions: list[Scalar], now: list[Scalar]) -> list[Scalar]:
        out, loop, shifts = self.out, self.loop, self.out.schedule.shift
        for row in loop.rows:
            value = self.values[row, shifts[row]] = self.worked_out(row, shifts[row])
            if row in loop.kept:
                self.store(out.slot(row), shifts[row], value)
        new = {out.slot(x.target): self.at(x.value, 0) for x in loop.sinks if isinstance(x, Assign)}
        totals, odds = [], []
        for x, total, odd in zip(reductions, now, now[len(reductions) :], strict=False):
            name, length = x.detail
            value = self.within(length, self.at(x.args[0], 0), total.like(neutral(name, x.dtype)))
            totals.append(self.combined(name, total, value))
            odds.append(out.temporary("or", BOOL, odd, out.temporary("ne", BOOL, value, value)))
        for sink in loop.sinks:
            if isinstance(sink, RowStore):
                self.scatter(sink)
        for slot, value in new.items():
            # A row that is still to be read from behind cannot be overwritten on the way.
            if slot in self.looked_back and slot not in self.staged:
                self.staged[slot] = out.new_slot(slot.dtype)
            self.store(self.staged.get(slot, slot), 0, value)
        return totals + odds

    def at(self, x: Scalar, shift: int) -> Scalar:
        """The value of `x` at `shift` entries from the loop's position."""
        (row, by), out = unshifted(x), self.out
        if row not in out.program.varying:
            return row
        if (row, shift := shift + by) not in self.values:
            cheap = out.program.varying[row]
            found = self.worked_out(row, shift) if cheap else self.load(out.slot(row), shift)
            self.values[row, shift] = found
        return self.values[row, shift]

    def worked_out(self, row: Scalar, shift: int) -> Scalar:
        out = self.out
        if row.op == "position":
            return self.position(shift)
        if row.op == "entries" and self.is_adjacent(row.detail, shift):
            return self.load_from(self.pointer(row.args[0], row.detail, shift), row.dtype)
        if row.op == "entries":
            pointers = self.pointers(row.args[0], row.detail, shift)
            return out.named(out.gathered(row.dtype, pointers), row.dtype)
        if row.op == "pick":
            self.looked_back.add(out.slot(unshifted(row.args[0])[0]))
            return out.named(out._pick(row, row.args[0], self.at(row.args[1], shift)), row.dtype)
        if row.op == "lt" and row.args[0].op == "position" and row.args[1].op == "constant":
            return self.is_before(int(row.args[1].detail) - shift)
        args = (self.at(x, shift) for x in row.args)
        return out.temporary(row.op, row.dtype, *args, detail=row.detail)

    def position(self, shift: int) -> Scalar:
        out = self.out
        if ("position", shift) not in self.values:
            lanes = out.named(
                f"<{', '.join(f'i64 {shift + at}' for at in range(out.width))}>", INDEX
            )
            first = out.named(out.joined("i64", [self.index]), INDEX)
            self.values["position", shift] = out.temporary("add", INDEX, first, lanes)
        return self.values["position", shift]

    def is_before(self, stop: int) -> Scalar:
        if not self.known.start < stop < self.known.stop:
            return self.out.program.constant(stop > self.known.start, BOOL)
        if ("before", stop) not in self.values:
            self.stops.add(stop)
            self.values["before", stop] = self.out.temporary("lt", BOOL, self.position(0), stop)
        return self.values["before", stop]

    def within(self, length: int, value: Scalar, otherwise: Scalar) -> Scalar:
        select = self.out.temporary
        value = select("select", value.dtype, self.is_before(length), value, otherwise)
        return select("select", value.dtype, self.is_before(0), otherwise, value)

    def load(self, slot: Storage, shift: int) -> Scalar:
        self.looked_back |= {slot} if shift < 0 else set()
        return self.load_from(self.out.place(slot, self.index, shift, self.span), slot.dtype)

    def load_from(self, pointer: str, dtype: np.dtype) -> Scalar:
        out = self.out
        loaded = out.emit(f"load {out.vector(dtype, True)}, ptr {pointer}, align {dtype.itemsize}")
        return out.named(out.from_stored(dtype, loaded), dtype)

    def store(self, slot: Storage, shift: int, value: Scalar) -> None:
        self.store_to(self.out.place(slot, self.index, shift, self.span), value)

    def store_to(self, pointer: str, value: Scalar) -> None:
        typed = self.out.to_stored(value)
        self.out.lines.append(f"store {typed}, ptr {pointer}, align {value.dtype.itemsize}")

    def is_adjacent(self, place: Strided, shift: int) -> bool:
        """Whether the lanes lie side by side in a buffer, and none is past an end of the row."""
        if place.stride != 1:
            return False
        start, stop = -shift, place.length - shift
        self.stops |= {x for x in (start, stop) if self.known.start < x < self.known.stop}
        return start <= self.known.start and self.known.stop <= stop

    def pointer(self, base: Scalar, place: Strided, shift: int) -> str:
        """To the first lane's entry."""
        out, element = self.out, element_of(place.buffer.dtype, True)
        pointer = out.pointers[place.buffer]
        first = out.emit(f"extractelement {out.typed(base)}, i32 0")
        for by in (first, place.offset + shift, self.index):
            pointer = out.offset(pointer, element, by)
        return pointer

    def pointers(self, base: Scalar, place: Strided, shift: int) -> list[str]:
        """A pointer for each lane. A lane past an end of the row points at that end."""
        out = self.out
        index = out.temporary("max", INDEX, self.position(shift), 0)
        index = out.temporary(
            "mul", INDEX, out.temporary("min", INDEX, index, place.length - 1), place.stride
        )
        index = out.temporary(
            "add", INDEX, out.temporary("add", INDEX, index, place.offset), self.at(base, shift)
        )
        element = element_of(place.buffer.dtype, True)
        return [
            out.offset(out.pointers[place.buffer], element, x) for x in out.lanes(out.typed(index))
        ]

    def scatter(self, sink: RowStore) -> None:
        if self.is_adjacent(sink.place, 0):
            return self.store_to(self.pointer(sink.base, sink.place, 0), self.at(sink.value, 0))
        out, element = self.out, element_of(sink.value.dtype, True)
        yes, no = (out.program.constant(x, BOOL) for x in (True, False))
        inside = out.lanes(out.typed(self.within(sink.place.length, yes, no)))
        values = out.lanes(out.to_stored(self.at(sink.value, 0)))
        for *lane, value in zip(
            inside, self.pointers(sink.base, sink.place, 0), values, strict=True
        ):
            pointer = out.emit("select i1 {}, ptr {}, ptr %ignored".format(*lane))
            out.lines.append(f"store {element} {value}, ptr {pointer}")

    def combined(self, name: str, old: Scalar, new: Scalar) -> Scalar:
        write = self.out.temporary
        if old.dtype == BOOL:
            return write({"max": "or", "min": "and"}.get(name, name), BOOL, old, new)
        if name not in ("max", "min"):
            return write(_COMBINED.get(name, name), old.dtype, old, new)
        beats = write("lt", BOOL, *((old, new) if name == "max" else (new, old)))
        return write("select", old.dtype, beats, new, old)

    def total(self, x: Scalar, lanes: Scalar, odd: Scalar) -> str:
        out, half = self.out, self.out.width
        while half := half // 2:
            order = ", ".join(f"i32 {at ^ half}" for at in range(out.width))
            both = f"{out.typed(lanes)}, {out.typed(lanes)}"
            swap = f"shufflevector {both}, <{out.width} x i32> <{order}>"
            lanes = self.combined(x.detail[0], lanes, out.named(out.emit(swap), x.dtype))
        if x.dtype.kind != "f" or x.detail[0] not in ("max", "min"):
            return out.name(lanes)
        nan = out.typed(lanes.like(np.nan))
        return out.emit(f"select i1 {out.anywhere(odd)}, {nan}, {out.typed(lanes)}")
