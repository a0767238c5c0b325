"""Find where a user's measure jumps, by watching the comparisons inside its function."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._jax_internals import Literal, constants_of, opened, run_jaxpr
from .._core._rows import larger, smaller
from ._measure import Following

_SIDES = {"gt": 1.0, "ge": 1.0, "lt": -1.0, "le": -1.0}
"""The sign of (left − right) with which each comparison holds."""
_MOST_MARGINS = 32


class Sample(NamedTuple):
    """What is to be integrated at one moment, and each comparison's left less its right side."""

    values: tuple[Any, ...]
    margins: tuple[Any, ...]


def _evaluated(
    function: Callable[[Following], Any], motion: Following, wanted: Callable[[Any], bool]
) -> tuple[Array, list[Any], list[list[Array]]]:
    """The function's value, its equations, and the operands of each equation that is `wanted`."""
    # Without jit, the comparisons of the functions that it calls stand among its own.
    with jax.disable_jit():
        closed = jax.make_jaxpr(lambda m: jnp.asarray(function(m)).astype(m.speed.dtype))(motion)
    jaxpr = opened(closed)
    operands = [eqn.invars if wanted(eqn) else [] for eqn in jaxpr.eqns]
    telling = jaxpr.replace(outvars=[*jaxpr.outvars, *(x for own in operands for x in own)])
    results = iter(run_jaxpr(telling, constants_of(closed), *motion))
    return next(results), jaxpr.eqns, [[next(results) for _ in own] for own in operands]


def _takes_floats(eqn: Any, *names: str) -> bool:
    return eqn.primitive.name in names and jnp.issubdtype(eqn.invars[0].aval.dtype, jnp.floating)


def with_margins(function: Callable[[Following], Any], motion: Following) -> tuple[Array, tuple]:
    """The function's value for one follower, and the margin of each comparison that it makes."""
    value, _, operands = _evaluated(function, motion, lambda x: _takes_floats(x, *_SIDES, "sign"))
    margins = [own[0] - sum(own[1:]) for own in operands if own]
    each = [x for margin in margins if margin.size <= _MOST_MARGINS for x in jnp.ravel(margin)]
    return value, tuple(x.astype(value.dtype) for x in each[:_MOST_MARGINS])


def panel_integrals(length: Any, first: Sample, middle: Sample, last: Sample) -> tuple[Any, ...]:
    """By Simpson's rule, or where a comparison flips, by parts on either side of the flip."""
    points = list(zip(first.values, middle.values, last.values, strict=True))
    smooth = tuple(length * (1 / 6) * (a + 4 * b + c) for a, b, c in points)
    if not first.margins:
        return smooth
    (early, jumps_early), (late, jumps_late) = _crossing(first, middle), _crossing(middle, last)
    parted = (
        0.5 * length * (early * a + (1 - early + late) * b + (1 - late) * c) for a, b, c in points
    )
    jumps = jumps_early | jumps_late
    return tuple(jnp.where(jumps, x, y) for x, y in zip(parted, smooth, strict=True))


def _crossing(before: Sample, after: Sample) -> tuple[Any, Any]:
    """The share of the way at which margins pass 0, or else a half; and whether any does."""
    shares, count = 0.0, 0.0
    for a, b in zip(before.margins, after.margins, strict=True):
        crosses = (((a > 0) != (b > 0)) | ((a < 0) != (b < 0))) & (jnp.abs(a - b) < jnp.inf)
        a, b = jnp.where(crosses, a, 0.0), jnp.where(crosses, b, 1.0)
        shares, count = shares + a / (a - b), count + crosses.astype(a.dtype)
    return jnp.where(count > 0, shares / larger(1.0, count), 0.5), count > 0


class Nearness(eqx.Module):
    """How near the last condition in a function is to holding: negative while it does not hold.

    A measure such as the time below some gap is 0 in most runs, and this tells those runs apart.
    """

    function: Callable[[Following], Any]

    def __call__(self, motion: Following) -> Float[Array, ""]:
        value, equations, operands = _evaluated(
            self.function, motion, lambda x: _takes_floats(x, *_SIDES, "max")
        )
        known, last = {}, jnp.zeros_like(value)
        for eqn, own in zip(equations, operands, strict=True):
            name, inputs = eqn.primitive.name, [known.get(id(x)) for x in eqn.invars]
            fixed = [isinstance(x, Literal) for x in eqn.invars]
            if eqn.outvars[0].aval.shape:
                continue
            if own and name in _SIDES:
                last = _SIDES[name] * (own[0] - own[1])
            elif own and sum(fixed) == 1:  # As in maximum(0, x), which is flat until x passes 0.
                last = own[fixed.index(False)] - own[fixed.index(True)]
            elif name in ("and", "or", "not") and all(x is not None for x in inputs):
                last = {"and": smaller, "or": larger, "not": jnp.negative}[name](*inputs)
            else:
                continue
            known[id(eqn.outvars[0])] = last
        return last
