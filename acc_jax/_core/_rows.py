"""Quick sums and extremes of rows. An extreme may drop a NaN, so test for that on a sum."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree

_MOST_PAIRED, _SHORTEST_ROW = 128, 16


def larger(old: Any, new: Any) -> Array:
    """`maximum`, but a tie takes the old value's derivative and not the mean of both."""
    return jnp.where(new > old, new, old)


def smaller(old: Any, new: Any) -> Array:
    return jnp.where(new < old, new, old)


def largest(values: Array) -> Array:
    return _in_pairs(larger, values) if _is_short(values) else values.max()


def smallest(values: Array) -> Array:
    return _in_pairs(smaller, values) if _is_short(values) else values.min()


def total(values: Array) -> Array:
    """The sum over the first axis. XLA hands a `sum` to a library that is slow for short ones."""
    if len(values) > (_MOST_PAIRED if values.ndim > 1 else _SHORTEST_ROW - 1):
        return values.sum(axis=0)
    half = len(values) // 2
    if not half:
        return values[0]
    paired = total(values[:half] + values[half : 2 * half])
    return paired + values[-1] if len(values) % 2 else paired


def _is_short(values: Array) -> bool:
    """Native code may loop along a longer row, and then needs a reduction that it can see."""
    return values.size <= _MOST_PAIRED and max(values.shape, default=1) < _SHORTEST_ROW


def _in_pairs(choose: Any, values: Array) -> Array:
    values = values.ravel()
    while len(values) > 1:
        half = (len(values) + 1) // 2
        values = choose(values[:half], values[-half:])
    return values[0]


def select(keep: Bool[Array, ""], new: PyTree, old: PyTree) -> PyTree:
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(keep, a, b), new, old)


def _with_the_derivative_of(usual: Any, quick: Any) -> Any:
    function = jax.custom_jvp(quick)
    function.defjvp(lambda primals, tangents: jax.jvp(usual, primals, tangents))
    return lambda *both: function(*(jnp.asarray(x, jnp.result_type(*both)) for x in both))


quick_maximum = _with_the_derivative_of(jnp.maximum, larger)
"""`maximum` in one instruction, in place of the several that keep the second number's NaN."""

quick_minimum = _with_the_derivative_of(jnp.minimum, smaller)
