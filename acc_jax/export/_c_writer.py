"""The body of a C function, from the same trace of a JAX function that the native backend makes."""

import collections
import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from .._core._jax_internals import opened
from ..backends.native import _elementwise
from ..backends.native._functions import from_library
from ..backends.native._memory import each, scalars
from ..backends.native._program import (
    Block,
    Exit,
    Program,
    Scalar,
    Store,
    Unsupported,
    needed_in,
)
from ..backends.native._trace import evaluated
from ._c_integers import c_type, reinterpreted, truncated, whole_literal, whole_operation, wrapped
from ._c_origins import origin_of, where_refused

_LONGEST_EXPRESSION = 64
_INFIX = {"mul": ("*", 6), "div": ("/", 6), "rem": ("%", 6), "add": ("+", 5), "sub": ("-", 5)}
_INFIX |= {"lt": ("<", 4), "le": ("<=", 4), "eq": ("==", 4), "ne": ("!=", 4)}
_CALLED = {"abs": "fabs", "rem": "fmod", "max": "maximum", "min": "minimum", "roundeven": "rint"}
_ATOM, _UNARY, _LOGIC, _CHOICE = 8, 7, 2, 1


def _library(name: str) -> Callable[..., Scalar]:
    return _elementwise.in_double(functools.partial(from_library, name))


def _random(*_: Any) -> Scalar:
    raise Unsupported("it draws random numbers")


_RULES = _elementwise.RULES | {
    **{x: _library(x) for x in ("exp", "expm1", "log", "log1p", "tanh", "sin", "cos")},
    "threefry2x32": _random,
    "logistic": lambda x: 1 / (1 + _library("exp")(-x)),
    "pow": functools.partial(_elementwise.power, general=functools.partial(from_library, "pow")),
    "lt_to": operator.lt,
    "le_to": operator.le,
}


class CValue(NamedTuple):
    """An argument of the traced function, with the C expression that names the argument."""

    text: str
    like: Any
    """An array of the argument's shape and type."""

    @property
    def entries(self) -> list[str]:
        size = np.size(self.like)
        return [f"{self.text}[{at}]" for at in range(size)] if np.ndim(self.like) else [self.text]


class CBody(NamedTuple):
    lines: list[str]
    results: list[str]
    """The expression of each number of the result."""
    reads: set[str]
    """The `text` of each argument that is used."""


def literal(value: Any) -> str:
    if np.asarray(value).dtype.kind != "f":
        return whole_literal(int(value), np.asarray(value).dtype)
    if not math.isfinite(value):
        return "NAN" if math.isnan(value) else "-" * bool(value < 0) + "INFINITY"
    return repr(float(value))


def c_body(function: Callable[..., PyTree], arguments: Sequence[CValue]) -> CBody:
    """The C statements that compute `function`. Raises `Unsupported` if it has no C form."""
    closed, program = jax.make_jaxpr(function)(*(x.like for x in arguments)), Program()
    origins: dict[Scalar, tuple[str, Any]] = {}
    eqns = opened(closed).eqns
    outermost, finished = set(map(id, eqns)), set()

    def symbols(value: CValue) -> np.ndarray:
        dtype = np.asarray(value.like).dtype
        made = [program.operation("input", dtype, (), (x, value.text)) for x in value.entries]
        return np.array(made, object).reshape(np.shape(value.like))

    def observe(eqn: Any, results: list[Any]) -> None:
        finished.add(id(eqn))
        # JAX keeps the trace of a call such as `where`, from wherever it was first made.
        if id(eqn) in outermost and (origin := origin_of(eqn)) is not None:
            for result in results:
                for x in result.flat if isinstance(result, np.ndarray) else ():
                    if isinstance(x, Scalar):  # A random key is no Scalar.
                        origins.setdefault(x, origin)

    try:
        found = evaluated(program, closed, list(map(symbols, arguments)), _RULES, observe)
    except Unsupported as error:
        raise Unsupported(f"{error}{where_refused(eqns, finished)}") from None
    results = [x for value in found for x in each(lambda y: y, scalars(value)).flat]
    writer = _Writer(program, results, origins)
    reads = {x.detail[1] for x in writer.needed if x.op == "input"}
    return CBody(writer.lines, [writer.text(x) for x in results], reads)


