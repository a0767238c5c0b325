"""A rule for each primitive that works entry by entry. It takes scalars, and gives one."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from . import _functions
from ._program import Scalar, where

_LIBRARY = "tan asin acos atan atan2 sinh cosh asinh acosh atanh cbrt erf erfc lgamma exp2"


def in_double(function: Callable[..., Scalar]) -> Callable[..., Scalar]:
    return lambda *args: function(*(x.to(np.float64) for x in args)).to(args[0].dtype)


def _operation(op: str) -> Callable[..., Scalar]:
    return lambda x, *others: x.apply(op, *others)


def _extreme(op: str, on_flags: str) -> Callable[[Scalar, Scalar], Scalar]:
    return lambda x, y: x.apply(on_flags if x.dtype == bool else op, y)


def _divide(x: Scalar, y: Scalar, remainder: bool = False) -> Scalar:
    """For whole numbers XLA defines the two cases on which a CPU would trap."""
    if x.dtype.kind == "f":
        return x.apply("rem", y) if remainder else x / y
    by_zero, all_ones = y.equals(0), ~x.like(0)
    by_minus_one = y.equals(all_ones) & (x.dtype.kind == "i")
    safe = where(by_zero | by_minus_one, 1, y)
    if remainder:
        return where(by_zero, x, x.apply("rem", safe))
    return where(by_zero, all_ones, where(by_minus_one, -x, x / safe))


def _integer_power(x: Scalar, y: int) -> Scalar:
    if y < 0:
        return 1 / _integer_power(x, -y)
    if y < 2:
        return x if y else x.like(1)
    half = _integer_power(x, y // 2)
    return half * half * x if y % 2 else half * half


def power(x: Scalar, y: Scalar, general: Callable[..., Scalar] = _functions.power) -> Scalar:
    if y.op == "constant" and abs(y.detail) <= 8 and y.detail % 1 == 0:
        return _integer_power(x, int(y.detail))
    return in_double(general)(x, y)


def _sign(x: Scalar) -> Scalar:
    return where(x > 0, 1, x if x.dtype.kind == "u" else where(x < 0, -1, x))


def _shift(op: str) -> Callable[[Scalar, Scalar], Scalar]:
    def rule(x: Scalar, by: Scalar) -> Scalar:
        width = 8 * x.dtype.itemsize
        within = (by >= 0) & (by < width)
        moved = x.apply(op, where(within, by, width - 1))
        return moved if op == "ashr" else where(within, moved, 0)

    return rule


def _select(which: Scalar, *cases: Scalar) -> Scalar:
    if which.dtype == bool:
        return where(which, cases[-1], cases[0])
    chosen = cases[0]
    for at, case in enumerate(cases[1:], 1):
        chosen = where(which >= at, case, chosen)
    return chosen


def _in_total_order(x: Scalar) -> Scalar:
    """A whole number that sorts as the float does, with −0 below 0 and NaN at the ends."""
    if x.dtype.kind != "f":
        return x
    bits = x.bits_as(f"i{x.dtype.itemsize}")
    return where(bits < 0, bits ^ np.iinfo(bits.dtype).max, bits)


def threefry(key: Scalar, other_key: Scalar, x: Scalar, y: Scalar) -> tuple[Scalar, Scalar]:
    """Threefry-2x32 with 20 rounds, of Salmon, Moraes, Dror and Shaw, which JAX's keys use."""
    keys = key, other_key, key ^ other_key ^ 0x1BD11BDA
    x, y = x + keys[0], y + keys[1]
    for group in range(1, 6):
        for turn in (13, 15, 26, 6) if group % 2 else (17, 29, 16, 24):
            x = x + y
            y = ((y << turn) | (y >> (32 - turn))) ^ x
        x, y = x + keys[group % 3], y + (keys[(group + 1) % 3] + group)
    return x, y


RULES: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(operator, name)
        for name in ("add", "sub", "mul", "neg", "abs", "lt", "le", "gt", "ge", "xor")
    },
    **{name: _operation(name) for name in ("and", "or", "sqrt", "floor", "ceil")},
    **{
        name: in_double(getattr(_functions, name))
        for name in ("exp", "expm1", "log", "log1p", "tanh", "sin", "cos")
    },
    **{
        name: in_double(functools.partial(_functions.from_library, name))
        for name in _LIBRARY.split()
    },
    "add_any": operator.add,
    "clamp": lambda low, x, high: x.apply("max", low).apply("min", high),
    "convert_element_type": Scalar.to,
    "div": _divide,
    "eq": Scalar.equals,
    "integer_pow": _integer_power,
    "is_finite": lambda x: abs(x) < math.inf,
    "le_to": lambda x, y: _in_total_order(x) <= _in_total_order(y),
    "logistic": in_double(lambda x: 1 / (1 + _functions.exp(-x))),
    "lt_to": lambda x, y: _in_total_order(x) < _in_total_order(y),
    "max": _extreme("max", "or"),
    "min": _extreme("min", "and"),
    "ne": Scalar.differs,
    "not": operator.invert,
    "pow": power,
    "rem": functools.partial(_divide, remainder=True),
    "round": lambda x, to_even: x.apply("roundeven" if to_even else "round"),
    "rsqrt": lambda x: 1 / x.apply("sqrt"),
    "select_n": _select,
    "shift_left": _shift("shl"),
    "shift_right_arithmetic": _shift("ashr"),
    "shift_right_logical": _shift("lshr"),
    "sign": _sign,
    "square": lambda x: x * x,
    "threefry2x32": threefry,
}

SETTINGS = {
    "convert_element_type": "new_dtype",
    "integer_pow": "y",
    "round": "rounding_method",
}
"""The parameter of a primitive that its rule takes as its last argument."""
