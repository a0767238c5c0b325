"""Linear systems, solved by loops that every backend can run, in code of the size of one column.

This is Gauss-Jordan elimination with pivoting, column by column. A step is skipped for a column
that it would not change, so a chain of filters or a shift register costs n² and not n³.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ._derivatives import with_derivative_of

_MOST_IN_REGISTERS, _ROWS_OF_A_TABLE = 8, 128
"""Native code keeps an array with so many rows in memory, where a loop can index it."""

Vector = Float[Array, "*systems n"]
Linear = Callable[[Vector], Vector]


class _Steps(NamedTuple):
    factors: Float[Array, "steps *systems n"]
    """What a step adds to each entry, for each unit of its pivot. Steps past n do nothing."""
    order: Int[Array, "*systems n"]
    """The step in which each row was the pivot, or -1."""


def solve_linear(linear: Linear, right: Vector) -> Vector:
    """The x with `linear(x) = right`, and its first derivatives. There is a system in each row."""

    # Reverse derivatives eliminate again, so that no loop around this one keeps a matrix a turn.
    @jax.checkpoint  # pyright: ignore[reportPrivateImportUsage]
    def solve(right: Vector) -> Vector:
        steps = _eliminated(linear, right)
        found = _solved(steps, jax.lax.stop_gradient(right))
        # The derivative is that of one refinement, so the elimination needs none.
        return with_derivative_of(found, _solved(steps, right - linear(found)))

    return solve(right)


def _eliminated(linear: Linear, like: Vector) -> _Steps:
    size, places = like.shape[-1], _places(like)

    def with_column(at: Array, steps: _Steps) -> _Steps:
        factors, order = steps

        def next_step(column: Vector, last: Array | int) -> Array:
            return jnp.where((column != 0) & (order > last), order, size).min()

        def apply(now: tuple[Vector, Array]) -> tuple[Vector, Array]:
            column = _after_step(now[0], factors[now[1]], order == now[1])
            return column, next_step(column, now[1])

        column = jax.lax.stop_gradient(linear((places == at).astype(like.dtype)))
        first = column, next_step(column, -1)
        column = jax.lax.while_loop(lambda now: now[1] < size, apply, first)[0]
        is_pivot = places == jnp.where(order < 0, jnp.abs(column), -1.0).argmax(-1, keepdims=True)
        own = jnp.where(is_pivot, 1.0, -column) / _entry(column, is_pivot)
        factors = jax.lax.dynamic_update_index_in_dim(factors, own, at, 0)
        return _Steps(factors, jnp.where(is_pivot, at, order))

    rows = size if size <= _MOST_IN_REGISTERS else max(size, _ROWS_OF_A_TABLE)
    empty = _Steps(jnp.zeros((rows, *like.shape), like.dtype), jnp.full_like(places, -1))
    return jax.lax.fori_loop(0, size, with_column, empty)


def _solved(steps: _Steps, right: Vector) -> Vector:
    places, counts = _places(right), jnp.arange(len(steps.factors))

    def apply(column: Vector, step: tuple[Vector, Array]) -> tuple[Vector, None]:
        return _after_step(column, step[0], steps.order == step[1]), None

    def put_in_place(found: Vector, at: Array) -> tuple[Vector, None]:
        return jnp.where(places == at, _entry(by_pivot, steps.order == at), found), None

    by_pivot = jax.lax.scan(apply, right, (steps.factors, counts))[0]
    return jax.lax.scan(put_in_place, jnp.zeros_like(right), counts)[0]


def _after_step(column: Vector, factors: Vector, is_pivot: Array) -> Vector:
    return jnp.where(is_pivot, 0.0, column) + factors * _entry(column, is_pivot)


def _entry(column: Vector, is_wanted: Array) -> Float[Array, "*systems 1"]:
    return jnp.where(is_wanted, column, 0.0).sum(-1, keepdims=True)


def _places(like: Vector) -> Int[Array, "*systems n"]:
    return jnp.broadcast_to(jnp.arange(like.shape[-1]), like.shape)
