"""Evaluate a jaxpr on arrays of scalars, which writes it out as a program."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from ..._core._jax_internals import (
    Literal,
    Traced,
    constants_and_carries,
    constants_of,
    expanded,
    inner_jaxprs,
    opened,
    threefry,
)
from . import _arrays, _elementwise
from ._memory import Table, Value, constants, each, read, read_only, scalars, scratch, write
from ._program import BOOL, INDEX, Block, Buffer, Exit, Program, Scalar, Unsupported, where

LONG = 128
"""An array with so many rows is kept in memory, if it is a constant or a loop writes to it."""

UNSET = "unset table"
"""The `checkpoint_name` of an array whose values do not matter until they are written."""

_UNROLLED_EQUATIONS = 600
_UNCHANGED = ("copy", "copy_p", "stop_gradient", "optimization_barrier", "name", "device_put")
_CALLS = {
    "jit": "jaxpr",
    "closed_call": "call_jaxpr",
    "eval_jaxpr": "call_jaxpr",
    "checkpoint": "jaxpr",
    "remat2": "jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "custom_vmap_call": "call",
}

Foresee = Callable[[Scalar, list[Buffer]], Any]


def batch_program(
    closed: Traced, per_sample: Sequence[bool], foresee: Foresee | None = None
) -> Program:
    """The loop over all samples. Its buffers start with the jaxpr's arguments and its results.

    The jaxpr's last `while` is its main loop. That is left as soon as any lane has ended, and the
    code around it runs again to store that lane's result and to start it on the next sample. So no
    sample waits for another, and the main loop needs no masks.

    A branch that `foresee` rules out is left out.
    """
    program = Program()
    avals = [*closed.in_avals, *closed.out_avals]
    buffers = buffers_of(program, closed, per_sample)
    zero, samples = program.constant(0, INDEX), program.operation("samples", INDEX, (), None)
    with program.loop() as outer:
        ended, last = program.variable(outer, program.mask), program.variable(outer, zero)
        sample = program.operation("claim", INDEX, (ended, last), None)
        program.mask = active = sample < samples
        outer.items.append(Exit(active))
        row = sample.apply("min", samples - 1)
        tables = [
            Table(buffer, aval.shape, zero if buffer.kind == "shared" else row * buffer.size)
            for buffer, aval in zip(buffers, avals, strict=True)
        ]
        loops = [eqn for eqn in opened(closed).eqns if eqn.primitive.name == "while"]
        tracer = Tracer(program, loops[-1] if loops else None, outer, ended, foresee)
        results = tracer.run(closed, tables[: len(per_sample)])
        for table, result in zip(tables[len(per_sample) :], results, strict=True):
            # A lane that is still running writes to its own row, and will write there again.
            table.fill(result, active)
        program.assign(ended, program.mask)
        program.assign(last, sample)
    return program


def buffers_of(program: Program, closed: Any, per_sample: Sequence[bool]) -> list[Buffer]:
    kinds = ["sample" if own else "shared" for own in per_sample]
    kinds += ["result"] * len(closed.out_avals)
    avals = zip(kinds, [*closed.in_avals, *closed.out_avals], strict=True)
    return [program.buffer(kind, dtype_of(aval), aval.size) for kind, aval in avals]


def evaluated(
    program: Program,
    closed: Traced,
    arguments: Sequence[Value],
    rules: dict[str, Callable[..., Any]],
    observe: Callable[[Any, list[Value]], None],
) -> list[Value]:
    """The results of one sample, by other elementwise rules. `observe` sees every equation's."""
    return Tracer(program, None, program.root, program.mask, None, rules, observe).run(
        closed, arguments
    )


def dtype_of(aval: Any) -> np.dtype:
    if aval.dtype == jax.dtypes.float0:
        return BOOL
    if jax.numpy.issubdtype(aval.dtype, jax.dtypes.prng_key):
        return np.dtype(object)
    if aval.dtype.kind not in "biu" and aval.dtype not in (np.float32, np.float64):
        raise Unsupported(f"it has no numbers of the type {aval.dtype}")
    return np.dtype(aval.dtype)