class _Writer:
    """Writes statements. A value used once, within one line of Python, gets no variable."""

    def __init__(self, program: Program, results: list[Scalar], origins: dict[Scalar, Any]) -> None:
        self.needed, self.origins = needed_in(program, *results), origins
        self.users = collections.defaultdict(list)
        for user in self.needed:
            for x in user.args:
                self.users[x].append(user)
        self.counts = collections.defaultdict(lambda: itertools.count(1))
        self.shown: dict[Any, tuple[str, int]] = {}
        self.lines: list[str] = []
        addressed = {x.detail for x in self.needed if x.op == "address"}
        for buffer in filter(addressed.__contains__, program.buffers):
            self.shown[buffer] = name, _ = f"table_{next(self.counts['table'])}", _ATOM
            if buffer.data is None:
                self.lines.append(f"{c_type(buffer.dtype)} {name}[{2 * buffer.size}] = {{0}};")
            else:
                values = ", ".join(map(literal, buffer.data))
                self.lines.append(f"static const {c_type(buffer.dtype)} {name}[] = {{{values}}};")
        self.block(program.root)

    def text(self, x: Scalar, least: int = 0) -> str:
        """The expression for `x`, in brackets if its precedence is below `least`."""
        if x.op == "constant":
            text = literal(x.detail)
            text, strength = text, _UNARY - 1 if text.startswith("-") else _ATOM
        else:
            text, strength = self.shown[x]
        return text if strength >= least else f"({text})"

    def declare(self, x: Scalar, value: str, qualifier: str = "const ") -> str:
        stem = self.origins.get(x, ("value",))[0]
        name = f"{stem}_{next(self.counts[stem])}"
        self.lines.append(f"{qualifier}{c_type(x.dtype)} {name} = {value};")
        return name

    def block(self, block: Block) -> None:
        for item in block.items:
            if isinstance(item, Block):
                self.nested(item)
            elif isinstance(item, Exit):
                self.lines.append(f"if (!{self.text(item.flag, _ATOM)}) break;")
            elif isinstance(item, Store):
                self.lines.append(f"{self.entry(*item[:2])} = {self.text(item.value)};")
            elif item in self.needed:
                self.shown[item] = text, _ = self.expression(item, *item.args)
                if not self.is_inlined(item, text):
                    self.shown[item] = self.declare(item, text), _ATOM

    def is_inlined(self, x: Scalar, text: str) -> bool:
        if x.op in ("input", "lane", "width", "address"):
            return True
        if x.op in ("load", "copy") or x.dtype == np.float32 or len(text) > _LONGEST_EXPRESSION:
            return False
        if not (users := self.users[x]):
            return x.block.depth == 0
        same = self.origins.get(users[0], self.origins.get(x)) == self.origins.get(x)
        return len(users) == 1 and users[0].block is x.block and (same or x not in self.origins)

    def nested(self, block: Block) -> None:
        variables = [x for x in block.variables if x in self.needed]
        if not block.is_loop and not variables:
            return
        for x in variables:
            self.shown[x] = (
                self.declare(x, self.text(x.args[0]) if block.is_loop else "0", ""),
                _ATOM,
            )
        test = block.condition
        self.lines.append("for (;;) {" if test is None else f"if ({self.text(test)}) {{")
        start = len(self.lines)
        self.block(block)
        # All the next values are known before any is set.
        values = [self.declare(x, self.text(x.args[-1])) for x in variables]
        self.lines += [f"{self.text(x)} = {y};" for x, y in zip(variables, values, strict=True)]
        self.lines[start:] = [*(f"    {line}" for line in self.lines[start:]), "}"]

    def entry(self, address: Scalar, offset: int) -> str:
        index = self.text(address, 5) + f" + {offset}" * bool(offset)
        return f"{self.shown[address.detail][0]}[{index}]"

    def expression(self, x: Scalar, *args: Scalar) -> tuple[str, int]:
        op, kind = x.op, args[0].dtype.kind if args else ""
        if op in ("input", "lane", "width"):
            return x.detail[0] if op == "input" else str(int(op == "width")), _ATOM
        if op in ("copy", "address"):
            return self.text(args[0], _ATOM), _ATOM
        if op == "load":
            return self.entry(args[0], x.detail[0]), _ATOM
        if op == "select":
            return "{} ? {} : {}".format(*(self.text(y, _CHOICE + 1) for y in args)), _CHOICE
        if op == "convert":
            return self.converted(x, *args)
        if op == "bitcast":
            return reinterpreted(self.text(args[0]), args[0].dtype, x.dtype), _ATOM
        if x.dtype.kind in "iu" and (
            text := whole_operation(op, x.dtype, *(self.text(y, _ATOM) for y in args))
        ):
            return text, _ATOM
        if op in ("lt", "le") and args[0].dtype == np.uint64:
            # A call, since compilers warn of comparing an unsigned number with 0.
            return f"compare({', '.join(map(self.text, args))}) {_INFIX[op][0]} 0", 4
        if op == "neg":
            return f"-{self.text(args[0], _ATOM)}", _UNARY
        if op in ("and", "or", "xor"):
            return self.logic(op, kind, *args)
        if op in _INFIX and (op, kind) != ("rem", "f"):
            sign, strength = _INFIX[op]
            left = self.text(args[0], strength + (strength == 4))
            return f"{left} {sign} {self.text(args[1], strength + 1)}", strength
        return f"{x.detail or _CALLED.get(op, op)}({', '.join(map(self.text, args))})", _ATOM

    def converted(self, x: Scalar, source: Scalar) -> tuple[str, int]:
        if x.dtype == bool:
            return f"{self.text(source, 5)} != 0", 4
        if source.dtype.kind == "f" and x.dtype.kind != "f":
            return truncated(self.text(source), x.dtype), _ATOM
        if x.dtype.kind != "f" and not np.can_cast(source.dtype, x.dtype):
            return wrapped(self.text(source), x.dtype), _ATOM
        if c_type(x.dtype) == c_type(source.dtype):
            return self.shown[source]
        return f"({c_type(x.dtype)}){self.text(source, _UNARY)}", _UNARY

    def logic(self, op: str, kind: str, left: Scalar, right: Scalar) -> tuple[str, int]:
        if (op, kind, right.op) == ("xor", "b", "constant") and right.detail:
            return f"!{self.text(left, _ATOM)}", 4
        signs = {"and": "&&", "or": "||", "xor": "!="} if kind == "b" else {"and": "&", "or": "|"}
        least = 4 if kind == "b" and op != "xor" else _ATOM
        return f"{self.text(left, least)} {signs.get(op, '^')} {self.text(right, least)}", _LOGIC
