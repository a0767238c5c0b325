"""Reverse derivatives of the step loop: keep the accepted steps on a tape, and go back along it."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.extend import core
from jaxtyping import Array, Bool, PyTree

from .._core._rows import larger, select
from .._core._tracing import in_any_sample

_TAPE_NUMBERS, _FEWEST_SLOTS, _MOST_SLOTS = 2**17, 128, 1024
_UNLIMITED = np.iinfo(np.int32).max


def reversible_loop(
    is_running: Callable[[PyTree], Bool[Array, ""]],
    step: Callable[[PyTree], PyTree],
    time_of: Callable[[PyTree], Array],
    first: PyTree,
) -> PyTree:
    """`step` while `is_running`, with derivatives in reverse mode alone.

    A step that leaves the time as it was has been rejected, and must change nothing that has a
    derivative. The tape has a fixed length, so a longer run is solved again for each stretch of it.
    """
    first = jax.tree.map(jnp.asarray, first)
    closed, structure = jax.make_jaxpr(step)(first), jax.tree.structure(first)

    def stepped(constants: list[Any], now: PyTree) -> PyTree:
        function = core.jaxpr_as_fun(core.ClosedJaxpr(closed.jaxpr, constants))
        return structure.unflatten(function(*jax.tree.leaves(now)))

    layout = _Layout(first, time_of(first).dtype)
    slots = int(np.clip(_TAPE_NUMBERS // layout.size, _FEWEST_SLOTS, _MOST_SLOTS))

    def record(constants: Any, first: PyTree, tape: Array, limit: Any) -> tuple[PyTree, Any, Array]:
        """Up to `limit` accepted steps. The tape is a ring, and its last row takes idle writes."""

        def wanted(now: PyTree, count: Array) -> Array:
            return is_running(now) & (count < limit)

        def once(carried: Any) -> Any:
            now, count, tape = carried
            new = select(wanted(now, count), stepped(constants, now), now)
            accepted = time_of(new) != time_of(now)
            row = jnp.where(accepted, count % slots, slots)
            tape = jax.lax.dynamic_update_index_in_dim(tape, layout.packed(now), row, 0)
            return new, count + accepted, tape

        start = first, jnp.zeros((), jnp.int32), tape
        return jax.lax.while_loop(lambda x: in_any_sample(wanted(*x[:2])), once, start)

    def blank() -> Array:
        return jnp.zeros((slots + 1, layout.size), layout.dtype)

    @jax.custom_vjp
    def run(constants: list[Any], first: PyTree) -> PyTree:
        return record(constants, first, blank(), _UNLIMITED)[0]

    def forward(given: Any, start: Any) -> tuple[PyTree, Any]:
        constants, first = jax.custom_derivatives.custom_vjp_primal_tree_values((given, start))
        last, count, tape = record(constants, first, blank(), _UNLIMITED)
        varied = {
            at: constants[at] for at, x in enumerate(given) if x.perturbed and _is_float(x.value)
        }
        return last, (constants, varied, first, count, tape)

    def backward(saved: Any, weights: PyTree) -> tuple[Any, Any]:
        constants, varied, first, count, tape = saved
        weights = [
            jnp.zeros_like(like) if isinstance(x, SymbolicZero) else x
            for x, like in zip(jax.tree.leaves(weights), jax.tree.leaves(first), strict=True)
            if _is_float(like)
        ]

        def pulled(now: PyTree, weights: list[Array]) -> tuple[Any, Any]:
            def floats_after(varied: dict[int, Array], floats: list[Array]) -> list[Array]:
                merged = [varied.get(at, x) for at, x in enumerate(constants)]
                return _floats(stepped(merged, _with_floats(now, floats)))

            return jax.vjp(floats_after, varied, _floats(now))[1](weights)

        def stretch(carried: Any) -> Any:
            limit, untaped, sums, tape = carried
            # Two copies of a loop may round apart, so one copy makes every stretch of a long run.
            _, reached, tape = record(constants, first, tape, jnp.where(untaped, limit, 0))
            top = jnp.where(untaped, reached, limit)
            bottom = larger(0, top - slots)

            def back(carried: Any) -> Any:
                at, (total, weights) = carried
                row = jax.lax.dynamic_index_in_dim(tape, larger(0, at - 1) % slots, keepdims=False)
                more, earlier = pulled(layout.unpacked(row), weights)
                found = jax.tree.map(jnp.add, total, more), earlier
                return select(at > bottom, (at - 1, found), carried)

            _, sums = jax.lax.while_loop(lambda x: in_any_sample(x[0] > bottom), back, (top, sums))
            return bottom, untaped, sums, tape

        wanted = functools.reduce(jnp.logical_or, [jnp.any(x != 0) for x in weights])
        limit = jnp.where(wanted, jnp.where(count > slots, _UNLIMITED, count), 0).astype(jnp.int32)
        start = limit, count > slots, (jax.tree.map(jnp.zeros_like, varied), weights), tape
        total, weights = jax.lax.while_loop(lambda x: in_any_sample(x[0] > 0), stretch, start)[2]
        given = iter(weights)
        of_first = jax.tree.map(lambda x: next(given) if _is_float(x) else None, first)
        return [total.get(at) for at in range(len(constants))], of_first

    run.defvjp(forward, backward, symbolic_zeros=True)
    return run(list(closed.consts), first)


class _Layout:
    """A pytree as one row of floats, which hold its flags and small counts exactly."""

    def __init__(self, like: PyTree, dtype: Any) -> None:
        leaves, self.structure = jax.tree.flatten(like)
        self.forms, self.dtype = [(x.shape, x.dtype) for x in leaves], dtype
        *self.ends, self.size = np.cumsum([x.size for x in leaves]).tolist()

    def packed(self, tree: PyTree) -> Array:
        return jnp.concatenate([x.ravel().astype(self.dtype) for x in jax.tree.leaves(tree)])

    def unpacked(self, row: Array) -> PyTree:
        parts = zip(jnp.split(row, self.ends), self.forms, strict=True)
        return self.structure.unflatten(x.reshape(shape).astype(kind) for x, (shape, kind) in parts)


def _is_float(leaf: Any) -> bool:
    return jnp.issubdtype(jnp.result_type(leaf), jnp.floating)


def _floats(tree: PyTree) -> list[Array]:
    return list(filter(_is_float, jax.tree.leaves(tree)))


def _with_floats(tree: PyTree, floats: list[Array]) -> PyTree:
    given = iter(floats)
    return jax.tree.map(lambda x: next(given) if _is_float(x) else x, tree)
