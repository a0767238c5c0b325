"""Write a program as LLVM's vector code, and load the machine code that is made of it."""

import ctypes
import functools
import itertools
import sys
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from ._llvm import parsed, target_machine
from ._program import Block, Exit, Program, Scalar, Store, Unsupported, needed_in

# The words of `control` are the number of samples, how many a thread claims at once, a flag that
# stops the run, and a helper's first part. The next unclaimed sample has a cache line of its own.
SAMPLES, CLAIMED_AT_ONCE, STOP, HELPER, NEXT, CONTROL_WORDS = 0, 1, 2, 3, 16, 32

_CLAIM = f"""
define internal i64 @claim(i1 %wanted, i64 %sample, ptr %range, ptr %control) noinline {{
  br i1 %wanted, label %look, label %keep
keep:
  ret i64 %sample
look:
  %own = load i64, ptr %range
  %end.at = getelementptr i64, ptr %range, i64 1
  %end = load i64, ptr %end.at
  %empty = icmp eq i64 %own, %end
  br i1 %empty, label %more, label %give
more:
  %count.at = getelementptr i64, ptr %control, i64 {CLAIMED_AT_ONCE}
  %count = load i64, ptr %count.at
  %next.at = getelementptr i64, ptr %control, i64 {NEXT}
  %first = atomicrmw add ptr %next.at, i64 %count monotonic
  %last = add i64 %first, %count
  store i64 %last, ptr %end.at
  br label %give
give:
  %given = phi i64 [%own, %look], [%first, %more]
  %after = add i64 %given, 1
  store i64 %after, ptr %range
  ret i64 %given
}}"""

# As in XLA, numbers too small for their full precision count as zero. Many CPUs are slow on them.
_FLUSH = {
    "x86_64": (
        "%mode = alloca i32\ncall void @llvm.x86.sse.stmxcsr(ptr %mode)\n"
        "%usual = load i32, ptr %mode\n%flush = or i32 %usual, 32832\n"
        "store i32 %flush, ptr %mode\ncall void @llvm.x86.sse.ldmxcsr(ptr %mode)",
        "store i32 %usual, ptr %mode\ncall void @llvm.x86.sse.ldmxcsr(ptr %mode)",
    ),
    "aarch64": (
        "%usual = call i64 @llvm.aarch64.get.fpcr()\n%flush = or i64 %usual, 16777216\n"
        "call void @llvm.aarch64.set.fpcr(i64 %flush)",
        "call void @llvm.aarch64.set.fpcr(i64 %usual)",
    ),
}

# For floats, and for signed and unsigned whole numbers. A name that starts with @ is an intrinsic.
_INSTRUCTIONS = {
    "add": ("fadd contract", "add", "add"),
    "sub": ("fsub contract", "sub", "sub"),
    "mul": ("fmul contract", "mul", "mul"),
    "div": ("fdiv", "sdiv", "udiv"),
    "rem": ("frem", "srem", "urem"),
    "lt": ("fcmp olt", "icmp slt", "icmp ult"),
    "le": ("fcmp ole", "icmp sle", "icmp ule"),
    "eq": ("fcmp oeq", "icmp eq", "icmp eq"),
    "ne": ("fcmp une", "icmp ne", "icmp ne"),
    "max": ("@maximum", "@smax", "@umax"),
    "min": ("@minimum", "@smin", "@umin"),
    "neg": ("fneg",) * 3,
    "abs": ("@fabs",) * 3,
    **{op: (op,) * 3 for op in ("and", "or", "xor", "shl", "lshr", "ashr")},
    **{op: (f"@{op}",) * 3 for op in ("sqrt", "floor", "ceil", "round", "roundeven", "copysign")},
}


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str

    @property
    def vector_bytes(self) -> int:
        features = self.features.split(",")
        return 64 if "+avx512f" in features else 32 if "+avx" in features else 16

    @property
    def architecture(self) -> str:
        return self.triple.partition("-")[0].replace("arm64", "aarch64")

    def machine(self) -> Any:
        return target_machine(*self)