def _is_long(aval: Any) -> bool:
    return aval.ndim > 0 and aval.shape[0] >= LONG


def _equations(jaxpr: Any) -> int:
    return len(jaxpr.eqns) + sum(map(_equations, inner_jaxprs(jaxpr)))


@dataclasses.dataclass(frozen=True)
class _Key:
    """A random key, as one entry of an array."""

    words: np.ndarray


@dataclasses.dataclass
class Tracer:
    program: Program
    main_loop: Any
    outer: Block
    fresh: Scalar
    """The lanes that have just been given a sample."""
    foresee: Foresee | None
    rules: dict[str, Callable[..., Any]] = dataclasses.field(
        default_factory=_elementwise.RULES.copy
    )
    observe: Callable[[Any, list[Value]], None] | None = None

    def run(self, closed: Any, arguments: Sequence[Value]) -> list[Value]:
        jaxpr, consts = opened(closed), constants_of(closed)
        known = dict(zip(jaxpr.invars, arguments, strict=True))
        known |= {
            x: self._constant(c, x.aval) for x, c in zip(jaxpr.constvars, consts, strict=True)
        }

        def value(x: Any) -> Value:
            return self._constant(x.val, x.aval) if isinstance(x, Literal) else known[x]

        for eqn in jaxpr.eqns:
            for result in eqn.outvars:
                dtype_of(result.aval)
            found = self._apply(eqn, [value(x) for x in eqn.invars])
            for x, result in zip(eqn.outvars, found, strict=True):
                known[x] = result if isinstance(result, Table) else np.asarray(result, object)
            if self.observe is not None:
                self.observe(eqn, [known[x] for x in eqn.outvars])
        return [value(x) for x in jaxpr.outvars]

    def _constant(self, value: Any, aval: Any) -> Value:
        dtype = dtype_of(aval)
        if dtype.kind == "O":
            raise Unsupported("a random key is a constant")
        value = np.zeros(aval.shape, dtype) if aval.dtype != dtype else np.asarray(value, dtype)
        if not _is_long(aval):
            return constants(self.program, value, dtype)
        buffer = self.program.buffer("constant", dtype, value.size, value.ravel())
        return Table(buffer, value.shape, self.program.constant(0, INDEX))

    def _apply(self, eqn: Any, operands: list[Value]) -> Any:
        name, params = eqn.primitive.name, eqn.params
        if name == "name" and params["name"] == UNSET and type(self) is Tracer:
            return [scratch(self.program, eqn.outvars[0].aval.shape, dtype_of(eqn.outvars[0].aval))]
        if name in _UNCHANGED or (
            name == "convert_element_type" and params["new_dtype"] == eqn.invars[0].aval.dtype
        ):
            return operands
        if name in _CALLS:
            return self.run(params[_CALLS[name]], operands)
        if (simpler := expanded(eqn)) is not None:
            return self.run(simpler, operands)
        if name in ("while", "scan", "cond"):
            return getattr(self, f"_{name}")(eqn, operands)
        kept = name in _arrays.TAKE_TABLES
        arrays = [*operands[:kept], *map(scalars, operands[kept:])]
        if name in self.rules:
            rule, setting = self.rules[name], _elementwise.SETTINGS.get(name)
            if setting is not None:
                found = each(lambda x: rule(x, params[setting]), *arrays)
            else:
                found = each(rule, *arrays, results=len(eqn.outvars))
        elif name in _arrays.RULES:
            found = _arrays.RULES[name](self.program, eqn, *arrays)
        elif name in ("random_wrap", "random_unwrap", "random_fold_in", "random_bits"):
            if len(eqn.outvars) > 1:
                raise Unsupported("it draws only one stream of random bits at a time")
            return [self._random(eqn, *arrays)]
        else:
            raise Unsupported(f"it has no rule for the primitive {name}")
        return found if eqn.primitive.multiple_results else [found]

    def _random(self, eqn: Any, keys: Any, *data: Any) -> np.ndarray:
        name, shape = eqn.primitive.name, eqn.outvars[0].aval.shape
        if name == "random_wrap":
            if eqn.params["impl"] != threefry():
                raise Unsupported("it has no random generator but threefry")
            return np.array(list(map(_Key, keys.reshape(-1, 2))), object).reshape(shape)
        if name == "random_unwrap":
            return np.array([key.words for key in keys.flat], object).reshape(shape)
        words = jax.ShapeDtypeStruct((2,), np.uint32)
        if name == "random_fold_in":
            count = jax.ShapeDtypeStruct((), eqn.invars[1].aval.dtype)
            fold = jax.make_jaxpr(threefry().fold_in)(words, count)
            return each(
                lambda key, x: _Key(*self.run(fold, [key.words, np.asarray(x, object)])),  # pyright: ignore[reportArgumentType]
                keys,
                *data,
            )
        width, each_shape = eqn.params["bit_width"], eqn.params["shape"]
        bits = jax.make_jaxpr(lambda x: threefry().random_bits(x, width, each_shape))(words)
        return np.array([self.run(bits, [key.words])[0] for key in keys.flat]).reshape(shape)

    def _cond(self, eqn: Any, operands: list[Value]) -> list[Value]:
        """Each branch runs if any lane takes it."""
        index, arguments = scalars(operands[0]).item(), list(map(read_only, operands[1:]))
        branches, chosen = eqn.params["branches"], []
        if eqn.params.get("branches_platforms") is not None:
            raise Unsupported("its code depends on the platform")
        if index.op == "constant":
            return self.run(branches[index.detail], arguments)
        if self.foresee and (at := self.foresee(index, self.program.buffers)) is not None:
            return self.run(branches[at], arguments)
        for at, branch in enumerate(branches):

            def make(branch: Any = branch) -> list[Scalar]:
                return [x for result in self.run(branch, arguments) for x in scalars(result).flat]

            taken = index.equals(at)
            if self.main_loop is None:
                found = self.program.when(taken, make)
                chosen = [where(taken, *pair) for pair in zip(found, chosen or found, strict=True)]
            else:
                chosen = self._or_else(taken, make, chosen)
        ends = np.cumsum([x.aval.size for x in eqn.outvars], dtype=int)
        parts = np.split(np.array(chosen, object), ends)
        return [part.reshape(x.aval.shape) for part, x in zip(parts, eqn.outvars, strict=False)]

    def _or_else(self, taken: Scalar, make: Any, others: list[Scalar]) -> list[Scalar]:
        """A branch that makes its own choice among the lanes, so that skipping it costs nothing."""

        def merged() -> list[Scalar]:
            found = make()
            return [where(taken, *pair) for pair in zip(found, others or found, strict=True)]

        return list(self.program.when(taken, merged, others))

    def _while(self, eqn: Any, operands: list[Value]) -> list[Value]:
        program, params, is_main = self.program, eqn.params, eqn is self.main_loop
        middle = params["cond_nconsts"]
        fixed = list(map(read_only, operands[: middle + params["body_nconsts"]]))
        first = operands[len(fixed) :]
        if is_main:
            first, resumed = self._resumed(first, eqn.outvars)
        else:
            first, resumed = self._carriable(first, eqn.outvars), []
        active = program.mask
        with program.loop() as loop:
            carried = self._variables(loop, first)
            flags = self.run(params["cond_jaxpr"], [*fixed[:middle], *map(read_only, carried)])[0]
            if flags.shape:
                raise Unsupported("it has no rule for a vmap over a while loop")
            running = scalars(flags).item()
            if is_main:
                ended = active & ~running
                loop.items.append(Exit(ended, on_any=True))
                program.assume(running)
            else:
                ended, program.mask = active, active & running
                loop.items.append(Exit(program.mask))
            following = self.run(params["body_jaxpr"], [*fixed[middle:], *carried])
            following = self._assign(carried, following, None if is_main else running)
        results = self._after(carried, following)
        if is_main:
            program.mask = program.after(ended)
            for variables, result in zip(resumed, results, strict=True):
                if variables is not None:
                    each(program.assign, variables, result)
        return results

    def _resumed(self, first: list[Value], outvars: Any) -> tuple[list[Value], list[Any]]:
        """The main loop's first values: new ones for a fresh lane, and its own for any other."""
        values, resumed = [], []
        for value, x in zip(first, outvars, strict=True):
            if _is_long(x.aval):
                values.append(table := scratch(self.program, x.aval.shape, dtype_of(x.aval)))
                table.fill(value, self.fresh)
                resumed.append(None)
            else:
                value = scalars(value)
                kept = each(lambda entry: self._variable(self.outer, entry, 0), value)
                values.append(each(where, self.fresh, value, kept))
                resumed.append(kept)
        return values, resumed

    def _scan(self, eqn: Any, operands: list[Value]) -> list[Value]:
        program, params = self.program, eqn.params
        body, length = params["jaxpr"], params["length"]
        middle, carries = constants_and_carries(eqn)
        fixed = list(map(read_only, operands[:middle]))
        first, inputs = operands[len(fixed) :][:carries], operands[len(fixed) + carries :]
        always, stacks = program.constant(True, BOOL), []
        for x in eqn.outvars[carries:]:
            zero = np.asarray(program.constant(0, dtype_of(x.aval)), object)
            in_memory = _is_long(x.aval) and scratch(program, x.aval.shape, dtype_of(x.aval))
            stacks.append(in_memory or np.broadcast_to(zero, x.aval.shape))

        def once(count: Any, values: list[Value]) -> list[Value]:
            at = length - 1 - count if params["reverse"] else count

            def row(x: Value) -> list[Any]:
                return [at] + [0] * (len(x.shape) - 1)

            rows = [read(x, row(x), (1, *x.shape[1:]))[0, ...] for x in inputs]
            found = self.run(body, [*fixed, *values[:carries], *rows])
            pairs = zip(values[carries:], found[carries:], strict=True)
            return found[:carries] + [write(x, row(x), scalars(y)[None], always) for x, y in pairs]

        if self._unrolls(length, body):
            values = [*first, *stacks]
            for count in range(length):
                values = once(count, values)
            return values
        first = [*self._carriable(first, eqn.outvars[:carries]), *stacks]
        with program.counting(length) as count:
            carried = self._variables(program.block, first)
            following = self._assign(carried, once(count, carried), None)
        return self._after(carried, following)

    def _unrolls(self, length: int, body: Any) -> bool:
        return length < LONG and length * _equations(opened(body)) <= _UNROLLED_EQUATIONS

    def _carriable(self, first: Sequence[Value], outvars: Any) -> list[Value]:
        """Long arrays as tables that the loop may write to, and all others as scalars."""
        values = []
        for value, x in zip(first, outvars, strict=True):
            if not _is_long(x.aval):
                value = scalars(value)
            elif not (isinstance(value, Table) and value.writable):
                source, value = value, scratch(self.program, x.aval.shape, dtype_of(x.aval))
                value.fill(source, self.program.mask)
            values.append(value)
        return values

    def _variable(self, loop: Block, like: Any, first: Any) -> Scalar:
        if not isinstance(like, Scalar):
            raise Unsupported("a loop carries a random key")
        return self.program.variable(loop, like.like(first))

    def _variables(self, loop: Block, first: list[Value]) -> list[Value]:
        return [
            x.renewed() if isinstance(x, Table) else each(lambda y: self._variable(loop, y, y), x)
            for x in first
        ]

    def _assign(self, carried: list[Value], following: list[Value], running: Any) -> list[Value]:
        """Lanes that are not `running` keep their values, as they do in a table."""
        for old, new in zip(carried, following, strict=True):
            if not isinstance(old, Table):
                new = scalars(new) if running is None else each(where, running, scalars(new), old)
                each(self.program.assign, old, new)
            elif isinstance(new, Table) and new.buffer is old.buffer:
                new.require_current()
            else:
                raise Unsupported("a loop replaces the whole of a long array")
        return following

    def _after(self, carried: list[Value], following: list[Value]) -> list[Value]:
        return [
            dataclasses.replace(new.renewed(), writable=True)  # pyright: ignore[reportAttributeAccessIssue]
            if isinstance(old, Table)
            else each(self.program.after, old)
            for old, new in zip(carried, following, strict=True)
        ]
