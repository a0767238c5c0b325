"""Reverse derivatives for loops that JAX can differentiate only forward."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from ._linear_map import linear_map

FEW_INPUTS = 64


def both_modes(
    forward_only: Callable[[PyTree], PyTree],
    general: Callable[[PyTree], PyTree],
    inputs: PyTree,
    reverse_only: bool = False,
) -> PyTree:
    """`forward_only(inputs)`, with derivatives in both modes.

    For a few perturbed numbers the Jacobian is taken forward and then applied as a matrix, which
    JAX can transpose. That needs no tape, and so no bound on the steps. Past `FEW_INPUTS` the
    derivative is that of `general`, which must compute the same thing. If `general` is
    `reverse_only`, forward mode still goes through `forward_only`.
    """
    leaves, structure = jax.tree.flatten(inputs)
    arrays = [at for at, leaf in enumerate(leaves) if eqx.is_array(leaf)]

    def call(function: Callable[[PyTree], PyTree], values: dict[int, Any]) -> PyTree:
        return function(structure.unflatten(values.get(at, x) for at, x in enumerate(leaves)))

    # JAX traces the function and then its rule, and this way the two share one trace.
    plainly = jax.jit(functools.partial(call, forward_only))
    run = jax.custom_jvp(lambda values: plainly(values))

    @functools.partial(run.defjvp, symbolic_zeros=True)
    def _(primals: tuple[dict[int, Any]], tangents: tuple[dict[int, Any]]) -> tuple[Any, Any]:
        (values,) = primals
        moved = {
            at: tangent
            for at, tangent in tangents[0].items()
            if not isinstance(tangent, SymbolicZero) and eqx.is_inexact_array(values[at])
        }
        point, unravel = ravel_pytree({at: values[at] for at in moved})
        direction = ravel_pytree(moved)[0]
        few = point.size <= FEW_INPUTS
        if not few and reverse_only:
            return _in_either_mode(plainly, functools.partial(call, general), values, moved)

        def along(vector: Any) -> tuple[Any, Any]:
            function = plainly if few else functools.partial(call, general)
            return jax.jvp(lambda x: function(values | unravel(x)), (point,), (vector,))

        if not few:
            return along(direction)
        result, jacobian = jax.vmap(along, out_axes=(None, 0))(
            jnp.eye(point.size, dtype=point.dtype)
        )

        def apply(value: Any, columns: Any) -> Any:
            if not eqx.is_inexact_array(value):
                return jax.custom_derivatives.zero_from_primal(value)
            return jnp.tensordot(direction, columns, axes=1)

        return result, jax.tree.map(apply, result, jacobian)

    return run({at: leaves[at] for at in arrays})


def _in_either_mode(
    forward_only: Any, reverse_only: Any, values: dict[int, Any], moved: dict[int, Any]
) -> tuple[PyTree, PyTree]:
    """The result, and a tangent that is worked out by the function that suits the mode."""
    result, names, varied = forward_only(values), list(values), list(moved)

    def floats(function: Any, fixed: list[Any]) -> tuple[Any, list[Any]]:
        known = dict(zip(names, fixed, strict=True))

        def of(own: list[Any]) -> list[Any]:
            found = function(known | dict(zip(varied, own, strict=True)))
            return jax.tree.leaves(eqx.filter(found, eqx.is_inexact_array))

        return of, [known[at] for at in varied]

    def forward(fixed: list[Any], tangents: list[Any]) -> list[Any]:
        function, point = floats(forward_only, fixed)
        return jax.jvp(function, (point,), (tangents,))[1]

    def backward(fixed: list[Any], weights: list[Any]) -> list[Any]:
        return jax.vjp(*floats(reverse_only, fixed))[1](weights)[0]

    like = jax.tree.leaves(eqx.filter(result, eqx.is_inexact_array))
    found = iter(linear_map(forward, backward, list(values.values()), list(moved.values()), like))
    zero = jax.custom_derivatives.zero_from_primal
    return result, jax.tree.map(
        lambda x: next(found) if eqx.is_inexact_array(x) else zero(x), result
    )


def frozen(tree: PyTree) -> PyTree:
    """`stop_gradient` for a tree that also holds functions and other leaves that are no arrays."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if eqx.is_array(x) else x, tree)


@jax.custom_jvp
def with_derivative_of(value: Any, other: Any) -> Any:
    """`value`, with the derivative of `other`. Without derivatives `other` is never computed."""
    return value


with_derivative_of.defjvp(lambda primals, tangents: (with_derivative_of(*primals), tangents[1]))


@jax.custom_jvp
def being_differentiated(value: Any) -> Any:
    """1 while a derivative is taken through `value`, and else 0."""
    return jnp.zeros((), value.dtype)


being_differentiated.defjvp(lambda x, _: (jnp.ones((), x[0].dtype), jnp.zeros((), x[0].dtype)))


@jax.custom_jvp
def _first(value: PyTree, _: PyTree) -> PyTree:
    return value


_first.defjvp(lambda primals, tangents: (_first(*primals), tangents[0]))


def perturbed_with(tree: PyTree, inputs: PyTree) -> PyTree:
    """The same tree. If any of `inputs` has a derivative, all its floats get one, of zero.

    JAX differentiates a loop's body again whenever another number of the carry turns out to have a
    derivative. For a queue, that is once for each of its places.
    """
    floats, rest = eqx.partition(tree, eqx.is_inexact_array)
    return eqx.combine(_first(floats, eqx.filter(inputs, eqx.is_inexact_array)), rest)
