"""Whole numbers in C, which must wrap, shift and convert as JAX's do.

Each is held in a `long long`, except that a uint64 needs an `unsigned long long`. Arithmetic is
unsigned, since C leaves a signed overflow undefined, and is then cut to the width of JAX's type.
The functions that these expressions call are in `templates/helpers.jinja`.
"""

import numpy as np

UNSIGNED = "unsigned long long"
_WRAPPING = {"add": "+", "sub": "-", "mul": "*", "shl": "<<"}
_FLOATS = {4: "float", 8: "double"}


def c_type(dtype: np.dtype) -> str:
    if dtype.kind in "fb":
        return "int" if dtype.kind == "b" else _FLOATS[dtype.itemsize]
    return UNSIGNED if dtype == np.uint64 else "long long"


def whole_literal(value: int, dtype: np.dtype) -> str:
    if value == -(2**63):  # C reads the digits before the sign, and they do not fit.
        return f"({value + 1} - 1)"
    return f"{value}ULL" if dtype == np.uint64 else str(value)


def wrapped(text: str, dtype: np.dtype) -> str:
    """The lowest bits of a whole number, read as `dtype`."""
    if dtype == np.uint64:
        return f"(({UNSIGNED})({text}))"
    return f"wrap_{'signed' if dtype.kind == 'i' else 'unsigned'}({text}, {8 * dtype.itemsize})"


def whole_operation(op: str, dtype: np.dtype, a: str, b: str = "") -> str | None:
    """The expression for `op`, or None if C's own operator is right. All come in brackets."""
    if op in _WRAPPING:
        return wrapped(f"({UNSIGNED}){a} {_WRAPPING[op]} {b}", dtype)
    if op == "neg":
        return wrapped(f"0ULL - {a}", dtype)
    if op == "abs":
        return f"({a} < 0 ? {whole_operation('neg', dtype, a)} : {a})" if dtype.kind == "i" else a
    if op in ("max", "min"):
        return f"({a} {'>' if op == 'max' else '<'} {b} ? {a} : {b})"
    if op == "lshr":
        return wrapped(f"{wrapped(a, np.dtype(f'u{dtype.itemsize}'))} >> {b}", dtype)
    if op == "ashr":
        return wrapped(f"shift_signed({wrapped(a, np.dtype(f'i{dtype.itemsize}'))}, {b})", dtype)
    return None


def truncated(text: str, dtype: np.dtype) -> str:
    """A float as a whole number. It stops at the ends of the type's range, and NaN gives 0."""
    if dtype == np.uint64:
        return f"to_unsigned({text})"
    low, high = (whole_literal(x, dtype) for x in (np.iinfo(dtype).min, np.iinfo(dtype).max))
    return f"to_whole({text}, {low}, {high})"


def reinterpreted(text: str, old: np.dtype, new: np.dtype) -> str:
    """The same bits, read as another type of the same width."""
    if old.kind == "f":
        return wrapped(f"bits_of_{c_type(old)}({text})", new)
    return f"{c_type(new)}_of_bits({text})" if new.kind == "f" else wrapped(text, new)
