"""Reverse derivatives of the step loop: keep the accepted steps on a tape, and go back along it."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, PyTree

from .._core._jax_internals import constants_of, run_jaxpr
from .._core._rows import larger, select, smaller
from .._core._tracing import in_any_sample, is_for_xla, unset_table

_TAPE_NUMBERS, _FEWEST_SLOTS, _MOST_SLOTS = 2**18, 128, 2048
_MARKS = 128
_UNLIMITED = np.iinfo(np.int32).max


def reversible_loop(
    is_running: Callable[[PyTree], Bool[Array, ""]],
    step: Callable[[PyTree], PyTree],
    progress: Callable[[PyTree], PyTree],
    first: PyTree,
) -> PyTree:
    """`step` while `is_running`, with derivatives in reverse mode alone.

    A step that leaves the `progress` as it was has been rejected, and must change nothing that has
    a derivative. The tape has a fixed length. A longer run is solved again, a stretch at a time,
    from a checkpoint at the start of each stretch.
    """
    return reversible_saving_loop(is_running, lambda x: (step(x), (0, ())), progress, first, 0)[0]


def reversible_saving_loop(
    is_running: Callable[[PyTree], Bool[Array, ""]],
    step: Callable[[PyTree], tuple[PyTree, tuple[Any, PyTree]]],
    progress: Callable[[PyTree], PyTree],
    first: PyTree,
    rows: int,
) -> tuple[PyTree, PyTree]:
    """The same, for a step that also gives floats to save and their row, or `rows` for no row."""
    first = jax.tree.map(jnp.asarray, first)
    closed, shapes = jax.make_jaxpr(step, return_shape=True)(first)

    @jax.jit
    def stepped(constants: list[Any], now: PyTree) -> Any:
        results = run_jaxpr(closed, constants, *jax.tree.leaves(now))
        return jax.tree.structure(shapes).unflatten(results)

    def tried(constants: list[Any], now: PyTree, wanted: Array) -> tuple[PyTree, Array, Any]:
        new, saved = stepped(constants, now)
        moved = jax.tree.leaves(jax.tree.map(jnp.not_equal, progress(new), progress(now)))
        return select(wanted, new, now), wanted & functools.reduce(jnp.logical_or, moved), saved

    layout = _Layout(first, _floats(first)[0].dtype)
    slots = int(np.clip(_TAPE_NUMBERS // layout.size, _FEWEST_SLOTS, _MOST_SLOTS))

    def whole_run(constants: list[Any], first: PyTree, tape: Any) -> tuple[Any, ...]:
        """The last state, what was saved, the number of steps, and a tape if they all fit on it."""

        def once(carried: Any) -> Any:
            now, table, count, tape = carried
            new, accepted, (row, values) = tried(constants, now, is_running(now))
            row = jnp.where(accepted, row, rows)
            table = jax.tree.map(lambda x, y: _with_row(x, y, row), table, values)
            tape = tape and layout.written(tape, now, count, accepted & (count < slots))
            return new, table, count + accepted, tape

        table = jax.tree.map(lambda x: jnp.zeros((rows + 1, *x.shape), x.dtype), shapes[1][1])
        start = first, table, jnp.zeros((), jnp.int32), tape
        last, table, *rest = jax.lax.while_loop(
            lambda x: in_any_sample(is_running(x[0])), once, start
        )
        return (last, jax.tree.map(lambda x: x[:rows], table)), *rest

    @jax.custom_vjp
    def run(constants: list[Any], first: PyTree) -> PyTree:
        return whole_run(constants, first, None)[0]

    def forward(given: Any, start: Any) -> tuple[PyTree, Any]:
        constants, first = jax.custom_derivatives.custom_vjp_primal_tree_values((given, start))
        found, count, tape = whole_run(constants, first, layout.blank(slots))
        varied = {
            at: constants[at] for at, x in enumerate(given) if x.perturbed and _is_float(x.value)
        }
        return found, (constants, varied, first, count, tape)

    def backward(kept: Any, given: PyTree) -> tuple[Any, Any]:
        constants, varied, first, count, tape = kept
        weights, of_table = (
            [_instantiated(x) for x in jax.tree.leaves(part) if _is_float(x)] for part in given
        )

        def pulled(now: PyTree, weights: list[Array]) -> tuple[Any, Any]:
            def floats_after(varied: dict[int, Array], floats: list[Array]) -> Any:
                merged = [varied.get(at, x) for at, x in enumerate(constants)]
                new, (row, values) = stepped(merged, _with_floats(now, floats))
                return (_floats(new), jax.tree.leaves(values)), row

            _, pull, row = jax.vjp(floats_after, varied, _floats(now), has_aux=True)
            own = [jnp.where(row < rows, x[smaller(row, rows - 1)], 0.0) for x in of_table]
            return pull((weights, own))

        def again(
            start: PyTree, done: Array, limit: Array, marking: Array, tape: Any, marks: Any
        ) -> Any:
            """Steps `done` to `limit`, on the tape. A `marking` pass leaves checkpoints instead."""

            def wanted(now: PyTree, count: Array, *_: Any) -> Array:
                return is_running(now) & (count < limit)

            def once(carried: Any) -> Any:
                now, count, tape, marks = carried
                new, accepted, _ = tried(constants, now, wanted(now, count))
                stretch, slot = count // slots, count % slots
                is_marked = accepted & marking & (slot == 0) & (stretch < _MARKS)
                tape = layout.written(tape, now, slot, accepted & ~marking)
                return new, count + accepted, tape, layout.written(marks, now, stretch, is_marked)

            carried = start, done, tape, marks
            return jax.lax.while_loop(lambda x: in_any_sample(wanted(*x)), once, carried)[1:]

        def stretch(carried: Any) -> Any:
            top, marking, sums, tape, marks = carried
            # Two copies of a loop may round apart, so one copy marks and tapes all of a long run.
            bottom = jnp.where(marking, 0, larger(0, top - 1) // slots * slots)
            mark = smaller(bottom // slots, _MARKS - 1)
            start = select(mark > 0, layout.read(marks, mark), first)
            limit = jnp.where(count > slots, top, 0)
            reached, tape, marks = again(start, mark * slots, limit, marking, tape, marks)

            def back(carried: Any) -> Any:
                at, (total, weights) = carried
                more, earlier = pulled(layout.read(tape, larger(0, at - 1) % slots), weights)
                found = jax.tree.map(jnp.add, total, more), earlier
                return select(at > bottom, (at - 1, found), carried)

            from_the_top = jnp.where(marking, 0, top), sums
            sums = jax.lax.while_loop(lambda x: in_any_sample(x[0] > bottom), back, from_the_top)[1]
            return jnp.where(marking, reached, bottom), jnp.zeros_like(marking), sums, tape, marks

        wanted = functools.reduce(jnp.logical_or, [jnp.any(x != 0) for x in weights + of_table])
        top = jnp.where(wanted, jnp.where(count > slots, _UNLIMITED, count), 0).astype(jnp.int32)
        sums = jax.tree.map(jnp.zeros_like, varied), weights
        start = top, count > slots, sums, tape, layout.blank(_MARKS)
        total, weights = jax.lax.while_loop(lambda x: in_any_sample(x[0] > 0), stretch, start)[2]
        earlier = iter(weights)
        of_first = jax.tree.map(lambda x: next(earlier) if _is_float(x) else None, first)
        return [total.get(at) for at in range(len(constants))], of_first

    run.defvjp(forward, backward, symbolic_zeros=True)
    return run(constants_of(closed), first)


def _instantiated(weight: Any) -> Array:
    is_zero = type(weight) is SymbolicZero
    return jnp.zeros(weight.shape, weight.dtype) if is_zero else weight  # pyright: ignore[reportArgumentType]


def _with_row(table: Array, row: Array, at: Any) -> Array:
    return jax.lax.dynamic_update_index_in_dim(table, row, at, 0)


class _Layout:
    """A pytree as rows of floats, which hold its flags and small counts exactly.

    XLA moves one long row the fastest. Native code gets a table for each leaf, and drops the
    tables that it never reads.
    """

    def __init__(self, like: PyTree, dtype: Any) -> None:
        leaves, self._structure = jax.tree.flatten(like)
        self._forms, self._dtype = [(x.shape, x.dtype) for x in leaves], dtype
        self._sizes, self._joined = [x.size for x in leaves], is_for_xla()
        self.size = sum(self._sizes)

    def blank(self, rows: int) -> list[Array]:
        """With one more row, which takes idle writes."""
        sizes = [self.size] if self._joined else self._sizes
        return [unset_table((rows + 1, size), self._dtype) for size in sizes]

    def written(self, tables: list[Array], tree: PyTree, at: Array, wanted: Array) -> list[Array]:
        rows = [x.ravel().astype(self._dtype) for x in jax.tree.leaves(tree)]
        if not self._joined:
            at = jnp.where(wanted, at, len(tables[0]))
            return [x.at[at].set(row, mode="drop") for x, row in zip(tables, rows, strict=True)]
        at = jnp.where(wanted, at, len(tables[0]) - 1)
        return [_with_row(tables[0], jnp.concatenate(rows), at)]

    def read(self, tables: list[Array], at: Array) -> PyTree:
        rows = [jax.lax.dynamic_index_in_dim(x, at, keepdims=False) for x in tables]
        rows = jnp.split(rows[0], np.cumsum(self._sizes[:-1])) if self._joined else rows
        parts = zip(rows, self._forms, strict=True)
        return self._structure.unflatten(
            x.reshape(shape).astype(kind) for x, (shape, kind) in parts
        )


def _is_float(leaf: Any) -> bool:
    return jnp.issubdtype(getattr(leaf, "dtype", type(leaf)), jnp.floating)


def _floats(tree: PyTree) -> list[Array]:
    return list(filter(_is_float, jax.tree.leaves(tree)))


def _with_floats(tree: PyTree, floats: list[Array]) -> PyTree:
    given = iter(floats)
    return jax.tree.map(lambda x: next(given) if _is_float(x) else x, tree)
