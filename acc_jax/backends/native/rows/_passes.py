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
from ._team import PARTS, VERY_LONG, in_parts

_COMBINED = {"sum": "add", "prod": "mul"}


Body = Callable[[list[Scalar]], list[Scalar]]
"""Writes one turn of a loop: from the values that it carries, to those of the next turn."""


class PassWriter:
    """With a `board`, a very long loop is shared among threads."""

    def __init__(self, writer: StorageWriter, loop: Pass, board: str | None) -> None:
        self.out, self.loop, width = writer, loop, writer.width
        start, stop = self.bounds = Span(
            loop.span.start // width * width, -(-loop.span.stop // width) * width
        )
        # Where positions may write to one place, the last must win.
        is_ordered = any(isinstance(x, RowStore) and not x.place.stride for x in loop.sinks)
        self.board = board if stop - start >= VERY_LONG and not is_ordered else None
        self.run_up = -(-loop.memory // width) * width if self.board and loop.lags else 0
        """How far before its start a part begins, to fill the registers of the rows that slide."""
        self.span = Span(start - self.run_up, stop)
        self.reductions = [x for x in loop.sinks if isinstance(x, Scalar)]
        self.values: dict[tuple[Any, int], Scalar] = {}
        self.sliding = [row for row, lag in loop.lags.items() for _ in range(0, lag, width)]
        """A row for each vector that one turn hands to the next."""
        self.recent: dict[Scalar, list[Scalar]] = {}
        """The vectors of each row that slides, the latest first."""
        self.looked_back: set[Storage] = set()
        self.staged: dict[Storage, Storage] = {}
        self.stops: set[int] = set()
        """The positions at which the loop's body changes, as at the ends of a row."""
        self.index = ""
        self.known = self.span
        """The positions that the code now being written is for."""

    def write(self) -> None:
        out = self.out
        totals = self.shared(self.board) if self.board else self.over(*self.bounds)
        out.names.update(zip(self.reductions, totals, strict=True))

        def copy(_: Any) -> list[Scalar]:
            for target, source in self.staged.items():
                self.store(target, 0, self.load(source, 0))
            return []

        if self.staged and self.board:
            in_parts(out, self.board, lambda part: self.repeat(copy, [], *self.part(part)))
        elif self.staged:
            self.repeat(copy, [], *self.bounds)
        for row in self.loop.expired:
            out.free[row.dtype].append(out.slot(row))

    def over(self, start: int | str, stop: int | str) -> list[str]:
        """Write the loop between these positions, and give its reductions."""
        out, count = self.out, 2 * len(self.reductions)
        recent = [out.program.constant(0, row.dtype) for row in self.sliding]
        if self.run_up:
            early = out.emit(f"sub i64 {start}, {self.run_up}")
            recent = self.repeat(self.rows, recent, early, start, is_brief=True)

        def body(now: list[Scalar]) -> list[Scalar]:
            later = self.rows(now[count:])
            return self.sinks(now[:count]) + later

        return self.totals(self.repeat(body, self.neutrals() + recent, start, stop)[:count])

    def shared(self, board: str) -> list[str]:
        """The same in parts. Each leaves its reductions in a table, which is read in order."""
        out = self.out
        tables = [
            (out.on_stack(f"[{PARTS} x {element_of(x.dtype, True)}]"), x.dtype)
            for x in self.reductions
        ]

        def one(part: str) -> None:
            for (table, dtype), total in zip(tables, self.over(*self.part(part)), strict=True):
                element = element_of(dtype, True)
                value = out.emit(f"extractelement {out.to_stored(out.named(total, dtype))}, i32 0")
                out.lines.append(f"store {element} {value}, ptr {out.offset(table, element, part)}")

        in_parts(out, board, one)
        now = self.neutrals()
        for at in range(0, PARTS, out.width):
            places = ((out.offset(x, element_of(dtype, True), at), dtype) for x, dtype in tables)
            now = self.folded(now, list(itertools.starmap(self.load_from, places)))
        return self.totals(now)

    def part(self, number: str) -> tuple[str, str]:
        """Where it starts and stops."""
        emit, width, (start, stop) = self.out.emit, self.out.width, self.bounds

        def edge(number: str) -> str:
            turns = emit(
                f"udiv i64 {emit(f'mul i64 {number}, {(stop - start) // width}')}, {PARTS}"
            )
            return emit(f"add i64 {emit(f'mul i64 {turns}, {width}')}, {start}")

        return edge(number), edge(emit(f"add i64 {number}, 1"))

    def repeat(
        self,
        body: Body,
        starts: list[Scalar],
        start: int | str,
        stop: int | str,
        is_brief: bool = False,
    ) -> list[Scalar]:
        """The body is written twice if most positions need none of the tests for the ends."""
        out, width, before, self.stops = self.out, self.out.width, self.out.label, set()
        head, ends, middle, joined, done = (f"L{next(out.count)}" for _ in range(5))
        kinds = ["i64", *(out.vector(x.dtype) for x in starts)]

        def fresh() -> list[str]:
            return [f"%v{next(out.count)}" for _ in kinds]

        def scalars(names: list[str]) -> list[Scalar]:
            return [out.named(name, x.dtype) for name, x in zip(names[1:], starts, strict=True)]

        def merged(names: list[str], sources: dict[str, list[str]]) -> list[str]:
            pairs = ([f"[{x}, %{label}]" for x in found] for label, found in sources.items())
            each = zip(names, kinds, *pairs, strict=True)
            return [f"{name} = phi {kind} {', '.join(rest)}" for name, kind, *rest in each]

        def version(names: list[str], known: Span) -> list[str]:
            self.index, self.values, self.known = names[0], {}, known
            found = body(scalars(names))
            return [out.emit(f"add nsw i64 {self.index}, {width}"), *map(out.name, found)]

        def branch(test: str, yes: str, no: str) -> None:
            out.lines.append(f"br i1 {out.emit(f'icmp {test}')}, label %{yes}, label %{no}")

        now, later, inner_stop = fresh(), fresh(), f"%v{next(out.count)}"
        out.lines.append(f"br label %{head}")
        out.start(ends)
        found = version(now, self.span)
        sources = {out.label: found}
        out.lines.append(f"br label %{joined}")
        inner = max(itertools.pairwise(sorted({*self.stops, *self.span})), key=np.diff)
        inner = Span(-(-inner[0] // width) * width, inner[1] // width * width)
        # A loop of its own has the first claim on the registers.
        if is_split := bool(self.stops) and not is_brief and inner.stop - inner.start >= 4 * width:
            out.start(middle)
            top, own = len(out.lines), fresh()
            found = version(own, inner)
            sources[out.label] = found
            out.lines[top:top] = merged(own, {head: now, out.label: found})
            branch(f"slt i64 {found[0]}, {inner_stop}", middle, joined)
        out.start(joined)
        out.lines += merged(later, sources)
        branch(f"slt i64 {later[0]}, {stop}", head, done)
        out.start(head)
        first = [str(start), *map(out.name, starts)]
        out.lines += merged(now, {before: first, joined: later})
        if is_split:
            out.lines.append(f"{inner_stop} = call i64 @llvm.smin(i64 {inner.stop}, i64 {stop})")
            beyond = out.emit(f"sub i64 {now[0]}, {inner.start}")
            branch(f"ult i64 {beyond}, {inner.stop - inner.start}", middle, ends)
        else:
            out.lines.append(f"br label %{ends}")
        out.start(done)
        return scalars(later)

    def rows(self, recent: list[Scalar]) -> list[Scalar]:
        """Work out the rows, from the vectors that the last turn has handed on."""
        loop, self.recent = self.loop, {row: [] for row in self.loop.lags}
        for row, vector in zip(self.sliding, recent, strict=True):
            self.recent[row].append(vector)
        for row in loop.rows:
            value = self.values[row, loop.shifts[row]] = self.worked_out(row, loop.shifts[row])
            self.recent.get(row, []).insert(0, value)
        return [x for vectors in self.recent.values() for x in vectors[:-1]]

    def sinks(self, now: list[Scalar]) -> list[Scalar]:
        """Store what is kept, and fold the rows into the reductions so far."""
        out, loop = self.out, self.loop
        for row in loop.rows:
            if row in loop.kept:
                self.store(out.slot(row), loop.shifts[row], self.values[row, loop.shifts[row]])
        new = {out.slot(x.target): self.at(x.value, 0) for x in loop.sinks if isinstance(x, Assign)}
        pairs = zip(self.reductions, self.neutrals(), strict=False)
        later = self.folded(
            now, [self.within(x.detail[1], self.at(x.args[0], 0), y) for x, y in pairs]
        )
        for sink in loop.sinks:
            if isinstance(sink, RowStore):
                self.scatter(sink)
        for slot, value in new.items():
            # A row that is still to be read from behind cannot be overwritten on the way.
            if slot in self.looked_back and slot not in self.staged:
                self.staged[slot] = out.new_slot(slot.dtype)
            self.store(self.staged.get(slot, slot), 0, value)
        return later

    def neutrals(self) -> list[Scalar]:
        """What the reductions start from, and then a flag for each: that a lane has seen no NaN.

        For an extreme of floats such a flag is quicker than to keep the NaN.
        """
        constant = self.out.program.constant
        starts = [constant(neutral(x.detail[0], x.dtype), x.dtype) for x in self.reductions]
        return starts + [constant(True, BOOL)] * len(starts)

    def folded(self, now: list[Scalar], values: list[Scalar]) -> list[Scalar]:
        write, names = self.out.temporary, (x.detail[0] for x in self.reductions)
        flags = zip(now[len(values) :], values, strict=True)
        totals = list(map(self.combined, names, now, values))
        return totals + [write("and", BOOL, flag, write("eq", BOOL, x, x)) for flag, x in flags]

    def totals(self, now: list[Scalar]) -> list[str]:
        return list(map(self.total, self.reductions, now, now[len(self.reductions) :]))

    def at(self, x: Scalar, shift: int) -> Scalar:
        """The value of `x` at `shift` entries from the loop's position."""
        (row, by), out = unshifted(x), self.out
        if row not in out.program.varying:
            return row
        if (row, shift := shift + by) not in self.values:
            if out.program.varying[row]:
                self.values[row, shift] = self.worked_out(row, shift)
            elif row in self.recent:
                self.values[row, shift] = self.earlier(row, self.loop.shifts[row] - shift)
            else:
                self.values[row, shift] = self.load(out.slot(row), shift)
        return self.values[row, shift]

    def earlier(self, row: Scalar, by: int) -> Scalar:
        """The entries so far behind those that have just been worked out."""
        out, width = self.out, self.out.width
        turns, first = divmod(-by, width)
        both = ", ".join(out.typed(self.recent[row][at]) for at in (-turns, -turns - 1))
        order = ", ".join(f"i32 {first + at}" for at in range(width))
        return out.named(out.emit(f"shufflevector {both}, <{width} x i32> <{order}>"), row.dtype)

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
        # What lies ahead of one part, another may have overwritten already.
        if shift < 0 or self.run_up or (shift and self.board):
            self.looked_back.add(slot)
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

    def total(self, x: Scalar, lanes: Scalar, no_nan: Scalar) -> str:
        out, half = self.out, self.out.width
        while half := half // 2:
            order = ", ".join(f"i32 {at ^ half}" for at in range(out.width))
            both = f"{out.typed(lanes)}, {out.typed(lanes)}"
            swap = f"shufflevector {both}, <{out.width} x i32> <{order}>"
            lanes = self.combined(x.detail[0], lanes, out.named(out.emit(swap), x.dtype))
        if x.dtype.kind != "f" or x.detail[0] not in ("max", "min"):
            return out.name(lanes)
        nan = out.typed(lanes.like(np.nan))
        odd = out.temporary("xor", BOOL, no_nan, True)
        return out.emit(f"select i1 {out.anywhere(odd)}, {nan}, {out.typed(lanes)}")
