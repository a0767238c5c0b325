"""Evaluate a jaxpr on arrays of scalars in which a long axis has a single entry, a varying one."""

import dataclasses
import math
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np

from ...._core._jax_internals import Traced, constants_and_carries
from .. import _arrays
from .._memory import Start, Table, Value, constants, each, read, read_only, scalars, write
from .._program import INDEX, Exit, Scalar, Unsupported, where
from .._trace import LONG, Foresee, Tracer, buffers_of, dtype_of
from ._entries import EntryTracer, as_lookup
from ._program import RowProgram, RowStore, Strided
from ._tables import on_table, part_of

_ANY_AXIS = ("transpose", "squeeze", "stack", "bitcast_convert_type")
_AXIS_NAMED = {"rev": "dimensions", "unstack": "axis", "concatenate": "dimension"}
_RUNNING = {
    "cumsum": jax.lax.add,
    "cumprod": jax.lax.mul,
    "cummax": jax.lax.max,
    "cummin": jax.lax.min,
}
_AXIS_NAMED |= dict.fromkeys(_RUNNING, "axis")
_WINDOWS = ("slice", "dynamic_slice", "gather")


def row_program(
    closed: Traced,
    per_sample: Sequence[bool],
    length: int,
    foresee: Foresee | None = None,
) -> RowProgram:
    """The loop over all samples, one at a time, for rows of about `length` entries."""
    program = RowProgram()
    buffers, zero = buffers_of(program, closed, per_sample), program.constant(0, INDEX)
    with program.loop() as outer:
        sample = program.operation("claim_one", INDEX, (), None, pinned=True)
        outer.items.append(Exit(sample < program.operation("samples", INDEX, (), None)))
        tables = [
            Table(buffer, aval.shape, zero if buffer.kind == "shared" else sample * buffer.size)
            for buffer, aval in zip(buffers, [*closed.in_avals, *closed.out_avals], strict=True)
        ]
        tracer = _RowTracer(program, None, outer, program.mask, foresee)
        tracer.long, tracer.tables = int(np.clip(length - 8, 16, LONG)), {}
        results = tracer.run(closed, list(map(tracer.loaded, tables[: len(per_sample)])))
        for table, result in zip(tables[len(per_sample) :], results, strict=True):
            tracer.store(table, result)
    return program


def _running(name: str, eqn: Any) -> Traced:
    """A cumulative sum or the like along the first axis, as a loop over its entries."""
    aval = eqn.invars[0].aval
    first = np.full(aval.shape[1:], _arrays.neutral(name[3:], aval.dtype), aval.dtype)

    def step(total: Any, x: Any) -> Any:
        return (_RUNNING[name](total, x),) * 2

    return jax.make_jaxpr(lambda x: jax.lax.scan(step, first, x, reverse=eqn.params["reverse"])[1])(
        aval
    )


@dataclasses.dataclass
class _Along:
    """An array with a long `axis`, as `read` and `write` see it."""

    program: RowProgram
    entries: np.ndarray
    shape: tuple[int, ...]
    axis: int
    span: int | None
    """The length of the window along that axis, if it is long too."""

    def read(self, starts: Sequence[Start], sizes: Sequence[int]) -> np.ndarray:
        program, axis, length = self.program, self.axis, self.shape[self.axis]
        start, starts, sizes = self._start(starts[axis], sizes[axis]), list(starts), list(sizes)
        count, starts[axis], sizes[axis] = sizes[axis], 0, 1
        if self.span is None:
            # The entries are picked first, since the other starts may vary along another row.
            places = np.array([start + at for at in range(count)], object)
            places = places.reshape(-1, *[1] * (self.entries.ndim - axis - 1))
            picked = each(lambda row, at: program.picked(row, length, at), self.entries, places)
            return read(picked, starts, [*sizes[:axis], count, *sizes[axis + 1 :]])
        rows = read(self.entries, starts, sizes)
        if isinstance(start, int):
            return each(lambda row: program.shifted(row, start), rows)
        return each(lambda row: program.picked(row, length, program.position + start), rows)

    def write(self, starts: Sequence[Start], window: np.ndarray, wanted: Scalar) -> "_Along":
        axis, position, entries = self.axis, self.program.position, self.entries
        start, starts = self._start(starts[axis], window.shape[axis]), list(starts)
        starts[axis] = 0
        if self.span is None:
            for at in range(window.shape[axis]):
                here = wanted & ~(position < start + at) & (position < start + at + 1)
                entries = write(entries, starts, window.take([at], axis), here)
        elif isinstance(start, int):
            moved = each(lambda row: self.program.shifted(row, -start), window)
            inside = ~(position < start) & (position < start + self.span)
            entries = write(entries, starts, moved, wanted & inside)
        else:
            raise Unsupported("a long window is written at a place that is not fixed")
        return dataclasses.replace(self, entries=entries)  # pyright: ignore[reportArgumentType]

    def _start(self, start: Start, size: int) -> Any:
        most = self.shape[self.axis] - (self.span or size)
        if isinstance(start, Scalar):
            start = start.to(INDEX).apply("max", 0).apply("min", most)
            return int(start.detail) if start.op == "constant" else start
        return start


