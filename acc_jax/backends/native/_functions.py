"""exp, log, sin and their kin as arithmetic on float64, since LLVM would call them lane by lane.

Each reduces its argument and sums a Taylor series, and is good to a few units in the last place.
"""

import math
from collections.abc import Sequence

import numpy as np

from ._program import Scalar, where

_SHIFTER = 1.5 * 2.0**52
"""Adding this rounds to a whole number, and leaves that number in the lowest bits."""

_LOG_2 = (float.fromhex("0x1.62e42fep-1"), float.fromhex("0x1.f473de6af278fp-30"))
_PI = tuple(map(float.fromhex, ("0x1.921fb54p+1", "0x1.10b461p-29", "0x1.a62633145c06ep-57")))
"""In parts that are so short that their products with a whole number are exact."""


def from_library(name: str, *args: Scalar) -> Scalar:
    """The C library's function, for one lane after another."""
    return args[0].apply("library", *args[1:], detail=name)


def _unless(rare: Scalar, usual: Scalar, name: str, *args: Scalar) -> Scalar:
    """Where `rare` holds, the C library's function. It is called only if some lane needs it."""
    return where(rare, rare.apply("rarely", *args, dtype=usual.dtype, detail=name), usual)


def _series(x: Scalar, coefficients: Sequence[float]) -> Scalar:
    """By Estrin's scheme, whose chain of dependent operations is short."""
    terms = [x.like(c) for c in coefficients]
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def _exp_parts(x: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """(a, b, p) with exp(x) = a·b·(1 + p). Two powers of 2 reach from underflow to overflow."""
    x = where(x > 710, 710, where(x < -750, -750, x))
    whole = (x * (1 / math.log(2)) + _SHIFTER) - _SHIFTER
    rest = x - whole * _LOG_2[0] - whole * _LOG_2[1]
    half = whole * 0.5 + _SHIFTER
    first, second = (
        ((shifted.bits_as(np.int64) + 1023) << 52).bits_as(np.float64)
        for shifted in (half, whole - (half - _SHIFTER) + _SHIFTER)
    )
    higher = _series(rest, [1 / math.factorial(k) for k in range(2, 14)])
    return first, second, rest + rest * rest * higher


def exp(x: Scalar) -> Scalar:
    first, second, part = _exp_parts(x)
    return (part + 1) * first * second


def expm1(x: Scalar) -> Scalar:
    first, second, part = _exp_parts(x)
    scale = first * second
    value = where(x > 40, (part + 1) * first * second, part * scale + (scale - 1))
    return where(x.equals(0), x, value)


def log(x: Scalar) -> Scalar:
    # x = 2ᵏ·m with m between √½ and √2, and log m = 2·artanh((m − 1)/(m + 1)).
    lowest = int(np.float64(0.5**0.5).view(np.int64))
    bits = x.bits_as(np.int64) + ((1023 << 52) - lowest)
    power = ((bits >> 52) | (1075 << 52)).bits_as(np.float64) - (2.0**52 + 1023)
    above = ((bits & (2**52 - 1)) + lowest).bits_as(np.float64) - 1
    ratio = above / (above + 2)
    square = ratio * ratio
    higher = square * _series(square, [2 / (2 * k + 3) for k in range(10)])
    value = power * _LOG_2[0] + (above - ratio * (above - higher) + power * _LOG_2[1])
    edge = where(x.equals(0), -math.inf, where(x < 0, math.nan, x))
    return where((x > 0) & (x < math.inf), value, edge)


def log1p(x: Scalar) -> Scalar:
    # The quotient makes up for the rounding of the sum.
    total = x + 1
    return where(total.equals(1) | x.equals(math.inf), x, log(total) * (x / (total - 1)))


def tanh(x: Scalar) -> Scalar:
    fall = expm1(abs(x) * -2)
    return (fall / (fall + 2)).apply("copysign", x)


def power(x: Scalar, y: Scalar) -> Scalar:
    # The exponential magnifies the logarithm's error by its argument.
    exponent = y * log(x)
    return _unless(~(abs(exponent) < 16), exp(exponent), "pow", x, y)


def _wave(x: Scalar, name: str, phase: float) -> Scalar:
    """sin(x + phase·π)."""
    shifted = x * (1 / math.pi) + phase + _SHIFTER
    turns = shifted - _SHIFTER - phase
    rest = x - turns * _PI[0] - turns * _PI[1] - turns * _PI[2]
    square = rest * rest
    higher = _series(square, [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 11)])
    value = rest * (square * higher + 1)
    signed = value.bits_as(np.int64) ^ (shifted.bits_as(np.int64) << 63)
    return _unless(abs(x) > 1e7, signed.bits_as(np.float64), name, x)


def sin(x: Scalar) -> Scalar:
    return where(x.equals(0), x, _wave(x, "sin", 0.0))


def cos(x: Scalar) -> Scalar:
    return _wave(x, "cos", 0.5)
