"""A program of scalar operations in nested loops and branches. Each scalar has a value per lane.

Operations are shared, folded and moved out of loops as they are made, and only in ways that leave
every bit of the result as it was: NaN, infinities and signed zeros included.
"""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

MAX_OPERATIONS = 200_000
"""Beyond this, compiling takes longer than it saves."""

BOOL, INDEX = np.dtype(bool), np.dtype(np.int64)

FOLDS: dict[str, Any] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "neg": np.negative,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "ne": np.not_equal,
}


class Unsupported(Exception):
    """The jaxpr holds something that has no rule here."""


class TooLarge(Unsupported):
    """Written out as scalars, the jaxpr would be too long."""

    def __init__(
        self, cause: str = f"it would take more than {MAX_OPERATIONS:,} operations"
    ) -> None:
        super().__init__(cause)


@dataclasses.dataclass(eq=False)
class Buffer:
    """Flat memory: an argument, a result, a constant, or scratch that each thread has to itself."""

    kind: str
    dtype: np.dtype
    size: int
    """How many entries a sample, or a lane of scratch, has."""
    data: np.ndarray | None = None
    version: int = 0


class Block:
    """The whole program, a loop's body or a branch. `items` are in the order of their making."""

    def __init__(self, program: "Program", parent: "Block | None", is_loop: bool) -> None:
        self.program, self.is_loop = program, is_loop
        self.path: tuple[Block, ...] = (*parent.path, self) if parent else (self,)
        self.depth = len(self.path) - 1
        self.items: list[Scalar | Store | Exit | Block] = []
        self.variables: list[Scalar] = []
        """What a loop carries, or what a branch gives."""
        self.condition: Scalar | None = None
        """A branch is skipped unless this holds in some lane."""


class Scalar:
    """One operation, and its result. A loop's "variable" has its first and next value as `args`."""

    __slots__ = ("args", "block", "detail", "dtype", "op")

    def __init__(
        self, op: str, dtype: np.dtype, args: tuple["Scalar", ...], detail: Any, block: Block
    ) -> None:
        self.op, self.dtype, self.args, self.detail, self.block = op, dtype, args, detail, block

    def like(self, value: Any) -> "Scalar":
        if isinstance(value, Scalar):
            return value
        return self.block.program.constant(value, self.dtype)

    def apply(self, op: str, *others: Any, dtype: Any = None, detail: Any = None) -> "Scalar":
        args = (self, *map(self.like, others))
        kind = self.dtype if dtype is None else np.dtype(dtype)
        return self.block.program.operation(op, kind, args, detail)

    def to(self, dtype: Any) -> "Scalar":
        return self if self.dtype == dtype else self.apply("convert", dtype=dtype)

    def bits_as(self, dtype: Any) -> "Scalar":
        return self if self.dtype == dtype else self.apply("bitcast", dtype=dtype)

    def equals(self, other: Any) -> "Scalar":
        return self.apply("eq", other, dtype=BOOL)

    def differs(self, other: Any) -> "Scalar":
        return self.apply("ne", other, dtype=BOOL)

    def __add__(self, other: Any) -> "Scalar":
        return self.apply("add", other)

    def __sub__(self, other: Any) -> "Scalar":
        return self.apply("sub", other)

    def __rsub__(self, other: Any) -> "Scalar":
        return self.like(other) - self

    def __mul__(self, other: Any) -> "Scalar":
        return self.apply("mul", other)

    def __truediv__(self, other: Any) -> "Scalar":
        return self.apply("div", other)

    def __rtruediv__(self, other: Any) -> "Scalar":
        return self.like(other) / self

    def __neg__(self) -> "Scalar":
        return self.apply("neg")

    def __abs__(self) -> "Scalar":
        return self.apply("abs")

    def __and__(self, other: Any) -> "Scalar":
        return self.apply("and", other)

    def __or__(self, other: Any) -> "Scalar":
        return self.apply("or", other)

    def __xor__(self, other: Any) -> "Scalar":
        return self.apply("xor", other)

    def __invert__(self) -> "Scalar":
        return self ^ ~np.zeros((), self.dtype)

    def __lshift__(self, other: Any) -> "Scalar":
        return self.apply("shl", other)

    def __rshift__(self, other: Any) -> "Scalar":
        """With zeros shifted in, whatever the sign."""
        return self.apply("lshr", other)

    def __lt__(self, other: Any) -> "Scalar":
        return self.apply("lt", other, dtype=BOOL)

    def __le__(self, other: Any) -> "Scalar":
        return self.apply("le", other, dtype=BOOL)

    def __gt__(self, other: Any) -> "Scalar":
        return self.like(other) < self

    def __ge__(self, other: Any) -> "Scalar":
        return self.like(other) <= self

    __radd__, __rmul__ = __add__, __mul__