class _RowTracer(Tracer):
    program: RowProgram
    long: int
    """Outside a declared map, an axis with so many entries is taken along a row."""
    tables: dict[int, tuple[np.ndarray, Table]]
    """By the id of an array of rows that was loaded whole, that array and its table."""

    def axis(self, shape: Sequence[int]) -> int | None:
        axes = [at for at, size in enumerate(shape) if size >= self.long]
        if len(axes) > 1:
            raise Unsupported("an array has two long axes")
        return next(iter(axes), None)

    def is_table(self, shape: Sequence[int]) -> bool:
        return sum(size >= self.long for size in shape) > 1

    def short(self, shape: Sequence[int]) -> tuple[int, ...]:
        return tuple(1 if size >= self.long else size for size in shape)

    def _places(self, table: Table) -> tuple[int, int, np.ndarray]:
        """The stride and the length of its rows, and the offset of each."""
        axis = self.axis(table.shape)
        offsets = table.window([0] * len(table.shape), self.short(table.shape))[1]
        if axis is None:
            return 0, 0, offsets
        return math.prod(table.shape[axis + 1 :]), table.shape[axis], offsets

    def loaded(self, table: Value) -> Value:
        if not isinstance(table, Table) or self.is_table(table.shape):
            return table
        table.require_current()
        stride, length, offsets = self._places(table)
        if not length:
            return table.load(0, offsets)

        def row(offset: int) -> Scalar:
            place = Strided(table.buffer, int(offset), stride, length, table.version)
            return self.program.entries(table.base, place)

        rows = each(row, offsets)
        self.tables[id(rows)] = rows, table
        return rows

    def store(self, table: Table, value: Value) -> None:
        if isinstance(value, Table):
            flat = math.prod(table.shape)
            table, value = (dataclasses.replace(x, shape=(flat,)) for x in (table, value))
        value, (stride, length, offsets) = self.loaded(value), self._places(table)
        assert not isinstance(value, Table)
        if not length:
            return table.store(0, offsets, value, self.program.mask)
        for offset, row in zip(offsets.flat, value.flat, strict=True):
            place = Strided(table.buffer, int(offset), stride, length)
            self.program.block.items.append(RowStore(table.base, row, place))  # pyright: ignore[reportArgumentType]

    def _constant(self, value: Any, aval: Any) -> Value:
        if not (axes := [at for at, size in enumerate(aval.shape) if size >= self.long]):
            return super()._constant(value, aval)
        dtype = dtype_of(aval)
        value = np.zeros(aval.shape, dtype) if aval.dtype != dtype else np.asarray(value, dtype)
        first = value.take([0], axes[0])
        if len(axes) == 1 and value.tobytes() == np.broadcast_to(first, aval.shape).tobytes():
            return constants(self.program, first, dtype)
        buffer = self.program.buffer("constant", dtype, value.size, np.ravel(value).copy())
        return self.loaded(Table(buffer, value.shape, self.program.constant(0, INDEX)))

    def _apply(self, eqn: Any, operands: list[Value]) -> Any:
        name = eqn.primitive.name
        shapes = [x.aval.shape for x in (*eqn.invars, *eqn.outvars)]
        if name == "cond":
            if any(self.is_table(x.aval.shape) for x in eqn.outvars):
                raise Unsupported("a branch gives an array with two long axes")
            return self._cond(self._shortened(eqn), operands)
        has_table = any(map(self.is_table, shapes))
        if name not in _arrays.RULES and not name.startswith("random"):
            is_same = (
                name == "convert_element_type"
                and eqn.params["new_dtype"] == eqn.invars[0].aval.dtype
            )
            if name in self.rules and has_table and not is_same:
                raise Unsupported("an array has two long axes")
            return super()._apply(eqn, operands)
        if has_table and name == "broadcast_in_dim" and isinstance(operands[0], np.ndarray):
            return [self._repeated(eqn, operands[0])]
        if has_table:
            return [on_table(eqn, self._shortened(eqn), self.long, *operands)]
        if all(self.axis(shape) is None for shape in shapes):
            return super()._apply(eqn, operands)
        found = self._on_rows(name, eqn, *operands)
        found = found if eqn.primitive.multiple_results else [found]
        if [np.shape(x) for x in found] != [self.short(x.aval.shape) for x in eqn.outvars]:
            raise Unsupported(f"it has no rule for this {name} of a long row")
        return found

    def _shortened(self, eqn: Any, **params: Any) -> Any:
        def variable(x: Any) -> Any:
            shape = self.short(x.aval.shape)
            return SimpleNamespace(
                aval=SimpleNamespace(shape=shape, size=math.prod(shape), dtype=x.aval.dtype)
            )

        ends = {key: list(map(variable, getattr(eqn, key))) for key in ("invars", "outvars")}
        return SimpleNamespace(primitive=eqn.primitive, params=eqn.params | params, **ends)

    def _scratch(self, aval: Any) -> Table:
        buffer = self.program.buffer("scratch", dtype_of(aval), aval.size)
        return Table(buffer, aval.shape, self.program.constant(0, INDEX))

    def _repeated(self, eqn: Any, x: np.ndarray) -> Table:
        """A table that is the same all along its first axis."""
        table, kept = self._scratch(eqn.outvars[0].aval), eqn.params["broadcast_dimensions"]
        if dict(zip(kept, eqn.invars[0].aval.shape, strict=True)).get(0, 1) > 1:
            raise Unsupported("an array has two long axes")
        short = self._shortened(eqn, shape=self.short(table.shape))
        row = _arrays.RULES["broadcast_in_dim"](self.program, short, x)[0]
        with self.program.counting(table.shape[0]) as at:
            self.store(part_of(table, at), row)
        return dataclasses.replace(table.renewed(), writable=True)

    def _on_rows(self, name: str, eqn: Any, *operands: Any) -> Any:
        program, params, result = self.program, eqn.params, eqn.outvars[0].aval
        shape = eqn.invars[0].aval.shape if eqn.invars else ()
        axis, made = self.axis(shape), self.axis(result.shape)

        def usual(*operands: Any, **changes: Any) -> Any:
            return _arrays.RULES[name](program, self._shortened(eqn, **changes), *operands)

        if name == "iota" and params["dimension"] == made:
            return np.full(self.short(result.shape), program.position.to(result.dtype), object)
        if name in ("iota", "broadcast_in_dim"):
            return usual(*operands, shape=self.short(result.shape))
        if name == "reshape" and axis is not None and made is not None:
            kept = shape[axis] == result.shape[made] and params["dimensions"] is None
            if kept and math.prod(shape[:axis]) == math.prod(result.shape[:made]):
                return usual(*operands, new_sizes=self.short(result.shape))
        if name == "concatenate" and params["dimension"] == made:
            return self._joined(operands, [x.aval.shape[made] for x in eqn.invars], made)
        if name == "pad":
            return self._padded(eqn, *operands)
        if name == "split":
            return self._split(eqn, *operands)
        if name in _WINDOWS or name.startswith(("scatter", "dynamic_update")):
            return self._windowed(name, eqn, usual, *operands)
        if name.startswith(("reduce_", "argm")) and axis in params["axes"]:
            return self._reduced(name, eqn, usual, *operands)
        if name in _RUNNING and params["axis"] == axis == 0:
            return self.run(_running(name, eqn), operands)[0]
        along = np.ravel(params.get(_AXIS_NAMED.get(name), params.get("axes", ())))
        is_across = (name in _AXIS_NAMED or "axes" in params) and axis not in along.tolist()
        if name == "dot_general":
            summed = zip(eqn.invars, params["dimension_numbers"][0], strict=True)
            is_across = all(self.axis(x.aval.shape) not in axes for x, axes in summed)
        if name in _ANY_AXIS or is_across:
            return usual(*operands)
        raise Unsupported(f"it has no rule for {name} along a long row")

    def _joined(self, parts: Sequence[np.ndarray], lengths: Sequence[int], axis: Any) -> np.ndarray:
        counts = [[n] if n >= self.long else [1] * n for n in lengths]
        rows = np.moveaxis(np.concatenate(parts, axis), axis, 0)

        def one(*pieces: Scalar) -> Scalar:
            return self.program.joined(list(zip(pieces, sum(counts, []), strict=True)))

        found = [one(*row) for row in rows.reshape(len(rows), -1).T]
        return np.moveaxis(np.array(found, object).reshape(1, *rows.shape[1:]), 0, axis)

    def _padded(self, eqn: Any, x: np.ndarray, value: np.ndarray) -> np.ndarray:
        shape = eqn.invars[0].aval.shape
        for axis, (low, high, between) in enumerate(eqn.params["padding_config"]):
            if between or min(low, high) < 0:
                raise Unsupported("it has no rule for this pad of a long row")
            ends = [
                np.full((*x.shape[:axis], *self.short([n]), *x.shape[axis + 1 :]), value.item())
                for n in (low, high)
            ]
            parts, lengths = (ends[0], x, ends[1]), (low, shape[axis], high)
            is_long = sum(lengths) >= self.long
            x = self._joined(parts, lengths, axis) if is_long else np.concatenate(parts, axis)
        return x

    def _split(self, eqn: Any, x: np.ndarray) -> list[np.ndarray]:
        shape, across, found, start = eqn.invars[0].aval.shape, eqn.params["axis"], [], 0
        for part in (x.aval.shape for x in eqn.outvars):
            starts = [start * (at == across) for at in range(len(shape))]
            found.append(self._along(x, shape, part).read(starts, part))
            start += part[across]
        return found

    def _along(self, x: np.ndarray, shape: tuple[int, ...], sizes: Sequence[int]) -> _Along:
        axis: Any = self.axis(shape)
        return _Along(
            self.program, x, shape, axis, sizes[axis] if sizes[axis] >= self.long else None
        )

    def _windowed(self, name: str, eqn: Any, usual: Any, x: np.ndarray, *rest: Any) -> Any:
        params, shape = eqn.params, eqn.invars[0].aval.shape
        axis, numbers = self.axis(shape), params.get("dimension_numbers")
        is_scatter = name.startswith("scatter")
        scattered = is_scatter and self.axis(eqn.invars[1].aval.shape) is not None
        if scattered or (numbers and axis in numbers.operand_batching_dims):
            raise Unsupported(f"it has no rule for this {name} of a long row")
        if axis is None:
            return usual(x, *rest)
        if name == "slice":
            if (params["strides"] or [1] * len(shape))[axis] != 1:
                raise Unsupported("it has no rule for a slice of a long row in steps")
            return usual(
                self._along(
                    x, shape, np.subtract(params["limit_indices"], params["start_indices"]).tolist()
                )
            )
        if name in _WINDOWS:
            return usual(self._along(x, shape, params["slice_sizes"]), *rest)
        longest = max(eqn.invars[2 if is_scatter else 1].aval.shape, default=1)
        return usual(self._along(x, shape, [longest] * len(shape)), *rest).entries

    def _reduced(self, name: str, eqn: Any, usual: Any, x: np.ndarray) -> np.ndarray:
        program, length = self.program, max(eqn.invars[0].aval.shape)
        if name.startswith("reduce_"):
            return usual(each(lambda row: program.reduced(name[7:], row, length), x))

        def first_extreme(row: Scalar) -> Scalar:
            is_it = row.equals(program.reduced(name[3:], row, length)) | row.differs(row)
            first = program.reduced("min", where(is_it, program.position, length - 1), length)
            return first.to(eqn.outvars[0].aval.dtype)

        return each(first_extreme, x).squeeze(eqn.params["axes"][0])

    def _carried(self, first: Sequence[Value], outvars: Any) -> list[Any]:
        def carried(entry: Scalar, length: int | None) -> Scalar:
            loop = self.program.block
            if length is None or not isinstance(entry, Scalar):
                return self._variable(loop, entry, entry)
            return self.program.row_variable(loop, entry, length)

        def whole(value: Value, shape: tuple[int, ...]) -> Value:
            if isinstance(value, Table):
                return value.renewed()
            return each(carried, value, None if self.axis(shape) is None else max(shape))

        return [whole(value, x.aval.shape) for value, x in zip(first, outvars, strict=True)]

    def _carriable(self, first: Sequence[Value], outvars: Any) -> list[Value]:
        """With a copy of each table that the loop may not write to."""
        values = list(first)
        for at, (value, x) in enumerate(zip(first, outvars, strict=True)):
            if isinstance(value, Table) and not value.writable:
                self.store(copy := self._scratch(x.aval), value)
                values[at] = dataclasses.replace(copy, writable=True)
        return values

    def _while(self, eqn: Any, operands: list[Value]) -> list[Value]:
        program, params = self.program, eqn.params
        middle, end = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        fixed, first = (
            list(map(read_only, operands[:end])),
            self._carriable(operands[end:], eqn.outvars),
        )
        with program.loop() as loop:
            carried = self._carried(first, eqn.outvars)
            running: Any = self.run(
                params["cond_jaxpr"], [*fixed[:middle], *map(read_only, carried)]
            )[0]
            if params["cond_jaxpr"].out_avals[0].shape:
                raise Unsupported("it has no rule for a vmap over a while loop")
            loop.items.append(Exit(running.item()))
            program.assume(running.item())
            following = self.run(params["body_jaxpr"], [*fixed[middle:], *carried])
            self._assign(carried, following, None)
        return self._after(carried, following)

    def _mapped(self, eqn: Any, operands: list[Any], shared: int) -> list[Value]:
        """A scan with no carry declares its axis as the row. Its body has no other."""
        if any(self.axis(x.aval.shape) != 0 for x in (*eqn.invars[shared:], *eqn.outvars)):
            raise Unsupported("an array has two long axes")
        fixed = map(self._whole, operands[:shared], (x.aval.shape for x in eqn.invars))
        tracer = EntryTracer(self.program, None, self.outer, self.fresh, self.foresee)
        found = tracer.run(eqn.params["jaxpr"], [*fixed, *(x[0, ...] for x in operands[shared:])])
        return [scalars(x)[None] for x in found]

    def _whole(self, value: Value, shape: tuple[int, ...]) -> Value:
        """An array with each of its entries at hand, and so with no row."""
        if isinstance(value, Table) or id(value) in self.tables:
            return as_lookup(value if isinstance(value, Table) else self.tables[id(value)][1])
        if self.axis(shape) is None:
            return value
        rows = dataclasses.replace(self._along(value, shape, shape), span=None)
        return rows.read([0] * len(shape), shape)

    def _scan(self, eqn: Any, operands: list[Value]) -> list[Value]:
        program, params, avals = self.program, eqn.params, [x.aval for x in eqn.invars]
        length, (middle, count) = params["length"], constants_and_carries(eqn)
        if length >= self.long and not count:
            return self._mapped(eqn, operands, middle)
        end, fixed = middle + count, list(map(read_only, operands[:middle]))
        first = self._carriable(operands[middle:end], eqn.outvars[:count])
        stacks = [self._scratch(x.aval) for x in eqn.outvars[count:]]

        def member(x: Any, shape: tuple[int, ...], at: Scalar) -> Value:
            if isinstance(x, Table):
                return part_of(x, at)
            sizes = 1, *shape[1:]
            source = x if self.axis(shape) is None else self._along(x, shape, sizes)
            return read(source, [at] + [0] * (len(shape) - 1), self.short(sizes))[0, ...]

        with program.counting(length) as turn:
            at = length - 1 - turn if params["reverse"] else turn
            carried = self._carried(first, eqn.outvars[:count])
            given = zip(operands[end:], avals[end:], strict=True)
            own = [self.loaded(member(x, aval.shape, at)) for x, aval in given]
            found = self.run(params["jaxpr"], [*fixed, *carried, *own])
            for stack, value in zip(stacks, found[count:], strict=True):
                self.store(part_of(stack, at), value)
            self._assign(carried, found[:count], None)
        return self._after(carried, found[:count]) + [self.loaded(x.renewed()) for x in stacks]