@functools.cache
def host() -> Target:
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system.
        features = ""
    return Target(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def llvm_text(writer: "Writer", target: Target) -> str:
    """A module with the function `run(buffers, control)`, which every thread calls once.

    Writing it links the functions of the C library that it calls, so it comes before `loaded`.
    """
    enter, leave = _FLUSH.get(target.architecture, ("", ""))
    lines = [
        "define internal void @samples(ptr %buffers, ptr %control) noinline {",
        *writer.text(),
        "br label %stopped\nstopped:\nret void\n}",
        f"define void @run(ptr %buffers, ptr %control) {{\n{enter}",
        f"call void @samples(ptr %buffers, ptr %control)\n{leave}\nret void\n}}",
        _CLAIM,
        *sorted(writer.declarations),  # The text is a key, on which all processes must agree.
    ]
    return "\n".join(lines)


def loaded(code: bytes, target: Target) -> Any:
    """The object code's `run`, as a function that Python can call, without the global lock."""
    engine = llvm.create_mcjit_compiler(parsed("", target.triple), target.machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    signature = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
    function: Any = signature(engine.get_function_address("run"))
    function.engine = engine  # It owns the code.
    return function


linked: set[str] = set()
"""The functions of the C library that any kernel of this process may call."""


@functools.cache
def link(name: str) -> None:
    """LLVM would end the process over a function that it cannot find."""
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    if not hasattr(library, name):
        raise Unsupported(f"the C library has no {name}")
    llvm.add_symbol(name, ctypes.cast(getattr(library, name), ctypes.c_void_p).value)
    linked.add(name)


@functools.cache
def element_of(dtype: np.dtype, stored: bool = False) -> str:
    if dtype.kind == "f":
        return "double" if dtype.itemsize == 8 else "float"
    return "i1" if dtype.kind == "b" and not stored else f"i{8 * dtype.itemsize}"


class Writer:
    loads_alone = True
    """Whether scratch is read by no other operation than a load."""

    def __init__(self, program: Program, width: int) -> None:
        self.width, self.count = width, itertools.count()
        self.needed = needed_in(program, loads_alone=self.loads_alone)
        self.root = program.root
        self.names: dict[Scalar, Any] = {}
        self.declarations: set[str] = set()
        self.label = "entry"
        # The alignment holds for the whole frame, so no spilled vector straddles a cache line.
        self.lines = ["entry:", "%range = alloca [2 x i64], align 64"]
        self.lines += ["store [2 x i64] zeroinitializer, ptr %range"]
        self.lines += [f"%stop = getelementptr i64, ptr %control, i64 {STOP}"]
        self.pointers = {
            buffer: self.emit(f"load ptr, ptr {self.offset('%buffers', 'ptr', at)}")
            for at, buffer in enumerate(program.buffers)
        }

    def text(self) -> list[str]:
        self.write(self.root)
        return self.lines

    def emit(self, instruction: str) -> str:
        self.lines.append(f"{(name := f'%v{next(self.count)}')} = {instruction}")
        return name

    def start(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.label = label

    def vector(self, dtype: np.dtype, stored: bool = False) -> str:
        return f"<{self.width} x {element_of(dtype, stored)}>"

    def name(self, x: Scalar) -> str:
        if x not in self.names:
            if x.op != "constant":
                return self.names.setdefault(x, f"%v{next(self.count)}")
            is_float = x.dtype.kind == "f"
            text = f"0x{np.float64(x.detail).view(np.uint64):016X}" if is_float else int(x.detail)
            self.names[x] = f"splat ({element_of(x.dtype)} {text})"
        return self.names[x]

    def typed(self, x: Scalar) -> str:
        return f"{self.vector(x.dtype)} {self.name(x)}"

    def offset(self, pointer: str, element: str, by: Any) -> str:
        return self.emit(f"getelementptr {element}, ptr {pointer}, i64 {by}") if by else pointer

    def lanes(self, typed: str) -> list[str]:
        return [self.emit(f"extractelement {typed}, i32 {at}") for at in range(self.width)]

    def joined(self, element: str, lanes: list[str]) -> str:
        """A vector of these values, or of this one value."""
        kind, vector = f"<{self.width} x {element}>", "poison"
        for at, value in enumerate(lanes):
            vector = self.emit(f"insertelement {kind} {vector}, {element} {value}, i32 {at}")
        if len(lanes) == self.width:
            return vector
        first = f"<{self.width} x i32> zeroinitializer"
        return self.emit(f"shufflevector {kind} {vector}, {kind} poison, {first}")

    def anywhere(self, flag: Scalar) -> str:
        bits = self.emit(f"bitcast {self.typed(flag)} to i{self.width}")
        return self.emit(f"icmp ne i{self.width} {bits}, 0")

    def write(self, block: Block, done: str = "") -> None:
        for item in self.items_of(block):
            self.item(item, done)

    def items_of(self, block: Block) -> list[Any]:
        return block.items

    def item(self, item: Any, done: str) -> None:
        if isinstance(item, Scalar):
            if item in self.needed:
                self.names[item] = self.operation(item, *item.args)
        elif isinstance(item, Store):
            if item.address in self.needed:
                self.store(*item)
        elif isinstance(item, Exit):
            labels = done, on = done, f"L{next(self.count)}"
            yes, no = labels if item.on_any else labels[::-1]
            self.lines.append(f"br i1 {self.anywhere(item.flag)}, label %{yes}, label %{no}")
            self.start(on)
        else:
            (self.loop if item.is_loop else self.branch)(item)

    def loop(self, block: Block) -> None:
        head, done, before = f"L{next(self.count)}", f"L{next(self.count)}", self.label
        self.lines.append(f"br label %{head}")
        self.start(head)
        top = len(self.lines)
        self.write(block, done)
        stop = self.emit(f"icmp ne i64 {self.emit('load volatile i64, ptr %stop')}, 0")
        self.lines.append(f"br i1 {stop}, label %stopped, label %{head}")
        self.lines[top:top] = [
            f"{self.name(x)} = phi {self.vector(x.dtype)} "
            f"[{self.name(x.args[0])}, %{before}], [{self.name(x.args[1])}, %{self.label}]"
            for x in block.variables
            if x in self.needed
        ]
        self.start(done)

    def branch_is_needed(self, block: Block) -> bool:
        return any(x in self.needed for x in block.variables)

    def branch(self, block: Block) -> None:
        results = [x for x in block.variables if x in self.needed]
        stores = any(isinstance(x, Store) and x.address in self.needed for x in block.items)
        if not (stores or self.branch_is_needed(block)) or block.condition is None:
            return
        taken, done, before = f"L{next(self.count)}", f"L{next(self.count)}", self.label
        self.lines.append(f"br i1 {self.anywhere(block.condition)}, label %{taken}, label %{done}")
        self.start(taken)
        self.write(block)
        self.lines.append(f"br label %{done}")
        last = self.label
        self.start(done)
        for x in results:
            skipped = self.name(x.args[1]) if x.args[1:] else "zeroinitializer"
            sources = f"[{self.name(x.args[0])}, %{last}], [{skipped}, %{before}]"
            self.names[x] = self.emit(f"phi {self.vector(x.dtype)} {sources}")

    def to_stored(self, value: Scalar) -> str:
        """With its type. In memory a flag is a byte."""
        typed, stored = self.typed(value), self.vector(value.dtype, True)
        return (
            f"{stored} {self.emit(f'zext {typed} to {stored}')}" if value.dtype == bool else typed
        )

    def from_stored(self, dtype: np.dtype, vector: str) -> str:
        if dtype.kind != "b":
            return vector
        return self.emit(f"icmp ne {self.vector(dtype, True)} {vector}, zeroinitializer")

    def store(self, address: Scalar, offset: int, value: Scalar) -> None:
        element, typed = element_of(value.dtype, True), self.to_stored(value)
        for pointer, lane in zip(self.names[address], self.lanes(typed), strict=True):
            self.lines.append(
                f"store {element} {lane}, ptr {self.offset(pointer, element, offset)}"
            )

    def operation(self, x: Scalar, *args: Scalar) -> Any:
        if x.op not in _INSTRUCTIONS:
            return getattr(self, f"_{x.op}")(x, *args)
        kind = args[0].dtype.kind
        if kind != "f" and x.op in ("neg", "abs"):
            negated = self.emit(f"sub {self.vector(x.dtype)} zeroinitializer, {self.name(args[0])}")
            both = [self.typed(args[0]), f"{self.vector(x.dtype)} {negated}"]
            return negated if x.op == "neg" else self.intrinsic("smax", x, both)
        instruction = _INSTRUCTIONS[x.op]["fi".find(kind)]
        if instruction.startswith("@"):
            return self.intrinsic(instruction[1:], x, list(map(self.typed, args)))
        operands = ", ".join(map(self.name, args))
        return self.emit(f"{instruction} {self.vector(args[0].dtype)} {operands}")

    def intrinsic(self, name: str, x: Scalar, operands: list[str]) -> str:
        return self.emit(f"call {self.vector(x.dtype)} @llvm.{name}({', '.join(operands)})")

    def _select(self, x: Scalar, *args: Scalar) -> str:
        return self.emit(f"select {', '.join(map(self.typed, args))}")

    def _copy(self, x: Scalar, source: Scalar) -> str:
        return self.name(source)

    def _bitcast(self, x: Scalar, source: Scalar) -> str:
        return self.emit(f"bitcast {self.typed(source)} to {self.vector(x.dtype)}")

    def _convert(self, x: Scalar, source: Scalar) -> str:
        old, new, typed = source.dtype, x.dtype, self.typed(source)
        if new.kind == "b":
            return self.emit(
                f"{'fcmp une' if old.kind == 'f' else 'icmp ne'} {typed}, zeroinitializer"
            )
        if old.kind == "f" and new.kind != "f":
            return self.intrinsic("fptosi.sat" if new.kind == "i" else "fptoui.sat", x, [typed])
        if new.kind == "f":
            floats = "fpext" if new.itemsize > old.itemsize else "fptrunc"
            cast = {"f": floats, "i": "sitofp"}.get(old.kind, "uitofp")
        elif new.itemsize > old.itemsize or old.kind == "b":
            cast = "sext" if old.kind == "i" else "zext"
        else:
            cast = "trunc" if new.itemsize < old.itemsize else "bitcast"
        return self.emit(f"{cast} {typed} to {self.vector(new)}")

    def _library(self, x: Scalar, *args: Scalar) -> str:
        link(x.detail)
        self.declarations.add(f"declare double @{x.detail}({', '.join(['double'] * len(args))})")
        lanes = zip(*(self.lanes(self.typed(arg)) for arg in args), strict=True)
        calls = (f"call double @{x.detail}(double {', double '.join(lane)})" for lane in lanes)
        return self.joined("double", list(map(self.emit, calls)))

    def _rarely(self, x: Scalar, rare: Scalar, *args: Scalar) -> str:
        taken, done, before = f"L{next(self.count)}", f"L{next(self.count)}", self.label
        self.lines.append(f"br i1 {self.anywhere(rare)}, label %{taken}, label %{done}")
        self.start(taken)
        value = self._library(x, *args)
        self.lines.append(f"br label %{done}")
        self.start(done)
        return self.emit(
            f"phi {self.vector(x.dtype)} [{value}, %{taken}], [zeroinitializer, %{before}]"
        )

    def _address(self, x: Scalar, index: Scalar) -> list[str]:
        """A pointer for each lane, or one that they share."""
        shared = index.op == "constant" and x.detail.kind in ("shared", "constant")
        indices = [int(index.detail)] if shared else self.lanes(self.typed(index))
        element = element_of(x.detail.dtype, True)
        return [self.offset(self.pointers[x.detail], element, at) for at in indices]

    def _load(self, x: Scalar, address: Scalar) -> str:
        element = element_of(x.dtype, True)
        pointers = (self.offset(pointer, element, x.detail[0]) for pointer in self.names[address])
        vector = self.joined(element, [self.emit(f"load {element}, ptr {p}") for p in pointers])
        return self.from_stored(x.dtype, vector)

    def _samples(self, x: Scalar) -> str:
        return self.joined("i64", [self.emit("load i64, ptr %control")])

    def _width(self, x: Scalar) -> str:
        return f"splat (i64 {self.width})"

    def _lane(self, x: Scalar) -> str:
        return f"<{', '.join(f'i64 {at}' for at in range(self.width))}>"

    def _claim(self, x: Scalar, wanted: Scalar, last: Scalar) -> str:
        lanes = zip(self.lanes(self.typed(wanted)), self.lanes(self.typed(last)), strict=True)
        calls = (f"call i64 @claim(i1 {a}, i64 {b}, ptr %range, ptr %control)" for a, b in lanes)
        return self.joined("i64", list(map(self.emit, calls)))