def where(condition: Scalar, yes: Any, no: Any) -> Scalar:
    typed = yes if isinstance(yes, Scalar) else no
    yes, no = typed.like(yes), typed.like(no)
    if condition.op == "constant" or yes is no:
        return yes if condition.detail else no
    return condition.apply("select", yes, no, dtype=typed.dtype)


class Store(NamedTuple):
    address: Scalar
    offset: int
    value: Scalar


class Exit(NamedTuple):
    """Leave the loop once `flag` holds in no lane, or if `on_any`, once it holds in any."""

    flag: Scalar
    on_any: bool = False


class Program:
    def __init__(self) -> None:
        self.root = self.block = Block(self, None, False)
        self.buffers: list[Buffer] = []
        self.size = 0
        self._known: dict[Any, Scalar] = {}
        self._assumed: set[Scalar] = set()
        self.mask = self.constant(True, BOOL)
        """The lanes whose values matter in the code that is being made."""

    def buffer(self, kind: str, dtype: Any, size: int, data: Any = None) -> Buffer:
        self.buffers.append(Buffer(kind, np.dtype(dtype), size, data))
        return self.buffers[-1]

    def constant(self, value: Any, dtype: Any) -> Scalar:
        value = dtype.type(value)
        key = dtype, value.tobytes()
        if key not in self._known:
            self._known[key] = Scalar("constant", dtype, (), value, self.root)
        return self._known[key]

    def operation(
        self, op: str, dtype: np.dtype, args: tuple[Scalar, ...], detail: Any, pinned: bool = False
    ) -> Scalar:
        """An operation that is not `pinned` leaves every loop in which its arguments are fixed."""
        if (folded := self._folded(op, dtype, args)) is not None:
            return folded
        key, path = (op, dtype, detail, *args), self.block.path
        known = self._known.get(key)
        if known is not None and known.block in path:
            return self.constant(True, BOOL) if known in self._assumed else known
        home = self.block
        if not pinned:
            inner = path[max([arg.block.depth for arg in args], default=0) + 1 :]
            home = next((block.path[-2] for block in inner if block.is_loop), home)
        self.size += 1
        if self.size > MAX_OPERATIONS:
            raise TooLarge
        self._known[key] = made = Scalar(op, dtype, args, detail, home)
        home.items.append(made)
        return made

    def assume(self, flag: Scalar) -> None:
        """A flag of this block holds from here on, in every lane that matters."""
        if flag.block is self.block:
            self._assumed.add(flag)

    def _folded(self, op: str, dtype: np.dtype, args: tuple[Scalar, ...]) -> Scalar | None:
        fixed = [arg for arg in args if arg.op == "constant"]
        if not fixed:
            return None
        if len(fixed) == len(args):
            return self._evaluated(op, dtype, [arg.detail for arg in args])
        if len(args) != 2:
            return None
        if op == "eq" and args[0].op == "convert" and (flag := args[0].args[0]).dtype == BOOL:
            return {0: ~flag, 1: flag}.get(args[1].detail, self.constant(False, BOOL))
        value, on_right = fixed[0].detail, fixed[0] is args[1]
        other, whole = args[not on_right], dtype.kind != "f"
        if dtype == BOOL and op in ("and", "or"):
            return other if value == (op == "and") else fixed[0]
        if op == "mul" or (op == "div" and on_right):
            return other if value == 1 else None
        if value == 0 and (op == "add" or (op == "sub" and on_right)):
            # In floats only x + (−0) and x − (+0) keep the sign of a zero.
            return other if whole or np.signbit(value) == (op == "add") else None
        return None

    def _evaluated(self, op: str, dtype: np.dtype, values: list[Any]) -> Scalar | None:
        with np.errstate(all="ignore"):
            if op in FOLDS:
                return self.constant(FOLDS[op](*values), dtype)
            if op == "div" and dtype.kind == "f":
                return self.constant(values[0] / values[1], dtype)
            if op in ("max", "min") and dtype.kind != "f":
                return self.constant((max if op == "max" else min)(values), dtype)
            if op == "convert" and (values[0].dtype.kind != "f" or dtype.kind in "fb"):
                return self.constant(values[0].astype(dtype), dtype)
        return None

    @contextlib.contextmanager
    def _inside(self, block: Block) -> Iterator[Block]:
        outer, mask, self.block = self.block, self.mask, block
        yield block
        self.block, self.mask = outer, mask
        # Last, so that whatever has been moved out of the block comes before it.
        outer.items.append(block)

    def loop(self) -> contextlib.AbstractContextManager[Block]:
        return self._inside(Block(self, self.block, True))

    def variable(self, loop: Block, first: Scalar) -> Scalar:
        """A value that `loop` carries. `assign` must give it its value for the next round."""
        made = Scalar("variable", first.dtype, (first, first), None, loop)
        loop.variables.append(made)
        return made

    def assign(self, variable: Scalar, following: Scalar) -> None:
        variable.args = variable.args[0], following

    def after(self, variable: Scalar) -> Scalar:
        """A loop's variable, as the code after that loop sees it."""
        made = Scalar("copy", variable.dtype, (variable,), None, self.block)
        self.block.items.append(made)
        return made

    @contextlib.contextmanager
    def counting(self, count: int) -> Iterator[Scalar]:
        """A loop whose counter goes from 0 to `count` − 1, in all lanes alike."""
        with self.loop() as loop:
            counter = self.variable(loop, self.constant(0, INDEX))
            loop.items.append(Exit(counter < count))
            yield counter
            self.assign(counter, counter + 1)

    def when(self, condition: Scalar, make: Any, skipped: Any = None) -> Sequence[Scalar]:
        """The scalars of `make()`, which mean something only in lanes where `condition` holds.

        If it holds in no lane they are those of the list `skipped`, unless that is empty or None.
        """
        branch = Block(self, self.block, False)
        branch.condition = self.mask & condition
        with self._inside(branch):
            self.mask = branch.condition
            made = make()
        found = []
        for at, x in enumerate(made):
            if skipped is None or branch in x.block.path or (skipped and x is not skipped[at]):
                sources = (x, skipped[at]) if skipped else (x,)
                branch.variables.append(Scalar("joined", x.dtype, sources, None, branch))
                x = self.after(branch.variables[-1])
            found.append(x)
        return found


def needed_in(program: Program, *results: Scalar, loads_alone: bool = False) -> set[Scalar]:
    """The scalars on which some store, exit or result depends.

    If scratch is read by `loads_alone`, a store to it counts only once a load from it does.
    """
    waiting, blocks, needed = list(results), [program.root], set()
    unread: dict[Buffer, list[Scalar]] = {}
    while blocks:
        block = blocks.pop()
        waiting += [block.condition] if block.condition else []
        for item in block.items:
            if isinstance(item, Block):
                blocks.append(item)
            elif loads_alone and isinstance(item, Store) and item.address.detail.kind == "scratch":
                unread.setdefault(item.address.detail, []).extend((item.address, item.value))
            elif not isinstance(item, Scalar):
                waiting += [part for part in item if isinstance(part, Scalar)]
    while waiting:
        if (scalar := waiting.pop()) not in needed:
            needed.add(scalar)
            waiting += scalar.args
            waiting += unread.pop(scalar.detail, []) if scalar.op == "address" else []
    return needed
